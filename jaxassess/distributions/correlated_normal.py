"""A multivariate normal distribution, some of whose cells may not have been recorded."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..arrays import Array


class CorrelatedNormal(eqx.Module):
    """Each sample's recorded cells are normal, with the covariance sd(i) sd(j) correlation(i, j). The others are zero.

    Without a `correlation` the cells are independent, and without `recorded` all are recorded.
    """

    centre: Float[Array, "sample cell"]
    sd: Float[Array, "#sample cell"]
    correlation: Float[Array, "cell cell"] | None = None
    recorded: Bool[Array, "sample cell"] | None = None

    def _where_recorded(self, values: Array) -> Array:
        return values if self.recorded is None else jnp.where(self.recorded, values, 0.0)

    @property
    def mean(self) -> Float[Array, "sample cell"]:
        return self._where_recorded(self.centre)

    @property
    def variance(self) -> Float[Array, "sample cell"]:
        return self._where_recorded(self.sd**2 + 0 * self.centre)

    def _roots(self) -> Float[Array, "#sample cell cell"]:
        """Cholesky's factor of the correlation among each sample's recorded cells."""
        assert self.correlation is not None
        if self.recorded is None:
            return jnp.linalg.cholesky(self.correlation)[None]
        both = self.recorded[:, :, None] & self.recorded[:, None, :]
        return jnp.linalg.cholesky(jnp.where(both, self.correlation, np.eye(len(self.correlation))))

    def standardised(self, values: Float[Array, "sample cell"]) -> Float[Array, "sample cell"]:
        """Each cell's standard normal residual, given the cells before it."""
        scores = self._where_recorded(values - self.centre) / self.sd
        if self.correlation is None:
            return scores
        roots = self._roots()
        identity = jnp.broadcast_to(np.eye(roots.shape[1]), roots.shape)
        inverses = jax.lax.linalg.triangular_solve(roots, identity, left_side=True, lower=True)
        return scores @ inverses[0].T if self.recorded is None else (inverses * scores[:, None, :]).sum(2)

    def log_prob(self, values: Float[Array, "sample cell"]) -> Float[Array, " sample"]:
        spread = self.sd if self.correlation is None else self.sd * jnp.diagonal(self._roots(), 0, 1, 2)
        constants = self._where_recorded(jnp.log(spread) + np.log(2 * np.pi) / 2)
        return -(self.standardised(values) ** 2 / 2 + constants).sum(1)

    def from_standard(self, scores: Float[Array, "sample cell"]) -> Float[Array, "sample cell"]:
        """The inverse of `standardised`."""
        if self.correlation is not None:
            scores = (self._roots() * scores[:, None, :]).sum(2)
        return self._where_recorded(self.centre + self.sd * scores)

    def sample(self, key: jax.Array) -> Float[Array, "sample cell"]:
        return self.from_standard(jax.random.normal(key, self.centre.shape))
