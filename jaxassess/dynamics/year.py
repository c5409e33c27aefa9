"""One year of the population. Equilibria, history, projections and closed loops all go through here."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..fishery.mortality import NO_FISH, biomass_of, pressure_of
from .cycle import Step
from .stock import Stock


class State(NamedTuple):
    """The population at the start of a year."""

    numbers: jax.Array  # (area, sex, age)
    past_ssb: jax.Array  # The years back to the oldest that has yet to recruit, oldest first.


class Year(NamedTuple):
    """What happened in a year. The first three have one (area, sex, age) array for each step."""

    numbers: tuple[jax.Array, ...]  # As the step's mortality begins.
    survival: tuple[jax.Array, ...]
    exposure: tuple[jax.Array, ...]  # A fleet removes numbers x exposure x rate x selectivity.
    rates: jax.Array  # (fleet,): harvest rate, or F
    catch: jax.Array  # (fleet,): total removals in tonnes
    ssb: jax.Array  # (area,)
    recruits: jax.Array  # (area,)


def interpolate(numbers: Any, survival: Any, time: float, method: str) -> jax.Array:
    """Numbers a share `time` of the way through a step's mortality."""
    if time == 0:
        return numbers
    if method == "linear" or time == 1:
        return numbers * (1 - time + time * survival)
    return numbers * jnp.maximum(survival, 1e-300) ** time


def advance(stock: Stock, part: Step, numbers: jax.Array) -> jax.Array:
    """Move and age the survivors of a step, shape (..., area, sex, age)."""
    if part.movement and stock.movement is not None:
        numbers = sum(
            numbers[..., origin : origin + 1, :, :] * stock.movement[origin, :, None, :]
            for origin in range(len(stock.movement))
        )  # type: ignore[assignment]
    if part.ageing:
        oldest = np.arange(numbers.shape[-1]) == numbers.shape[-1] - 1
        aged = jnp.pad(numbers[..., :-1], [(0, 0)] * (numbers.ndim - 1) + [(1, 0)])
        numbers = aged + numbers * oldest if stock.layout.plus_group else aged
    return numbers


def _spawning_biomass(stock: Stock, part: Step, numbers: jax.Array, survival: jax.Array) -> jax.Array:
    time, method = part.spawning or 0.0, part.spawning_interpolation or part.interpolation
    if method == "total":
        before, after = (
            (n * stock.spawning_output).sum((1, 2)) + 1e-300 for n in (numbers, numbers * survival)
        )
        return before ** (1 - time) * after**time
    return (interpolate(numbers, survival, time, method) * stock.spawning_output).sum((1, 2))


def _gear_by_area(stock: Stock, fleets: slice | np.ndarray, period: Any) -> tuple[jax.Array, jax.Array]:
    """Selectivity and selected weight, (fleet, area, sex, age), which are zero outside a fleet's area."""
    home = stock.layout.home[fleets][:, :, None, None]
    return home * stock.gear.at_age[period][fleets][:, None], home * stock.gear.weight[period][fleets][
        :, None
    ]


