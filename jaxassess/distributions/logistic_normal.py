"""The logistic-normal distribution of proportions (Francis 2014)."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..arrays import Array


def _before(values: Float[Array, "sample cell"]) -> Float[Array, "sample cell"]:
    """Each cell's neighbour on the left, and zero for the first."""
    return jnp.pad(values[:, :-1], ((0, 0), (1, 0)))


class LogisticNormalProportions(eqx.Module):
    """Proportions p exp(x) / sum p exp(x), where x is a normal AR(1) series over the cells.

    The moments have no closed form. `mean` is p, and `variance` is right to first order in the sd.

    Args:
        sd: Of each x.
        links: The correlation of each x with the one before it. It is zero where a series starts.
        present: The cells that a sample has, which come before any that it lacks.
    """

    probabilities: Float[Array, "sample cell"]
    sd: Float[Array, " sample"]
    links: Float[Array, "sample cell"]
    present: Bool[Array, "sample cell"]

    @property
    def mean(self) -> Array:
        return self.probabilities

    @property
    def variance(self) -> Array:
        """p^2 var(x - sum p x)."""
        cells = self.present.shape[1]
        loadings = jax.vmap(self._series, 0, 2)(jnp.eye(cells)[:, None] * jnp.ones_like(self.links))
        centred = loadings - (self.probabilities[..., None] * loadings).sum(1, keepdims=True)
        return self.probabilities**2 * (centred**2).sum(2)

    @property
    def _innovation_sd(self) -> Array:
        return self.sd[:, None] * jnp.sqrt(1 - self.links**2)

    def _series(self, noise: Float[Array, "sample cell"]) -> Float[Array, "sample cell"]:
        """x, from standard normal innovations."""

        def following(last: jax.Array, terms: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
            value = last * terms[0] + terms[1]
            return value, value

        terms = (self.links.T, (noise * self._innovation_sd).T)
        return jax.lax.scan(following, jnp.zeros(len(noise)), terms)[1].T

    def _logs(self, proportions: Float[Array, "sample cell"]) -> Float[Array, "sample cell"]:
        return jnp.log(jnp.where(self.present, proportions, 1.0))

    def _whitened(self, observed: Float[Array, "sample cell"]) -> tuple[Array, Array]:
        """The innovations of ln(observed/p), and those of a series of ones.

        ln(observed/p) is x less an unknown level, so the first are a regression on the second with unit errors.
        """
        gaps, scale = (
            self._logs(observed) - self._logs(self.probabilities),
            self.present / self._innovation_sd,
        )
        return (gaps - self.links * _before(gaps)) * scale, (1 - self.links) * scale

    def log_prob(self, observed: Float[Array, "sample cell"]) -> Float[Array, " sample"]:
        """The log density of all of a sample's proportions but one, with all constants."""
        gaps, ones = self._whitened(observed)
        precision = (ones**2).sum(1)
        level = (gaps * ones).sum(1) / precision
        cells = (gaps - level[:, None] * ones) ** 2 / 2 + self._logs(observed * self._innovation_sd)
        return -cells.sum(1) - (jnp.log(precision) + (self.present.sum(1) - 1) * np.log(2 * np.pi)) / 2

    def sample(self, key: jax.Array) -> Float[Array, "sample cell"]:
        logits = self._logs(self.probabilities) + self._series(jax.random.normal(key, self.present.shape))
        return jax.nn.softmax(jnp.where(self.present, logits, -jnp.inf))

    def cdf_bounds(self, observed: Float[Array, "sample cell"]) -> tuple[np.ndarray, np.ndarray]:
        """The distribution function of each cell given the ratios of those before it. The first has none."""
        from scipy.special import ndtr

        gaps, ones = map(np.asarray, self._whitened(observed))
        precision, total = (np.cumsum(each, 1)[:, :-1] for each in (ones**2, gaps * ones))
        gaps, ones = gaps[:, 1:], ones[:, 1:]
        scores = (gaps - ones * total / precision) / np.sqrt(1 + ones**2 / precision)
        below = np.where(self.present, np.insert(ndtr(scores), 0, np.nan, 1), np.nan)
        return below, below
