"""Growth, weight, maturity, ageing error, recruitment and movement."""

from .ageing import AgeingError, AgeingErrorMatrix, NormalAgeingError
from .curves import (
    Constant,
    Curve,
    DecliningLogistic,
    DoubleLogistic,
    DoubleNormal,
    GeneralisedGamma,
    KnifeEdge,
    Logistic,
    LogisticProducing,
    LogLogistic,
    Values,
)
from .growth import Growth, LengthWeight, Schnute, VonBertalanffy
from .movement import Movement
from .recruitment import BevertonHolt, MeanRecruitment, Recruitment, Ricker
from .spread import LognormalSpread, NormalSpread, Spread
from .year_classes import Deviations, SimplexStrengths, YearClasses, YearClassStrengths
