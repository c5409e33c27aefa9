"""Minimisation within bounds: quasi-Newton steps from a measured Hessian, then Newton polishing.

SciPy's bounded quasi-Newton method cannot start from a Hessian, and that is what makes a refit take tens
of gradients in place of hundreds.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._progress import UNWATCHED, Progress
from .._threads import in_threads
from ..model.compiled.problem import Evaluation
from ..parameters.shares import Shares
from .planes import pressed_to_bounds, resisted, step_by_duality, step_within
from .quasi_newton import LEAST_GAIN, MOST_SHORTENINGS, highest_accepted, most_steps, shortening, updated

Function = Callable[[np.ndarray], Evaluation]
GRADIENT_TOLERANCE = 1e-3
DIFFERENCE_STEP = 1e-5
_MOST_ASYMMETRY = 0.1  # Variances are then out by about a quarter of its square.
MOST_ERROR = 0.01  # In a variance, from the step of the differences.
_FORWARD_ERROR = 1e-4  # The same, for forward differences to stand in for central ones.
_NARROW, _VALLEYS = (
    0.01,
    4,
)  # An eigenvalue of the Hessian scaled to a unit diagonal; how many such are checked.
LONGEST_STEP = 1.0
CLOSE = 1e-7  # A possible gain this small is under a thousandth of a standard error away.
ROUNDS = 12
_MANY = 200  # Parameters. With more, a solve for each limit that a step meets costs more than the gradients.


class Optimum(NamedTuple):
    """Where a search ended. `jacobian` holds the outputs' derivatives if the Hessian was measured there.

    `full` holds the rows of shares that it presses against; the gradient is what they do not hold back.
    """

    point: np.ndarray
    evaluation: Evaluation
    hessian: np.ndarray
    jacobian: np.ndarray | None
    at_bound: np.ndarray
    full: Shares = Shares.none(0)

    @property
    def max_gradient(self) -> float:
        return float(np.max(abs(self.evaluation.gradient) * ~self.at_bound, initial=0.0))


def ended_at(
    point: np.ndarray,
    here: Evaluation,
    hessian: np.ndarray,
    jacobian: np.ndarray | None,
    lower: np.ndarray,
    upper: np.ndarray,
    shares: Shares,
) -> Optimum:
    """With the limits that it presses against."""
    gradient, full = resisted(here.gradient, point, lower, upper, shares)
    at_bound = pressed_to_bounds(gradient, point, lower, upper)
    return Optimum(point, here._replace(gradient=gradient), hessian, jacobian, at_bound, full)


def curvature(
    function: Function,
    point: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    centre: Evaluation | None = None,
    parallel: bool = False,
    progress: Progress = UNWATCHED,
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian and the outputs' Jacobian by central differences, or by forward ones from `centre`.

    Differences of the exact gradient agree with `jax.hessian` to about 1e-9, and compile nothing. At a sharp bend,
    such as a harvest cap's, or in a narrow valley, central ones are taken again over a shorter step.
    """

    def column(step: float, index: int) -> tuple[np.ndarray, np.ndarray]:
        high, low = point.copy(), point.copy()
        high[index] = min(point[index] + step, upper[index])
        low[index] = max(point[index] - step, lower[index])
        if centre is None:
            ahead, behind = function(high), function(low)
        else:
            more_room_above = high[index] - point[index] >= point[index] - low[index] - 1e-12
            high, low = high if more_room_above else low, point
            ahead, behind = function(high), centre
        width = high[index] - low[index]
        progress()
        return (ahead.gradient - behind.gradient) / width, (ahead.outputs - behind.outputs) / width

    def measured(step: float) -> tuple[np.ndarray, np.ndarray]:
        progress.begin("the Hessian", len(point))
        columns = list((in_threads if parallel else map)(partial(column, step), range(len(point))))
        hessian, jacobian = ([each[part] for each in columns] for part in (0, 1))
        matrix = np.reshape(hessian, (len(point), len(point)))
        # Each cross term is measured twice. If one is not finite, a zero in its place would halve the other.
        matrix = np.nan_to_num(np.where(np.isfinite(matrix), matrix, matrix.T), posinf=0, neginf=0)
        return matrix, np.transpose(jacobian)

    def valley_error(matrix: np.ndarray) -> float:
        return _error_along_valleys(function, point, matrix, np.minimum(upper - point, point - lower))

    matrix, jacobian = measured(DIFFERENCE_STEP)
    if centre is None and spans_a_bend(matrix):
        finer = measured(DIFFERENCE_STEP / 500)
        matrix, jacobian = (matrix, jacobian) if spans_a_bend(finer[0]) else finer
    elif centre is None and (error := valley_error(matrix)) > MOST_ERROR:
        finer = measured(DIFFERENCE_STEP / 30)
        matrix, jacobian = finer if valley_error(finer[0]) < error / 2 else (matrix, jacobian)
    return (matrix + matrix.T) / 2, jacobian


