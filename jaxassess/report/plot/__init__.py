"""Every plot is a function that draws on an optional matplotlib `ax` and returns it.

Those of a fit or a posterior are also its methods, as in `fit.plot.depletion()`. Those of a diagnostic
have its name and take its table.
"""

from .advice import chapman, closed_loop, kobe, projection, risk, study, trade_off, yield_curve
from .biology import growth, maturity, selectivity, weight
from .chains import chain_tests, posterior, trace
from .diagnostics import (
    cpue_influence,
    hindcast,
    influence,
    jitter,
    leave_one_out,
    predictive_check,
    profile,
    residuals,
    retrospective,
    sensitivity,
    smooth_trend,
)
from .fits import age_at_length, bubbles, composition, records, series, tags
from .stock import (
    biomass,
    catch,
    coverage,
    depletion,
    harvest_rate,
    quantity,
    recruitment,
    ssb,
    varying,
)

__all__ = [
    "age_at_length",
    "biomass",
    "bubbles",
    "catch",
    "chain_tests",
    "chapman",
    "closed_loop",
    "composition",
    "coverage",
    "cpue_influence",
    "depletion",
    "growth",
    "harvest_rate",
    "hindcast",
    "influence",
    "jitter",
    "kobe",
    "leave_one_out",
    "maturity",
    "posterior",
    "predictive_check",
    "profile",
    "projection",
    "quantity",
    "records",
    "recruitment",
    "residuals",
    "retrospective",
    "risk",
    "selectivity",
    "sensitivity",
    "series",
    "smooth_trend",
    "ssb",
    "study",
    "tags",
    "trace",
    "trade_off",
    "varying",
    "weight",
    "yield_curve",
]
