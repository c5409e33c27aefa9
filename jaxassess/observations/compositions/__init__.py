"""Samples of lengths, weights and ages."""

from .age_at_length import AgeAtLength
from .age_length_pairs import AgeLengthPairs
from .at_age import MeanSizeAtAge, SharesAtAge
from .likelihoods import DirichletMultinomial, LogisticNormal, Multinomial, PuntKennedy
from .proportions import AgeCompositions, Compositions, LengthCompositions, WeightCompositions