def _error_along_valleys(
    function: Function, point: np.ndarray, matrix: np.ndarray, room: np.ndarray, narrow: float = _NARROW
) -> float:
    """The worst relative error of a measured Hessian in its softest directions, by differences along those.

    Between strongly correlated parameters the curvature there is a small difference of large terms. Errors that are
    slight in each term can then change a variance by much.
    """
    free = (room > DIFFERENCE_STEP) & (np.diag(matrix) > 0)
    scale = np.sqrt(np.diag(matrix)[free])
    values, vectors = np.linalg.eigh((matrix + matrix.T)[np.ix_(free, free)] / (2 * np.outer(scale, scale)))
    errors = [0.0]
    for vector in vectors.T[abs(values) < narrow][:_VALLEYS]:
        direction = np.zeros(len(point))
        direction[free] = vector / scale / np.linalg.norm(vector / scale)
        ahead, behind = (function(point + sign * DIFFERENCE_STEP * direction).gradient for sign in (1, -1))
        along = direction @ (ahead - behind) / (2 * DIFFERENCE_STEP)
        errors.append(abs(direction @ matrix @ direction - along) / max(abs(along), 1.0))
    return float(np.nanmax(errors))


def _is_sound(function: Function, point: np.ndarray, matrix: np.ndarray, room: np.ndarray) -> bool:
    """Whether a Hessian from forward differences will do. Their errors could hide a flat direction."""
    free = room > DIFFERENCE_STEP
    is_firm = np.linalg.eigvalsh(matrix[np.ix_(free, free)]).min(initial=np.inf) > _NARROW
    return bool(is_firm) and _error_along_valleys(function, point, matrix, room, 1.0) < _FORWARD_ERROR


def spans_a_bend(matrix: np.ndarray) -> bool:
    """Whether a measured Hessian's two halves disagree, relative to its curvature in the directions concerned.

    Its differences have then crossed a sharp bend, such as a cap on fishing.
    """
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    whitening = vectors / np.sqrt(np.maximum(abs(values), 1.0))
    return bool(np.max(abs(whitening.T @ (matrix - matrix.T) @ whitening), initial=0.0) > _MOST_ASYMMETRY)


def positive_definite(hessian: np.ndarray, least: float = 1e-8) -> np.ndarray:
    """The matrix with each eigenvalue replaced by its size, and none below `least`."""
    values, vectors = np.linalg.eigh(hessian)
    floor = max(least, 1e-13 * np.max(abs(values), initial=0.0))
    return (vectors * np.maximum(abs(values), floor)) @ vectors.T


