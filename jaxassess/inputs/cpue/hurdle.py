"""Catch rates that may be zero."""

import equinox as eqx
import jax
import jax.numpy as jnp
from numpyro import distributions as dist

from ...arrays import Array


class Hurdle(eqx.Module):
    """Zero, or with the chance given by `logit` a draw from `positive`."""

    logit: Array
    positive: dist.Distribution

    @property
    def mean(self) -> Array:
        return jax.nn.sigmoid(self.logit) * self.positive.mean

    @property
    def variance(self) -> Array:
        return jax.nn.sigmoid(self.logit) * (self.positive.variance + self.positive.mean**2) - self.mean**2

    def log_prob(self, value: Array) -> Array:
        caught = jax.nn.log_sigmoid(self.logit) + self.positive.log_prob(jnp.where(value > 0, value, 1.0))
        return jnp.where(value > 0, caught, jax.nn.log_sigmoid(-self.logit))

    def cdf_bounds(self, value: Array) -> tuple[Array, Array]:
        upper = 1 - jax.nn.sigmoid(self.logit) * (
            1 - (value > 0) * self.positive.cdf(jnp.where(value > 0, value, 1.0))
        )
        return (value > 0) * upper, upper

    def sample(self, key: jax.Array) -> Array:
        presence, amount = jax.random.split(key)
        return jax.random.bernoulli(presence, jax.nn.sigmoid(self.logit)) * self.positive.sample(amount)
