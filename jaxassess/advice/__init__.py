"""Reference points, projections and the rules that set catches."""

from .catch_options import catch_options
from .ccamlr import CCAMLRRule
from .deduction import bycatch_deduction
from .falklands import FalklandsRule
from .plan import Advice
from .projection import Projection
from .projector import project
from .recruits import LognormalRecruitment, ResampledRecruitment
from .reference_points import kobe, msy, reference_points, yield_curve
from .rules import CatchAdvice
from .status import RampRule, Status
