"""One-step-ahead residuals: each observation against all earlier ones, with the states integrated out.

The model is linearised about the mode of the states, as in the full Gaussian method of Thygesen and others (2017).
It is then the residuals r = r0 + R d of the observations and the steps e = e0 + E d of the processes, all standard
normal, where d is the states' distance from their mode. So r0 - G e0 has the covariance I + G G', with G = R E^-1.
"""

import dataclasses
from collections.abc import Iterable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import linalg

from ..arrays import Array
from ..model import Problem
from ..model.compiled.program import Inputs
from ..parameters.component import with_unchecked
from .model import Axes, StateSpaceModel
from .observations import LogObservation, LogSamples
from .states import States

_FLAT = 1000.0  # The sd that stands for a flat prior on a first-year state.
_UNINFORMED = 100.0  # A prediction this much less sure than its observation rests on that prior.


def _scores(observation: LogObservation, samples: LogSamples, states: States) -> Float[Array, "sample cell"]:
    """An sd that follows the prediction is held, so that the errors stay normal."""
    normal = observation.distribution(samples, states)
    normal = dataclasses.replace(normal, sd=jax.lax.stop_gradient(normal.sd))
    return normal.standardised(samples.observed) * jnp.sqrt(observation.weights(samples))[:, None]


def _joined(parts: Iterable[Array]) -> Array:
    return jnp.concatenate([each.ravel() for each in parts])


def _linearised(inputs: Inputs, vector: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """(e0, r0) and (E, R)."""
    fitted = cast(StateSpaceModel, inputs.run(vector)[0])
    split = jnp.size(fitted.log_n)

    def standardised(moved: Float[Array, " state"]) -> tuple[Array, Array]:
        of_n, of_f = moved[:split].reshape(fitted.log_n.shape), moved[split:].reshape(fitted.log_f.shape)
        model = with_unchecked(fitted, log_n=fitted.log_n + of_n, log_f=fitted.log_f + of_f)
        states = model._trajectory(cast(Axes, inputs.data))
        steps = {"initial_log_n": of_n[0] / _FLAT, "initial_log_f": of_f[0] / _FLAT}
        steps |= {name: normal.standardised(own) for name, (normal, own) in model._processes(states).items()}
        residuals = [
            _scores(observation, cast(LogSamples, samples), states)
            for name, samples in inputs.samples.items()
            if isinstance(observation := model.observations[name], LogObservation)
        ]
        return _joined(steps.values()), _joined(residuals)

    mode = jnp.zeros(split + jnp.size(fitted.log_f))
    return standardised(mode), jax.jacfwd(standardised)(mode)


def one_step_residuals(problem: Problem, vector: np.ndarray) -> dict[str, Float[np.ndarray, "sample cell"]]:
    """By observation, with the parameters as at `vector`. They are taken in order of year, observation and age.

    A cell that is missing, has no weight, or is the first news of some state has NaN.
    """
    own = {
        name: each
        for name, each in problem.samples.items()
        if isinstance(problem.model.observations[name], LogObservation)
    }
    if not own:
        return {}
    (steps, residuals), (step_slopes, slopes) = jax.tree.map(np.asarray, problem.call(_linearised, vector))
    years = np.concatenate([np.repeat(each["year"], each["observed"].shape[1]) for each in own.values()])
    counts = np.concatenate(
        [(each.shown & problem.fitted(name, vector)[:, None]).ravel() for name, each in own.items()]
    )
    order = np.flatnonzero(counts)[np.argsort(years[counts], kind="stable")]
    gains = linalg.solve(step_slopes.T, slopes[order].T, check_finite=False).T
    # The root of I + G G', without squaring the flat priors.
    root = linalg.qr(np.vstack([np.eye(len(order)), gains.T]), mode="r")[0][: len(order)].T
    root = root * np.sign(np.diag(root))
    scores = np.full(len(years), np.nan)
    scores[order] = linalg.solve_triangular(root, residuals[order] - gains @ steps, lower=True)
    scores[order[np.diag(root) > _UNINFORMED]] = np.nan
    parts = np.split(scores, np.cumsum([each["observed"].size for each in own.values()])[:-1])
    return {
        name: part.reshape(each["observed"].shape)
        for (name, each), part in zip(own.items(), parts, strict=True)
    }
