"""Models: a log density and named outputs, which is all that inference sees."""

from .age_structured import AgeStructuredModel
from .base import Model, Plan
from .outputs import Output
from .penalties import MeanPenalty, Penalty, RangePenalty, SmoothnessPenalty
from .problem import Problem
