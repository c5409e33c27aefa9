"""Student's t on the log scale."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jaxtyping import Float

from ..arrays import Array, Numbers


class LogStudentT(eqx.Module):
    """(ln x - centre)/scale has Student's t distribution.

    x itself has no moments. For tables and plots, `mean` is its median, and `variance` is the median squared
    times the variance of ln x, which is NaN at two degrees of freedom or fewer.
    """

    degrees_of_freedom: Numbers
    centre: Float[Array, " sample"]
    scale: Float[Array, " sample"]

    @property
    def mean(self) -> Array:
        return jnp.exp(self.centre)

    @property
    def variance(self) -> Array:
        freedom = self.degrees_of_freedom
        return (self.mean * self.scale) ** 2 * freedom / jnp.where(freedom > 2, freedom - 2, jnp.nan)

    def log_prob(self, observed: Float[Array, " sample"]) -> Float[Array, " sample"]:
        logs = jnp.log(observed)
        return stats.t.logpdf(logs, self.degrees_of_freedom, self.centre, self.scale) - logs

    def sample(self, key: jax.Array) -> Float[Array, " sample"]:
        return jnp.exp(
            self.centre + self.scale * jax.random.t(key, self.degrees_of_freedom, self.centre.shape)
        )

    def cdf_bounds(self, observed: Float[Array, " sample"]) -> tuple[np.ndarray, np.ndarray]:
        """The distribution function just below and at each value, for residuals."""
        from scipy.special import stdtr

        below = stdtr(self.degrees_of_freedom, np.asarray((np.log(observed) - self.centre) / self.scale))
        return below, below
