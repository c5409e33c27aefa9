"""What to try after a fit that has not converged."""

from ..optimiser import GRADIENT_TOLERANCE
from ..result import listed
from .result import Fit

_NEARLY = 100  # Times the tolerance. A search that ends within this has usually just run out of steps.
_SHORT = 1e-6  # Of the catch.


def next_steps(fit: Fit) -> list[str]:
    """The likeliest remedy, as the end of the verdict."""
    outputs = fit.outputs
    if "catch_shortfall" in outputs and outputs["catch_shortfall"].sum() > _SHORT * outputs["catch"].sum():
        step = "start from a larger stock and check the units of the catch, since this stock is too small to give it"
    elif fit.flat:
        step = f"fix one of {listed(fit.flat)}, or give it a prior, or add data that bear on it"
    elif GRADIENT_TOLERANCE <= fit.max_gradient < _NEARLY * GRADIENT_TOLERANCE:
        step = (
            "go on from here, with `fit(model, start=this_fit)`. If that stops too, fix the parameters named"
        )
    else:
        step = "fix the parameters named, fit the rest, and free them one by one. `jitter` tries other starts"
    return [f"next, {step}"]
