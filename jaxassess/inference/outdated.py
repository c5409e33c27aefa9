"""Whether a fit that an earlier release saved still holds in this one."""

import numpy as np

from .laplace import Marginal
from .result import Fit


def _objective_now(fit: Fit) -> float:
    problem = fit.model._problem
    parameters = problem.parameters
    bounded = np.isfinite(parameters.lower) | np.isfinite(parameters.upper)
    if "laplace" in fit.components and (parameters.random & bounded).any():
        return Marginal(problem, parameters.random, fit._vector)(fit._vector).value
    return float(fit.model.objective(fit._vector)) + fit.components.get("laplace", 0.0)


def _difference(fit: Fit) -> str | None:
    parameters = fit.model._problem.parameters
    room = 1e-9 * abs(fit._vector)
    if (outside := (fit._vector < parameters.lower - room) | (fit._vector > parameters.upper + room)).any():
        return f"{parameters.names[int(outside.argmax())]} lies outside the range that its prior allows"
    if not np.isclose(now := _objective_now(fit), fit.objective, rtol=1e-9, atol=1e-6):
        return f"its objective was {fit.objective:.4f} and is now {now:.4f}"
    outputs = fit.model.outputs(fit._vector)
    for name, then in fit.outputs.items():
        if name in outputs and not np.allclose(outputs[name], then, rtol=1e-6, atol=1e-6, equal_nan=True):
            return f"its {name} is now different"
    return None


def outdated(fit: Fit) -> list[str]:
    """A warning if this release gives another answer at the fit's own estimates."""
    difference = _difference(fit)
    return [
        f"This result was saved by an earlier release, which has since been corrected: {difference}. It is shown as "
        "it was, and needs refitting before further use: `fit(result.model)`."
    ] * bool(difference)
