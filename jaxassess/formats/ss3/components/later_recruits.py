"""Recruitment after the main deviations, in a model's last years and in the forecast."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ....arrays import Array, Scalar
from ....biology import Recruitment
from ....dynamics import Stock, Trajectory
from ....errors import require
from ....parameters import Component, Setting, in_year
from ....parameters.component import with_unchecked
from .deviations import Ss3Deviations
from .spans import year_weights


class Ss3LaterRecruits(Component):
    """The fish spawned from the `first_year` are `multiplier` times a `base`, and then have their deviations.

    The base is the "curve", "r0", or the "mean" of the recruits spawned in some `years`. If some of those
    are later recruits themselves, the mean is the one that gives itself.
    """

    first_year: int
    base: Literal["curve", "r0", "mean"] = "curve"
    multiplier: Setting = 1.0
    _: KW_ONLY
    years: tuple[int, int] = (0, 0)
    last_year: int = 9999

    def _complete(self) -> None:
        require(self.multiplier >= 0, "multiplier must not be negative.")

    def applies(self, spawned: np.ndarray) -> Bool[np.ndarray, " year"]:
        return (spawned >= self.first_year) & (spawned <= self.last_year)

    def own_factor(self, years: range, recruits: Callable[[], Float[Array, " year"]]) -> Scalar:
        """As `factor`, from recruits that do not have it yet."""
        if self.base != "mean":
            return self.multiplier
        weighted, is_later = year_weights(self.years, years) * recruits(), self.applies(np.array(years))
        return self.multiplier * (weighted @ ~is_later) / (1 - self.multiplier * (weighted @ is_later))

    def factor(self, years: range, recruits: Callable[[], Float[Array, " year"]]) -> Scalar:
        """`recruits` gives them as shares of R0, by the year of spawning."""
        return self.multiplier * (
            year_weights(self.years, years) @ recruits() if self.base == "mean" else 1.0
        )


def with_level(stock: Stock, is_level: Array) -> Stock:
    """With a stock-recruit curve that is R0 whatever the SSB, if it `is_level`."""
    if not (isinstance(curve := stock.population.recruitment, Recruitment) and hasattr(curve, "level")):
        return stock
    return replace(
        stock, population=with_unchecked(stock.population, recruitment=with_unchecked(curve, level=is_level))
    )


def recruits_to_come(
    later: Ss3LaterRecruits | None, trajectory: Trajectory, years: range, drawn: Float[Array, " year #area"]
) -> tuple[Float[Array, " year #area"], Float[Array, " year #area"], Float[np.ndarray, " year"]]:
    """The multipliers of the recruits in those `years`, without deviations and with; and where the curve is level.

    Fish that are spawned already keep their own deviations in both.
    """
    layout, curve = trajectory.layout, trajectory.stock.population.recruitment
    spawned = np.array(years) - layout.lag
    deviations = curve.deviations if isinstance(curve, Recruitment) else None
    likely = (
        deviations.most_likely(spawned) if isinstance(deviations, Ss3Deviations) else jnp.ones(len(years))
    )
    is_known, likely = (spawned < years[0])[:, None], likely[:, None] * jnp.ones_like(drawn)
    expected, true = jnp.where(is_known, likely, 1.0), jnp.where(is_known | jnp.isnan(drawn), likely, drawn)
    if later is None:
        return expected, true, np.zeros(len(years))

    def past_recruits() -> Array:
        stock = replace(trajectory.stock, population=in_year(trajectory.stock.population, years[0]))
        ((own, r0, ssb0),), waiting = stock.stock_recruit, trajectory.final.past_ssb[: layout.lag]
        to_recruit = own.relative(waiting / ssb0) * likely[: layout.lag, 0]
        return jnp.append(trajectory.years.recruits.sum(1)[layout.lag :] / r0, to_recruit)

    factor = jnp.where(later.applies(spawned), later.factor(layout.years, past_recruits), 1.0)[:, None]
    return factor * expected, factor * true, later.applies(spawned) * float(later.base != "curve")
