"""SS3's stock-recruit curves, and its starting state."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ....arrays import Array, Numbers
from ....biology import BevertonHolt, Recruitment, SurvivalRecruitment
from ....dynamics import FishedStart, Stock
from ....dynamics.equilibrium import Equilibrium
from ....dynamics.year import State
from ....parameters import NonNegative, Proportion, Real
from ....parameters.component import with_unchecked
from .later_recruits import Ss3LaterRecruits

_ADDED_SSB = 0.1  # SS3 adds this to the SSB in its curves.


def _added_depletion(curve: Recruitment, ssb_per_recruit: Numbers) -> Numbers:
    return _ADDED_SSB / (jnp.asarray(curve.ssb0) if curve.r0 is None else curve.r0 * ssb_per_recruit)


class Ss3Curve(Recruitment):
    """A curve at SSB + 0.1, times exp(`regime`). In the years in which it is `level`, it is R0 whatever the SSB.

    Equilibria take no account of these, or of the `later` recruits. The model sets `added_depletion`, 0.1/SSB0.
    """

    _: KW_ONLY
    regime: Real = 0.0
    level: Proportion = 0.0
    later: Ss3LaterRecruits | None = None
    added_depletion: NonNegative = 0.0

    def _in_regime(self, relative: Numbers) -> Numbers:
        return jnp.where(self.level, 1.0, relative * jnp.exp(self.regime))

    def _following(self, multipliers: Array, years: range, recruits_under: Callable[[Array], Array]) -> Array:
        if (
            self.later is None
            or not (applies := self.later.applies(np.array(years) - (lag := self.lag or 0))).any()
        ):
            return multipliers
        factor = self.later.own_factor(years, lambda: jnp.roll(recruits_under(multipliers), -lag))
        return multipliers * jnp.where(applies, factor, 1.0)[:, None]


class Ss3BevertonHolt(Ss3Curve, BevertonHolt):
    """The Beverton-Holt curve, as an `Ss3Curve`. With a `flat_top` it is level above SSB0."""

    _: KW_ONLY
    flat_top: bool = False

    def _for_stock(self, ssb_per_recruit: Numbers) -> Recruitment:
        return with_unchecked(self, added_depletion=_added_depletion(self, ssb_per_recruit))

    def relative(self, depletion: Numbers) -> Numbers:
        depletion = depletion + self.added_depletion
        return self._in_regime(
            BevertonHolt.relative(self, jnp.minimum(depletion, 1.0) if self.flat_top else depletion)
        )


class Ss3Survival(Ss3Curve, SurvivalRecruitment):
    """The survival-based curve, as an `Ss3Curve`, with SSB in thousands of young."""

    def _for_stock(self, ssb_per_recruit: Numbers) -> Recruitment:
        return with_unchecked(
            super()._for_stock(1000 * ssb_per_recruit),
            added_depletion=_added_depletion(self, ssb_per_recruit),
        )

    def relative(self, depletion: Numbers) -> Numbers:
        return self._in_regime(SurvivalRecruitment.relative(self, depletion + self.added_depletion))


class Ss3Start(FishedStart):
    """An equilibrium with the first year's biology and selectivity, and with R0 exp(`regime`) recruits.

    If it `follows_curve`, the curve's equilibrium recruits stand in place of R0.
    """

    rates: dict[str, NonNegative] = eqx.field(default_factory=dict)
    _: KW_ONLY
    regime: Real = 0.0
    follows_curve: bool = False

    _has_first_years_values: ClassVar[bool] = True

    def _recruited(self, stock: Stock, steady: Equilibrium) -> Equilibrium:
        return steady._replace(
            recruits=(steady.recruits if self.follows_curve else stock.r0) * jnp.exp(self.regime)
        )

    def _restated(self, stock: Stock, state: State) -> State:
        """Fish that were spawned before the first year recruit as the equilibrium's did."""
        parents = state.past_ssb * jnp.exp(-self.regime) if self.follows_curve else stock.ssb0
        return State(state.numbers, parents * jnp.ones_like(state.past_ssb))
