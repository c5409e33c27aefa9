"""What every way of fishing is."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, Numbers
from ..errors import require
from ..parameters import Component, NonNegative, Proportion, is_concrete, stack_values, start_of
from .cap import CEILING, THRESHOLD, share_under_cap
from .encounter import Encounter


class Fishing(Component):
    """How catches are taken, and the cap that keeps a poor start from emptying the sea.

    Nothing changes while the harvest rate of the most exploited age in an area is below `threshold`.
    Above it the fleets there are scaled back smoothly, so that it stays below `ceiling`. Both may be
    given by fleet. The objective gains `penalty` times the sum of ln(catch taken / catch given)^2.

    A subclass provides:
        outcome: Survival through a step under a fishing pressure, and the share of fish that fishing meets.
        _rates_for: The rates that take given catches.
        _allowed: Rates that were asked for directly, held to what is possible.
        _after_release: What becomes of a fish that is tagged during the fishing.
        _load, _share_at_length: Only if its cap differs from this one.
    """

    _: KW_ONLY
    threshold: Proportion | dict[str, Proportion] = THRESHOLD
    ceiling: Proportion | dict[str, Proportion] = CEILING
    penalty: NonNegative = 1000.0

    _catch_tolerance: ClassVar[float] = 1e-9  # See `catch_tolerance`.

    def _complete(self) -> None:
        limits = (self.threshold, self.ceiling)
        if is_concrete(limits) and not any(isinstance(limit, dict) for limit in limits):
            require(start_of(self.threshold) < start_of(self.ceiling), "threshold must be below ceiling.")

    @abc.abstractmethod
    def outcome(self, mortality: Numbers, time: float, pressure: Numbers) -> tuple[Array, Array]:
        """Survival through a step, and exposure: a fleet removes N x exposure x rate x selectivity.

        `mortality` is the step's natural mortality, of which the share `time` comes before a pulse of fishing.
        `pressure` is the sum over fleets of rate times selectivity. Each age's outcome must depend on its own
        pressure alone.
        """

    @abc.abstractmethod
    def _rates_for(self, catch: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        """The rates that take `catch`, in tonnes, less what the cap forbids."""

    @abc.abstractmethod
    def _allowed(self, rates: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        """What the cap leaves of given rates."""

    @abc.abstractmethod
    def _after_release(self, mortality: Numbers, time: float, survival: Array) -> tuple[Array, Array]:
        """For a fish tagged during the fishing: its survival to the step's end, and the share of the fishing left."""

    def _limits(self, fleets: Sequence[str]) -> tuple[Float[Array, " fleet"], Float[Array, " fleet"]]:
        threshold = stack_values(self.threshold, "fishing.threshold", fleet=fleets)
        ceiling = stack_values(self.ceiling, "fishing.ceiling", fleet=fleets)
        return threshold, jnp.maximum(ceiling, threshold + 1e-6)

    def _share_allowed(self, rates: Float[Array, " fleet"], met: Encounter) -> Float[Array, " fleet"]:
        """The share of each fleet's harvest rate that the cap allows."""
        return share_under_cap(met.peak_pressure(rates), *self._limits(met.fleets))

    def _load(
        self, rates: Float[Array, " fleet"], met: Encounter, exposure: Float[Array, "area sex age"]
    ) -> Float[Array, " fleet"]:
        """The most exploited age's harvest rate over the threshold."""
        threshold, _ = self._limits(met.fleets)
        return met.peak_pressure(rates) / jnp.maximum(threshold, 1e-6)

    def _shortfall_penalty(
        self, log_taken: Float[Array, "year fleet"], catch: Float[Array, "year fleet"], fleets: Sequence[str]
    ) -> Float[Array, " fleet"]:
        """See `shortfall_penalty`."""
        return self.penalty * jnp.sum(log_taken**2, 0)

    def _share_at_length(self, pressure: Array, fleets: Sequence[str]) -> Array | None:
        """The share that can be taken of a pressure by length, or None if `outcome` can take any pressure."""
        return None
