"""The `[advice]` table of a model file."""

from dataclasses import KW_ONLY

import pandas as pd

from ..errors import Findings, require
from ..inference import Fit, Posterior
from ..model import Model, Plan, Problem
from ..parameters import NonNegative
from .basis import Basis
from .benchmarks import Benchmarks
from .recruits import FutureRecruitment
from .rules import CatchAdvice, CatchRule


class Advice(Plan):
    """The advice that `jaxassess run` gives. The arguments after `rule` are those of `project`.

    `split` and `fixed` are of total removals. A `Refit` in a closed loop gives this advice too.

    Args:
        rule: `CCAMLRRule` or `FalklandsRule`; without one there is no catch limit.
        msy: Have `jaxassess fit` report reference points too, as `jaxassess run` always does.
    """

    rule: CatchRule | None = None
    split: dict[str, NonNegative] | None = None
    _: KW_ONLY
    fixed: dict[str, NonNegative] | None = None
    recruitment: FutureRecruitment | None = None
    draws: int = 1000
    msy: bool = False

    def _complete(self) -> None:
        require(1 <= self.draws <= 1_000_000, "draws must be from 1 to a million.")

    def _check(self, problem: Problem, findings: Findings) -> None:
        basis = Basis.at_start(problem)
        with findings.collecting("advice"):
            basis.by_fleet(self.fixed, "fixed")
            basis.split(self.split, self.fixed or ())

    def _benchmarks(self) -> Benchmarks | None:
        """See `benchmarks_of`."""
        return None

    def _quantities(self, fit: Fit) -> list[pd.DataFrame]:
        """See `advised_quantities`."""
        return []

    def _equilibrium_split(self, fit: Fit) -> dict[str, float] | None:
        """The whole catch's split, for reference points."""
        if not self.fixed:
            return self.split
        basis = Basis.of(fit, 1)
        shares = basis.split(self.split, self.fixed)
        current = getattr(self.rule, "current_catch", None) or basis.current_catch(shares > 0)
        catch = basis.by_fleet(self.fixed, "fixed") + max(current, 1e-9) * shares
        return basis.named(catch / catch.sum())

    def catch_limit(self, result: Fit | Posterior | Model, seed: int = 0) -> CatchAdvice | None:
        """The rule's advice from a fit or a posterior."""
        if self.rule is None:
            return None
        return self.rule.catch_limit(
            result, self.split, fixed=self.fixed, recruitment=self.recruitment, draws=self.draws, seed=seed
        )


def benchmarks_of(model: Model) -> Benchmarks | None:
    """The model's own way of finding reference points, if it has one."""
    return model.advice._benchmarks() if isinstance(model.advice, Advice) else None


def advised_quantities(fit: Fit) -> list[pd.DataFrame]:
    """What the plan reports beside reference points, with the columns of `Fit.quantities`."""
    return fit.model.advice._quantities(fit) if isinstance(fit.model.advice, Advice) else []
