"""One year of the population. Equilibria, history, projections and closed loops all go through here."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import Array, Numbers, rearranged
from ..fishery import Harvest, fish_at_rates, take_catch
from .cycle import Step, head_start
from .gear import BerthedGear, berthed
from .layout import Layout
from .processes import add_recruits, change_groups, move_and_age, spawning_biomass, through_block
from .stock import Stock

# What a fleet's target can be in: its catch table's tonnes or numbers, or its total removals.
IN_TONNES, IN_NUMBERS, IN_REMOVALS = 0, 1, 2


class State(NamedTuple):
    """The population at the start of a year."""

    numbers: Float[Array, "*year area sex age"]
    # Back to the oldest year whose young have yet to recruit, oldest first, with each stock's in turn.
    past_ssb: Float[Array, "*year lag"]


class Year(NamedTuple):
    """What happened in a year, or in each of many. The first three have an array for each step."""

    numbers: tuple[Float[Array, "*year area sex age"], ...]  # As the step's mortality begins.
    survival: tuple[Float[Array, "*year area sex age"], ...]
    # A fleet removes numbers x exposure x rate x selectivity.
    exposure: tuple[Float[Array, "*year area sex age"], ...]
    rates: Float[Array, "*year fleet"]  # Harvest rate, or F.
    catch: Float[Array, "*year fleet"]  # Total removals, in tonnes.
    ssb: Float[Array, "*year area"]
    recruits: Float[Array, "*year area"]
    stock_ssb: Float[Array, "*year stock"] | None = None  # If there are several; so too their recruits.
    stock_recruits: Float[Array, "*year stock"] | None = None


class Fishery(NamedTuple):
    """A year's fishing. `target` is each fleet's removals in tonnes, or with `by_rate` its harvest rate or F."""

    target: Float[Array, "*year fleet"]
    by_rate: bool
    period: Int[Array, "..."] | int  # Of selectivity and biology.
    measure: Int[Array, "*year fleet"] | None = None  # What each target is in, if some are not removals.
    given: Float[Array, "*year fleet"] | None = None  # The rates of fleets that have no target.
    gear: dict[int, BerthedGear] | None = None  # By step, if it has been laid out already.


def run_year(stock: Stock, state: State, fishery: Fishery, multipliers: Numbers = 1.0) -> tuple[State, Year]:
    """Carry the population through a year, with recruitment at `multipliers` (one, or by area) times the curve."""

    def recruits_from(this_years_ssb: Array) -> Array:
        parents = state.past_ssb[: len(this_years_ssb)] if stock.layout.lag else this_years_ssb
        return recruitment(stock, parents, multipliers)

    stock = stock.in_period(fishery.period)
    numbers, year = run_cycle(stock, state.numbers, recruits_from, fishery)
    spawned = ssb_of_each_stock(year)
    return State(numbers, jnp.append(state.past_ssb[len(spawned) :], spawned)), year


def ssb_of_each_stock(year: Year) -> Float[Array, " stock"]:
    return year.ssb.sum(keepdims=True) if year.stock_ssb is None else year.stock_ssb


def by_area_and_class(
    layout: Layout, multipliers: Float[Array, "*year column"]
) -> Float[Array, "*year #area #sex"]:
    """From multipliers that are one for all, by area, or by each area of each stock."""
    if not layout.stocks or multipliers.shape[-1] == 1:
        return multipliers[..., None]
    by_stock = multipliers.reshape(*multipliers.shape[:-1], len(layout.stocks), len(layout.areas))
    return jnp.swapaxes(by_stock, -1, -2) @ layout.in_stock


def recruitment(
    stock: Stock, parents: Float[Array, " stock"], multipliers: Numbers
) -> Float[Array, "area sex"]:
    """R = R0 g(SSB/SSB0) m, shared among areas, groups and sexes. g is a stock's curve, and SSB its `parents`."""
    by_stock = [
        r0 * curve.relative(ssb / ssb0 + 1e-300)
        for (curve, r0, ssb0), ssb in zip(stock.stock_recruit, parents, strict=True)
    ]
    on_the_curve = jnp.stack(by_stock) @ stock.layout.in_stock if stock.layout.stocks else by_stock[0]
    return on_the_curve * by_area_and_class(stock.layout, jnp.ravel(multipliers)) * stock.recruit_shares


