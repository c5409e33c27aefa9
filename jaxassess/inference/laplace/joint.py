"""The joint objective F as a function of the random effects u, and its compiled derivatives along them.

An effect is on the scale that its field and the family of its prior give it: the log if it is positive, the logit if
a proportion.
"""

import itertools
import math
import operator
import threading
from collections.abc import Callable
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._threads import in_threads
from ...arrays import Array, Scalar
from ...model.compiled.problem import Evaluation, Problem
from ...model.compiled.program import Constants
from ...model.compiled.staging import with_held_apart
from ..scales import Unconstrained

# Bytes that a gradient needs. A smaller model's products are taken several at once, and a larger one's on threads.
_SMALL_MODEL = 10**6
_MOST_AT_ONCE = 48


def _constrained(effects: Array, scale: Unconstrained) -> tuple[Array, Array]:
    return scale.constrain(effects)


def _on_scale(effects: Array, scale: Unconstrained, gradient: Array) -> Array:
    """A gradient by the parameters, less that of the Jacobian, with the effects' places on their own scale."""

    def constrain(joint: Array) -> tuple[Array, Array]:
        return scale._replace(held=joint).constrain(joint[scale.index])

    return jax.vjp(constrain, jnp.asarray(scale.held).at[scale.index].set(effects))[1]((gradient, -1.0))[0]


