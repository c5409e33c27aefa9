"""The joint objective F as a function of the random effects u, and its compiled derivatives along them.

An effect is on the scale that its field and the family of its prior give it: the log if it is positive, the logit if
a proportion.
"""

import threading
from collections.abc import Callable
from functools import cached_property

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
_SMALL_MODEL, _BATCH = 10**6, 8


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
        self.batch = _BATCH if problem.working_memory < _SMALL_MODEL else 1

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
        return gradient if self.is_plain else self._call(_on_scale, effects, self.scale._replace(held=vector), gradient)

    def evaluate(self, vector: np.ndarray, effects: np.ndarray) -> Evaluation:
        placed, log_jacobian = self.natural(vector, effects)
        here = self.problem.evaluate(placed)
        return here._replace(value=here.value - log_jacobian, gradient=self.on_scale(vector, effects, here.gradient))

    def _gradient(self) -> Callable[[Array, Array, Unconstrained, Constants], tuple[Array, Array]]:
        program, random = self.problem.program, self.random
        rest = with_held_apart(program.rest, random, self.problem.constants)
        ends = np.flatnonzero(np.diff(random, prepend=~random[0], append=~random[-1]))
        counted = np.append(0, np.cumsum(random))

        def objective(effects: Array, vector: Array, scale: Unconstrained, constants: Constants) -> Scalar:
            if self.is_plain:  # Joining slices costs less than indexing, in each derivative.
                runs = [
                    effects[counted[start] : counted[end]] if random[start] else vector[start:end]
                    for start, end in zip(ends, ends[1:], strict=False)
                ]
                return rest(jnp.concatenate(runs), vector, constants)[0].sum()
            placed, log_jacobian = scale._replace(held=vector).constrain(effects)
            return rest(placed, vector, constants)[0].sum() - log_jacobian

        return jax.grad(objective, (0, 1))

    def _second(self, seed: Array, effects: Array, *rest: object) -> Array:
        """F''[seed, .]"""
        by_effect, by_fixed = jax.jvp(lambda effects: self._traced(effects, *rest), (effects,), (seed,))[1]
        return jnp.concatenate([by_effect, by_fixed[~self.random]])

    def _third(self, seed: Array, other: Array, effects: Array, *rest: object) -> Array:
        """F'''[seed, other, .]"""
        return jax.jvp(lambda effects: self._second(seed, effects, *rest), (effects,), (other,))[1]

    @cached_property
    def _traced(self) -> Callable[..., tuple[Array, Array]]:
        return self._gradient()

    def _compiled(self, function: Callable[..., Array], directions: int) -> Callable[..., Array]:
        def batched(batch: tuple[Array, ...], *point: object) -> Array:
            if self.batch == 1:
                return function(*(each[0] for each in batch), *point)[None]
            return jax.vmap(lambda own: function(*own, *point))(batch)

        effects = np.zeros(self.random.sum())
        seeds = (np.zeros((self.batch, len(effects))),) * directions
        key = ("laplace", directions, self.random.tobytes(), self.is_plain)
        arguments = (seeds, effects, self.scale.held, self._device_scale, self.problem.constants)
        return self.problem.program.compile(key, batched, *arguments)

    @cached_property
    def _device_scale(self) -> Unconstrained | None:
        return None if self.is_plain else jax.device_put(self.scale)

    @cached_property
    def _second_compiled(self) -> Callable[..., Array]:
        return self._compiled(self._second, 1)

    @cached_property
    def _third_compiled(self) -> Callable[..., Array]:
        return self._compiled(self._third, 2)

    def _along(
        self, compiled: Callable[..., Array], vector: np.ndarray, effects: np.ndarray, *directions: np.ndarray
    ) -> Float[np.ndarray, "seed parameter"]:
        """With the effects first."""
        count = len(directions[0])
        filled = [np.concatenate([each, np.zeros((-count % self.batch, len(effects)))]) for each in directions]

        def batch(first: int) -> np.ndarray:
            own = tuple(each[first : first + self.batch] for each in filled)
            return np.asarray(compiled(own, effects, vector, self._device_scale, self.problem.constants))

        shares_cores = self.batch == 1 < count and threading.current_thread() is threading.main_thread()
        return np.concatenate(list((in_threads if shares_cores else map)(batch, range(0, count, self.batch))))[:count]

    def _in_order(self, effects_first: np.ndarray) -> np.ndarray:
        gradient = np.empty(len(self.random))
        gradient[self.random], gradient[~self.random] = np.split(effects_first, [self.random.sum()])
        return gradient

    def products(
        self, vector: np.ndarray, effects: np.ndarray, seeds: Float[np.ndarray, "seed effect"]
    ) -> Float[np.ndarray, "seed effect"]:
        """H times each seed, where H is the Hessian by the effects."""
        return self._along(self._second_compiled, vector, effects, seeds)[:, : len(effects)]

    def gradient_along(self, vector: np.ndarray, effects: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """How the gradient changes as the effects move in a direction."""
        return self._in_order(self._along(self._second_compiled, vector, effects, direction[None])[0])

    def gradient_of_products(
        self, vector: np.ndarray, effects: np.ndarray, seeds: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The gradient of the sum of `weights` times the `products` with the `seeds`."""
        return self._in_order(self._along(self._third_compiled, vector, effects, seeds, weights).sum(0))
