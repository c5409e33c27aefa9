"""From catches to the share of fish removed.

`selectivity` and `weight` here have shape (fleet, area, sex, age), and are zero outside a fleet's area.
Pressure is the sum over fleets of rate times selectivity.
"""

import abc
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from ..errors import require
from ..parameters import Component, NonNegative, Proportion, is_concrete, stack_values, start_of

NO_FISH = 1e-30  # tonnes; keeps rates finite where a fleet selects nothing.
THRESHOLD, CEILING = 0.8, 0.95
Cut = Callable[[jax.Array], jax.Array]
"""From fleets' harvest rates to the share of each that the cap allows."""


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


def _peak_pressure(rates: jax.Array, selectivity: jax.Array, home: ArrayLike) -> jax.Array:
    """The pressure on the most exploited age in each fleet's area, which `home` marks."""
    return (home * pressure_of(rates, selectivity).reshape(selectivity.shape[1], -1).max(1)).sum(1)


class Fishing(Component):
    """How catches are taken, and the cap that keeps a poor start from emptying the sea.

    Nothing changes while the harvest rate of the most exploited age in an area is below `threshold`.
    Above it the fleets there are scaled back smoothly, so that it stays below `ceiling`. Both may be
    given by fleet. The objective gains `penalty` times the sum of ln(catch taken / catch given)^2.
    """

    _: KW_ONLY
    threshold: Proportion | dict[str, Proportion] = THRESHOLD
    ceiling: Proportion | dict[str, Proportion] = CEILING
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

    def _cut(
        self, rates: jax.Array, selectivity: jax.Array, home: ArrayLike, fleets: Sequence[str]
    ) -> jax.Array:
        """The share of each fleet's harvest rate that the cap allows."""
        peak, limits = _peak_pressure(rates, selectivity, home), self._limits(fleets)
        return jnp.where(peak > limits[0], soft_cap(peak, *limits) / jnp.maximum(peak, limits[0]), 1.0)

    def _load(
        self,
        rates: jax.Array,
        selectivity: jax.Array,
        home: ArrayLike,
        fleets: Sequence[str],
        as_pulse: jax.Array,
    ) -> jax.Array:
        """How near each fleet is to the cap, which starts to act at 1. It is proportional to the rates.

        `as_pulse` turns a rate into that of a pulse at the middle of the step with the same catch.
        """
        return _peak_pressure(rates, selectivity, home) / jnp.maximum(self._limits(fleets)[0], 1e-6)

    @abc.abstractmethod
    def _solve(
        self, numbers: Any, mortality: Any, time: float, selectivity: Any, weight: Any, catch: Any, cut: Cut
    ) -> jax.Array:
        """The fleets' rates that take `catch`, less what the cap forbids."""

    @abc.abstractmethod
    def _allowed(self, rates: jax.Array, selectivity: jax.Array, cut: Cut) -> jax.Array:
        """Rates that were asked for directly, held to what is possible."""

    @abc.abstractmethod
    def outcome(self, mortality: Any, time: float, pressure: Any) -> tuple[jax.Array, jax.Array]:
        """Survival through a step, and exposure: a fleet removes N x exposure x rate x selectivity.

        `mortality` is the step's natural mortality, of which the share `time` comes before a pulse of fishing.
        """

    def _after_release(self, mortality: Any, time: float, survival: Any) -> jax.Array:
        """Survival through the rest of a step for a fish released during its fishing."""
        return jnp.exp(-(1 - time) * mortality) * jnp.ones_like(survival)

    def _caught_after_release(self, time: float, survival: ArrayLike) -> jax.Array:
        """That fish's chance of being caught in the step, as a share of that of one at large from its start."""
        return jnp.zeros_like(survival)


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
        vulnerable = biomass_of(numbers * jnp.exp(-time * mortality), weight) + NO_FISH
        return self._allowed(catch / vulnerable, selectivity, cut)

    def _allowed(self, rates: jax.Array, selectivity: jax.Array, cut: Cut) -> jax.Array:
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