class Joint:
    """A `vector` gives the fixed parameters. Gradients are by all parameters, with the effects on their own scale."""

    def __init__(self, problem: Problem, random: np.ndarray, start: np.ndarray) -> None:
        self.problem, self.random = problem, random
        self.scale = Unconstrained.of(problem.parameters, random, start, problem.parameters.natural)
        self.is_plain = bool(np.isinf(self.scale.lower).all() and np.isinf(self.scale.upper).all())
        self.is_small = problem.working_memory < _SMALL_MODEL
        self._compiled: dict[tuple[str, int], Callable[..., Array]] = {}

    def compile_ahead(self, effects: np.ndarray) -> None:
        """A large model's second and third derivatives take long to compile, so that is done side by side."""
        none, vector = np.zeros((1, len(effects))), np.asarray(self.scale.held)
        work = [
            partial(self.gradient_of_products, vector, effects, none, none),
            partial(self.single_products, vector, effects, none),
        ]
        if not self.is_small and threading.current_thread() is threading.main_thread():
            in_threads(operator.call, work)

    @property
    def times(self) -> Float[np.ndarray, " effect"]:
        """How far each effect lies along its estimate's first axis, which is usually of years."""
        shapes = [slot.shape or (1,) for slot in self.problem.parameters.slots.values()]
        return np.concatenate([np.indices(shape)[0].ravel() / max(shape[0], 1) for shape in shapes])[
            self.random
        ]

    def natural(self, vector: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, float]:
        """All the parameters, and the log of the Jacobian."""
        if self.is_plain:
            placed = vector.copy()
            placed[self.random] = effects
            return placed, 0.0
        placed, log_jacobian = self._call(_constrained, effects, self.scale._replace(held=vector))
        return np.asarray(placed), float(log_jacobian)

    def _call(self, function: Callable[..., object], *arguments: object) -> np.ndarray:
        compiled = self.problem.program.compile(function, function, *arguments, hastily=True)
        return jax.tree.map(np.asarray, compiled(*arguments))

    def on_scale(self, vector: np.ndarray, effects: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """From a gradient of the model's objective to that of F."""
        return (
            gradient
            if self.is_plain
            else self._call(_on_scale, effects, self.scale._replace(held=vector), gradient)
        )

    def evaluate(self, vector: np.ndarray, effects: np.ndarray) -> Evaluation:
        placed, log_jacobian = self.natural(vector, effects)
        here = self.problem.evaluate(placed)
        return here._replace(
            value=here.value - log_jacobian, gradient=self.on_scale(vector, effects, here.gradient)
        )

    def _gradient(self) -> Callable[[Array, Array, Unconstrained, Constants], tuple[Array, Array]]:
        program, random = self.problem.program, self.random
        rest = with_held_apart(program.rest, random, self.problem.constants)
        ends = np.flatnonzero(np.diff(random, prepend=~random[0], append=~random[-1]))
        counted = np.append(0, np.cumsum(random))

        def objective(effects: Array, vector: Array, scale: Unconstrained, constants: Constants) -> Scalar:
            if self.is_plain:  # Joining slices costs less than indexing, in each derivative.
                runs = [
                    effects[counted[start] : counted[end]] if random[start] else vector[start:end]
                    for start, end in itertools.pairwise(ends)
                ]
                return rest(jnp.concatenate(runs), vector, constants)[0].sum()
            placed, log_jacobian = scale._replace(held=vector).constrain(effects)
            return rest(placed, vector, constants)[0].sum() - log_jacobian

        return jax.grad(objective, (0, 1))

    @cached_property
    def _traced(self) -> Callable[..., tuple[Array, Array]]:
        return self._gradient()

    def _second(self, seed: Array, effects: Array, *point: object) -> tuple[Array, Array]:
        """F''[seed, .], by the effects and by the whole vector."""
        return jax.jvp(lambda effects: self._traced(effects, *point), (effects,), (seed,))[1]

    def _product(self, seeds: Array, effects: Array, *point: object) -> Array:
        return jax.vmap(lambda seed: self._second(seed, effects, *point)[0], 1, 1)(seeds.T).T

    def _gradient_along(self, seeds: Array, effects: Array, *point: object) -> Array:
        return jnp.concatenate(self._second(seeds[0], effects, *point))[None]

    def _gradient_of_product(self, seeds: Array, weights: Array, effects: Array, *point: object) -> Array:
        def third(seed: Array, weights: Array) -> tuple[Array, Array]:
            """F'''[seed, weights, .]"""
            return jax.jvp(lambda effects: self._second(seed, effects, *point), (effects,), (weights,))[1]

        if len(seeds) == 1:
            return jnp.concatenate(third(seeds[0], weights[0]))[None]
        vector, *rest = point
        try:
            products = jax.vjp(
                lambda effects, vector: self._product(seeds, effects, vector, *rest), effects, vector
            )[1]
            return jnp.concatenate(products(weights))[None]
        except ValueError:
            # A search within the model, as for Baranov's F, may allow only forward derivatives at this order.
            # Any other error comes again here, since this traces the same function.
            return jnp.concatenate(jax.vmap(third)(seeds, weights), 1).sum(0)[None]

    @cached_property
    def _device_scale(self) -> Unconstrained | None:
        return None if self.is_plain else jax.device_put(self.scale)

    def _in_batches(
        self,
        function: Callable[..., Array],
        size: int,
        vector: np.ndarray,
        effects: np.ndarray,
        *rows: np.ndarray,
    ) -> np.ndarray:
        """A function of `size` of the rows at a time, which are filled up with zeros."""
        point, key = (effects, vector, self._device_scale, self.problem.constants), (function.__name__, size)
        rows = tuple(np.concatenate([each, np.zeros((-len(each) % size, len(effects)))]) for each in rows)
        if key not in self._compiled:
            whole_key = (key, self.random.tobytes(), self.is_plain)
            self._compiled[key] = self.problem.program.compile(
                whole_key, function, *(each[:size] for each in rows), *point
            )

        def batch(first: int) -> np.ndarray:
            return np.asarray(self._compiled[key](*(each[first : first + size] for each in rows), *point))

        shares_cores = (
            not self.is_small and len(rows[0]) > 1 and threading.current_thread() is threading.main_thread()
        )
        return np.concatenate(
            list((in_threads if shares_cores else map)(batch, range(0, len(rows[0]), size)))
        )

    def _batch_for(self, seeds: np.ndarray) -> int:
        return math.ceil(len(seeds) / math.ceil(len(seeds) / _MOST_AT_ONCE)) if self.is_small else 1

    def _joined(self, both: np.ndarray) -> np.ndarray:
        """One gradient, from that by the effects followed by that by the whole vector."""
        gradient = both[-len(self.random) :].copy()
        gradient[self.random] = both[: -len(self.random)]
        return gradient

    def single_products(
        self, vector: np.ndarray, effects: np.ndarray, seeds: Float[np.ndarray, "seed effect"]
    ) -> Float[np.ndarray, "seed effect"]:
        """H times each seed, where H is the Hessian by the effects. A new number of seeds compiles nothing."""
        return self._in_batches(self._gradient_along, 1, vector, effects, seeds)[:, : len(effects)]

    def products(
        self, vector: np.ndarray, effects: np.ndarray, seeds: Float[np.ndarray, "seed effect"]
    ) -> Float[np.ndarray, "seed effect"]:
        """The same, for seeds that are used again and again."""
        if (size := self._batch_for(seeds)) == 1:
            return self.single_products(vector, effects, seeds)
        return self._in_batches(self._product, size, vector, effects, seeds)[: len(seeds)]

    def gradient_along(self, vector: np.ndarray, effects: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """How the gradient changes as the effects move in a direction."""
        return self._joined(self._in_batches(self._gradient_along, 1, vector, effects, direction[None])[0])

    def gradient_of_products(
        self, vector: np.ndarray, effects: np.ndarray, seeds: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The gradient of the sum of `weights` times the `products` with the `seeds`."""
        size = self._batch_for(seeds)
        return self._joined(
            self._in_batches(self._gradient_of_product, size, vector, effects, seeds, weights).sum(0)
        )
