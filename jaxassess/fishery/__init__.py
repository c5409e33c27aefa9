"""Fleets, and how their catches become mortality."""

from .fleet import CATCH, Fleet
from .mortality import Baranov, Fishing, HarvestRates, soft_cap, solve_small
