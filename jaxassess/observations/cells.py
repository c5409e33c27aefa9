"""Index tricks that let a likelihood work on the cells that hold fish, and skip the rest."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array


def to_length(
    numbers: Float[Array, "sample sex age"], length_at_age: Float[Array, "sex age length"]
) -> Float[Array, "sample sex length"]:
    """N(l) = sum over ages of N(a) P(l | a). A plain product for each sex beats a batched one."""
    return jnp.stack([numbers[:, sex] @ matrix for sex, matrix in enumerate(length_at_age)], 1)


def at_length_in(
    numbers: Float[Array, "sample sex age"],
    length_at_age: Float[Array, "#period sex age length"],
    period: Int[Array, " sample"],
) -> Float[Array, "sample sex length"]:
    """The same, where each sample has the lengths at age of its own period."""
    if len(length_at_age) == 1:
        return to_length(numbers, length_at_age[0])
    return jnp.einsum("nsa,nsal->nsl", numbers, jnp.asarray(length_at_age)[period])


def capacity_for(needed: int, usual: float) -> int:
    """Room for gathered cells. `usual` follows from the sampling design, so simulated data keep their shapes."""
    capacity = max(int(usual), 1)
    while capacity < needed:
        capacity *= 2
    return capacity


def nonzero_cells(counts: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """Flat positions and values of the cells that hold counts, padded with empty ones."""
    cells = np.flatnonzero(counts)
    padding = (0, min(capacity_for(len(cells), usual), counts.size) - len(cells))
    return np.pad(cells, padding), np.pad(counts.ravel()[cells], padding)
