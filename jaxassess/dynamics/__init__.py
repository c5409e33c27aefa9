"""The population: its description, one year's step, its equilibrium and its history."""

from .cycle import Step
from .equilibrium import Equilibrium, equilibrium
from .layout import Layout
from .population import FishedStart, Population
from .stock import Stock
from .trajectory import Trajectory, run_history
from .year import State, advance, step
