"""Probability distributions that NumPyro lacks, or has only for whole counts."""

from .base import DataDistribution
from .counts import CountDistribution, RobustBinomial, robustify
from .logistic_normal import LogisticNormalProportions
from .negative_binomial import NegativeBinomialCounts
from .priors import LognormalByMean, ScaledBeta, UniformExp, UniformLog
from .student import LogStudentT
from .tweedie import Tweedie
