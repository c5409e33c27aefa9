"""Whether a fit that an earlier release saved still holds in this one."""

import dataclasses
import warnings

import numpy as np

from ...model import problem_of
from ...parameters.shares import ROUNDING
from ..laplace.marginal import Marginal
from .result import Fit, with_errors
from .search import Search


def _objective_now(fit: Fit) -> float:
    problem = problem_of(fit.model)
    parameters = problem.parameters
    bounded = np.isfinite(parameters.lower) | np.isfinite(parameters.upper)
    if "laplace" in fit.components and (parameters.random & bounded).any():
        return Marginal(problem, parameters.random, fit._vector)(fit._vector).value
    return float(fit.model.objective(fit._vector)) + fit.components.get("laplace", 0.0)


def _difference(fit: Fit) -> str | None:
    parameters = problem_of(fit.model).parameters
    room = 1e-9 * abs(fit._vector)
    if (outside := (fit._vector < parameters.lower - room) | (fit._vector > parameters.upper + room)).any():
        return f"{parameters.names[int(outside.argmax())]} lies outside the range that its prior allows"
    if (over := parameters.shares.spare(fit._vector) < -ROUNDING).any():
        return f"the shares in {parameters.shares.places[int(over.argmax())]} sum to more than 1"
    if not np.isclose(now := _objective_now(fit), fit.objective, rtol=1e-9, atol=1e-6):
        return f"its objective was {fit.objective:.4f} and is now {now:.4f}"
    outputs = fit.model.outputs(fit._vector)
    for name, then in fit.outputs.items():
        if name in outputs and not np.allclose(outputs[name], then, rtol=1e-6, atol=1e-6, equal_nan=True):
            return f"its {name} is now different"
    return None


def outdated(fit: Fit, draws_possible: bool = True) -> list[str]:
    """A warning if this release gives another answer at the fit's own estimates, or rules out its posterior's draws."""
    difference = _difference(fit) or (None if draws_possible else "some of its draws are impossible")
    if difference is None:
        return []
    return [
        f"This result was saved by an earlier release, which has since been corrected: {difference}. It is shown as "
        "it was, and needs refitting before further use: `fit(result.model)`."
    ]


def warn_if_outdated(result: object) -> None:
    """For work that uses a fit's or a posterior's values as they are."""
    fit = getattr(result, "fit", result)
    for warning in fit._outdated if isinstance(fit, Fit) else ():
        warnings.warn(warning, stacklevel=3)


def current(fit: Fit) -> Fit:
    """For work that goes on from a mode: an outdated fit is made again, and any other gains the outputs added since."""
    if not isinstance(fit, Fit):
        return fit
    problem = problem_of(fit.model)
    if fit._outdated:
        warnings.warn(
            "This fit was saved by an earlier release that has since been corrected, so it is refitted first.",
            stacklevel=3,
        )
        return Search(problem, fit).run()
    if list(fit._catalogue.axes) == list(problem.program.catalogue.axes):
        return fit
    outputs, errors = with_errors(fit, lambda vector: problem.evaluate(vector).outputs)
    return dataclasses.replace(fit, _catalogue=problem.program.catalogue, _outputs=outputs, _errors=errors)
