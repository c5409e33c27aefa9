"""Simpler assessments, and the analyses that estimate a model's inputs."""

from .age_keys import age_length_key, catch_at_age, overlap_statistic
from .chapman import ChapmanEstimator, chapman
from .cpue import CPUEModel
from .cpue_results import cpue_index, cpue_influence, select_terms
from .depletion import DailyCatch, DepletionModel
from .depletion_inputs import cv_weighted_fit, escapement, survey_prior
from .depredation import depredation
from .growth import ConditionalGrowthModel, GrowthModel, LengthWeightModel, compare_growth
from .maturity import MaturityModel, SmoothMaturityModel
from .production import Fox, PellaTomlinson, ProductionModel, Schaefer
from .surveys import swept_area_biomass
from .tag_loss import EmigrationModel, SheddingModel
from .trends import smooth_trend
from .vessel_units import fishing_time, vessel_units
