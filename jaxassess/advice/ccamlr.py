"""The CCAMLR decision rule."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..errors import require
from ..inference import Fit, Posterior
from ..model import Model
from ..parameters import Setting
from .projection import Projection
from .projector import Projector
from .recruits import FutureRecruitment
from .rules import CatchAdvice, CatchRule, largest_catch


class CCAMLRRule(CatchRule):
    """The largest constant catch that meets two conditions over a projection of `years` years.

    Escapement: the median spawning biomass in the last year is at least `target` of the reference biomass.
    Depletion: the chance of falling below `limit` of it in any projected year is at most `risk`.

    The `reference` biomass is each draw's own unfished spawning biomass, "ssb0", or the median of those
    over draws, "median_ssb0". The limit is the total removals of all fleets, `fixed` ones included.
    """

    target: Setting = 0.5
    limit: Setting = 0.2
    risk: Setting = 0.1
    years: int = 35
    reference: Literal["ssb0", "median_ssb0"] = "ssb0"

    def _complete(self) -> None:
        require(
            all(0 <= each < 1 for each in (self.target, self.limit, self.risk)),
            "target, limit and risk are shares, from 0 to below 1.",
        )

    def _status(self, projection: Projection) -> np.ndarray:
        reference = projection.ssb0[:, None] if self.reference == "ssb0" else np.median(projection.ssb0)
        return projection.ssb[:, -self.years :] / reference

    def _margins(self, projection: Projection) -> tuple[float, float]:
        status = self._status(projection)
        # At most `risk` of the draws lie below this order statistic, which unlike their share is continuous.
        lowest = np.sort(status.min(1))[int(self.risk * len(status) + 1e-9)]
        return float(np.median(status[:, -1]) - self.target), float(lowest - self.limit)

    def _advise(
        self, projector: Projector, split: Mapping[str, float] | None, fixed: Mapping[str, float] | None
    ) -> CatchAdvice:
        shares, others = projector.basis.split(split, fixed or ()), projector.basis.by_fleet(fixed, "fixed")
        guess = 0.04 * float(np.median(projector.outlooks.ssb0))
        shared = largest_catch(
            lambda catch: min(self._margins(projector.constant(others + catch * shares))), guess
        )
        catch = others + shared * shares
        projection = projector.constant(catch)
        status, margins = self._status(projection), self._margins(projection)
        escapement, chance = float(np.median(status[:, -1])), float(np.mean(status.min(1) < self.limit))
        binding = "escapement" if margins[0] <= margins[1] else "depletion"
        reference = "each draw's own SSB0" if self.reference == "ssb0" else "the median SSB0"
        warnings = projection.warnings
        if min(margins) < 0:
            warnings.append(
                f"The {binding} condition fails even with {'only the fixed catches' if others.any() else 'no catch'}."
            )
        return CatchAdvice(
            float(catch.sum()) if min(margins) >= 0 else 0.0,
            projector.basis.named(catch),
            f"CCAMLR rule, with {reference} as the reference: median spawning biomass in {projection.years[-1]} is "
            f"{escapement:.1%} (target {self.target:.0%}), and the chance of ever falling below {self.limit:.0%} is "
            f"{chance:.1%} (at most {self.risk:.0%}). The {binding} condition binds.",
            projection,
            pd.DataFrame(
                {
                    "condition": ["escapement", "depletion"],
                    "value": [escapement, chance],
                    "required": [self.target, self.risk],
                    "binding": [binding == "escapement", binding == "depletion"],
                }
            ),
            warnings,
        )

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
        """The limit from a posterior or a fit. The arguments are those of `project`."""
        return self._advise(Projector(result, self.years, recruitment, draws, seed), split, fixed)

    def catch_table(
        self,
        result: Fit | Posterior | Model,
        scenarios: Sequence[Mapping[str, Mapping[str, float]]],
        *,
        recruitment: FutureRecruitment | None = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each fleet's total removals, the limit and its landed part, in a row for each scenario.

        A scenario is a dict of `split` and optionally `fixed`.
        """
        projector = Projector(result, self.years, recruitment, draws, seed)
        rows, limits = [], []
        for scenario in scenarios:
            require(
                set(scenario) <= {"split", "fixed"}, "a scenario is a dict with the keys 'split' and 'fixed'."
            )
            advice = self._advise(projector, scenario.get("split"), scenario.get("fixed"))
            rows.append(advice.by_fleet)
            limits.append((advice.catch_limit_t, advice.landed_catch_limit_t))
        table = pd.DataFrame(rows).fillna(0.0)
        return table[[fleet for fleet in projector.basis.fleets if fleet in table]].assign(
            catch_limit_t=[total for total, _ in limits],
            landed_catch_limit_t=[landed for _, landed in limits],
        )
