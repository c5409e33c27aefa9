"""What rules see, and what they return."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import pandas as pd
from scipy.optimize import brentq

from ..errors import require
from ..parameters import Component, NonNegative

if TYPE_CHECKING:
    from .projection import Projection


class Status(NamedTuple):
    """The stock in a year, before that year's fishing, as a harvest control rule sees it. Weights are in tonnes.

    `vulnerable_biomass` is such that a catch of h times it is a harvest rate of h, given the catch split.
    """

    year: Any
    depletion: Any
    ssb: Any
    biomass: Any
    vulnerable_biomass: Any
    last_catch: Any


class RampRule(Component):
    """The full `harvest_rate` at depletion above `trigger`, falling in a line to nothing at `limit`."""

    harvest_rate: NonNegative
    trigger: NonNegative = 0.4
    limit: NonNegative = 0.2

    def __call__(self, status: Status) -> jax.Array:
        share = jnp.clip(
            (status.depletion - self.limit) / jnp.maximum(self.trigger - self.limit, 1e-12), 0, 1
        )
        return self.harvest_rate * share * status.vulnerable_biomass  # type: ignore[no-any-return]


@dataclass(repr=False)
class CatchAdvice:
    """A catch limit, and why.

    Attributes:
        catch_limit_t: The limit, in tonnes.
        by_fleet: Each fleet's catch under it, fixed catches included.
        reason: The rule's reasoning, in a sentence or two.
        projection: The stock under these catches.
        table: The conditions or options that the rule weighed.
    """

    catch_limit_t: float
    by_fleet: dict[str, float]
    reason: str
    projection: "Projection"
    table: pd.DataFrame
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        split = ", ".join(f"{fleet} {catch:,.0f} t" for fleet, catch in self.by_fleet.items())
        return "\n".join(
            [
                f"Catch limit {self.catch_limit_t:,.0f} t ({split})",
                self.reason,
                *(f"Warning: {each}" for each in self.warnings),
            ]
        )


class CatchRule(Component):
    """A rule that sets a catch limit from an assessment."""

    @abc.abstractmethod
    def catch_limit(
        self,
        result: Any,
        split: Mapping[str, float] | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        recruitment: Any = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> CatchAdvice:
        """The limit from a fit or a posterior. The arguments are those of `project`."""


def largest_catch(margin: Callable[[float], float], guess: float) -> float:
    """The largest catch whose `margin` is not negative, to one part in 10,000; zero if there is none."""
    known: dict[float, float] = {}

    def remembered(catch: float) -> float:
        if catch not in known:
            known[catch] = margin(catch)
        return known[catch]

    low, high = 0.0, guess
    while remembered(high) >= 0:
        require(
            high < 1e4 * guess,
            "no catch is large enough to break the rule's conditions. Check its thresholds and the split.",
        )
        low, high = high, 2 * high
    if remembered(low) < 0:
        return 0.0
    brentq(remembered, low, high, rtol=1e-4, xtol=1e-7 * guess)
    return max(catch for catch, value in known.items() if value >= 0)
