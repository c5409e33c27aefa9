"""Start values scattered about a fit, for `jitter`."""

import numpy as np

from ..inference import Fit, solution_of
from ..inference.scales import Unconstrained, WorkingScale
from ..model import problem_of
from ..parameters import Exp, leaves

_REACH = 10.0  # In units of `spread`, on the working scale: by default a factor of 20.
_FULL = 0.05  # Shares that leave less than this are as good as at a bound.


def _noise_units(fit: Fit, scale: Unconstrained) -> np.ndarray:
    """A logit or a log has no units. An unbounded number has, so its noise grows with its size."""
    parameters = problem_of(fit.model).parameters
    is_log = np.zeros(len(solution_of(fit).vector), dtype=bool)
    for path, part, _ in leaves(fit.model):
        if isinstance(part, Exp) and f"{path}.log" in parameters.paths:
            is_log[parameters.slots[parameters.paths[f"{path}.log"]].span] = True
    unbounded = np.isinf(scale.lower) & np.isinf(scale.upper) & ~is_log[scale.index]
    return np.where(unbounded, np.maximum(abs(solution_of(fit).vector[scale.index]) / 4, 1), 1.0)


def _near_a_limit(scale: WorkingScale, point: np.ndarray) -> np.ndarray:
    distance = np.minimum(point - scale.lower, scale.upper - point)
    near = distance < np.minimum(np.where(scale.logged, 0.5, 0.1), (scale.upper - scale.lower) / 10)
    return near | scale.shares.rows(scale.shares.spare(point) < _FULL).members


def scattered_starts(fit: Fit, runs: int, spread: float, random: np.random.Generator) -> list[np.ndarray]:
    """Parameter vectors, each within the model's bounds and sums of shares."""
    parameters = problem_of(fit.model).parameters
    centre = parameters.inside(solution_of(fit).vector)
    scale = Unconstrained.of(parameters, parameters.free, centre)
    noise = spread * _noise_units(fit, scale) * random.normal(size=(runs, len(scale.index)))
    starts = [np.asarray(scale.constrain(point)[0]) for point in scale.unconstrain(centre, 0.05) + noise]

    working = WorkingScale(parameters, parameters.free, centre)
    point = working.point(centre)
    near = _near_a_limit(working, point)
    low, high = (np.clip(point + side * _REACH * spread, working.lower, working.upper) for side in (-1, 1))
    starts = [
        working.vector(np.where(near, random.uniform(low, high), working.point(each))) for each in starts
    ]
    return [parameters.inside(start) for start in starts]
