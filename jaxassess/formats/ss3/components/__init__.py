"""The conventions that Stock Synthesis alone has, as components. An imported model's file names them."""

from .ageing import Ss3Ageing, Ss3AgeingCurve
from .catches import Ss3Catches
from .compositions import Ss3Ages, Ss3Lengths
from .curves import (
    Ss3Dogleg,
    Ss3DoubleLogistic,
    Ss3DoubleNormal,
    Ss3Logistic,
    Ss3Product,
    Ss3RandomWalk,
    Ss3Spline,
    Ss3Surface,
    Ss3Window,
)
from .deviations import Ss3Deviations
from .growth import Ss3Cessation, Ss3Growth, Ss3Spawning, Ss3Spread
from .hybrid import Ss3Hybrid
from .mortality import Ss3Lorenzen, Ss3Mortality
from .movement import Ss3Move
from .penalties import Ss3RegimePenalty
from .recruitment import Ss3BevertonHolt, Ss3Start, Ss3Survival
from .series import Ss3Series
from .sizes_at_age import Ss3SizesAtAge
