"""The result of a closed loop."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float


@dataclass(repr=False)
class ClosedLoop:
    """What a procedure did to the stock.

    Attributes:
        table: replicate, year, ssb, depletion, limit (as set, for the fleets in the split), catch (as taken, by all
            fleets) and landed_catch, in tonnes. The limit and the catch are total removals.
        failed_fits: How many of the procedure's assessments failed, over all replicates.
        warnings: Data sets that yield nothing new, failed assessments, and the like.
    """

    table: pd.DataFrame
    failed_fits: int = 0
    warnings: list[str] = field(default_factory=list)

    def summary(self, limit: float = 0.2) -> pd.Series:
        """risk, mean_catch, catch_variability, final_depletion and failed_fits.

        Risk is the share of replicates whose depletion ever falls below `limit`. Catch variability is the
        sum of changes in catch from year to year over the sum of catches. Final depletion is the median.
        Catches are total removals.
        """
        depletion, catch = by_replicate(self, "depletion"), by_replicate(self, "catch")
        return pd.Series(
            {
                "risk": np.mean(depletion.min(1) < limit),
                "mean_catch": catch.mean(),
                "catch_variability": np.mean(
                    abs(np.diff(catch)).sum(1) / np.maximum(catch[:, 1:].sum(1), 1e-300)
                ),
                "final_depletion": np.median(depletion[:, -1]),
                "failed_fits": self.failed_fits,
            }
        )

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"Closed loop of {self.table['replicate'].nunique()} replicates. Catches are total removals.",
                self.summary().to_string(float_format="{:,.3f}".format),
                *(f"Warning: {each}" for each in self.warnings),
            ]
        )


def by_replicate(loop: ClosedLoop, name: str) -> Float[np.ndarray, "replicate year"]:
    return loop.table.pivot(index="replicate", columns="year", values=name).to_numpy()
