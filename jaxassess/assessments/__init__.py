"""Assessments without ages: surplus production, in-season depletion, tag-based biomass and effort limits."""

from .chapman import ChapmanEstimator, chapman
from .depletion import DailyCatch, DepletionModel
from .depletion_inputs import cv_weighted_fit, escapement, survey_prior
from .production import Fox, PellaTomlinson, ProductionModel, Schaefer
from .vessel_units import fishing_time, vessel_units