def newton_step(
    hessian: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The minimum of the quadratic model within a box about zero, by an active set."""
    step = np.zeros(len(gradient))
    held = ((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0))
    for _ in range(3 * len(step) + 1):
        change = np.zeros(len(step))
        change[~held] = -np.linalg.solve(hessian[~held][:, ~held], (gradient + hessian @ step)[~held])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            room = np.where(change == 0, np.inf, (np.where(change > 0, upper, lower) - step) / change)
        step = step + min(room.min(), 1.0) * change
        if room.min() < 1:
            held[room.argmin()] = True
            continue
        pull = held * (gradient + hessian @ step) * np.where(upper - step < step - lower, 1, -1)
        if pull.max() <= 1e-12:
            break
        held[pull.argmax()] = False
    return step


def _report(
    progress: Progress,
    point: np.ndarray,
    here: Evaluation,
    lower: np.ndarray,
    upper: np.ndarray,
    shares: Shares,
) -> None:
    if progress.is_shown:
        steepest = ended_at(point, here, np.zeros((0, 0)), None, lower, upper, shares).max_gradient
        progress.detail = f"objective {here.value:,.3f}, gradient {steepest:.2g}"


def _descend(
    function: Function,
    point: np.ndarray,
    here: Evaluation,
    hessian: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    shares: Shares,
    progress: Progress,
) -> tuple[np.ndarray, Evaluation, np.ndarray]:
    """BFGS steps until nothing more is gained, or the Hessian is due to be measured again."""
    normals = np.concatenate([shares.loads, -np.eye(len(point)), np.eye(len(point))])
    progress.begin("iterating")
    for _ in range(most_steps(len(point))):
        _report(progress, point, here, lower, upper, shares)
        box = np.maximum(lower - point, -LONGEST_STEP), np.minimum(upper - point, LONGEST_STEP)
        room = np.concatenate([shares.spare(point), -box[0], box[1]])
        step = step_by_duality(hessian, here.gradient, normals, room) if len(point) > _MANY else None
        if step is None:
            step = newton_step(hessian, here.gradient, *box)
            if (shares.spare(point + step) < 0).any():
                step = step_within(hessian, here.gradient, normals, room)
        else:
            step = shares.inside(np.clip(point + step, lower, upper), lower) - point
        slope = here.gradient @ step
        if -slope < LEAST_GAIN:
            break
        for _ in range(MOST_SHORTENINGS):
            trial = np.clip(point + step, lower, upper)
            there = function(trial)
            finite = np.isfinite(there.value) and np.isfinite(there.gradient).all()
            if finite and there.value <= highest_accepted(here.value, slope):
                break
            share = shortening(there.value - here.value if finite else np.inf, slope)
            step, slope = step * share, slope * share
        else:
            break
        point, here, hessian = trial, there, updated(hessian, step, there.gradient - here.gradient)
    return point, here, hessian


def _polished(
    function: Function, best: Optimum, lower: np.ndarray, upper: np.ndarray, shares: Shares
) -> Optimum:
    """Newton steps that gain too little to see, for as long as they flatten a gradient that is still too steep.

    The coefficient of a covariate in large units, such as depth in metres, needs them. They are too short to
    change the Hessian.
    """
    while best.max_gradient >= GRADIENT_TOLERANCE and np.isfinite(best.max_gradient):
        gradient = best.evaluation.gradient
        step = newton_step(positive_definite(best.hessian), gradient, lower - best.point, upper - best.point)
        point = np.clip(best.point + step, lower, upper)
        if -gradient @ step > CLOSE or (shares.spare(point) < 0).any():
            break
        there = ended_at(point, function(point), best.hessian, best.jacobian, lower, upper, shares)
        if not (
            there.max_gradient < best.max_gradient / 2
            and there.evaluation.value < best.evaluation.value + CLOSE
        ):
            break
        best = there
    return best


def minimise(
    function: Function,
    point: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    hessian: np.ndarray | None = None,
    measure: bool = True,
    parallel: bool = False,
    shares: Shares | None = None,
    least_curvature: float = 1e-2,
    is_costly: bool = False,
    progress: Progress = UNWATCHED,
) -> Optimum:
    """Minimise from `point`. `hessian` is a guess, and `measure` asks for the true one at the end.

    With `parallel`, Hessians call `function` from several threads. `shares` limits sums of parameters. The first steps
    assume at least `least_curvature` in every direction. If `function` `is_costly`, the last Hessian is taken by
    forward differences, unless a check finds them wanting.
    """
    here, jacobian = function(point), None
    sums = shares or Shares.none(len(point))

    def result(hessian: np.ndarray) -> Optimum:
        return ended_at(point, here, hessian, jacobian, lower, upper, sums)

    def measured_curvature(exact: bool) -> tuple[np.ndarray, np.ndarray]:
        # Differences must not step to where shares sum to more than 1.
        near = sums.inside(point, lower, DIFFERENCE_STEP * sums.loads.max(1))
        if exact and is_costly and near is point:
            rough = curvature(function, point, lower, upper, here, parallel, progress)
            if _is_sound(function, point, rough[0], np.minimum(upper - point, point - lower)):
                return rough
        centre = None if exact else here if near is point else function(near)
        return curvature(function, near, lower, upper, centre, parallel, progress)

    if not len(point):
        jacobian = np.zeros((len(here.outputs), 0))
        return result(np.zeros((0, 0)))
    _report(progress, point, here, lower, upper, sums)
    if hessian is None:
        hessian = measured_curvature(exact=False)[0]
    for attempt in range(ROUNDS):
        before = here.value
        point, here, guess = _descend(
            function,
            point,
            here,
            positive_definite(hessian, 1e-8 if attempt else least_curvature),
            lower,
            upper,
            sums,
            progress,
        )
        settled = result(guess).max_gradient < GRADIENT_TOLERANCE
        if settled and not measure:
            return result(guess)
        if attempt and (before - here.value < (CLOSE if settled else 1e-11)) and jacobian is not None:
            break
        exact = settled or attempt == ROUNDS - 1 or before - here.value < CLOSE
        hessian, measured = measured_curvature(exact)
        jacobian = measured if exact else None
    return _polished(function, result(hessian), lower, upper, sums)
