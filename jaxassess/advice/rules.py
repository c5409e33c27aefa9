"""Rules that set a catch limit from an assessment, and the advice that they give."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..errors import require
from ..parameters import Component
from .projection import Projection


@dataclass(repr=False)
class CatchAdvice:
    """A catch limit, and why.

    Attributes:
        catch_limit_t: The limit, in tonnes of total removals. The rule says whether it covers fixed catches.
        by_fleet: Each fleet's total removals under it, fixed catches included.
        reason: The rule's reasoning, in a sentence or two.
        projection: The stock under these catches.
        table: The conditions or options that the rule weighed.
        landed_catch_limit_t: The part of the limit that is landed, once illegal catch and depredation are
            allowed for at their last shares. A quota is set from this.
        total_removals_t: The removals of all fleets, fixed catches included.
        landed_by_fleet: The landed part of `by_fleet`.
    """

    catch_limit_t: float
    by_fleet: dict[str, float]
    reason: str
    projection: Projection
    table: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    landed_catch_limit_t: float = np.nan
    total_removals_t: float = np.nan
    landed_by_fleet: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Every rule's advice, a user's too, gets the landed amounts from the shares of its projection."""
        shares = getattr(self.projection, "_landed_shares", None) or {}
        self.landed_by_fleet = self.landed_by_fleet or {
            fleet: tonnes * shares.get(fleet, 1.0) for fleet, tonnes in self.by_fleet.items()
        }
        if np.isnan(self.total_removals_t):
            self.total_removals_t = float(sum(self.by_fleet.values()))
        if np.isnan(self.landed_catch_limit_t):
            landed = (
                sum(self.landed_by_fleet.values()) / self.total_removals_t if self.total_removals_t else 1.0
            )
            self.landed_catch_limit_t = self.catch_limit_t * landed

    def __repr__(self) -> str:
        split = ", ".join(f"{fleet} {catch:,.0f} t" for fleet, catch in self.by_fleet.items())
        return "\n".join(
            [
                f"Catch limit {self.catch_limit_t:,.0f} t of total removals, "
                f"of which {self.landed_catch_limit_t:,.0f} t may be landed.",
                f"All fleets remove {self.total_removals_t:,.0f} t" + f" ({split})" * bool(split) + ".",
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
