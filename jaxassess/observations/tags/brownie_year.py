"""The annual cycle as tagged fish meet it by length."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...arrays import Array, added
from ...biology import Growth, NormalSpread, Schnute, VonBertalanffy
from ...dynamics import Layout, Population, Trajectory
from ...dynamics.gear import Gear
from ...errors import require
from ...fishery import after_release, outcome_at_length
from ...fishery.harvest import AfterRelease
from ...parameters import Estimate, is_concrete, leaves, pick
from .backward_pass import Chances, Stage, States, backward_pass, carry_back
from .brownie_samples import BrownieSamples
from .rates_by_length import curves_of_age, differs_by_age, mean_at_length

_WIDEST_BAND = 6  # Beyond this a matrix product is quicker.


class Recaptures(NamedTuple):
    """The chances of being reported. Years and lengths count from the first that any release has."""

    # For a fish that is alive after the release step, by (lag, area, year, cell, sex, length).
    # Or for a fish of each release as it is tagged, by (lag, release, cell).
    chances: Float[Array, "lag ..."]
    totals: Float[Array, "area year cell sex length"]  # Their sum over lags, allowing for tag loss.
    settling: Float[Array, "area year sex length"]  # Survival from release to the end of that step.
    in_release_year: Float[Array, "area year sex length"] | None  # In the rest of that year, if it is needed.


class _Mortality(NamedTuple):
    """A step, for tagged fish."""

    natural: Float[Array, " #year sex #length"]
    survival: Float[Array, " area #year sex #length"]
    # The chance of being caught and reported, or None if no fleet fishes.
    reported: Float[Array, "area year sex length"] | None


class _Fishing(NamedTuple):
    """A step in which tags are reported."""

    step: int
    stages_before: int
    reported: Chances  # For a fish at large at the step's start.


class _Cycle(NamedTuple):
    """The year as stages of survival, movement and growth, in time order."""

    stages: list[Stage]
    fishing: list[_Fishing]
    stages_before_release: int  # Fish join the others once their step's mortality is over.
    rest_of_release_step: AfterRelease


def recaptures(
    samples: BrownieSamples,
    trajectory: Trajectory,
    reported_rates: Float[Array, "year fleet"],
    retained: Float[Array, "lag year"],
    released: Float[Array, "release sex length"] | None = None,
) -> Recaptures:
    """c(k) = T c(k - 1) for every release at once: c(0) is the chance of report this year, and T the year's stages.

    With the shares in which each release's fish are `released`, the chances are by release.
    """
    layout = trajectory.layout
    areas, years, _ = samples.pooling[:, samples.first :].shape
    states = States(len(layout.sexes), len(layout.midpoints) - samples.shortest)
    cycle = _cycle(samples, trajectory, states, reported_rates)

    by_step = [carry_back(cycle.stages[: each.stages_before], each.reported) for each in cycle.fishing]
    this_year = added(by_step)
    release = cycle.stages_before_release
    settling = jnp.broadcast_to(
        cycle.rest_of_release_step.survival, (areas, years, states.sexes, states.lengths)
    )

    def keep(chances: Array) -> Array:
        if released is None:
            return states.unflatten(chances)
        area, year = samples.area, samples.at - samples.first
        at_large = released * settling[area, year]
        return (chances[area, year] * states.in_every_cell(at_large)).sum(2)

    by_lag, totals = backward_pass(this_year, cycle.stages[:release], cycle.stages[release:], retained, keep)
    early = None if samples.has_first_year is None else _in_release_year(cycle, states, samples.release_step)
    return Recaptures(by_lag, states.unflatten(totals), settling, early)


def _cycle(
    samples: BrownieSamples,
    trajectory: Trajectory,
    states: States,
    reported_rates: Float[Array, "year fleet"],
) -> _Cycle:
    stock, layout, shortest = trajectory.stock, trajectory.layout, samples.shortest
    pooling = samples.pooling[:, samples.first :]
    stages: list[Stage] = []
    fishing: list[_Fishing] = []
    for index, step in enumerate(layout.cycle):
        mortality = _mortality(samples, trajectory, index, reported_rates)
        if mortality.reported is not None:
            in_cells = states.in_every_cell(mortality.reported) * pooling[..., None]
            fishing.append(_Fishing(index, len(stages), in_cells))
        if step.mortality or mortality.reported is not None:
            stages.append(states.survive(mortality.survival))
        if index == samples.release_step:
            before_release = len(stages)
            rest = after_release(
                stock.population.fishing, mortality.natural, step.fishing_time, mortality.survival
            )
        if step.movement and stock.movement is not None:
            movement = stock.by_period("movement")
            if movement.shape[-1] > 1:
                by_sex_and_age = movement * np.ones(layout.shape[1:])
                movement = mean_at_length(trajectory, index, by_sex_and_age)[..., shortest:]
            stages.append(states.move(jnp.moveaxis(_by_year(movement, samples, layout), 0, 2)))
        if step.ageing:
            growth = stock.growth_transitions()[..., shortest:, shortest:]
            stages.append(states.grow(_by_year(growth, samples, layout), samples.reach))
    return _Cycle(stages, fishing, before_release, rest)


def _by_year(
    by_period: Float[Array, "#period *rest"], samples: BrownieSamples, layout: Layout
) -> Float[Array, "#year *rest"]:
    """From the first release on. What is the same in every period stays single."""
    return by_period if len(by_period) == 1 else by_period[layout.periods[samples.first :]]


def _in_release_year(
    cycle: _Cycle, states: States, release_step: int
) -> Float[Array, "area year sex length"]:
    """The chance of being reported in the rest of the release step, or in a later step of that year."""
    rest, (areas, years, *_) = cycle.rest_of_release_step, cycle.fishing[0].reported.shape
    chance = jnp.zeros((areas, years, states.sexes, states.lengths))
    for fishing in cycle.fishing:
        if fishing.step >= release_step:
            reported = carry_back(
                cycle.stages[cycle.stages_before_release : fishing.stages_before], fishing.reported
            )
            in_any_cell = states.unflatten(reported.sum(2))
            chance += in_any_cell * (rest.survival if fishing.step > release_step else rest.still_fished)
    return chance


def _mortality(
    samples: BrownieSamples, trajectory: Trajectory, step: int, reported_rates: Float[Array, "year fleet"]
) -> _Mortality:
    """As for the population, but with selectivity at length."""
    stock, layout = trajectory.stock, trajectory.layout
    given, by_age = stock.population.natural_mortality, stock.by_period("mortality")
    natural = by_age[..., :1]
    if curves_of_age(given) or differs_by_age(given) or "mortality" in stock.changing:
        natural = mean_at_length(trajectory, step, by_age)[..., samples.shortest :]
    natural = _by_year(natural, samples, layout) * layout.cycle[step].mortality
    fleets = [layout.fleets[fleet] for fleet in layout.fleets_in(step)]
    if not fleets:
        return _Mortality(natural, jnp.exp(-natural) * jnp.ones((len(layout.areas), 1, 1, 1)), None)
    rates, gear = jnp.stack([trajectory.rates[samples.first :], reported_rates]), stock.gear
    pressure, reported_pressure = _pressure_at_length(samples, trajectory, step, gear, rates)
    if gear.discarded_dead is not None:
        pressure = (
            pressure + _pressure_at_length(samples, trajectory, step, gear.discarded_dead, rates[:1])[0]
        )
    time = layout.cycle[step].fishing_time
    return _Mortality(
        natural,
        *outcome_at_length(stock.population.fishing, fleets, natural, time, pressure, reported_pressure),
    )


def _pressure_at_length(
    samples: BrownieSamples,
    trajectory: Trajectory,
    step: int,
    gear: Gear,
    rates: Float[Array, "kind year fleet"],
) -> Float[Array, "kind area year sex length"]:
    """Pressure(l) = the sum of u s(l) over the step's fleets in each area, for two kinds of rate: all, and reported.

    Each year's rates are put in the column of that year's selectivity period, and zeros in the others. The sum is
    then one matrix product, whose gradient is much quicker than that of looking selectivity up by year.
    """
    stock, layout = trajectory.stock, trajectory.layout
    selectivity = gear.by_length
    if curves_of_age(stock.population.fleets) or stock.gear.discarded is not None:
        selectivity = selectivity * mean_at_length(trajectory, step, gear.of_age)
    in_step = rates * (np.array(layout.fleet_steps) == step)
    in_area = in_step[:, None] * layout.home.T[:, None]
    in_period = in_area[..., None, :] * np.eye(len(selectivity))[layout.periods[samples.first :], :, None]
    return jnp.tensordot(in_period, selectivity[..., samples.shortest :], 2)


def growth_reach(population: Population, layout: Layout) -> int | None:
    """The most bins that a fish grows in a year, if growth is fixed and that is only a few."""
    require(population.growth is not None, "Brownie tags by length need a growth curve. Follow them by age.")
    require(
        not layout.change_steps, "Brownie tags cannot follow fish that change group. Use RecaptureCounts."
    )
    if "growth" in layout.varying:
        return None
    edges, reach = layout.edges, 2
    for sex in layout.sexes:
        growth = pick(population.growth, "growth", sex=sex)
        estimated = any(
            isinstance(part, Estimate) and "spread" not in path for path, part, _ in leaves(growth)
        )
        plain = type(growth) in (Schnute, VonBertalanffy) and growth.increment_cv is None
        if estimated or not plain or not is_concrete(growth):
            return None
        with jax.ensure_compile_time_eval():
            grown = edges + np.asarray(_increment(replace(growth, spread=NormalSpread(0.1)), edges))
        reach = max(reach, int(np.max(np.searchsorted(edges, grown[1:]) - np.arange(1, len(edges)))))
    return reach if reach <= _WIDEST_BAND else None


@jax.jit
def _increment(growth: Growth, edges: Array) -> Array:
    return growth.increment(edges)
