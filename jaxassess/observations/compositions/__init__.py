"""Samples of lengths, weights and ages."""

from .age_at_length import AgeAtLength
from .age_length_pairs import AgeLengthPairs
from .likelihoods import DirichletMultinomial, LogisticNormal, Multinomial, PuntKennedy
from .mean_sizes import MeanSizeAtAge
from .proportions import AgeCompositions, Compositions, LengthCompositions, WeightCompositions
from .shares_at_age import SharesAtAge
