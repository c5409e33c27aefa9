"""How SS3 shares F among fleets, and the F that it reports."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ....arrays import Array, Scalar
from ....dynamics import Layout, Stock, Trajectory
from ....dynamics.exploitation import met_by_fleets
from ....dynamics.size import Size
from ....dynamics.stock import by_period, fish_alone
from ....dynamics.year import Year
from ....errors import require
from ....fishery import Baranov
from ....parameters import Component, Setting
from .spans import Span, year_weights


class Ss3Bycatch(Component):
    """A bycatch fleet keeps an `f` of its own, or its mean over some `years`. With neither it follows the others.

    Its dead catch is part of MSY, the OFL and the forecast's catch only if it `counts`.
    """

    f: Setting | None = None
    years: tuple[int, int] | None = None
    counts: bool = True


class Effort(NamedTuple):
    """The fleets' rates, by step, are `held` plus a multiplier times `relative`."""

    relative: Float[Array, " fleet"]
    held: Float[Array, " fleet"]
    counts: Bool[np.ndarray, " fleet"]
    recent: Scalar  # The multiplier in the years that gave `relative`.

    def rates(self, multiplier: Scalar) -> Float[Array, " fleet"]:
        return self.held + multiplier * self.relative


def rates_per_f(stock: Stock) -> Float[np.ndarray, " fleet"]:
    """SS3's F is per year, and the engine's rate is per step. A harvest rate is the same in both."""
    durations = np.array([stock.layout.cycle[step].mortality for step in stock.layout.fleet_steps])
    return durations if isinstance(stock.population.fishing, Baranov) else np.ones(len(durations))


def by_place(values: Mapping[str, float], layout: Layout, absent: float = 0.0) -> Float[np.ndarray, " fleet"]:
    return np.array([values[key] if key else absent for key in layout.keys_of_fleets(values)])


def effort_of(
    trajectory: Trajectory, years: Span, shares: Mapping[str, float] | None, bycatch: Mapping[str, Ss3Bycatch]
) -> Effort:
    """Fleets share F as they did on average in those `years`, unless `shares` are given."""
    layout, per_f = trajectory.layout, rates_per_f(trajectory.stock)
    own = [bycatch[key] if key else Ss3Bycatch() for key in layout.keys_of_fleets(bycatch)]
    held = [
        year_weights(each.years, layout.years) @ trajectory.rates[:, at]
        if each.years
        else (each.f or 0.0) * per_f[at]
        for at, each in enumerate(own)
    ]
    is_scaled = np.array([each.f is None and each.years is None for each in own])
    past = is_scaled * (year_weights(years, layout.years) @ trajectory.rates) / per_f
    # With no fishing in those years, SS3 gives it all to the first fleet.
    first = np.arange(len(own)) == np.argmax(is_scaled & ~np.isin(layout.fleets, layout.surveys))
    f = jnp.where(past.any(), past, first) if shares is None else jnp.asarray(by_place(shares, layout))
    counts = np.array([each.counts for each in own])
    return Effort(is_scaled * per_f * f / f.sum(), jnp.stack(held), counts, past.sum())


def start_weights(stock: Stock) -> Float[Array, "#period sex age"]:
    """In tonnes, at the start of a year."""
    layout = stock.layout
    return by_period(
        fish_alone(stock.population),
        layout,
        lambda own: jnp.stack([Size(own, layout, sex, 0.0).weight() for sex in layout.sexes]),
    )


class Ss3ReportedF(Component):
    """A year's F, as the starter file defines it.

    Args:
        units: "biomass" and "numbers" are the dead catch over the fish from the first of the `ages` on, at the year's
            start. "apical" is the sum of the fleets' rates. "mortality" is Z - M of the fish of those `ages`
            together, and "mean_mortality" its mean over the ages.
    """

    units: Literal["biomass", "numbers", "apical", "mortality", "mean_mortality"] = "apical"
    ages: tuple[int, int] = (0, 0)

    def _complete(self) -> None:
        require(self.ages[0] <= self.ages[1], "ages needs the first, and then the last.")

    def of(
        self,
        stock: Stock,
        year: Year,
        period: Array | int,
        weights: Float[Array, "sex age"],
        counts: np.ndarray,
    ) -> Array:
        """`weights` are the `start_weights`, and `counts` marks the fleets whose catch does."""
        layout, ages = stock.layout, np.array(stock.layout.ages)
        if self.units == "apical":
            return year.rates.sum()
        if self.units.endswith("mortality"):
            return fishing_mortality(stock.in_period(period), year, self.ages, self.units == "mean_mortality")
        fish = year.numbers[_seasons(layout)[0]] * (ages >= self.ages[0])
        if self.units == "biomass":
            return counts @ year.catch / (fish * weights).sum()
        killed = year.rates * (met_by_fleets(layout, year, stock.gear.killed[period]) * layout.home).sum(1)
        return counts @ killed / fish.sum()


def _seasons(layout: Layout) -> list[int]:
    return [at for at, step in enumerate(layout.cycle) if step.mortality]


def fishing_mortality(stock: Stock, year: Year, ages: tuple[int, int], by_age: bool) -> Array:
    """ln(those who would survive M alone / those who survive), of the fish of these ages at the year's start."""
    seasons, all_ages = _seasons(stock.layout), np.array(stock.layout.ages)
    own = np.flatnonzero((all_ages >= ages[0]) & (all_ages <= ages[1]))
    fish, survival = year.numbers[seasons[0]], jnp.prod(jnp.stack([year.survival[at] for at in seasons]), 0)
    unfished, fished = ((fish * each).sum((0, 1))[own] for each in (jnp.exp(-stock.mortality), survival))
    return jnp.log(unfished / fished).mean() if by_age else jnp.log(unfished.sum() / fished.sum())
