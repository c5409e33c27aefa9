"""Rules that set a catch limit from an assessment, and the advice that they give."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy

from ..errors import require
from ..inference import Fit, Posterior
from ..model import Model
from ..parameters import Component
from .projection import Projection
from .recruits import FutureRecruitment


@dataclass(repr=False)
class CatchAdvice:
    """A catch limit, and why.

    Attributes:
        catch_limit_t: The limit, in tonnes of total removals. The rule says whether it covers fixed catches.
        by_fleet: Each fleet's total removals under it, fixed catches included.
        reason: The rule's reasoning, in a sentence or two.
        projection: The stock under these catches.
        table: The conditions or options that the rule weighed.
    """

    catch_limit_t: float
    by_fleet: dict[str, float]
    reason: str
    projection: Projection
    table: pd.DataFrame
    warnings: list[str] = field(default_factory=list)

    @property
    def total_removals_t(self) -> float:
        """The removals of all fleets, fixed catches included."""
        return float(sum(self.by_fleet.values()))

    @property
    def landed_by_fleet(self) -> dict[str, float]:
        """The landed part of `by_fleet`, at the last shares of illegal catch and depredation, and less the first
        year's dead discards.

        The shares are the projection's, so the amounts are NaN in advice that was made without one.
        """
        shares = getattr(self.projection, "_landed_shares", {})
        return {fleet: tonnes * shares.get(fleet, np.nan) for fleet, tonnes in self.by_fleet.items()}

    @property
    def landed_catch_limit_t(self) -> float:
        """The part of the limit that is landed. A quota is set from this."""
        covers_all = np.isclose(self.catch_limit_t, self.total_removals_t)
        outside = () if covers_all else getattr(self.projection, "_fixed", ())
        covered = [fleet for fleet in self.by_fleet if fleet not in outside]
        removed = sum(self.by_fleet[fleet] for fleet in covered)
        landed = sum(self.landed_by_fleet[fleet] for fleet in covered)
        if not self.catch_limit_t:
            return 0.0
        return self.catch_limit_t * landed / removed if removed else np.nan

    def __repr__(self) -> str:
        split = ", ".join(f"{fleet} {catch:,.0f} t" for fleet, catch in self.by_fleet.items())
        landed = f"of which {self.landed_catch_limit_t:,.0f} t may be landed"
        if np.isnan(self.landed_catch_limit_t):
            landed = "whose landed part is unknown without a projection and catches by fleet"
        return "\n".join(
            [
                f"Catch limit {self.catch_limit_t:,.0f} t of total removals, {landed}.",
                f"All fleets remove {self.total_removals_t:,.0f} t" + f" ({split})" * bool(split) + ".",
                self.reason,
                *(f"Warning: {each}" for each in self.warnings),
            ]
        )


class CatchRule(Component):
    """A rule that sets a catch limit from an assessment.

    A subclass provides:
        catch_limit: Its `CatchAdvice`. It may try catches with `project`, passing on its own arguments.
    """

    _takes_a_split: ClassVar[bool] = True  # See `takes_a_split`.

    @abc.abstractmethod
    def catch_limit(
        self,
        result: Fit | Posterior | Model,
        split: Mapping[str, float] | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        recruitment: FutureRecruitment | None = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> CatchAdvice:
        """The limit from a fit or a posterior. The arguments are those of `project`."""


def takes_a_split(rule: CatchRule) -> bool:
    """Whether it can share its catch among fleets as it is told, which a closed loop needs."""
    return rule._takes_a_split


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
            "no catch is large enough to break the rule's conditions: the fleets in the split cannot fish the stock "
            "down so far in its years. Check its thresholds and years, the split, and the cap on fishing.",
        )
        low, high = high, 2 * high
    if remembered(low) < 0:
        return 0.0
    scipy.optimize.brentq(remembered, low, high, rtol=1e-4, xtol=1e-7 * guess)
    return max(catch for catch, value in known.items() if value >= 0)
