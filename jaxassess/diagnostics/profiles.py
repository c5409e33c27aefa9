"""Likelihood profiles."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial

import jax
import numpy as np
import pandas as pd

from .._progress import progress_bar
from .._threads import in_threads
from ..arrays import Array
from ..errors import InputError, require, unknown
from ..inference import Fit, solution_of
from ..inference.laplace.marginal import Marginal
from ..inference.mode.outdated import current
from ..inference.mode.result import failed
from ..inference.mode.search import Search
from ..model import Problem, problem_of
from ..model.compiled.problem import Evaluation, pointwise
from ..model.compiled.program import Constants
from ..observations import Tags
from ..parameters import Parameters, leaves
from .refits import attempt

_FIRMNESS = 1000.0  # The constraint's curvature, as a multiple of the profile's own.


def profile(
    fit: Fit,
    name: str,
    values: Sequence[float] | None = None,
    *,
    points: int = 15,
    year: int | None = None,
    area: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The objective with one thing held at each of several values and the rest refitted.

    Args:
        fit: The fit to start from.
        name: An estimated parameter, the path of a fixed one, or a derived quantity such as "ssb0".
        values: By default `points` values over three standard errors each way, or 30% for a fixed number.
        year: For a derived quantity; by default the last.
        area: For a derived quantity; by default the whole stock.

    Returns:
        Rows of name, value, component, cohort, objective, change (from the component's least) and converged.
        The component "total" is the whole objective. Rows with a cohort split a tag data set by release year.
        If random effects move a derived quantity, "random_effects" is what it costs them to bring it to the value.
    """
    fit = current(fit)
    centre, error, limits, refit = _plan(fit, name, year, area)
    ordered = sorted(map(float, _grid(centre, error, limits, points) if values is None else list(values)))
    require(ordered, "a profile needs at least one value.")
    fits: dict[float, Fit | str] = {}
    with progress_bar(f"Profiling {name}", len(ordered), progress) as advance:

        def walk(side: list[float]) -> None:
            """Outward from the estimate, each fit starting from the last."""
            start = fit
            for value in side:
                found = fits[value] = attempt(partial(refit, value, start))
                start = found if isinstance(found, Fit) and found.converged else start
                advance()

        in_threads(
            walk,
            [
                [each for each in reversed(ordered) if each < centre],
                [each for each in ordered if each >= centre],
            ],
        )
    table = pd.DataFrame(
        [(name, value, *row) for value in ordered for row in _rows(fits[value])],
        columns=["name", "value", "component", "cohort", "objective", "converged"],
    )
    table = table.astype({"cohort": "Int64"})
    least = table.groupby(["component", "cohort"], dropna=False)["objective"].transform("min")
    table.insert(5, "change", table["objective"] - least)
    return table


def _grid(centre: float, error: float, limits: tuple[float, float], points: int) -> np.ndarray:
    reach = 3 * error if error > 0 else 0.3 * (abs(centre) or 1)
    if centre > 0 and limits[0] >= 0:
        low, high = centre * np.exp(np.array([-1, 1]) * min(reach / centre, 1.5))
    else:
        low, high = centre - reach, centre + reach
    return np.linspace(max(low, limits[0]), min(high, limits[1]), points)


def _largest(parameters: Parameters, index: int) -> float:
    """Its upper bound, or for a share what the others leave when they are at their lower bounds."""
    shares = parameters.shares.rows(parameters.shares.loads[:, index] > 0)
    fits = parameters.lower[index] + shares.spare(parameters.lower) / shares.loads[:, index]
    return float(min(parameters.upper[index], 0.999 * fits.min(initial=np.inf)))


def _plan(
    fit: Fit, name: str, year: int | None, area: str | None
) -> tuple[float, float, tuple[float, float], Callable[[float, Fit], Fit]]:
    """The estimate, its standard error, its limits, and how to refit with it held."""
    problem = problem_of(fit.model)
    parameters = problem.parameters
    name = parameters.paths.get(name, name)
    if name in ("r0", "ssb0", "k"):  # Such an output may simply be a parameter.
        own = [
            each
            for path, each in parameters.paths.items()
            if path in (f"recruitment.{name}", f"production.{name}")
        ]
        name = own[0] if own and area is None else name
    if name in parameters.names and parameters.free[index := parameters.names.index(name)]:

        def hold(value: float, start: Fit) -> Fit:
            search = Search(problem, start, held=np.arange(len(parameters.names)) == index)
            search.start[index] = value
            return search.run(standard_errors=False)

        return (
            solution_of(fit).vector[index],
            np.sqrt(solution_of(fit).covariance[index, index]),
            (parameters.lower[index], _largest(parameters, index)),
            hold,
        )
    fixed = {
        path: (value, field.domain)
        for path, value, field in leaves(fit.model)
        if isinstance(value, float) and field.domain
    }
    if name in fixed:
        centre, domain = fixed[name]
        return (
            centre,
            np.nan,
            domain[:2],
            lambda value, start: Search(problem_of(fit.model.set({name: value})), start).run(False),
        )
    if name not in set(fit.quantities["name"]):
        raise InputError(
            unknown(
                "parameter or quantity", name, [*parameters.names, *fit.quantities["name"].unique(), *fixed]
            )
        )
    position = solution_of(fit).catalogue.position(name, year, area)
    centre, error = solution_of(fit).outputs[position], solution_of(fit).errors[position]
    return (
        centre,
        error,
        (0 if centre > 0 else -np.inf, np.inf),
        _constrained(fit, position, error if error > 0 else 0.1 * abs(centre)),
    )


