"""The population: its description, one year, its equilibrium and its history."""

from .cycle import Step
from .equilibrium import Equilibrium, equilibrium
from .history import run_history
from .layout import Layout
from .population import FishedStart, Population
from .processes import move_and_age, numbers_within
from .stock import Stock
from .trajectory import Trajectory
