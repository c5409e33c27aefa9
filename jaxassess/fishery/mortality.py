"""From catches to the share of fish removed.

`selectivity` and `weight` here have shape (fleet, area, sex, age), and are zero outside a fleet's area.
Pressure is the sum over fleets of rate times selectivity.
"""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any, Literal

import jax
import jax.numpy as jnp

from ..errors import require
from ..parameters import Component, NonNegative, Proportion, is_concrete, stack_values, start_of

_NO_FISH = 1e-30  # tonnes; keeps rates finite where a fleet selects nothing.


def soft_cap(x: Any, threshold: Any, ceiling: Any) -> jax.Array:
    """x up to `threshold`; above it a curve that nears `ceiling`, with two continuous derivatives."""
    room = ceiling - threshold
    return jnp.where(x <= threshold, x, threshold + room * jnp.tanh((x - threshold) / room))


def solve_small(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """Solve small, diagonally dominant systems, (..., n, n) and (..., n), by elimination.

    It is plain arithmetic, so it compiles into the loop around it where a library call would not.
    """
    rows = jnp.concatenate([matrix, right[..., None]], -1)
    for at in range(right.shape[-1]):
        pivot = rows[..., at : at + 1, :] / rows[..., at : at + 1, at : at + 1]
        rows = jnp.where(
            jnp.arange(right.shape[-1])[:, None] == at, pivot, rows - rows[..., at : at + 1] * pivot
        )
    return rows[..., -1]


def pressure_of(rates: jax.Array, selectivity: jax.Array) -> jax.Array:
    return (rates[:, None, None, None] * selectivity).sum(0)


def biomass_of(numbers: jax.Array, weight: jax.Array) -> jax.Array:
    return (numbers * weight).reshape(len(weight), -1).sum(1)


class Fishing(Component):
    """How catches are taken, and the cap that keeps a poor start from emptying the sea.

    Nothing changes while the harvest rate of the most exploited age in an area is below `threshold`.
    Above it the fleets there are scaled back smoothly, so that it stays below `ceiling`. Both may be
    given by fleet. The objective gains `penalty` times the sum of ln(catch taken / catch given)^2.
    """

    _: KW_ONLY
    threshold: Proportion | dict[str, Proportion] = 0.8
    ceiling: Proportion | dict[str, Proportion] = 0.95
    penalty: NonNegative = 1000.0

    def _complete(self) -> None:
        limits = (self.threshold, self.ceiling)
        if is_concrete(limits) and not any(isinstance(limit, dict) for limit in limits):
            require(start_of(self.threshold) < start_of(self.ceiling), "threshold must be below ceiling.")

    def _limits(self, fleets: Sequence[str]) -> tuple[jax.Array, jax.Array]:
        threshold = stack_values(self.threshold, "fishing.threshold", fleet=fleets)
        return threshold, jnp.maximum(
            stack_values(self.ceiling, "fishing.ceiling", fleet=fleets), threshold + 1e-6
        )

    def _cut(self, rates: jax.Array, selectivity: jax.Array, home: Any, limits: Any) -> jax.Array:
        """The share of each fleet's harvest rate that the cap allows. `home` marks its area."""
        peak = (home * pressure_of(rates, selectivity).reshape(home.shape[1], -1).max(1)).sum(1)
        return jnp.where(peak > limits[0], soft_cap(peak, *limits) / jnp.maximum(peak, limits[0]), 1.0)

    @abc.abstractmethod
    def _solve(
        self, numbers: Any, mortality: Any, time: float, selectivity: Any, weight: Any, catch: Any, cut: Any
    ) -> jax.Array:
        """The fleets' rates that take `catch`, less what `cut(harvest rates)` forbids."""

    def _allowed(self, rates: jax.Array, cut: Any) -> jax.Array:
        """Rates that were asked for directly, held to what is possible."""
        return rates

    @abc.abstractmethod
    def outcome(self, mortality: Any, time: float, pressure: Any) -> tuple[jax.Array, jax.Array]:
        """Survival through a step, and exposure: a fleet removes N x exposure x rate x selectivity.

        `mortality` is the step's natural mortality, of which the share `time` comes before a pulse of fishing.
        """

    def _after_release(self, mortality: Any, time: float, survival: Any) -> jax.Array:
        """Survival through the rest of a step for a fish released during its fishing."""
        return jnp.exp(-(1 - time) * mortality) * jnp.ones_like(survival)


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

    def _solve(
        self, numbers: Any, mortality: Any, time: float, selectivity: Any, weight: Any, catch: Any, cut: Any
    ) -> jax.Array:
        return self._allowed(
            catch / (biomass_of(numbers * jnp.exp(-time * mortality), weight) + _NO_FISH), cut
        )

    def _allowed(self, rates: jax.Array, cut: Any) -> jax.Array:
        return rates * cut(rates) if self.cap == "fleet" else rates

    def outcome(self, mortality: Any, time: float, pressure: Any) -> tuple[jax.Array, jax.Array]:
        exposure = jnp.exp(-time * mortality)
        if self.cap == "age":
            threshold: Any = self.threshold
            room, excess = self.ceiling - threshold, jnp.maximum(pressure - threshold, 0)
            share = (threshold - room * jnp.expm1(-excess / room)) / (threshold + excess)
            # Rounding must not take more than all the fish.
            pressure, exposure = jnp.minimum(pressure * share, 1 - 1e-12), exposure * share
        return jnp.exp(-mortality) * (1 - pressure), exposure


class Baranov(Fishing):
    """Continuous fishing through the step: catch = sum of N w (F s/Z)(1 - exp(-Z)), with Z = M + sum of F s.

    Each fleet's F is solved from its catch by Newton's method. The cap is judged on the pulse harvest rate
    that would take the same catch.
    """

    def _solve(
        self, numbers: Any, mortality: Any, time: float, selectivity: Any, weight: Any, catch: Any, cut: Any
    ) -> jax.Array:
        vulnerable = biomass_of(numbers * jnp.exp(-mortality / 2), weight) + _NO_FISH
        pulse = catch / vulnerable * cut(catch / vulnerable)
        terms = (pulse, numbers * weight / vulnerable[:, None, None, None], mortality, selectivity)

        def newton(rates: jax.Array, target: Any, share: Any, mortality: Any, selectivity: Any) -> jax.Array:
            pressure = pressure_of(rates, selectivity)
            survival, exposure = self.outcome(mortality, time, pressure)
            slope = (survival - exposure) / (mortality + pressure + 1e-12)
            taken = biomass_of(exposure, share) + _NO_FISH
            coupling = ((share * slope)[:, None] * selectivity).sum((2, 3, 4))
            jacobian = jnp.eye(len(rates)) * taken + rates[:, None] * coupling
            return jnp.clip(rates + solve_small(jacobian, target - rates * taken), -1e-9, 1e6)

        fixed = jax.lax.stop_gradient(terms)
        rates = jax.lax.fori_loop(0, 5, lambda _, rates: newton(rates, *fixed), fixed[0])
        # Two more steps at the root carry exact derivatives up to the third.
        return newton(newton(rates, *terms), *terms)

    def outcome(self, mortality: Any, time: float, pressure: Any) -> tuple[jax.Array, jax.Array]:
        total = mortality + pressure + 1e-12
        return jnp.exp(-mortality - pressure), -jnp.expm1(-total) / total

    def _after_release(self, mortality: Any, time: float, survival: Any) -> jax.Array:
        return jnp.maximum(survival, 1e-300) ** (1 - time)
