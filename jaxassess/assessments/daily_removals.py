"""The distribution of a season's daily catches."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float
from numpyro import distributions as dist

from ..arrays import Array, Scalar


class Removals(eqx.Module):
    """Daily catches in numbers. Each is lognormal given those before it, which deplete the stock."""

    arrivals: Float[Array, " day"]
    catches: Float[Array, " day"]
    power: Float[Array, " day"]  # Catchability times effort to its exponent, times half a day's survival.
    abundance_exponent: Scalar
    survival: Scalar
    sd: Scalar
    fished: Bool[Array, " day"]

    def _follow(
        self, catch_of: Callable[[Array, Array], Array], drivers: tuple[Array]
    ) -> tuple[Array, Array]:
        # Trial values can be smaller than the catch; below this floor numbers bend towards zero.
        floor = 1e-3 * self.catches.sum()

        def one_day(left: jax.Array, today: tuple[Array, Array]) -> tuple[jax.Array, tuple[Array, Array]]:
            numbers = left + today[0]
            seen = jnp.where(numbers >= floor, numbers, floor / (2 - jnp.minimum(numbers, floor) / floor))
            catch = catch_of(seen, *today[1:])
            return numbers * self.survival - catch * jnp.sqrt(self.survival), (seen, catch)

        return jax.lax.scan(one_day, jnp.zeros(()), (self.arrivals, *drivers))[1]

    @property
    def numbers(self) -> Array:
        """At the start of each day."""
        return self._follow(lambda _, catch: catch, (self.catches,))[0]

    @property
    def lognormal(self) -> dist.LogNormal:
        return dist.LogNormal(
            jnp.log(self.power) + self.abundance_exponent * jnp.log(self.numbers),
            self.sd,
            validate_args=False,
        )

    @property
    def mean(self) -> Array:
        return self.lognormal.mean * self.fished

    @property
    def variance(self) -> Array:
        return self.lognormal.variance * self.fished

    def log_prob(self, catches: Float[Array, " day"]) -> Array:
        return jnp.where(self.fished, self.lognormal.log_prob(jnp.where(self.fished, catches, 1.0)), 0.0)

    def cdf(self, catches: Float[Array, " day"]) -> Array:
        return self.lognormal.cdf(jnp.where(self.fished, catches, 1.0))

    def sample(self, key: jax.Array) -> Array:
        power = self.fished * self.power * jnp.exp(self.sd * jax.random.normal(key, self.power.shape))
        return self._follow(lambda numbers, power: power * numbers**self.abundance_exponent, (power,))[1]
