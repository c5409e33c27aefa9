"""SS3's hybrid method, which finds F from the catch in a set number of steps."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from jaxtyping import Float

from ....arrays import Array
from ....errors import require
from ....fishery import Baranov, Encounter
from ....fishery.encounter import biomass_of, pressure_of
from ....parameters import NonNegative, Setting, stack_values
from .catches import damped_residual

_ADDED = 1e-4  # To a catch for an F of 1, in SS3's units.
_MOST_HARVEST = 0.95


class Ss3Hybrid(Baranov):
    """Continuous fishing, with F from Pope's harvest rate and then `iterations` - 1 corrections.

    The harvest rate u = C/(V + 0.1 C), where V is the selected biomass after half the step's M, gives F = -ln(1 - u).
    A correction scales all an area's F so that the fleets' total catch is met, and then makes each F its catch over
    its mean selected biomass. F is bent smoothly to stay below `max_f`. What it then leaves of a catch C, taking E,
    adds `precision` (ln(1.1 C / (E + 0.1 C)))^2 / 2 to the objective.

    Args:
        max_f: Per year.
        precision: 1/se^2, by fleet and then by block of years from the `first_year`. It is 0 for other fleets.
        durations: By fleet, that of its step in years, if it is not 1.
        counted: The fleets whose catches are in numbers.
    """

    _: KW_ONLY
    iterations: int
    max_f: Setting
    first_year: int
    precision: dict[str, NonNegative]
    durations: dict[str, NonNegative] = eqx.field(default_factory=dict)
    counted: tuple[str, ...] = ()

    _catch_tolerance: ClassVar[float] = 0.01

    def _complete(self) -> None:
        require(
            self.catch_sd is None and self.threshold is None and self.ceiling is None,
            "it has no catch_sd, and its cap is max_f. For those, use Baranov.",
        )

    def _rates_for(self, catch: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        if met.given is not None:
            return super()._rates_for(catch, met)
        duration = next((self.durations[fleet] for fleet in met.fleets if fleet in self.durations), 1.0)
        # SS3 counts fish in thousands, which weighs them against tonnes in an area's total.
        unit = met.by_berth(
            jnp.where(np.isin(met.fleets, self.counted) & (met.counted is not None), 1e-3, 1.0)
        )
        wanted, per_fish = met.by_berth(catch) * unit, met.counted_per_fish * unit[..., None, None]

        def catch_per_rate(rates: Array) -> Array:
            exposure = self.outcome(met.natural_mortality, 0.0, pressure_of(rates, met.selectivity))[1]
            return biomass_of(met.numbers * exposure, per_fish)

        at_middle = biomass_of(met.numbers * jnp.exp(-met.natural_mortality / 2), per_fish)
        harvest_rates = wanted / (at_middle + 0.1 * wanted + 1e-30)
        is_low = sigmoid(30 * (_MOST_HARVEST - harvest_rates))
        rates = (wanted > 0) * -jnp.log1p(-is_low * harvest_rates - (1 - is_low) * _MOST_HARVEST)

        def corrected(rates: Array, _: None) -> tuple[Array, None]:
            scale = wanted.sum(1, keepdims=True) / (
                (rates * catch_per_rate(rates)).sum(1, keepdims=True) + _ADDED
            )
            yearly = wanted / (duration * catch_per_rate(scale * rates) + _ADDED)
            is_low = sigmoid(30 * (0.95 * self.max_f - yearly))
            return (wanted > 0) * duration * (is_low * yearly + (1 - is_low) * self.max_f), None

        return met.by_fleet(jax.lax.scan(corrected, rates, length=max(self.iterations - 1, 0))[0])

    def _shortfall_penalty(
        self, log_taken: Float[Array, "year fleet"], catch: Float[Array, "year fleet"], fleets: Sequence[str]
    ) -> Float[Array, " fleet"]:
        years = range(self.first_year, self.first_year + len(log_taken))
        by_fleet = {fleet: self.precision.get(fleet, 0.0) for fleet in fleets}
        precision = stack_values(by_fleet, "fishing.precision", names=fleets, year=years, fleet=fleets)
        return jnp.sum(precision * damped_residual(1.0, jnp.exp(log_taken)) ** 2 / 2, 0)
