"""Probability distributions that NumPyro lacks, or has only for whole counts."""

from .base import DataDistribution
from .counts import CountDistribution, RobustBinomial, robustify
from .logistic_normal import LogisticNormalProportions
from .priors import LognormalByMean, ScaledBeta, UniformExp, UniformLog
from .student import LogStudentT
