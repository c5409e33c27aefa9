"""SS3's penalty on a regime in the starting equilibrium."""

from collections.abc import Mapping

import jax.numpy as jnp

from ....arrays import Array
from ....model import Output, Penalty
from ....parameters import Component, Positive, Real


class Ss3RegimePenalty(Penalty):
    """(r (1/M - 0.5) / `sd`)^2 / 2, where r is the start's regime and M the `mortality`.

    1/M - 0.5 is about the number of year classes that the equilibrium stands for.
    """

    regime: Real
    mortality: Positive
    sd: Positive

    def __call__(self, model: Component, outputs: Mapping[str, Output]) -> Array:
        return self.multiplier * jnp.sum((self.regime * (1 / self.mortality - 0.5) / self.sd) ** 2) / 2
