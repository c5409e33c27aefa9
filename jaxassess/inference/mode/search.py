"""Finding the mode of a model."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._progress import UNWATCHED, Progress, progress_bar
from ...errors import InputError, require
from ...model import Model, Problem, problem_of
from ...model.compiled.problem import Evaluation
from ...model.spreads import collapses
from ...model.walls import broken_rules
from ...parameters.vector import ParameterValues
from ..laplace.marginal import Marginal
from ..laplace.two_levels import with_effects
from ..optimiser import GRADIENT_TOLERANCE, Optimum, minimise
from ..result import listed
from ..scales import WorkingScale
from .next_steps import next_steps
from .result import SHARES_AT_LIMIT, Fit
from .uncertainty import Curvature, StandardErrors, delta_method, invert_along

_AT_A_WALL = 1e-4
_MOST_ESCAPES = 4
# Far from its optimum, a marginal objective is nearly straight in the log of an sd. Near it, the curvature is twice the
# number of values that the sd covers. Steps that trust the first overshoot, to where the states' mode is hard to find.
_FIRM_START = 100.0
_NO_STATES = (
    "the states have no mode at the start values. The data must bear on each age's numbers and F in the first year, "
    "which they may not if the catches start later. Start the model with the catches, or give initial_log_n and "
    "initial_log_f (SAM's initState 1)."
)


class _StartAgain(Exception):
    """From the parameters in `args`."""


def fit(model: Model, start: ParameterValues | Fit = None, *, progress: bool = False) -> Fit:
    """Find the mode of a model's density, with standard errors and a verdict on convergence.

    Estimates marked random are integrated out by the Laplace approximation. Parameter standard errors come
    from the inverse Hessian, and those of derived quantities from the delta method. A fit that does not
    converge is still returned: see `Fit.verdict`.

    Args:
        model: Any model.
        start: Values by name to start from, or an earlier `Fit`, whose Hessian then speeds the search.
        progress: Show the stage, the objective and the gradient as it goes.
    """
    require(
        isinstance(model, Model), f"fit needs a model, not a {type(model).__name__}. Open one with `load`."
    )
    with progress_bar("Fitting", None, progress) as shown:
        shown.begin("compiling")
        return Search(problem_of(model), start).run(progress=shown)


def evaluate(model: Model, values: ParameterValues = None) -> Fit:
    """A model's objective and outputs at its start values, or at `values`, as a `Fit` without standard errors."""
    search = Search(problem_of(model), values)
    search.check_walls()
    point = search.scale.point(search.start)
    here = _on_scale(search.problem.check_finite(search.start), search.scale, point)
    optimum = Optimum(point, here, np.zeros((len(point), len(point))), None, np.zeros(len(point), dtype=bool))
    return search.describe(
        optimum, search.start, ["it was evaluated at given values, not optimised"] * bool(len(point))
    )


def _on_scale(here: Evaluation, scale: WorkingScale, point: np.ndarray) -> Evaluation:
    """With the gradient of the searched parameters alone, on their working scale."""
    return here._replace(gradient=here.gradient[scale.free] * scale.slope(point))


class BatchResult(NamedTuple):
    optimum: Optimum
    standard_errors: StandardErrors


