"""Casal2's cap on fishing, its blocks of mortality and its starting states."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ....arrays import Array, largest
from ....dynamics import FishedStart, Step, Stock
from ....dynamics.year import State, run_cycle, ssb_of_each_stock
from ....errors import require, unknown
from ....fishery import Encounter, HarvestRates
from ....fishery.cap import share_under_cap
from ....parameters import NonNegative
from ....parameters.varying import stands_for


class ContinuedStep(Step):
    """A step whose mortality goes on from that of the step before, as when two fisheries fish in turn.

    A time within it, of spawning or of an observation, counts from the start of the first such step.
    """

    _continues_mortality: ClassVar[bool] = True

    def _complete(self) -> None:
        super()._complete()
        require(not self.recruitment, f"step '{self.name}': recruits cannot enter in the midst of mortality.")


class Casal2Fishing(HarvestRates):
    """Pulses of fishing, where a fleet is capped by the harvest of those groups and sexes alone that it selects.

    Args:
        events: The fleets whose cap is on their own harvest rate u, and not on the sum of u times selectivity.
        log_penalty: By fleet, the multiplier of the sum of ln(catch taken / catch given)^2.
        squared_penalty: By fleet, that of the sum of (catch given - catch taken)^2, in tonnes or in fish.
    """

    _: KW_ONLY
    penalty: NonNegative = 0.0
    events: tuple[str, ...] = ()
    log_penalty: dict[str, NonNegative] = eqx.field(default_factory=dict)
    squared_penalty: dict[str, NonNegative] = eqx.field(default_factory=dict)

    def _complete(self) -> None:
        super()._complete()
        require(self.cap == "fleet", "its cap is by fleet. Use HarvestRates for a cap by age.")

    def _pressure_met(self, rates: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        selects = (met.selectivity > 0).any(-1, keepdims=True)
        pressure = jnp.where(selects, met.pressure(rates)[:, None], 0.0)
        peak = met.by_fleet(largest(pressure.reshape(*selects.shape[:2], -1)))
        return jnp.where(np.isin(met.fleets, self.events), rates, peak)

    def _share_allowed(self, rates: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        return share_under_cap(self._pressure_met(rates, met), *self._limits(met.fleets))

    def _load(
        self, rates: Float[Array, " fleet"], met: Encounter, exposure: Float[Array, "area sex age"]
    ) -> Float[Array, " fleet"]:
        return self._pressure_met(rates, met) / jnp.maximum(self._limits(met.fleets)[0], 1e-6)

    def _shortfall_penalty(
        self, log_taken: Float[Array, "year fleet"], catch: Float[Array, "year fleet"], fleets: Sequence[str]
    ) -> Float[Array, " fleet"]:
        for name in (*self.events, *self.log_penalty, *self.squared_penalty):
            require(name in fleets, f"fishing: {unknown('fleet', name, fleets)}")
        on_logs, on_catch = (
            jnp.stack([multipliers.get(fleet, 0.0) for fleet in fleets])
            for multipliers in (self.log_penalty, self.squared_penalty)
        )
        untaken = -catch * jnp.expm1(log_taken)
        return jnp.sum((self.penalty + on_logs) * log_taken**2 + on_catch * untaken**2, 0)


class Casal2Start(FishedStart):
    """A start other than the exact equilibrium. R0 and SSB0 are those of the state before any `numbers` are set.

    Args:
        years: The stock has grown from nothing for this many years, so its plus group is not yet full. SSB0 is
            that of the last of them.
        numbers: Numbers at age, by classes of fish such as "north/female", "male" or "all"; "a+b" is two together.
        rescale: Share the numbers among those classes as the equilibrium does, and leave an empty age empty. The SSB
            before the first year is then that of an unfished year from these numbers. If false they are shared
            equally, and that SSB is SSB0.
    """

    rates: dict[str, NonNegative] = eqx.field(default_factory=dict)
    _: KW_ONLY
    years: int | None = None
    numbers: dict[str, NonNegative] | None = None
    rescale: bool = True

    def _complete(self) -> None:
        super()._complete()
        require(self.years is None or 1 <= self.years <= 100_000, "years must be from 1 to 100,000.")
        require(
            self.years is None or not self.rates,
            "a stock that grows for `years` is unfished. Remove `rates`.",
        )
        require(isinstance(self.numbers, dict | None), "numbers must be a table of classes of fish.")

    def _years_from_empty(self) -> int | None:
        return self.years and self.years - 1

    def _restated(self, stock: Stock, state: State) -> State:
        if self.years is not None:
            # That of SSB0 is still to run. Casal2 runs one more after scaling a stock to its B0.
            for _ in range(1 + any(each.curve.ssb0 is not None for each in stock.stock_recruit)):
                state = _after_unfished_year(stock, state.numbers)
        numbers = state.numbers
        for key, given in (self.numbers or {}).items():
            require(np.shape(given) == numbers.shape[-1:], f"initial.numbers.{key} needs one for each age.")
            own = _classes(key, stock.layout.sexes)[:, None]
            weights = own * (numbers if self.rescale else jnp.ones_like(numbers))
            total = weights.sum((0, 1))
            numbers = jnp.where(own, given * weights / jnp.where(total > 0, total, 1.0), numbers)
        earlier = _after_unfished_year(stock, numbers) if self.numbers and self.rescale else state
        return State(numbers, earlier.past_ssb)


def _classes(key: str, labels: Sequence[str]) -> np.ndarray:
    def is_named(label: str, name: str) -> bool:
        return all(part == "all" or stands_for(part, label) for part in name.split("/"))

    named = np.array([[is_named(label, name) for label in labels] for name in key.split("+")])
    require(named.any(1).all(), f"initial.numbers: {unknown('class of fish', key, labels)}")
    return np.asarray(named.any(0))


def _after_unfished_year(stock: Stock, numbers: Float[Array, "area sex age"]) -> State:
    """With R0 recruits. That year's SSB stands for all earlier ones."""
    recruits = jnp.stack([each.r0 for each in stock.stock_recruit]) @ stock.layout.in_stock
    after, year = run_cycle(stock, numbers, lambda _: recruits * stock.recruit_shares, None)
    return State(after, jnp.tile(ssb_of_each_stock(year), max(stock.layout.lag, 1)))
