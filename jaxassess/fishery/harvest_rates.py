"""Fishing as a pulse, and the harvest rates that take given catches."""

from collections.abc import Sequence
from typing import Literal, cast

import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, Numbers
from ..errors import require
from .base import Fishing
from .cap import share_under_cap
from .encounter import NO_FISH, Encounter


class HarvestRates(Fishing):
    """A pulse of fishing: u = catch / vulnerable biomass, and survival is 1 - sum of u times selectivity.

    With `cap="age"` the cap acts on each age alone, as at the Prince Edward Islands (CCSBT 2003): pressure
    x above the threshold t becomes t + (c - t)(1 - exp(-(x - t)/(c - t))), with c the ceiling.
    """

    cap: Literal["fleet", "age"] = "fleet"

    def _complete(self) -> None:
        super()._complete()
        by_fleet = isinstance(self.threshold, dict) or isinstance(self.ceiling, dict)
        require(
            self.cap == "fleet" or not by_fleet,
            "a cap by age needs one threshold and ceiling for all fleets.",
        )

    def _rates_for(self, catch: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        """u = C / sum(N exp(-t M) s w), where the share t of the step's M comes before the fishing."""
        alive_at_fishing = jnp.exp(-met.fishing_time * met.natural_mortality)
        harvest_rates = catch / (met.catch_per_rate(alive_at_fishing) + NO_FISH)
        return self._allowed(harvest_rates if met.given is None else harvest_rates + met.given, met)

    def _allowed(self, rates: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        return rates * self._share_allowed(rates, met) if self.cap == "fleet" else rates

    def outcome(self, mortality: Numbers, time: float, pressure: Numbers) -> tuple[Array, Array]:
        """Survival, exp(-M) (1 - sum of u s), and the share alive at the fishing, exp(-t M).

        Under a cap by age, both the sum of u s and that share are multiplied by the share that the cap allows.
        """
        exposure = jnp.exp(-time * mortality)
        if self.cap == "age":
            share = _share_under_cap_by_age(pressure, *self._limits_for_all())
            # Rounding must not take more than all the fish.
            pressure, exposure = jnp.minimum(pressure * share, 1 - 1e-12), exposure * share
        return jnp.exp(-mortality) * (1 - pressure), exposure

    def _limits_for_all(self) -> tuple[Numbers, Numbers]:
        """A cap by age has no limits by fleet."""
        return cast(tuple[Numbers, Numbers], (self.threshold, self.ceiling))

    def _after_release(self, mortality: Numbers, time: float, survival: Array) -> tuple[Array, Array]:
        """The pulse is over, so only the rest of the natural mortality acts: exp(-(1 - t) M)."""
        return jnp.exp(-(1 - time) * mortality) * jnp.ones_like(survival), jnp.zeros_like(survival)

    def _share_at_length(self, pressure: Array, fleets: Sequence[str]) -> Array | None:
        """The cap holds at age. A length can be more exposed than any age, and must still stay below 1."""
        if self.cap == "age":
            return None
        _, ceilings = self._limits(fleets)
        return share_under_cap(pressure, jnp.minimum(ceilings.max(), 0.999), 1 - 1e-6)


def _share_under_cap_by_age(pressure: Numbers, threshold: Numbers, ceiling: Numbers) -> Array:
    """The capped pressure over the pressure x: (t + (c - t)(1 - exp(-(x - t)/(c - t)))) / x, or 1 below t."""
    room, excess = ceiling - threshold, jnp.maximum(pressure - threshold, 0)
    return (threshold - room * jnp.expm1(-excess / room)) / (threshold + excess)
