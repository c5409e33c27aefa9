"""Continuous fishing."""

from dataclasses import KW_ONLY

import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, Numbers
from ..parameters import Positive, Proportion, Real
from ..parameters.later_options import option_changes, options_of
from .base import Fishing
from .cap import CEILING, THRESHOLD, share_under_cap
from .catch_equation import EXACT_F, HIGHEST_F, CatchEquation, log_f_per_tonne, peak
from .encounter import NO_FISH, Encounter


class Baranov(Fishing):
    """Continuous fishing through the step: catch = sum of N w (F s/Z)(1 - exp(-Z)), with Z = M + sum of F s.

    Each fleet's F is solved from its catch. It is exact up to an F of 6 on the fleet's most selected age,
    and above that is bent smoothly to stay below 7. Giving `threshold` or `ceiling` adds the cap of
    `HarvestRates`, judged on the pulse at the middle of the step that would take the same catch.

    Exact catches multiply any error in the early stock year after year, so at an F above about 0.4 a fit may not
    converge. The remedy is a `catch_sd`.

    Args:
        catch_sd: The standard deviation of ln(catch), for all fleets or by fleet; those that are left out keep
            exact catches. Each catch's F is then a parameter, and the catches are the observation "catches".
        log_f: Those parameters, by year and then fleet. The model makes them, starting from the exact catches' F.
        exact_from: The year from which all catches are exact.
    """

    _: KW_ONLY
    threshold: Proportion | dict[str, Proportion] | None = None
    ceiling: Proportion | dict[str, Proportion] | None = None
    catch_sd: Positive | dict[str, Positive] | None = None
    log_f: Real | None = None
    exact_from: int | None = None

    def _complete(self) -> None:
        if options_of(self).catch_sd is None:
            self._assign(**option_changes(self, log_f=None))
        if self.threshold is not None or self.ceiling is not None:
            self._assign(
                threshold=THRESHOLD if self.threshold is None else self.threshold,
                ceiling=CEILING if self.ceiling is None else self.ceiling,
            )
            super()._complete()

    def outcome(self, mortality: Numbers, time: float, pressure: Numbers) -> tuple[Array, Array]:
        """Survival, exp(-Z), and the mean share alive through the step, (1 - exp(-Z))/Z."""
        total = jnp.add(mortality, pressure)
        return jnp.exp(-total), -jnp.expm1(-total - 1e-12) / (total + 1e-12)

    def _rates_for(self, catch: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        """F = C / V(F), where V is the mean selected biomass through the step."""
        if self.threshold is not None:
            catch = catch * self._share_allowed(catch / _biomass_at_middle(met), met)
        given = None if met.given is None else self._allowed(met.given, met)
        other_mortality = met.natural_mortality
        if given is not None:
            other_mortality = other_mortality + met.pressure(given)
        equation = CatchEquation(
            self,
            met.fishing_time,
            met.by_berth(catch),
            met.numbers,
            met.counted_per_fish,
            other_mortality,
            met.selectivity,
        )
        solved = catch * jnp.exp(met.by_fleet(log_f_per_tonne(equation)))
        return solved if given is None else solved + given

    def _allowed(self, rates: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        return rates * share_under_cap(rates * met.by_fleet(peak(met.selectivity)), EXACT_F, HIGHEST_F)

    def _load(
        self, rates: Float[Array, " fleet"], met: Encounter, exposure: Float[Array, "area sex age"]
    ) -> Float[Array, " fleet"]:
        own = rates * met.by_fleet(peak(met.selectivity)) / EXACT_F
        if self.threshold is None:
            return own
        as_pulse = rates * ((met.vulnerable_biomass(exposure) + NO_FISH) / _biomass_at_middle(met))
        return jnp.maximum(own, super()._load(as_pulse, met, exposure))

    def _after_release(self, mortality: Numbers, time: float, survival: Array) -> tuple[Array, Array]:
        """The share 1 - t of Z remains: exp(-(1 - t) Z), and (1 - exp(-(1 - t) Z)) / (1 - exp(-Z))."""
        log_survival = jnp.log(jnp.maximum(survival, 1e-300))
        total = 1e-12 - log_survival
        return jnp.exp((1 - time) * log_survival), jnp.expm1(-(1 - time) * total) / jnp.expm1(-total)


def _biomass_at_middle(met: Encounter) -> Float[Array, " fleet"]:
    return met.catch_per_rate(jnp.exp(-met.natural_mortality / 2)) + NO_FISH
