"""Fleets, and how their catches become mortality."""

from .baranov import Baranov
from .fleet import CATCH, Fleet
from .mortality import Fishing, HarvestRates, soft_cap, solve_small
