"""The types of arrays. `Float[Array, "sex age"]` names the axes, and the tests check them as the code runs.

In a shape, `#age` may also have size one, and `*year` stands for any number of leading axes.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from typing_extensions import TypeAliasType

if TYPE_CHECKING:
    Array: TypeAlias = jax.Array | np.ndarray
else:

    class _EitherArray(type):
        def __instancecheck__(cls, value: object) -> bool:
            return isinstance(value, jax.Array | np.ndarray)

    class Array(metaclass=_EitherArray):
        """NumPy's array outside compiled code, and JAX's inside. As a class, it reads plainly in `help()`."""


Scalar = TypeAliasType("Scalar", Float[Array, ""] | float)
Position = TypeAliasType("Position", Int[Array, ""] | int)  # Along an axis, from 0.
Numbers = TypeAliasType("Numbers", Float[Array, "..."] | float)  # Of any shape, for elementwise work.
AnyArray = TypeVar(
    "AnyArray", np.ndarray, jax.Array, Array
)  # For work that gives back the kind that it was given.


def added(terms: Iterable[Array]) -> Array:
    """Their sum. Unlike a sum along an axis, it compiles into one kernel with the work around it."""
    first, *others = terms
    return sum(others, first)


@jax.custom_jvp
def largest(values: Array) -> Array:
    """The maximum over the last axis, for values that are differentiated.

    JAX finds the slope of `max` at the values that equal it. Compiled code may work them out twice and round them
    differently, and then none does, and the slope is NaN.
    """
    return values.max(-1)


@largest.defjvp
def _slope_of_largest(point: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    top = largest(*point)
    is_top = point[0] >= (top - 1e-14 * jnp.abs(top))[..., None]
    return top, (change[0] * is_top).sum(-1) / jnp.maximum(is_top.sum(-1), 1)


def rearranged(values: Float[Array, " n"], sources: Int[np.ndarray, "*shape"]) -> Float[Array, "*shape"]:
    """`values[sources]`, with zero where a source is -1, for a short vector in the year loop.

    Indexing has a scatter for its derivative, and XLA does not compile a loop that holds one to a single kernel.
    """
    flat = sources.ravel()
    taken = np.flatnonzero(flat >= 0)
    if (np.diff(taken) == 1).all() and (np.diff(flat[taken]) == 1).all():
        run = values[flat[taken[0]] : flat[taken[-1]] + 1]
        margins = (taken[0], len(flat) - 1 - taken[-1])
        return (jnp.pad(run, margins) if any(margins) else run).reshape(sources.shape)
    return jnp.where(sources[..., None] == np.arange(len(values)), values, 0).sum(-1)
