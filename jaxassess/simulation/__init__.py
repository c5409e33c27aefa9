"""Simulation-estimation studies, and closed-loop tests of management procedures."""

from .closed_loop import closed_loop, trade_off, tune
from .loop_result import ClosedLoop
from .procedures import CPUERule, PerfectInformation, Refit, Seen, TagRule
from .study import simulation_study
from .study_result import Study
