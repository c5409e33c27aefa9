"""Growth, weight, maturity, ageing error, recruitment and movement."""

from .ageing import AgeingError, AgeingErrorMatrix, NormalAgeingError
from .curves import (
    Constant,
    Curve,
    DecliningLogistic,
    DoubleExponential,
    DoubleLogistic,
    DoubleNormal,
    GeneralisedGamma,
    KnifeEdge,
    Logistic,
    LogisticProducing,
    LogLogistic,
    Spline,
    Values,
)
from .deviations import Deviations
from .groups import Group
from .growth import Growth, LengthWeight, MeanLengths, Richards, Schnute, VonBertalanffy
from .mortality import Lorenzen
from .movement import Movement
from .recruit_shares import check_area_shares, recruit_shares
from .recruitment import (
    BevertonHolt,
    HockeyStick,
    MeanRecruitment,
    Recruitment,
    Ricker,
    SurvivalRecruitment,
    curve_for,
    year_classes_of,
)
from .spread import LognormalSpread, NormalSpread, Spread
from .year_classes import SimplexStrengths, YearClasses, YearClassStrengths
