"""Running a population from its start through its catches."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..biology import year_classes_of
from ..fishery import removals_per_tonne_landed
from .cycle import position
from .equilibrium import Equilibrium, equilibrium, scaled
from .layout import Layout
from .population import Population
from .stock import Stock, build_stock, stock_in_year
from .trajectory import Trajectory
from .year import Fishery, State, Year, run_year


def run_history(
    population: Population,
    layout: Layout,
    landed: Float[Array, "year fleet"],
    until: Scalar,
    imposed: Float[Array, " year #area"],
) -> Trajectory:
    """The trajectory of a population whose fields all hold numbers, under `landed` catches in tonnes.

    Year classes after the year `until` are average. `imposed` replaces their multipliers wherever it is not NaN.
    """
    at_start, unfished = scaled(stock_in_year(population, layout, layout.years[0] - 1))
    stock = build_stock(population, layout) if layout.varying else at_start
    stock = dataclasses.replace(stock, r0=at_start.r0, ssb0=at_start.ssb0)
    initial = unfished
    if population.initial:
        rates = jnp.stack([population.initial.rates.get(fleet, 0.0) for fleet in layout.fleets])
        initial = equilibrium(at_start, rates, period=0)

    earlier, multipliers = jnp.split(recruitment_multipliers(population, layout, until), [len(layout.ages)])
    multipliers = jnp.where(jnp.isnan(imposed), multipliers, imposed)
    removals_per_tonne = removals_per_tonne_landed(population.fleets, layout.years)
    removals = landed * removals_per_tonne
    periods = layout.periods if len(layout.period_starts) > 1 else None

    def one_year(
        state: State, drivers: tuple[Array, Array, Array | None]
    ) -> tuple[State, tuple[Year, State]]:
        catch, multiplier, period = drivers
        fishery = Fishery(catch, by_rate=False, period=0 if period is None else period)
        following, year = run_year(stock, state, fishery, multiplier)
        return following, (year, state)

    start = _first_state(stock, initial, earlier)
    years: Year
    states: State
    final, (years, states) = jax.lax.scan(one_year, start, (removals, multipliers, periods))
    return Trajectory(
        stock, unfished, initial, years, states, final, multipliers, removals, 1 / removals_per_tonne
    )


def recruitment_multipliers(
    population: Population, layout: Layout, until: Scalar
) -> Float[Array, " cohort #area"]:
    """The product of all sets of year classes, from as many years before the model as it has ages."""
    first = layout.years[0] - len(layout.ages)
    multipliers = jnp.ones((layout.years[-1] - first + 1, 1))
    for classes in year_classes_of(population.recruitment):
        padding = (classes.first_year - first, layout.years[-1] - classes.last_year)
        multipliers = multipliers * jnp.pad(
            classes.multipliers(until), (padding, (0, 0)), constant_values=1.0
        )
    return multipliers


def _first_state(stock: Stock, initial: Equilibrium, earlier: Float[Array, " age #area"]) -> State:
    """The equilibrium, with each cohort scaled by the multiplier of the `earlier` year in which it recruited."""
    layout, state = stock.layout, initial.state(stock)
    if all(each.first_year >= layout.years[0] for each in year_classes_of(stock.population.recruitment)):
        return state
    # The first age class is empty at the year's start unless recruits enter after ageing.
    youngest_is_empty = position(layout.cycle, "recruitment") <= position(layout.cycle, "ageing")
    by_age = jnp.roll(earlier[::-1], int(youngest_is_empty), axis=0)
    return State(state.numbers * by_age.T[:, None, :], state.past_ssb)
