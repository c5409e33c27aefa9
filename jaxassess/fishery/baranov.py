"""Continuous fishing, and the rates F that take given catches."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from ..parameters import Proportion
from .mortality import (
    CEILING,
    NO_FISH,
    THRESHOLD,
    Cut,
    Fishing,
    biomass_of,
    pressure_of,
    soft_cap,
    solve_small,
)

# A fleet's F on its most selected age is exact up to the first, which leaves 1 fish in 400.
_EXACT_F, _HIGHEST_F = 6.0, 7.0
_NEWTON_STEPS, _MOST_STEPS = 25, 1000


def _peak(selectivity: jax.Array) -> jax.Array:
    return selectivity.reshape(len(selectivity), -1).max(1)


def _share_allowed(peak_f: jax.Array) -> jax.Array:
    capped = soft_cap(peak_f, _EXACT_F, _HIGHEST_F) / jnp.maximum(peak_f, _EXACT_F)
    return jnp.where(peak_f > _EXACT_F, capped, 1.0)


class Baranov(Fishing):
    """Continuous fishing through the step: catch = sum of N w (F s/Z)(1 - exp(-Z)), with Z = M + sum of F s.

    Each fleet's F is solved from its catch. It is exact up to an F of 6 on the fleet's most selected age,
    and above that is bent smoothly to stay below 7. Giving `threshold` or `ceiling` adds the cap of
    `HarvestRates`, judged on the pulse at the middle of the step that would take the same catch.
    """

    _: KW_ONLY
    threshold: Proportion | dict[str, Proportion] | None = None
    ceiling: Proportion | dict[str, Proportion] | None = None

    def _complete(self) -> None:
        if self.threshold is not None or self.ceiling is not None:
            self._assign(
                threshold=THRESHOLD if self.threshold is None else self.threshold,
                ceiling=CEILING if self.ceiling is None else self.ceiling,
            )
            super()._complete()

    def outcome(self, mortality: ArrayLike, time: float, pressure: ArrayLike) -> tuple[jax.Array, jax.Array]:
        total = jnp.add(mortality, pressure)
        return jnp.exp(-total), -jnp.expm1(-total - 1e-12) / (total + 1e-12)

    def _solve(
        self,
        numbers: jax.Array,
        mortality: jax.Array,
        time: float,
        selectivity: jax.Array,
        weight: jax.Array,
        catch: jax.Array,
        cut: Cut,
    ) -> jax.Array:
        """F = catch / V(F), where V is the mean selected biomass through the step.

        The unknown is ln(F / catch), which is finite for a fleet with no catch. V falls less than in
        proportion to F, so the equations are a contraction and their Jacobian is never singular.
        """
        at_middle = biomass_of(numbers * jnp.exp(-mortality / 2), weight) + NO_FISH
        if self.threshold is not None:
            catch = catch * cut(catch / at_middle)
        terms = (catch, numbers * weight, mortality, selectivity)
        fixed = jax.lax.stop_gradient(terms)
        highest = jnp.log(_HIGHEST_F) - jnp.log(fixed[0] * _peak(fixed[3]) + 1e-100)
        start = jnp.minimum(-jnp.log(jax.lax.stop_gradient(at_middle)), highest)
        unknown = _converge(lambda unknown: self._corrections(unknown, *fixed), start, highest)
        for _ in range(2):  # Two more steps at the root carry exact derivatives up to the third.
            unknown = unknown + self._corrections(unknown, *terms)[1]
        return catch * jnp.exp(unknown)

    def _corrections(
        self,
        log_f_per_tonne: jax.Array,
        catch: jax.Array,
        selected_biomass: jax.Array,
        mortality: jax.Array,
        selectivity: jax.Array,
    ) -> tuple[jax.Array, jax.Array]:
        """The change in ln(F / catch) by plain substitution, and by Newton's method.

        The plain change is -ln V - ln(F / catch). Its Jacobian is -(I + E), with the elasticities
        E[j, k] = d ln V[j] / d ln F[k]. Above the exact range, `bend` adds the slope of the cap.
        """
        rates = catch * jnp.exp(log_f_per_tonne)
        pressure = pressure_of(rates, selectivity)
        survival, exposure = self.outcome(mortality, 0.0, pressure)
        vulnerable = biomass_of(exposure, selected_biomass) + NO_FISH
        asked = catch / vulnerable * _peak(selectivity)
        log_allowed, bend = jax.jvp(lambda peak_f: jnp.log(_share_allowed(peak_f)), (asked,), (asked,))
        plain = log_allowed - jnp.log(vulnerable) - log_f_per_tonne

        exposure_slope = (survival - exposure) / (mortality + pressure + 1e-12)
        coupling = ((selected_biomass * exposure_slope)[:, None] * selectivity).sum((2, 3, 4))
        elasticity = coupling * rates / vulnerable[:, None]
        return plain, solve_small(jnp.eye(len(rates)) + (1 + bend)[:, None] * elasticity, plain)

    def _allowed(self, rates: jax.Array, selectivity: jax.Array, cut: Cut) -> jax.Array:
        return rates * _share_allowed(rates * _peak(selectivity))

    def _load(
        self,
        rates: jax.Array,
        selectivity: jax.Array,
        home: ArrayLike,
        fleets: Sequence[str],
        as_pulse: jax.Array,
    ) -> jax.Array:
        own = rates * _peak(selectivity) / _EXACT_F
        if self.threshold is None:
            return own
        return jnp.maximum(own, super()._load(rates * as_pulse, selectivity, home, fleets, as_pulse))

    def _after_release(self, mortality: ArrayLike, time: float, survival: ArrayLike) -> jax.Array:
        return jnp.maximum(survival, 1e-300) ** (1 - time)

    def _caught_after_release(self, time: float, survival: ArrayLike) -> jax.Array:
        total = 1e-12 - jnp.log(jnp.maximum(survival, 1e-300))
        return jnp.expm1(-(1 - time) * total) / jnp.expm1(-total)


def _converge(
    corrections: Callable[[jax.Array], tuple[jax.Array, jax.Array]], start: jax.Array, highest: jax.Array
) -> jax.Array:
    """Newton's steps, and if they should circle then plain ones, which are slow but sure."""

    def improve(carry: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        count, unknown, _ = carry
        plain, newton = corrections(unknown)
        change = jnp.where(count < _NEWTON_STEPS, jnp.clip(newton, -2, 2), plain)
        # The unknown is at least its plain update when that rises, which bounds the steps that a far start takes.
        change = jnp.where(abs(plain) > abs(change), plain, change)
        return count + 1, jnp.minimum(unknown + change, highest), abs(newton).max()

    return jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_STEPS) & (carry[2] > 1e-7),
        improve,
        (jnp.zeros((), dtype=int), start, jnp.ones(())),
    )[1]
