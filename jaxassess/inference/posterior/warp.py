"""A smooth, rising map for each parameter, learned from draws, that makes a skewed margin nearly normal.

A selectivity limb that the data bound on one side only has a sharp peak and a long plateau under a uniform
prior. No metric suits both, but this map draws the plateau in until it is an ordinary tail.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from ...arrays import Array

_SCORES = np.linspace(-2.1, 2.1, 7)
_KNOTS = _SCORES[1:-1]
_SHARPNESS = 4.0
_UNEVEN = 2.5  # Slopes that differ by less than this factor could be chance, and are left straight.


class Warp(NamedTuple):
    """offset + a line whose `slopes`, shape (parameter, piece), change smoothly at the knots."""

    offset: Float[Array, " parameter"]
    slopes: Float[Array, "parameter piece"]

    @classmethod
    def identity(cls, size: int) -> "Warp":
        return cls(np.zeros(size), np.ones((size, len(_KNOTS) + 1)))

    @classmethod
    def fitted(cls, points: np.ndarray) -> "Warp":
        """From normal scores to the quantiles of `points`, shape (draw, parameter)."""
        sd = points.std(0)[:, None] + 1e-12
        slopes = np.diff(np.quantile(points, ndtr(_SCORES), axis=0).T) / np.diff(_SCORES)
        slopes = np.maximum(slopes, 0.1 * sd)
        slopes = np.where(np.ptp(np.log(slopes), axis=1, keepdims=True) > np.log(_UNEVEN), slopes, sd)
        straight = cls(np.zeros(len(sd)), slopes)
        return cls(np.median(points, 0) - np.asarray(_apply(straight, straight.offset)[0]), slopes)

    def __call__(self, scores: Float[Array, "*draw parameter"]) -> tuple[Array, Array]:
        """The mapped values, and the log of the Jacobian."""
        past, changes = _SHARPNESS * (scores[..., None] - _KNOTS), jnp.diff(self.slopes)
        values = (
            self.offset + self.slopes[:, 0] * scores + (changes * jax.nn.softplus(past)).sum(-1) / _SHARPNESS
        )
        return values, jnp.log(self.slopes[:, 0] + (changes * jax.nn.sigmoid(past)).sum(-1)).sum(-1)

    def inverse(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(_invert(self, points))


_apply = jax.jit(Warp.__call__)


@jax.jit
def _invert(warp: Warp, points: Float[Array, "*draw parameter"]) -> Array:
    reach = jnp.abs(points - warp.offset) / warp.slopes.min(1) + 1e4

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        above = warp(middle)[0] > points
        return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

    return jax.lax.fori_loop(0, 70, halve, (-reach, reach))[0]
