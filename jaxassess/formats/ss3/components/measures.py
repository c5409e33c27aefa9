"""What SS3's series can measure, in its units: tonnes, thousands of fish, kilograms and cm."""

from typing import Literal, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ....arrays import Array
from ....biology import Deviations, Recruitment, year_classes_of
from ....dynamics import Trajectory
from ....dynamics.account import per_unit_rate
from ....dynamics.exploitation import met_by_fleets
from ....fishery import Baranov
from ....observations.compositions.sizes import kilograms_at
from ....parameters.later_options import options_of
from .effort import fishing_mortality
from .sampling import Occasions, fish_met, of_parts

Measure = Literal[
    "biomass",
    "numbers",
    "mean_length",
    "mean_weight",
    "rate",
    "discarded_biomass",
    "discarded_numbers",
    "discarded_share",
    "initial_biomass",
    "initial_numbers",
    "ssb",
    "depletion",
    "recruits",
    "year_class",
    "ssb_year_class",
    "fishing_mortality",
    "mean_fishing_mortality",
]
_THOUSAND = 1000.0


def _of_fish_met(measure: Measure, occasions: Occasions, trajectory: Trajectory) -> Float[Array, " occasion"]:
    met, stock = fish_met(occasions, trajectory), trajectory.stock
    numbers = met.over_lengths()
    if measure == "numbers":
        return numbers.sum((1, 2))
    if measure == "mean_length":
        totals = met.over_lengths(trajectory.layout.midpoints)
    elif measure == "mean_weight" or options_of(stock.population).weight_at_age is None:
        kilograms = kilograms_at(stock, trajectory.layout.midpoints)
        period = jnp.minimum(jnp.asarray(trajectory.layout.periods)[occasions.at], len(kilograms) - 1)
        totals = met.over_lengths(kilograms[period])
    else:
        tonnes, selected = (
            of_parts(stock.gear, name, occasions, trajectory) for name in ("weight", "at_age")
        )
        totals = numbers * _THOUSAND * tonnes / jnp.where(selected > 0, selected, 1.0)
    return totals.sum((1, 2)) / (1.0 if measure == "biomass" else numbers.sum((1, 2)))


def _of_fishing(measure: Measure, occasions: Occasions, trajectory: Trajectory) -> Float[Array, " occasion"]:
    layout, cell = trajectory.layout, (occasions.at, occasions.fleet)
    fishes = jnp.asarray(layout.fleet_steps)[occasions.fleet] == jnp.asarray(occasions.steps)[occasions.step]
    rates = trajectory.rates[cell] * fishes
    if measure == "rate":
        durations = jnp.array([layout.cycle[step].mortality for step in occasions.steps])[occasions.step]
        return rates / durations if isinstance(trajectory.stock.population.fishing, Baranov) else rates
    if measure == "discarded_numbers":
        return rates * per_unit_rate(trajectory, "discarded", "numbers")[cell] / _THOUSAND
    discarded = per_unit_rate(trajectory, "discarded", "biomass")[cell]
    return (
        rates * discarded
        if measure == "discarded_biomass"
        else discarded / per_unit_rate(trajectory, "all", "biomass")[cell]
    )


def _initial_landings(measure: Measure, trajectory: Trajectory) -> Float[Array, " fleet"]:
    layout, gear, steady = trajectory.layout, trajectory.stock.gear, trajectory.initial
    per_fish = gear.weight[0] if measure == "initial_biomass" else gear.at_age[0] / _THOUSAND
    return (
        steady.recruits
        * (trajectory.reported_share * jnp.ones((1, 1)))[0]
        * steady.year.rates
        * (met_by_fleets(layout, steady.year, per_fish) * layout.home).sum(-1)
    )


def _of_recruits(measure: Measure, trajectory: Trajectory) -> Float[Array, " year"]:
    """By year of spawning. The model's last years have no recruits yet if they recruit later, and give NaN."""
    layout, ssb = trajectory.layout, trajectory.ssb.sum(1)
    if measure == "recruits":
        recruits = trajectory.years.recruits.sum(1)[layout.lag :] / _THOUSAND
        return jnp.pad(recruits, (0, layout.lag), constant_values=np.nan)
    deviations = jnp.zeros(len(layout.years))
    for each in year_classes_of(cast(Recruitment, trajectory.stock.population.recruitment)):
        deviations += (np.array(layout.years)[:, None] == each.years) @ cast(Deviations, each).effects()[:, 0]
    return jnp.exp(deviations) * (ssb if measure == "ssb_year_class" else 1.0)


def _fishing_mortality(trajectory: Trajectory, ages: tuple[int, int], by_age: bool) -> Float[Array, " year"]:
    stock = trajectory.stock
    return jax.vmap(lambda year, period: fishing_mortality(stock.in_period(period), year, ages, by_age))(
        trajectory.years, stock.layout.periods
    )


def measured(
    measure: Measure, occasions: Occasions, trajectory: Trajectory, ages: tuple[int, int] | None
) -> Float[Array, " occasion"]:
    if measure in ("biomass", "numbers", "mean_length", "mean_weight"):
        return _of_fish_met(measure, occasions, trajectory)
    if measure == "rate" or measure.startswith("discarded"):
        return _of_fishing(measure, occasions, trajectory)
    if measure.startswith("initial"):
        return _initial_landings(measure, trajectory)[occasions.fleet]
    if ages:
        return _fishing_mortality(trajectory, ages, measure.startswith("mean"))[occasions.at]
    if measure in ("ssb", "depletion"):
        ssb = trajectory.ssb[occasions.at, jnp.asarray(trajectory.layout.fleet_areas)[occasions.fleet]]
        return ssb if measure == "ssb" else ssb / trajectory.stock.ssb0
    return _of_recruits(measure, trajectory)[occasions.at]
