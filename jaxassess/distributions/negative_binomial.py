"""Negative-binomial counts, which may be fractional and may have a mean of zero."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Num

from ..arrays import Array
from .counts import cell_terms, log_rising


class NegativeBinomialCounts(eqx.Module):
    """Independent counts with variance mean + mean^2/size. A cell with a mean of zero is empty, and adds nothing."""

    mean: Float[Array, "*cell"]
    size: Float[Array, "*#cell"] | float

    @property
    def variance(self) -> Float[Array, "*cell"]:
        return self.mean + self.mean**2 / self.size

    def log_prob(self, counts: Num[Array, "*cell"]) -> Float[Array, "*cell"]:
        """n ln(m) - ln(n!) + ln[Gamma(k + n) / (Gamma(k) k^n)] - (k + n) ln(1 + m/k), for mean m and size k.

        In this form it keeps its precision as k grows, and tends to the Poisson's.
        """
        return (
            cell_terms(self.mean, counts)
            + log_rising(1.0, counts, 1 / self.size)
            - (self.size + counts) * jnp.log1p(self.mean / self.size)
        )

    def sample(self, key: jax.Array) -> Float[Array, "*cell"]:
        """Poisson counts, whose means are multiplied by gamma variates with mean 1 and shape `size`."""
        gamma_key, count_key = jax.random.split(key)
        multiplier = jax.random.gamma(gamma_key, self.size, self.mean.shape) / self.size
        return jax.random.poisson(count_key, self.mean * multiplier).astype(float)

    def cdf_bounds(
        self, counts: Num[np.ndarray, "*cell"]
    ) -> tuple[Float[np.ndarray, "*cell"], Float[np.ndarray, "*cell"]]:
        """The distribution function just below and at each rounded count; NaN where only zero is possible."""
        from scipy import stats

        law = stats.nbinom(self.size, np.where(self.mean > 0, self.size / (self.size + self.mean), np.nan))
        return law.cdf(np.round(counts) - 1), law.cdf(np.round(counts))
