"""Data sets. Each turns a trajectory into a distribution, which gives likelihood, simulation and residuals."""

from .base import Observation
from .catch_statistics import Discards, MeanWeights
from .compositions.age_at_length import AgeAtLength
from .compositions.age_length_pairs import AgeLengthPairs
from .compositions.likelihoods import DirichletMultinomial, LogisticNormal, Multinomial, PuntKennedy
from .compositions.mean_sizes import MeanSizeAtAge
from .compositions.proportions import AgeCompositions, Compositions, LengthCompositions, WeightCompositions
from .compositions.shares_at_age import SharesAtAge
from .context import Context
from .functions import (
    age_at_length_log_likelihood,
    brownie_log_likelihood,
    dirichlet_multinomial_log_likelihood,
)
from .index import Index
from .samples import ObservedSamples, Record, Samples, with_values
from .tags.backward_pass import brownie_probabilities
from .tags.base import Tags
from .tags.brownie import BrownieTags
from .tags.brownie_age import BrownieAgeTags
from .tags.petersen import PetersenTags
from .tags.recapture_counts import RecaptureCounts