def run_cycle(
    stock: Stock, numbers: jax.Array, recruit: Callable[[Any], Any], period: Any, target: Any, by_rate: bool
) -> tuple[jax.Array, Year]:
    """The annual cycle. `recruit(ssb)` gives recruits by area and sex; `target` is None for no fishing."""
    layout, fishing = stock.layout, stock.population.fishing
    rates = catch = jnp.zeros(len(layout.fleets))
    ssb: Any = None
    records = []
    for index, part in enumerate(layout.cycle):
        if part.recruitment:
            recruits = recruit(ssb)
            numbers = numbers + recruits[..., None] * (np.arange(len(layout.ages)) == 0)
        mortality = stock.mortality * part.mortality
        fleets = layout.fleets_in(index)
        if target is None or not len(fleets):
            survival, exposure = fishing.outcome(mortality, part.fishing_time, 0.0)
        else:
            own: Any = slice(None) if len(fleets) == len(layout.fleets) else fleets
            selectivity, weight = _gear_by_area(stock, own, period)
            names = [layout.fleets[fleet] for fleet in fleets]
            cut = partial(fishing._cut, selectivity=selectivity, home=layout.home[own], fleets=names)
            if by_rate:
                rate = fishing._allowed(target[own], selectivity, cut)
            else:
                rate = fishing._solve(
                    numbers, mortality, part.fishing_time, selectivity, weight, target[own], cut
                )
            survival, exposure = fishing.outcome(mortality, part.fishing_time, pressure_of(rate, selectivity))
            rates, catch = (
                rates.at[own].set(rate),
                catch.at[own].set(rate * biomass_of(numbers * exposure, weight)),
            )
        if part.spawning is not None:
            ssb = _spawning_biomass(stock, part, numbers, survival)
        records.append((numbers, *(jnp.broadcast_to(each, numbers.shape) for each in (survival, exposure))))
        numbers = advance(stock, part, numbers * survival)
    starts, survivals, exposures = zip(*records, strict=True)
    return numbers, Year(starts, survivals, exposures, rates, catch, ssb, recruits.sum(1))


def step(
    stock: Stock, state: State, target: Any, multipliers: Any = 1.0, period: Any = -1, by_rate: bool = False
) -> tuple[State, Year]:
    """Carry the population through a year.

    Args:
        stock: Biology and selectivity.
        state: The population at the start of the year.
        target: Each fleet's catch in tonnes, or with `by_rate` its harvest rate or F; shape (fleet,).
        multipliers: Recruitment relative to the curve; a number, or shape (area,).
        period: The selectivity period; by default the latest.
    """

    def recruit(ssb: Any) -> jax.Array:
        parents = state.past_ssb[0] if stock.layout.lag else ssb.sum()
        expected = stock.r0 * stock.population.recruitment.relative(parents / stock.ssb0 + 1e-300)
        return expected * jnp.reshape(multipliers, (-1, 1)) * stock.recruit_shares

    numbers, year = run_cycle(stock, state.numbers, recruit, period, target, by_rate)
    return State(numbers, jnp.append(state.past_ssb[1:], year.ssb.sum())), year


def vulnerable_biomass(stock: Stock, year: Year, period: Any) -> tuple[jax.Array, jax.Array]:
    """Tonnes that each fleet selects in its own area, and would select in all; shape (..., fleet).

    A fleet's catch is its rate times the first. `year` and `period` may have a leading axis of years.
    """
    layout, weight = stock.layout, stock.gear.weight[period]
    by_area = jnp.stack(
        [
            (year.numbers[step] * year.exposure[step] * weight[..., fleet, None, :, :]).sum((-2, -1))
            for fleet, step in enumerate(layout.fleet_steps)
        ],
        -2,
    )
    return (by_area * layout.home).sum(-1), by_area.sum(-1) + 1e-100


def cap_load(stock: Stock, year: Year, period: Any, rates: jax.Array) -> jax.Array:
    """How near each fleet would be to the harvest cap at `rates`, among this year's fish; it acts above 1."""
    layout, load = stock.layout, jnp.zeros_like(rates)
    for index, part in enumerate(layout.cycle):
        if len(fleets := layout.fleets_in(index)):
            selectivity, weight = _gear_by_area(stock, fleets, period)
            as_fished, at_middle = (
                biomass_of(year.numbers[index] * exposure, weight) + NO_FISH
                for exposure in (year.exposure[index], jnp.exp(-stock.mortality * part.mortality / 2))
            )
            names = [layout.fleets[fleet] for fleet in fleets]
            own = stock.population.fishing._load(
                rates[fleets], selectivity, layout.home[fleets], names, as_fished / at_middle
            )
            load = load.at[fleets].set(own)
    return load
