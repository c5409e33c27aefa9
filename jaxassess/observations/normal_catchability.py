"""The q of greatest likelihood for an index with normal errors."""

import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, Scalar


def catchability_at_one_sd(
    observed: Float[Array, " sample"], abundance: Float[Array, " sample"], weights: Float[Array, " sample"]
) -> Scalar:
    """Least squares: q = sum w y E / sum w E^2, kept above zero. It is 1 if no sample has weight."""
    above, below = jnp.sum(weights * observed * abundance), jnp.sum(weights * abundance**2)
    return jnp.maximum(jnp.where(below > 0, above, 1.0) / jnp.where(below > 0, below, 1.0), 1e-100)


def catchability_at_known_cv(
    ratios: Float[Array, " sample"], squared_cv: Float[Array, " sample"], weights: Float[Array, " sample"]
) -> Scalar:
    """The positive root of the score, q^2 + B q - A, with A and B the weighted means of r^2/cv^2 and r/cv^2.

    r is value/E. If no sample has weight then all count, which keeps q finite.
    """
    weights = jnp.where(weights.sum() > 0, weights, 1.0)
    first, second = (jnp.sum(weights * ratios**order / squared_cv) / weights.sum() for order in (1, 2))
    return 2 * second / (first + jnp.sqrt(first**2 + 4 * second))
