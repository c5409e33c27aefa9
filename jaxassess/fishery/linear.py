"""Linear equations inside the year loop."""

import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array


def solve_small(
    matrix: Float[Array, "*batch n n"], right: Float[Array, "*batch n"]
) -> Float[Array, "*batch n"]:
    """Solve small, diagonally dominant systems by elimination.

    It is plain arithmetic, so it compiles into the loop around it where a library call would not.
    """
    rows = jnp.concatenate([matrix, right[..., None]], -1)
    for at in range(right.shape[-1]):
        pivot = rows[..., at : at + 1, :] / rows[..., at : at + 1, at : at + 1]
        rows = jnp.where(
            jnp.arange(right.shape[-1])[:, None] == at, pivot, rows - rows[..., at : at + 1] * pivot
        )
    return rows[..., -1]
