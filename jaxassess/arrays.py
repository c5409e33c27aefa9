"""The types of arrays. `Float[Array, "sex age"]` names the axes, and the tests check them as the code runs.

In a shape, `#age` may also have size one, and `*year` stands for any number of leading axes.
"""

from typing import TYPE_CHECKING, TypeAlias, TypeVar

import jax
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
