"""Data sets. Each turns a trajectory into a distribution, which gives likelihood, simulation and residuals."""

from .age_at_length import AgeAtLength
from .age_length_pairs import AgeLengthPairs
from .base import Context, Observation, Samples
from .brownie import BrownieTags
from .brownie_pass import brownie_probabilities
from .composition_likelihoods import DirichletMultinomial, Multinomial, PuntKennedy
from .compositions import AgeCompositions, Compositions, LengthCompositions
from .index import Index
from .petersen import PetersenTags
from .recapture_counts import RecaptureCounts
from .tags import Tags
