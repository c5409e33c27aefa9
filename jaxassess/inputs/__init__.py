"""Analyses that estimate an assessment's inputs from raw records."""

from .age_keys import age_length_key, catch_at_age, overlap_statistic
from .conditional_growth import ConditionalGrowthModel
from .cpue import CPUEModel, cpue_index, cpue_influence, depredation, select_terms
from .growth import GrowthModel, compare_growth
from .length_weight import LengthWeightModel
from .maturity import MaturityModel, SmoothMaturityModel
from .surveys import swept_area_biomass
from .tag_loss import EmigrationModel, SheddingModel
from .trends import smooth_trend
