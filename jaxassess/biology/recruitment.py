"""Stock-recruit curves. Each owns its equilibrium."""

import abc
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from typing_extensions import TypeAliasType

from ..arrays import Array, Numbers
from ..errors import InputError, require
from ..parameters import (
    Component,
    Domain,
    NonNegative,
    NumericField,
    Positive,
    Proportion,
    is_concrete,
)
from ..parameters.later_options import options_of
from .recruit_shares import area_share_doubts
from .year_classes import YearClasses

Steepness = TypeAliasType("Steepness", Annotated[NumericField, Domain(0.2, 1, open=True)])
RickerSteepness = TypeAliasType("RickerSteepness", Annotated[NumericField, Domain(0.2, open=True)])
PositiveShare = TypeAliasType("PositiveShare", Annotated[NumericField, Domain(0, 1, open=True)])
# A sharper corner is finer than the differences by which MSY is found.
Smoothing = TypeAliasType("Smoothing", Annotated[NumericField, Domain(0.001)])
AboveOne = TypeAliasType("AboveOne", Annotated[NumericField, Domain(1, open=True)])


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
            isinstance(options_of(self).area_shares_dirichlet, dict | None),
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

    def _following(self, multipliers: Array, years: range, recruits_under: Callable[[Array], Array]) -> Array:
        """See `following_earlier_recruits`."""
        return multipliers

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


def following_earlier_recruits(
    recruitment: Recruitment, multipliers: Array, years: range, recruits_under: Callable[[Array], Array]
) -> Array:
    """The multipliers by year, for a curve whose later recruits follow from its earlier ones.

    `recruits_under` gives the recruits by year, as shares of R0, under some multipliers.
    """
    return recruitment._following(multipliers, years, recruits_under)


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


class HockeyStick(Recruitment):
    """Recruits in proportion to SSB up to `threshold`, and level above it, with the corner rounded.

    R/R0 = f(x)/f(1), with x = SSB/SSB0 and f(x) = x + sqrt(b^2 + c^2) - sqrt((x - b)^2 + c^2), the hyperbola of
    Mesnil and Rochet (2010). b is `threshold` and c is `smoothing`, both as shares of SSB0. As c vanishes the
    curve becomes min(x/b, 1); at the corner it is below that by about c/(2b). c is at least 0.001.
    """

    threshold: PositiveShare
    smoothing: Smoothing = 0.01

    def _slope_to(self, depletion: Numbers) -> Numbers:
        """f(x)/x, in a form that keeps its precision as x vanishes."""
        b, c = self.threshold, self.smoothing
        return 1 + (2 * b - depletion) / (jnp.hypot(b, c) + jnp.hypot(depletion - b, c))

    def relative(self, depletion: Numbers) -> Numbers:
        return depletion * self._slope_to(depletion) / self._slope_to(1.0)

    def equilibrium(self, spawning_ratio: Numbers) -> Numbers:
        # The replacement line meets f where f(x)/x has this value, which is linear in x once squared.
        persists = spawning_ratio * self._slope_to(0.0) > self._slope_to(1.0)
        ratio = jnp.where(persists, spawning_ratio, 1.0)
        slope, b = self._slope_to(1.0) / ratio, self.threshold
        depletion = 2 * (b + jnp.hypot(b, self.smoothing) * (1 - slope)) / (slope * (2 - slope))
        return jnp.where(persists, depletion / ratio, 0.0)


class SurvivalRecruitment(Recruitment):
    """For fish with few young, whose survival rises as the stock falls (Taylor and others 2013).

    R/R0 = x exp(z_fraction z0 (1 - x^exponent)), with x = SSB/SSB0. z0 is the unfished mortality before
    recruitment, the logarithm of `young_per_recruit`. Deviations multiply the curve, and are not capped.

    Args:
        z_fraction: The share of z0 that goes as the stock vanishes.
        exponent: Above 1, most of the rise in survival comes while the stock is still large.
        young_per_recruit: In the unfished stock. By default it is SSB0/R0, for which the model's `fecundity`
            must count young. The curve is NaN if that is 1 or less, as it is for SSB in tonnes.
    """

    z_fraction: PositiveShare
    exponent: Positive
    young_per_recruit: AboveOne | None = None

    def _for_stock(self, ssb_per_recruit: Numbers) -> Recruitment:
        if self.young_per_recruit is not None:
            return self
        require(
            not is_concrete(ssb_per_recruit) or np.all(ssb_per_recruit > 1),
            "recruitment: SSB0/R0 is 1 or less, so more young would recruit than are born. Give the model a "
            "`fecundity` in numbers of young, or give `young_per_recruit`.",
        )
        young = jnp.where(ssb_per_recruit > 1, ssb_per_recruit, jnp.nan)
        return eqx.tree_at(
            lambda curve: curve.young_per_recruit, self, young, is_leaf=lambda part: part is None
        )

    def _curve_doubts(self) -> list[str]:
        """A subclass's curve cannot be tried without a stock."""
        return [] if self.young_per_recruit is None else super()._curve_doubts()

    def _greatest_gain(self) -> Numbers:
        """In the logarithm of survival."""
        if self.young_per_recruit is None:
            raise InputError("outside a model this curve needs `young_per_recruit`, which is SSB0/R0.")
        return self.z_fraction * jnp.log(self.young_per_recruit)

    def relative(self, depletion: Numbers) -> Numbers:
        return depletion * jnp.exp(
            self._greatest_gain() * (1 - jnp.maximum(depletion, 1e-100) ** self.exponent)
        )

    def equilibrium(self, spawning_ratio: Numbers) -> Numbers:
        ratio = jnp.maximum(spawning_ratio, 1e-100)
        powered = 1 + jnp.log(ratio) / self._greatest_gain()
        dies_out = powered <= 0
        return jnp.where(dies_out, 0.0, jnp.where(dies_out, 1.0, powered) ** (1 / self.exponent) / ratio)


class MeanRecruitment(Recruitment):
    """R = R0, whatever the spawning biomass."""

    def relative(self, depletion: Numbers) -> Numbers:
        return jnp.ones_like(depletion)

    def equilibrium(self, spawning_ratio: Numbers) -> Numbers:
        return jnp.ones_like(spawning_ratio)
