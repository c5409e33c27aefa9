"""The result of a projection."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..inference.posterior.mixing import summarise

_SHORT = 1e-6


@dataclass(repr=False)
class Projection:
    """Draws of the stock through its history and the years projected. Weights are in tonnes.

    Attributes:
        years: Every year, the model's and then those from `first_year` on.
        ssb: Spawning biomass, shape (draw, year); so too `biomass`, `recruitment`, `catch` (the total
            removals taken) and `landed_catch`.
        ssb0: Each draw's unfished spawning biomass.
        wanted: The total removals asked for, shape (draw, projected year).
        catch_by_fleet: Those taken, shape (draw, projected year, fleet).
    """

    years: np.ndarray
    first_year: int
    fleets: tuple[str, ...]
    ssb0: np.ndarray
    ssb: np.ndarray
    biomass: np.ndarray
    recruitment: np.ndarray
    catch: np.ndarray
    wanted: np.ndarray
    catch_by_fleet: np.ndarray
    _notes: tuple[str, ...] = ()
    landed_catch: np.ndarray | None = None
    _landed_shares: dict[str, float] = field(default_factory=dict)
    _fixed: tuple[str, ...] = ()  # Fleets whose catches were given besides the one projected.

    @property
    def depletion(self) -> np.ndarray:
        """SSB over each draw's own SSB0, shape (draw, year)."""
        return self.ssb / self.ssb0[:, None]

    @property
    def short_share(self) -> float:
        """The share of draws in which the catch asked for could not all be taken."""
        return float(np.mean((self.catch_by_fleet.sum(2) < self.wanted * (1 - _SHORT)).any(1)))

    @property
    def warnings(self) -> list[str]:
        taken = self.catch_by_fleet.sum() / max(self.wanted.sum(), 1e-300)
        short = f"In {self.short_share:.1%} of draws some catch could not be taken; {taken:.1%} of all the catch was."
        return [*self._notes, *[short] * (self.short_share > 0)]

    @property
    def table(self) -> pd.DataFrame:
        """name, year, mean, sd, median and a 95% interval (lower, upper). `catch` is total removals."""
        names = (
            "ssb",
            "depletion",
            "biomass",
            "recruitment",
            "catch",
            *["landed_catch"] * (self.landed_catch is not None),
        )
        return pd.concat(
            [
                pd.DataFrame({"name": name, "year": self.years, **summarise(getattr(self, name))})
                for name in names
            ],
            ignore_index=True,
        )

    def risk(self, thresholds: Sequence[float] = (0.2, 0.4, 0.5)) -> pd.DataFrame:
        """For each threshold and projected year, the `probability` of depletion below it, and of `ever` having been."""
        future = self.years >= self.first_year
        tables = []
        for threshold in thresholds:
            below = self.depletion[:, future] < threshold
            ever = np.maximum.accumulate(below, 1).mean(0)
            tables.append(
                pd.DataFrame(
                    {
                        "threshold": threshold,
                        "year": self.years[future],
                        "probability": below.mean(0),
                        "ever": ever,
                    }
                )
            )
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        low, median, high = np.quantile(self.depletion[:, -1], [0.025, 0.5, 0.975])
        line = (
            f"Projection of {len(self.ssb)} draws: depletion in {self.years[-1]} "
            f"is {median:.3f} (95%: {low:.3f}-{high:.3f})."
        )
        return "\n".join([line, *(f"Warning: {each}" for each in self.warnings)])
