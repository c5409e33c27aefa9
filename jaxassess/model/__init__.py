"""Models: a log density and named outputs, which is all that inference sees."""

from .age_structured import AgeStructuredModel
from .base import Model, Plan, problem_of, variation_of, with_variation
from .compiled.problem import Problem
from .outputs import Output
from .penalties import MeanPenalty, Penalty, RangePenalty, SmoothnessPenalty
