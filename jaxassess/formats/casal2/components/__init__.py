"""The conventions that Casal2 alone has, as components. An imported model's file names them."""

from ...expressions import CurveValues, Listed, LogisticBetween, PowerProduct, product, scaled_curve
from .curves import Casal2LengthBased, Casal2Selectivity
from .dynamics import Casal2Fishing, Casal2Start, ContinuedStep
from .nuisance import Casal2Index
from .observations import (
    Casal2AgeLengthPairs,
    Casal2Lognormal,
    Casal2RatiosAtAge,
    Casal2Tags,
    PartialAgeingError,
    PooledAgeCompositions,
    PooledLengthCompositions,
)
from .penalties import AdditionalPrior, VectorPenalty, YearClassValues
from .resampling import Casal2Resampling