def run_cycle(
    stock: Stock,
    numbers: Float[Array, "area sex age"],
    recruits_from: Callable[[Array], Array],
    fishery: Fishery | None,
) -> tuple[Float[Array, "area sex age"], Year]:
    """The annual cycle. Each step has recruitment, then mortality with fishing and spawning, movement and ageing.

    `recruits_from` is given the year's SSB of each stock, which is zero until the fish have spawned.
    """
    layout = stock.layout
    rates = catch = jnp.zeros(len(layout.fleets))
    ssb: Array = jnp.zeros(len(layout.areas))
    by_stock, recruits = jnp.zeros(len(layout.in_stock)), jnp.zeros(layout.shape[:2])
    starts, survivals, exposures = [], [], []
    for index, step in enumerate(layout.cycle):
        if (entering := _entering(layout, index)).any():
            new = recruits_from(by_stock) * entering
            recruits = recruits + new
            numbers = add_recruits(numbers, _as_they_enter(stock, step, new))
        numbers = change_groups(stock, index, numbers)

        if fishery is not None and len(layout.fleets_in(index)):
            harvest = _fish(stock, index, numbers, fishery)
            survival, exposure = harvest.survival, harvest.exposure
            rates += _among_all(layout, index, harvest.rates)
            catch += _among_all(layout, index, harvest.catch)
        else:
            natural_mortality = stock.mortality_in(index)
            survival, exposure = stock.population.fishing.outcome(natural_mortality, step.fishing_time, 0.0)

        starts.append(numbers)
        survivals.append(jnp.broadcast_to(survival, numbers.shape))
        exposures.append(jnp.broadcast_to(exposure, numbers.shape))

        if step.spawning is not None:
            before, surviving = through_block(layout.cycle, index, starts, survivals)
            stocks = [before * own[:, None] for own in layout.in_stock] if layout.stocks else [before]
            spawning = jnp.stack([spawning_biomass(stock, step, each, surviving) for each in stocks])
            ssb, by_stock = spawning.sum(0), spawning.sum(1)

        numbers = move_and_age(stock, step, numbers * survival)
    year = Year(tuple(starts), tuple(survivals), tuple(exposures), rates, catch, ssb, recruits.sum(1))
    if layout.stocks:
        year = year._replace(stock_ssb=by_stock, stock_recruits=layout.in_stock @ recruits.sum(0))
    return numbers, year


def _entering(layout: Layout, step: int) -> Bool[np.ndarray, " #sex"]:
    """Whose recruits enter at the start of a step."""
    return (
        np.array(layout.entry_steps) == step
        if layout.entry_steps
        else np.array([layout.cycle[step].recruitment])
    )


def _as_they_enter(stock: Stock, step: Step, recruits: Float[Array, "area sex"]) -> Float[Array, "area sex"]:
    if (early := head_start(step)) is None:
        return recruits
    at, years = stock.layout.step_index(early[0]), early[1]
    return recruits * jnp.exp(stock.mortality_in(at)[:, 0] * years / stock.layout.cycle[at].mortality)


def _fish(stock: Stock, step: int, numbers: Float[Array, "area sex age"], fishery: Fishery) -> Harvest:
    layout, fleets = stock.layout, stock.layout.fleets_in(step)
    gear = fishery.gear[step] if fishery.gear else berthed(stock.gear, layout, step, fishery.period)
    met = stock.encounter(step, numbers, gear)
    if fishery.measure is not None:
        measure = met.by_berth(rearranged(fishery.measure * 1.0, fleets))[..., None, None]
        in_numbers_or_removals = jnp.where(measure == IN_NUMBERS, gear.recorded, gear.killed_weight)
        met = replace(
            met, counted=jnp.where(measure == IN_TONNES, gear.recorded_weight, in_numbers_or_removals)
        )
    if fishery.given is not None:
        met = replace(met, given=rearranged(fishery.given, fleets))
    method = fish_at_rates if fishery.by_rate else take_catch
    return method(stock.population.fishing, met, rearranged(fishery.target, fleets))


def _among_all(layout: Layout, step: int, values: Float[Array, " fishing"]) -> Float[Array, " fleet"]:
    """From the fleets that fish in a step to all of them, with zero for the rest."""
    sources = np.full(len(layout.fleets), -1)
    sources[layout.fleets_in(step)] = np.arange(len(values))
    return rearranged(values, sources)
