"""SS3's natural mortality by real age, which changes from season to season."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Num

from ....arrays import Array
from ....biology.mortality import SeasonalMortality
from ....parameters import NonNegative, Setting
from .growth import SettledGrowth


def _starts(durations: Float[np.ndarray, " season"]) -> Float[np.ndarray, "season 1"]:
    return (np.cumsum(durations) - durations)[:, None]


class Ss3Mortality(SeasonalMortality):
    """M per year at each season's start: linear in age between its `rates` at the `ages`, and level beyond them."""

    ages: tuple[Setting, ...]
    rates: NonNegative

    def in_seasons(
        self, ages: Num[Array, " age"], durations: Float[np.ndarray, " season"]
    ) -> Float[Array, "season age"]:
        return jnp.interp(ages + _starts(durations), np.array(self.ages), jnp.asarray(self.rates))


class Ss3Lorenzen(SeasonalMortality):
    """M in proportion to ln(L / (L + L_inf (exp(k) - 1))), where L is the `growth` curve's length in mid-season.

    In each season its mean over the `ages`, a first and a last, is `rate`.
    """

    rate: NonNegative
    growth: SettledGrowth
    ages: tuple[int, int]

    def in_seasons(
        self, ages: Num[Array, " age"], durations: Float[np.ndarray, " season"]
    ) -> Float[Array, "season age"]:
        def relative(ages: Array) -> Array:
            lengths = self.growth.length(ages + _starts(durations) + durations[:, None] / 2)
            return jnp.log(lengths / (lengths + self.growth.l_inf * jnp.expm1(self.growth.k)))

        reference = relative(np.arange(self.ages[0], self.ages[1] + 1))
        return self.rate * relative(ages) / reference.mean(1, keepdims=True)
