"""The Tweedie distribution with a power between 1 and 2: a Poisson number of gamma amounts."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Float, Num

from ..arrays import Array, Numbers
from .counts import stirling_error

_TERMS = 64  # They reach 8 standard deviations either side of the largest.
_REACH = 10  # In standard deviations of the number of amounts.


def _stride(peak: Numbers, power: Numbers) -> Array:
    """The series' terms are a smooth hump with sd sqrt(peak (power - 1)), so one every half sd gives its sum."""
    return jnp.maximum(jnp.floor(jnp.sqrt(peak * (power - 1)) / 2), 1)


def _log_series(peak: Float[Array, " sample"], power: Numbers) -> Float[Array, " sample"]:
    """ln of the sum over j of exp(-[j ln(j/m) - j + m]/(p - 1) - s(j) - s(j shape)), with m the `peak`.

    This is the series of Dunn and Smyth (2005), with Stirling's formula taken out of its gamma functions to leave
    their errors s. No large numbers then cancel.
    """
    centre, held_power = jax.lax.stop_gradient((peak[:, None], power))
    stride = _stride(centre, held_power)
    amounts = stride * (jnp.maximum(jnp.round(centre / stride) - _TERMS // 2, 0) + np.arange(1, _TERMS + 1))
    excess = amounts - peak[:, None]
    distance = amounts * jnp.log1p(excess / peak[:, None]) - excess
    shape = (2 - power) / (power - 1)
    terms = -distance / (power - 1) - stirling_error(amounts) - stirling_error(amounts * shape)
    return logsumexp(terms, 1) + jnp.log(stride[:, 0])


class Tweedie(eqx.Module):
    """Values of zero or more with variance dispersion mean^power, for 1 < power < 2.

    Each is the sum of N gamma amounts. With mean m, dispersion d and power p, N is Poisson with rate
    m^(2 - p)/(d (2 - p)), and an amount has shape (2 - p)/(p - 1) and scale d (p - 1) m^(p - 1).
    """

    mean: Float[Array, " sample"]
    dispersion: Numbers
    power: Numbers

    @property
    def variance(self) -> Float[Array, " sample"]:
        return self.dispersion * self.mean**self.power

    @property
    def _shape(self) -> Numbers:
        return (2 - self.power) / (self.power - 1)

    @property
    def _scale(self) -> Float[Array, " sample"]:
        return self.dispersion * (self.power - 1) * self.mean ** (self.power - 1)

    def _rate(self, mean: Num[Array, " sample"]) -> Float[Array, " sample"]:
        return mean ** (2 - self.power) / (self.dispersion * (2 - self.power))

    def log_prob(self, observed: Num[Array, " sample"]) -> Float[Array, " sample"]:
        """The log of the chance of a zero, or of the density: that where the mean is the value, less deviance/(2 d)."""
        value, power = jnp.where(observed > 0, observed, 1.0), self.power
        peak, log_ratio = self._rate(value), jnp.log(self.mean) - jnp.log(value)
        at_own_mean = _log_series(peak, power) + jnp.log(jnp.sqrt(self._shape) / (2 * np.pi * value))
        half_deviance = peak * (
            jnp.expm1((2 - power) * log_ratio) + self._shape * jnp.expm1((1 - power) * log_ratio)
        )
        return jnp.where(observed > 0, at_own_mean - half_deviance, -self._rate(self.mean))

    def sample(self, key: jax.Array) -> Float[Array, " sample"]:
        count_key, amount_key = jax.random.split(key)
        amounts = jax.random.poisson(count_key, self._rate(self.mean))
        total = jax.random.gamma(amount_key, jnp.maximum(amounts, 1) * self._shape) * self._scale
        return jnp.where(amounts > 0, total, 0.0)

    def cdf_bounds(
        self, observed: Num[np.ndarray, " sample"]
    ) -> tuple[Float[np.ndarray, " sample"], Float[np.ndarray, " sample"]]:
        """The distribution function just below and at each value: the sum over N of P(N) P(N amounts <= value)."""
        from scipy import special, stats

        rate, scaled = np.asarray(self._rate(self.mean)), observed / np.asarray(self._scale)
        stride, reach = np.asarray(_stride(rate, self.power)), _REACH * (np.sqrt(rate) + 1)
        skipped = np.maximum(np.floor((rate - reach) / stride), 0)
        below = np.exp(-rate)
        for step in range(1, int(np.max(2 * reach / stride)) + 2):
            amounts = stride * (skipped + step)
            chance = stride * stats.poisson.pmf(amounts, rate)
            below = below + chance * special.gammainc(amounts * np.asarray(self._shape), scaled)
        return np.where(observed > 0, below, 0.0), below
