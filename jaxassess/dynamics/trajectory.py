"""The population's history."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .cycle import position
from .equilibrium import Equilibrium, equilibrium, scaled
from .layout import Layout
from .outlook import AgeOutlook
from .population import Population
from .stock import Stock, build_stock
from .year import State, Year, interpolate, step


class Trajectory(eqx.Module):
    """An age-structured population through the model's years. Weights are in tonnes.

    Attributes:
        rates: Each fleet's harvest rate, or F; shape (year, fleet).
        catch: Total removals taken, shape (year, fleet); `wanted` holds those asked for.
        landed_share: The share of a fleet's removals that is landed, and so seen; shape (year, fleet).
        multipliers: Recruitment relative to the curve, shape (year, area or 1).
    """

    stock: Stock
    unfished: Equilibrium
    initial: Equilibrium
    years: Year
    states: State
    final: State
    multipliers: jax.Array
    wanted: jax.Array
    landed_share: jax.Array | float = 1.0

    @property
    def layout(self) -> Layout:
        return self.stock.layout

    @property
    def numbers(self) -> jax.Array:
        """Numbers as each step's mortality begins, shape (year, step, area, sex, age)."""
        return jnp.stack(self.years.numbers, 1)

    @property
    def ssb(self) -> jax.Array:
        """Spawning biomass, shape (year, area)."""
        return self.years.ssb

    @property
    def rates(self) -> jax.Array:
        return self.years.rates

    @property
    def catch(self) -> jax.Array:
        return self.years.catch

    @property
    def _landed_rates(self) -> jax.Array:
        """The part of `rates` whose fish are landed, shape (year, fleet)."""
        return self.rates * self.landed_share

    @property
    def _landed_numbers(self) -> jax.Array:
        """Fish landed, shape (year, fleet)."""
        layout, years = self.layout, np.arange(len(self.layout.years))
        selected = [self.abundance(years, fleet, units="numbers") for fleet in layout.fleets]
        return self._landed_rates * jnp.stack(selected, 1)

    def numbers_at(self, step: int, time: float | None = None) -> jax.Array:
        """Numbers a share `time` through a step's mortality, shape (year, area, sex, age).

        Without `time` they are the numbers that fishing acts on, to which catches are proportional.
        """
        if time is None:
            return self.years.numbers[step] * self.years.exposure[step]
        method = self.layout.cycle[step].interpolation
        return interpolate(self.years.numbers[step], self.years.survival[step], time, method)

    def outlook(self, last: Any) -> "AgeOutlook":
        """The stock after the year at position `last`, ready to be carried forward."""
        state = jax.tree.map(
            lambda past, final: jnp.append(past, final[None], 0)[last + 1], self.states, self.final
        )
        return AgeOutlook(self.stock, state, jnp.asarray(self.layout.periods)[last])

    def abundance(
        self,
        years: Any,
        fleet: str | None = None,
        step: str | None = None,
        time: float | None = None,
        units: str = "biomass",
    ) -> jax.Array:
        """What a fleet selects in its area, in tonnes or numbers, at positions `years` among the years.

        Without a fleet it is the whole stock, by default in the first step with mortality.
        """
        layout, stock = self.layout, self.stock
        if fleet is None:
            index = layout.step_index(step or next(part.name for part in layout.cycle if part.mortality))
            per_fish = stock.weight[index] if units == "biomass" else 1.0
            return (self.numbers_at(index, time)[years] * per_fish).sum((1, 2, 3))
        own = layout.fleet_index(fleet)
        index = layout.fleet_steps[own] if step is None else layout.step_index(step)
        gear = stock.gear_in(index)
        per_fish = (gear.weight if units == "biomass" else gear.at_age)[
            jnp.asarray(layout.periods)[years], own
        ]
        return (self.numbers_at(index, time)[years, layout.fleet_areas[own]] * per_fish).sum((1, 2))


def recruitment_multipliers(population: Population, layout: Layout, until: Any) -> jax.Array:
    """Shape (year, area or 1), starting as many years before the model as it has ages."""
    first = layout.years[0] - len(layout.ages)
    multipliers = jnp.ones((layout.years[-1] - first + 1, 1))
    for classes in population.recruitment._year_classes:
        padding = (classes.first_year - first, layout.years[-1] - classes.last_year)
        multipliers = multipliers * jnp.pad(
            classes.multipliers(until), (padding, (0, 0)), constant_values=1.0
        )
    return multipliers


def run_history(
    population: Population, layout: Layout, catch: jax.Array, until: Any, imposed: Any
) -> Trajectory:
    """Run a population whose fields all hold numbers through landed catches, shape (year, fleet).

    `imposed`, shape (year, area or 1), replaces the recruitment multipliers wherever it is not NaN.
    """
    stock, unfished = scaled(build_stock(population, layout))
    initial = unfished
    if population.initial:
        rates = jnp.stack([population.initial.rates.get(fleet, 0.0) for fleet in layout.fleets])
        initial = equilibrium(stock, rates, period=0)
    early, multipliers = jnp.split(recruitment_multipliers(population, layout, until), [len(layout.ages)])
    multipliers = jnp.where(jnp.isnan(imposed), multipliers, imposed)
    state = initial.state(stock)
    if any(classes.first_year < layout.years[0] for classes in population.recruitment._year_classes):
        # The first age class is empty at the year's start unless recruits enter after ageing.
        empty = position(layout.cycle, "recruitment") <= position(layout.cycle, "ageing")
        cohorts = jnp.roll(early[::-1], int(empty), axis=0)
        state = state._replace(numbers=state.numbers * cohorts.T[:, None, :])

    removals_per_tonne = population._removals_per_tonne_landed(layout)
    wanted = catch * removals_per_tonne
    periods = layout.periods if len(layout.period_starts) > 1 else None

    def one_year(state: State, drivers: Any) -> tuple[State, Any]:
        following, year = step(stock, state, drivers[0], drivers[1], 0 if periods is None else drivers[2])
        return following, (year, state)

    final, (years, states) = jax.lax.scan(one_year, state, (wanted, multipliers, periods))
    return Trajectory(
        stock, unfished, initial, years, states, final, multipliers, wanted, 1 / removals_per_tonne
    )
