"""Stock-recruit curves. Each owns its equilibrium."""

import abc
from dataclasses import KW_ONLY
from typing import Annotated

import jax.numpy as jnp
import numpy as np
from typing_extensions import TypeAliasType

from ..arrays import Numbers
from ..errors import require
from ..parameters import (
    Component,
    Domain,
    NonNegative,
    NumericField,
    Positive,
    Proportion,
)
from .recruit_shares import area_share_doubts
from .year_classes import YearClasses

Steepness = TypeAliasType("Steepness", Annotated[NumericField, Domain(0.2, 1, open=True)])
RickerSteepness = TypeAliasType("RickerSteepness", Annotated[NumericField, Domain(0.2, open=True)])


class Recruitment(Component):
    """Recruits at the youngest age: R0 times a curve of depletion times the year's multiplier.

    Args:
        r0: Unfished recruits, over all sexes and areas. Give this or `ssb0`.
        ssb0: Unfished spawning biomass, in tonnes.
        deviations: What makes year classes differ; the multipliers of several are multiplied.
        area_shares: Each area's share of recruits. One area may be left out and takes the remainder;
            if all are given they are relative weights. The default is equal shares.
        area_shares_dirichlet: A Dirichlet prior on the shares, as a concentration for every area. An area's
            mean share is its concentration over their sum. `area_shares` must leave one area out.
        female_share: The share of females in a two-sex model.
        lag: Years from spawning to recruitment. By default it follows from the annual cycle.

    A subclass provides:
        relative: The curve g, with g(1) = 1.
        equilibrium: The r that solves r = g(r x) at the spawning ratio x, or zero if the stock then dies out.
    """

    _: KW_ONLY
    r0: Positive | None = None
    ssb0: Positive | None = None
    deviations: YearClasses | tuple[YearClasses, ...] | None = None
    area_shares: dict[str, NonNegative] | None = None
    female_share: Proportion = 0.5
    lag: int | None = None
    area_shares_dirichlet: dict[str, Positive] | None = None

    def _complete(self) -> None:
        require(
            (self.r0 is None) != (self.ssb0 is None), "give the stock's scale as `r0` or `ssb0`, not both."
        )
        require(isinstance(self.area_shares, dict | None), "area_shares must be a table of areas.")
        require(
            isinstance(self.area_shares_dirichlet, dict | None),
            "area_shares_dirichlet must be a table of areas: {north = 2, south = 5}.",
        )

    @abc.abstractmethod
    def relative(self, depletion: Numbers) -> Numbers:
        """Expected recruits as a share of R0, at spawning biomass as a share of SSB0."""

    @abc.abstractmethod
    def equilibrium(self, spawning_ratio: Numbers) -> Numbers:
        """Equilibrium recruits as a share of R0, when SSB per recruit is this share of its unfished value."""

    def _for_stock(self, ssb_per_recruit: Numbers) -> "Recruitment":
        """See `curve_for`."""
        return self

    def _doubts(self, areas: tuple[str, ...]) -> list[str]:
        return area_share_doubts(self, areas) + self._curve_doubts()

    def _curve_doubts(self) -> list[str]:
        """A curve of a user's own could otherwise give an SSB0 or an MSY that its projections do not reach."""
        if type(self).__module__.startswith("jaxassess."):
            return []
        name, doubts = type(self).__name__, []
        if not np.allclose(unfished := self.relative(jnp.ones(())), 1):
            doubts.append(
                f"{name}.relative(1) is {np.mean(unfished):.4g}, so R0 is no equilibrium. Scale it to 1."
            )
        for ratio in (0.9, 0.5, 0.3):
            recruits = self.equilibrium(jnp.asarray(ratio))
            if not np.allclose(self.relative(recruits * ratio + 1e-300), recruits, 1e-4, 1e-6):
                return [
                    *doubts,
                    f"{name}.equilibrium({ratio}) does not solve r = relative({ratio} r), so reference points and "
                    "a fished start are wrong. Correct it.",
                ]
        return doubts


def curve_for(recruitment: Recruitment, ssb_per_recruit: Numbers) -> Recruitment:
    """The curve of a stock whose SSB0/R0 is this. Most curves work in shares alone, and do not depend on it."""
    return recruitment._for_stock(ssb_per_recruit)


def year_classes_of(recruitment: Recruitment) -> tuple[YearClasses, ...]:
    """Its `deviations`, whether there is one set, several or none."""
    deviations = recruitment.deviations
    return (deviations,) if isinstance(deviations, YearClasses) else deviations or ()


class BevertonHolt(Recruitment):
    """R/R0 = 4 h x / (1 - h + (5h - 1) x), with x = SSB/SSB0 and h the `steepness`."""

    steepness: Steepness

    def relative(self, depletion: Numbers) -> Numbers:
        h = self.steepness
        return 4 * h * depletion / (1 - h + (5 * h - 1) * depletion)

    def equilibrium(self, spawning_ratio: Numbers) -> Numbers:
        h = self.steepness
        return jnp.maximum((4 * h * spawning_ratio - (1 - h)) / ((5 * h - 1) * spawning_ratio), 0.0)


class Ricker(Recruitment):
    """R/R0 = x (5h)^(1.25 (1 - x)), with x = SSB/SSB0 and h the `steepness`, which may exceed 1."""

    steepness: RickerSteepness

    def relative(self, depletion: Numbers) -> Numbers:
        return depletion * jnp.exp(1.25 * jnp.log(5 * self.steepness) * (1 - depletion))

    def equilibrium(self, spawning_ratio: Numbers) -> Numbers:
        depletion = 1 + jnp.log(spawning_ratio) / (1.25 * jnp.log(5 * self.steepness))
        return jnp.maximum(depletion / spawning_ratio, 0.0)


class MeanRecruitment(Recruitment):
    """R = R0, whatever the spawning biomass."""

    def relative(self, depletion: Numbers) -> Numbers:
        return jnp.ones_like(depletion)

    def equilibrium(self, spawning_ratio: Numbers) -> Numbers:
        return jnp.ones_like(spawning_ratio)
