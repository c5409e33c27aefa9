"""The replicates of a study: simulating each one's data, and fitting the estimators to them."""

from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..inference import solution_of
from ..inference.mode.batched import search_together
from ..inference.mode.search import Search
from ..model import Model, problem_of
from ..model.base import random_key
from ..model.compiled.problem import draw_observations, solved_values
from ..model.compiled.program import Inputs
from ..model.compiled.xla import on_accelerator
from ..model.outputs import flatten
from ..observations import with_values
from ..storage import Stored
from .design import with_data_of
from .process_error import redraw_process_error

Drawn = dict[str, Array]


def _truth_and_data(inputs: Inputs, fitted: Array, vector: Array, key: jax.Array) -> tuple[Array, Drawn]:
    """The outputs at `vector`, and data drawn there.

    What observations solve for, such as an index's q and sd, stays as at `fitted`: the real data say nothing
    about a stock whose recruitment was redrawn.
    """
    solved = solved_values(inputs, fitted)
    samples = OrderedDict(
        (name, with_values(each, held_solution=solved[name])) for name, each in inputs.samples.items()
    )
    inputs = replace(inputs, samples=samples)
    return flatten(inputs.evaluate(vector)[1]), draw_observations(inputs, vector, key)


def _truths_and_data(inputs: Inputs, fitted: Array, vectors: Array, keys: jax.Array) -> tuple[Array, Drawn]:
    return jax.lax.map(lambda own: _truth_and_data(inputs, *own), (fitted, vectors, keys))


@jax.jit
def _keys(seed: jax.Array, indices: Array) -> tuple[Array, jax.Array, jax.Array]:
    """For each replicate: the seed of its choice among the vectors, and the keys of its process and its sampling."""
    keys = jax.vmap(lambda index: jax.random.split(jax.random.fold_in(seed, index), 3))(indices)
    return jax.random.key_data(keys[:, 0]), keys[:, 1], keys[:, 2]


def _redrawn(model: Model, vectors: Array, keys: jax.Array) -> Array:
    redraw = partial(redraw_process_error, model)
    if len(vectors) > 1:
        # A user's prior may draw with NumPy, which cannot be batched. If it ignores its key too, it raises nothing
        # and gives the whole batch one draw; that shows in a second try.
        with suppress(jax.errors.JAXTypeError):
            drawn, again = (jax.vmap(redraw)(vectors, keys) for _ in range(2))
            if np.array_equal(drawn, again):
                return drawn
    return np.stack([redraw(vector, keys[row]) for row, vector in enumerate(vectors)])


class Positions(NamedTuple):
    """Of the quantities studied, among a model's outputs and then its parameters."""

    in_operating: np.ndarray
    in_estimator: np.ndarray


@dataclass
class Replicates:
    """A replicate's truth and data depend on the seed and its index alone."""

    operating: Model
    vectors: np.ndarray
    estimators: dict[str, Model]
    positions: dict[str, Positions]
    process_error: bool
    seed: int
    batched: bool | None  # None leaves it to the device of the process that runs them.
    _longest: int = 0  # Of the batches so far. Shorter ones are filled up, so that they compile nothing.

    def _simulate(self, indices: Sequence[int]) -> list[tuple[np.ndarray, Drawn]]:
        """Each one's true outputs and parameters, and its data."""
        filled = np.resize(indices, max(len(indices), self._longest))
        choices, process, sampling = _keys(random_key(self.seed), filled)
        chosen = [np.random.default_rng(own).integers(len(self.vectors)) for own in np.asarray(choices)]
        fitted = self.vectors[chosen]
        vectors = _redrawn(self.operating, fitted, process) if self.process_error else fitted
        outputs, drawn = jax.device_get(
            problem_of(self.operating).call(_truths_and_data, fitted, vectors, sampling)
        )
        truths = np.concatenate([outputs, vectors], 1)
        return [
            (truths[row], OrderedDict((name, values[row]) for name, values in drawn.items()))
            for row in range(len(indices))
        ]

    def __call__(self, indices: Sequence[int]) -> list[Stored]:
        batched = on_accelerator() if self.batched is None else self.batched
        if not batched and len(indices) > 1:
            return [self([index])[0] for index in indices]
        self._longest = max(self._longest, len(indices))
        results: list[dict[str, dict[str, object]]] = []
        searches: dict[str, list[tuple[Search, dict[str, object]]]] = {name: [] for name in self.estimators}
        for truth, drawn in self._simulate(indices):
            simulated = problem_of(self.operating).with_observed(drawn)
            results.append({})
            for name, estimator in self.estimators.items():
                true = truth[self.positions[name].in_operating].tolist()
                own = results[-1][name] = {"true": true, "converged": False, "at_bound": []}
                try:
                    problem = problem_of(with_data_of(estimator, self.operating, simulated, drawn))
                    searches[name].append((Search(problem, cautions=False), own))
                except InputError as error:
                    own["verdict"] = f"Failed: {error}"
        for name, pairs in searches.items():
            if batched:
                search_together([search for search, _ in pairs], self._longest)
            for search, own in pairs:
                own |= _outcome(search, self.positions[name].in_estimator)
        return list(results)


def _outcome(search: Search, positions: np.ndarray) -> dict[str, object]:
    try:
        fit = search.run()
    except (InputError, np.linalg.LinAlgError) as error:
        return {"verdict": f"Failed: {error}"}
    found = solution_of(fit)
    return {
        "estimate": np.append(found.outputs, found.vector)[positions].tolist(),
        "standard_error": np.append(found.errors, np.sqrt(np.diag(found.covariance)))[positions].tolist(),
        "converged": fit.converged,
        "at_bound": fit.at_bound,
        "verdict": fit.verdict,
    }
