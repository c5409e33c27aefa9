"""Running a population from its start through its catches."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from ..arrays import Array, Scalar
from ..biology import Recruitment, year_classes_of
from ..biology.recruitment import following_earlier_recruits
from ..fishery import removals_per_tonne_reported
from .account import recorded_catch
from .catches import Catches, fishing_by_year
from .cycle import position
from .equilibrium import Equilibrium, equilibrium, scaled
from .gear import berthed
from .grouping import recruitment_by_stock
from .layout import Layout
from .population import Population, fleets_by_place, recruited, restated, year_of_start
from .stock import Stock, build_stock, stock_in_year
from .trajectory import Trajectory
from .year import IN_NUMBERS, IN_REMOVALS, Fishery, State, Year, by_area_and_class, run_year


def run_history(
    population: Population,
    layout: Layout,
    catches: Catches,
    until: Scalar,
    imposed: Float[Array, " year #area"],
) -> Trajectory:
    """The trajectory of a population whose fields all hold numbers, under its `catches`.

    Year classes after the year `until` are average. `imposed` replaces their multipliers wherever it is not NaN.
    """
    at_start, unfished = scaled(stock_in_year(population, layout, year_of_start(population.initial, layout)))
    stock = build_stock(population, layout) if layout.varying else at_start
    stock = stock.scaled_as(at_start)
    initial = unfished
    if population.initial and population.initial.rates:
        given = population.initial.rates
        rates = jnp.stack([given[key] if key else 0.0 for key in layout.keys_of_fleets(given)])
        initial = equilibrium(at_start, rates, period=0)
    initial = recruited(population.initial, at_start, initial)

    multipliers: Array
    earlier, multipliers = jnp.split(recruitment_multipliers(population, layout, until), [len(layout.ages)])
    fishing = fishing_by_year(population, layout, catches)
    start = restated(population.initial, at_start, _first_state(stock, initial, earlier))

    def recruits_under(multipliers: Array) -> Array:
        return _through_the_years(stock, start, fishing, multipliers)[1][0].recruits.sum(1) / stock.r0

    if isinstance(population.recruitment, Recruitment):
        multipliers = following_earlier_recruits(
            population.recruitment, multipliers, layout.years, recruits_under
        )
    multipliers = jnp.where(jnp.isnan(imposed), multipliers, imposed)
    final, (years, states) = _through_the_years(stock, start, fishing, multipliers)
    reported = 1 / removals_per_tonne_reported(fleets_by_place(population, layout), layout.years)
    trajectory = Trajectory(
        stock, unfished, initial, years, states, final, multipliers, fishing.target, reported
    )
    return dataclasses.replace(trajectory, wanted=_removals_wanted(trajectory, fishing))


def _through_the_years(
    stock: Stock, start: State, fishing: Fishery, multipliers: Float[Array, " year #area"]
) -> tuple[State, tuple[Year, State]]:
    """The last state; and each year, with the state at its start.

    Gear and biology are looked up before the loop. Within it, each year's derivative would touch every period.
    """
    layout, period = stock.layout, fishing.period
    steps = [step for step in range(len(layout.cycle)) if len(layout.fleets_in(step))]
    gear = {step: berthed(stock.gear, layout, step, period) for step in steps}
    looked_up = (gear, stock.changing_in(period))
    has_periods = np.ndim(period) > 0
    by_year, constant = eqx.partition(fishing, eqx.is_array)

    def one_year(state: State, drivers: PyTree) -> tuple[State, tuple[Year, State]]:
        fishery, multiplier, this_years = drivers
        gear, biology = this_years if has_periods else looked_up
        fishery = eqx.combine(fishery, constant)._replace(gear=gear)
        following, year = run_year(stock.in_period(fishery.period, biology), state, fishery, multiplier)
        return following, (year, state)

    return jax.lax.scan(one_year, start, (by_year, multipliers, looked_up if has_periods else None))


def _removals_wanted(trajectory: Trajectory, fishing: Fishery) -> Float[Array, "year fleet"]:
    """In tonnes: the removals taken, scaled up by as much as a cap cut them."""
    if fishing.by_rate:
        return trajectory.catch
    wanted = fishing.target
    if fishing.measure is not None:
        tonnes, numbers = (recorded_catch(trajectory, units) for units in ("biomass", "numbers"))
        taken = jnp.where(fishing.measure == IN_NUMBERS, numbers, tonnes) / trajectory.reported_share
        scaled_up = trajectory.catch * wanted / jnp.where(taken > 0, taken, 1.0)
        wanted = jnp.where((fishing.measure == IN_REMOVALS) | (taken == 0), wanted, scaled_up)
    return wanted if fishing.given is None else jnp.where(fishing.given > 0, trajectory.catch, wanted)


def recruitment_multipliers(
    population: Population, layout: Layout, until: Scalar
) -> Float[Array, " cohort #area"]:
    """The product of all sets of year classes, from as many years before the model as it has ages.

    With several stocks, the last axis has each area of each stock in turn.
    """
    by_stock = [_multipliers_of(each, layout, until) for each in recruitment_by_stock(population).values()]
    if not layout.stocks:
        return by_stock[0]
    return jnp.concatenate([each * np.ones(len(layout.areas)) for each in by_stock], 1)


def _multipliers_of(recruitment: Recruitment, layout: Layout, until: Scalar) -> Float[Array, " cohort #area"]:
    first = layout.years[0] - len(layout.ages)
    multipliers = jnp.ones((layout.years[-1] - first + 1, 1))
    for classes in year_classes_of(recruitment):
        padding = (classes.first_year - first, layout.years[-1] - classes.last_year)
        multipliers = multipliers * jnp.pad(
            classes.multipliers(until), (padding, (0, 0)), constant_values=1.0
        )
    return multipliers


def _first_state(stock: Stock, initial: Equilibrium, earlier: Float[Array, " age #area"]) -> State:
    """The equilibrium, with each cohort scaled by the multiplier of the `earlier` year in which it recruited."""
    layout, state = stock.layout, initial.state(stock)
    curves = recruitment_by_stock(stock.population).values()
    if all(each.first_year >= layout.years[0] for curve in curves for each in year_classes_of(curve)):
        return state
    # The first age class is empty at the year's start unless recruits enter after ageing.
    youngest_is_empty = position(layout.cycle, "recruitment") <= position(layout.cycle, "ageing")
    by_age = jnp.roll(earlier[::-1], int(youngest_is_empty), axis=0)
    return State(state.numbers * jnp.moveaxis(by_area_and_class(layout, by_age), 0, -1), state.past_ssb)
