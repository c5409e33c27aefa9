"""Reference points, projections and the rules that set catches."""

from .ccamlr import CCAMLRRule
from .deduction import bycatch_deduction
from .falklands import FalklandsRule
from .plan import Advice
from .projection import Projection, project
from .recruits import LognormalRecruitment, ResampledRecruitment
from .reference_points import msy, reference_points, yield_curve
from .rules import CatchAdvice, RampRule, Status
