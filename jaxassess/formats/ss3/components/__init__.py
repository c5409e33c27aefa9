"""The conventions that Stock Synthesis alone has, as components. An imported model's file names them."""

from .advice import Ss3Advice, Ss3Forecast
from .ageing import Ss3Ageing, Ss3AgeingCurve
from .benchmarks import Ss3Benchmarks
from .catches import Ss3Catches
from .compositions import Ss3Ages, Ss3Lengths
from .control_rule import Ss3Limit, Ss3Limits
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
from .effort import Ss3Bycatch, Ss3ReportedF
from .fleets import Ss3Fleet
from .growth import Ss3Cessation, Ss3Growth, Ss3Spawning, Ss3Spread
from .hybrid import Ss3Hybrid
from .later_recruits import Ss3LaterRecruits
from .mortality import Ss3Lorenzen, Ss3Mortality
from .movement import Ss3Move
from .penalties import Ss3RegimePenalty
from .recruitment import Ss3BevertonHolt, Ss3Start, Ss3Survival
from .series import Ss3Series
from .settlement import Ss3Settlement
from .sizes import Ss3Sizes
from .sizes_at_age import Ss3SizesAtAge
from .tags import Ss3TagShares, Ss3TagTotals