class Search:
    """One search for a mode. Parameters marked in `held` keep their starting values.

    A study does without the model's `cautions`, which cost calls to the device.
    """

    def __init__(
        self,
        problem: Problem,
        start: ParameterValues | Fit = None,
        held: np.ndarray | bool = False,
        cautions: bool = True,
    ) -> None:
        self.problem = problem
        parameters = problem.parameters
        self.earlier = start if isinstance(start, Fit) else None
        self.notes: list[str] = []
        if isinstance(start, Fit):
            self.start = parameters.match(problem_of(start.model).parameters, start._vector)
        else:
            self.start = self._allowed(np.array(parameters.pack(start), dtype=float))
        self.random = parameters.random & ~np.asarray(held)
        self.scale = WorkingScale(
            parameters, parameters.free & ~self.random & ~np.asarray(held), self.start, self.random
        )
        self.names = np.array(parameters.names, dtype=str)[self.scale.free]
        self.marginal: Marginal | None = None
        self.found: BatchResult | None = None  # If a batch has reached its mode.
        self.wants_cautions = cautions

    def _allowed(self, values: np.ndarray) -> np.ndarray:
        """Values beyond the user's own bounds are a mistake. Those beyond what the model adds are moved."""
        parameters = self.problem.parameters
        outside = ~((values >= parameters.stated.lower) & (values <= parameters.stated.upper))
        require(
            not outside.any(),
            f"{listed(parameters.names, outside)}: outside the bounds. Move the value or widen them.",
        )
        inside = parameters.inside(values)
        if (moved := inside != values).any():
            self.notes.append(
                f"{listed(parameters.names, moved)}: the values given lie outside a prior's support, or are "
                "shares that sum to more than 1, so they were moved inside."
            )
        return inside

    def check_walls(self) -> None:
        if rules := self._broken_rules(self.start):
            raise InputError(*(f"the start values are impossible: {rule}." for rule in rules))

    def _broken_rules(self, vector: np.ndarray, margin: float = 0.0) -> list[str]:
        walls = self.problem.inputs.walls
        return broken_rules(walls, self.problem.model.at(vector), margin) if walls else []

    def _guess(self) -> np.ndarray | None:
        """The earlier fit's Hessian, if it covers these parameters."""
        if (
            self.earlier is None
            or not set(self.names) <= set(self.earlier._searched)
            or not self.earlier._hessian.any()
        ):
            return None
        index = [self.earlier._searched.index(name) for name in self.names]
        slope = self.scale.slope(self.scale.point(self.start))
        return self.earlier._hessian[np.ix_(index, index)] * np.outer(slope, slope)

    def _joint_mode(self) -> np.ndarray:
        """The mode with the effects' distribution held at its start. It costs about one marginal evaluation."""
        problem, parameters = self.problem, self.problem.parameters
        free = self.random.copy()
        free[self.scale.free] = True
        owners = {
            path.rpartition(".")[0]
            for path, name in parameters.paths.items()
            if parameters.estimates[name].random
        }
        for path, name in parameters.paths.items():
            if path.rpartition(".")[0] in owners and not parameters.estimates[name].random:
                free[parameters.slots[name].span] = False
        scale = WorkingScale(parameters, free, self.start)

        def function(point: np.ndarray) -> Evaluation:
            return _on_scale(problem.evaluate(scale.vector(point)), scale, point)

        start = scale.point(self.start)
        return scale.vector(
            minimise(function, start, scale.lower, scale.upper, measure=False, shares=scale.shares).point
        )

    def objective(self, vector: np.ndarray) -> Evaluation:
        return (self.marginal or self.problem.evaluate)(vector)

    def prepare(self) -> None:
        parameters = self.problem.parameters
        if parameters.conflicts:
            raise InputError(*parameters.conflicts)
        # The caller may since have changed held values, and with them the room that is left to shares.
        self.scale = WorkingScale(parameters, self.scale.free, self.start.copy(), self.random)
        if len(self.scale.shares.room):
            self.start = self.scale.vector(self.scale.point(self.start))

    def run(
        self,
        standard_errors: bool = True,
        progress: Progress = UNWATCHED,
        tilt: Callable[[np.ndarray, Evaluation], Evaluation] | None = None,
    ) -> Fit:
        """`tilt(vector, evaluation)` may add a term to the objective, as a constraint does."""
        if self.found:
            assert tilt is None, "a batch finds the mode of the plain objective"
            return self._conclude(self.found.optimum, self.scale.vector(self.found.optimum.point))
        self.prepare()
        scale = self.scale
        self.check_walls()
        self.problem.check_finite(scale.vector(scale.point(self.start)))
        if self.random.any():
            progress.begin("compiling, and the first mode of the random effects")
            self.marginal = Marginal(self.problem, self.random, self.start)
            value = self.marginal(self.start).value
            require(
                np.isfinite(value),
                _NO_STATES
                if self.problem.has_states
                else "the random effects have no conditional mode at the start values. "
                "Give each a distribution, or a prior that is not flat. If an observation solves for its sd from "
                "few data, give it the sd.",
            )
            if self.marginal.mode.hessian.structure.arrangement.is_dense and not self.earlier:
                nearer = self._joint_mode()
                marginal = Marginal(self.problem, self.random, nearer)
                if marginal(nearer).value < value:
                    self.start, self.marginal = nearer, marginal

        escapes = _MOST_ESCAPES

        def function(point: np.ndarray) -> Evaluation:
            vector = scale.vector(point)
            here = self.objective(vector)
            if self.marginal and escapes and (elsewhere := self.marginal.escape()) is not None:
                raise _StartAgain(elsewhere)
            here = tilt(vector, here) if tilt else here
            outputs = (
                here.outputs
                if len(here.outputs)
                else np.full(len(self.problem.program.catalogue.table), np.nan)
            )
            return _on_scale(here, scale, point)._replace(outputs=outputs)

        # A tilt reads the marginal's last mode, and a search in a worker thread already shares the cores.
        parallel = not (self.marginal and tilt) and threading.current_thread() is threading.main_thread()
        start, limits = self.start, (scale.lower, scale.upper)
        while True:
            try:
                optimum = minimise(
                    function,
                    scale.point(start),
                    *limits,
                    self._guess(),
                    standard_errors,
                    parallel,
                    scale.shares,
                    least_curvature=_FIRM_START if self.problem.has_states and not self.earlier else 1e-2,
                    is_costly=self.marginal is not None,
                    progress=progress,
                )
                break
            except _StartAgain as again:
                start, escapes = again.args[0], escapes - 1
        vector = scale.vector(optimum.point)
        progress.begin("standard errors and checks")
        if self.marginal:
            # The search's own value may hold a constraint's term.
            optimum = optimum._replace(
                evaluation=optimum.evaluation._replace(value=self.marginal(vector).value)
            )
            vector = self.marginal.mode.vector
        return self._conclude(optimum, vector)

    def _conclude(self, optimum: Optimum, vector: np.ndarray) -> Fit:
        parameters, failures = self.problem.parameters, []
        if not optimum.max_gradient < GRADIENT_TOLERANCE:
            steep = ~(
                abs(optimum.evaluation.gradient) * ~optimum.at_bound
                < max(GRADIENT_TOLERANCE, optimum.max_gradient / 10)
            )
            failures.append(
                f"the gradient is still {optimum.max_gradient:.2g}, steepest in {listed(self.names, steep)}"
            )
            failures += [f"it stopped at a limit: {rule}" for rule in self._broken_rules(vector, _AT_A_WALL)]
        unexplained = len(failures)  # Those that follow say their own remedies.
        if (beyond := self.random & ((vector < parameters.lower) | (vector > parameters.upper))).any():
            failures.append(
                f"the random shares {listed(parameters.names, beyond)} lie beyond their bounds. Remove the bounds"
            )
        if self.marginal and self.marginal.mode.is_vanishing:
            failures.append(
                "the random effects have hardly any mode here, so the Laplace approximation fails. Start their sds "
                "lower, or use `sample`"
            )
        if self.marginal and self.marginal.mode.is_at_a_bend:
            failures.append(
                "the random effects stop at a corner of the objective, such as a hockey stick's break, where the "
                "Laplace approximation does not hold. Start elsewhere, or use a smooth curve"
            )
        collapsed, doubts = collapses(self.problem.model, vector)
        self.notes += doubts + self._limits_reached(optimum)
        fit = self.describe(optimum, vector, failures + collapsed)
        if fit.converged or collapsed or len(failures) > unexplained:
            return fit
        remedies = self.problem.remedies(optimum.evaluation.outputs) or next_steps(fit)
        return replace(fit, _failures=fit._failures + remedies)

    def _random_at_bound(self) -> list[str]:
        names = np.array(self.problem.parameters.names, dtype=str)[self.random]
        return names[~self.marginal.mode.inner.moving].tolist() if self.marginal else []

    def _limits_reached(self, optimum: Optimum) -> list[str]:
        notes = [
            f"The shares in {place} {SHARES_AT_LIMIT}, and leave nothing over. Standard errors count that "
            "sum as known. A Dirichlet prior keeps shares off the limit."
            for place in dict.fromkeys(optimum.full.places)
        ]
        if reached := self._random_at_bound():
            notes.append(
                f"Random effects have reached their bounds: {listed(reached)}. The Laplace approximation is poor "
                "there, and the estimates depend on the bounds. Widen them, or use `sample`."
            )
        return notes

    def _inverted(self, optimum: Optimum, jacobian: np.ndarray) -> tuple[Curvature, np.ndarray]:
        """The Hessian inverted, and the outputs' standard errors. A batch has found those of a plain minimum."""
        if self.found and not len(optimum.full.room):
            covariance, errors = map(np.array, self.found.standard_errors)
            if np.isfinite(covariance).all():
                none = np.zeros(len(covariance), dtype=bool)
                return Curvature(covariance, covariance[:, :0], none, none), errors
        curvature = invert_along(optimum.hessian, ~optimum.at_bound, optimum.full.loads)
        return curvature, delta_method(jacobian, curvature.covariance)

    def describe(self, optimum: Optimum, vector: np.ndarray, failures: list[str]) -> Fit:
        problem, free, slope = self.problem, self.scale.free, self.scale.slope(optimum.point)
        catalogue, outputs = problem.program.catalogue, optimum.evaluation.outputs
        flat = np.zeros(len(slope), dtype=bool)
        if optimum.jacobian is None:
            covariance, errors = np.full((len(vector), len(vector)), np.nan), np.full(len(outputs), np.nan)
        else:
            curvature, errors = self._inverted(optimum, optimum.jacobian)
            flat = curvature.flat
            searched = curvature.covariance * np.outer(slope, slope)
            if self.marginal:
                covariance, errors = with_effects(self.marginal, np.flatnonzero(free), searched, errors)
                errors = np.where(errors < 1e-8 * abs(outputs), 0.0, errors)  # Below this is rounding.
            else:
                covariance = np.zeros((len(vector), len(vector)))
                covariance[np.ix_(free, free)] = searched
            drift = np.linalg.norm(optimum.jacobian @ curvature.flat_directions, axis=1)
            undetermined = drift > 0.01 * (abs(outputs) + errors) + 1e-9
            errors = np.where(undetermined, np.nan, errors)
            if curvature.falling.any():
                failures.append(
                    f"it is not a minimum: the objective curves down along {listed(self.names, curvature.falling)}"
                )
            elif (undetermined & ~catalogue.table["name"].str.contains(r"\[|catchability").to_numpy()).any():
                results = catalogue.table["name"][undetermined].unique()
                failures.append(
                    f"the data do not determine {listed(results)}, which move along a flat direction"
                )
        components = dict(zip(problem.program.terms, map(float, optimum.evaluation.terms), strict=True))
        if self.marginal:
            components["laplace"] = optimum.evaluation.value - sum(components.values())
        cautions = problem.cautions(vector) if self.wants_cautions else []
        return Fit(
            model=problem.model,
            components=components,
            max_gradient=optimum.max_gradient,
            at_bound=self.names[optimum.at_bound].tolist() + self._random_at_bound(),
            flat=self.names[flat].tolist(),
            _failures=failures,
            _notes=problem.warnings(catalogue.unpack(outputs), cautions) + self.notes,
            _catalogue=catalogue,
            _searched=self.names.tolist(),
            _vector=vector,
            _covariance=covariance,
            _hessian=optimum.hessian / np.outer(slope, slope),
            _outputs=outputs,
            _errors=errors,
        )
