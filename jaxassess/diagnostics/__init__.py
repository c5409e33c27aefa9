"""Checks of a fit. Each is one call that returns a tidy table, which the plot of the same name draws."""

from .chains import chain_tests
from .influence import influence
from .profiles import profile
from .refits import compare, jitter, leave_one_out, sensitivity, summarise_runs
from .residuals import predictive_check, residuals
from .retrospective import hindcast, mase, mohns_rho, retrospective
from .weighting import francis_weights, reweight, tag_dispersion