class _Quantity:
    """One of a fit's outputs, as a function of the fixed parameters."""

    def __init__(self, fit: Fit, position: int) -> None:
        self.problem, self.vector = problem_of(fit.model), solution_of(fit).vector
        self.chosen, program = np.eye(1, len(solution_of(fit).outputs), position)[0], self.problem.program

        def quantity(vector: Array, chosen: Array, constants: Constants) -> Array:
            return program.outputs(vector, constants) @ chosen

        arguments = (self.vector, self.chosen, self.problem.constants)
        self._compiled = program.compile("quantity", jax.value_and_grad(quantity), *arguments)

    def _at(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._compiled(vector, self.chosen, self.problem.constants)
        return float(value), np.asarray(gradient)

    def in_search(self, search: Search, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value and gradient, with any random effects at the mode that the search has just found."""
        if not search.marginal:
            return self._at(vector)
        value, gradient = self._at(search.marginal.mode.vector)
        return value, search.marginal.through_mode(gradient)

    def sd_from_effects(self) -> float:
        """What the random effects would leave of its standard error, if the fixed parameters were known."""
        if not self.problem.parameters.random.any():
            return 0.0
        marginal = Marginal(self.problem, self.problem.parameters.random, self.vector)
        marginal(self.vector)
        return marginal.variance_from_effects(self._at(self.vector)[1]) ** 0.5


def _tilted(
    problem: Problem, start: Fit, quantity: _Quantity, penalty: Callable[[float], tuple[float, float]]
) -> Fit:
    """A refit with a `penalty` on the quantity, which gives its value and its slope."""
    search = Search(problem, start)

    def tilt(vector: np.ndarray, here: Evaluation) -> Evaluation:
        if not np.isfinite(here.value):
            return here
        found, gradient = quantity.in_search(search, vector)
        added, slope = penalty(found)
        return here._replace(value=here.value + added, gradient=here.gradient + slope * gradient)

    return search.run(standard_errors=False, tilt=tilt)


def _constrained(fit: Fit, position: int, error: float) -> Callable[[float, Fit], Fit]:
    problem, quantity, centre = (
        problem_of(fit.model),
        _Quantity(fit, position),
        solution_of(fit).outputs[position],
    )
    spread = quantity.sd_from_effects()

    def held(value: float, start: Fit) -> Fit:
        """By an augmented Lagrangian, whose multiplier is updated until the value is met."""
        multiplier = 0.0

        def penalty(found: float) -> tuple[float, float]:
            gap = (found - value) / error
            return multiplier * gap + _FIRMNESS * gap**2 / 2, (multiplier + _FIRMNESS * gap) / error

        for _ in range(10):
            start = _tilted(problem, start, quantity, penalty)
            gap = (solution_of(start).outputs[position] - value) / error
            if abs(gap) < 1e-6:
                return start
            multiplier += _FIRMNESS * gap
        return failed(start, "the quantity could not be brought to that value")

    def with_effects(value: float, start: Fit) -> Fit:
        """The effects make up the rest of the way, in which they leave it lognormal, or else normal."""

        def penalty(found: float) -> tuple[float, float]:
            is_logged = min(centre, value, found) > 0
            gap = (centre * np.log(found / value) if is_logged else found - value) / spread
            return gap**2 / 2, gap / spread * (centre / found if is_logged else 1)

        refit = _tilted(problem, start, quantity, penalty)
        rest = penalty(solution_of(refit).outputs[position])[0]
        return dataclasses.replace(refit, components=refit.components | {"random_effects": rest})

    return with_effects if _FIRMNESS * spread**2 > error**2 else held


def _rows(fit: Fit | str) -> list[tuple[object, ...]]:
    if not isinstance(fit, Fit):
        return [("total", None, np.nan, False)]
    rows: list[tuple[object, ...]] = [
        (name, None, value) for name, value in {"total": fit.objective, **fit.components}.items()
    ]
    problem = problem_of(fit.model)
    for name, observation in fit.model.observations.items():
        if isinstance(observation, Tags) and "release_year" in problem.samples[name].labels:
            terms = pd.Series(np.asarray(problem.call(pointwise, solution_of(fit).vector)[name]))
            rows += [
                (name, cohort, -value)
                for cohort, value in terms.groupby(problem.samples[name].labels["release_year"][:, 0])
                .sum()
                .items()
            ]
    return [(*row, fit.converged) for row in rows]
