"""Fleets, and how their catches become mortality."""

from .baranov import Baranov
from .base import Fishing
from .cap import soft_cap
from .encounter import Encounter
from .fleet import CatchNumbers, CatchTable, Fleet, removals_per_tonne_reported
from .harvest import Harvest, after_release, cap_load, fish_at_rates, outcome_at_length, take_catch
from .harvest_rates import HarvestRates
from .linear import solve_small
