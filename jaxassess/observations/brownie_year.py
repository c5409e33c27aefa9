"""The annual cycle as tagged fish meet it by length."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..biology import Curve
from ..dynamics import Trajectory
from ..fishery import HarvestRates, soft_cap
from ..parameters import leaves
from .brownie_pass import Stage, backward_pass, grow, move, survive


def numbers_at_length(trajectory: Trajectory, step: int, first: int) -> jax.Array:
    """As fishing meets them, from the year at position `first`; shape (sex, area, year, length)."""
    numbers = trajectory.numbers_at(step)[first:].transpose(2, 1, 0, 3)
    return jnp.einsum("srya,sal->sryl", numbers, trajectory.stock.length_at_age(step)) + 1e-150


def _at_length(trajectory: Trajectory, step: int, by_age: jax.Array) -> jax.Array:
    """Values by (..., sex, age) as their mean at each length in the unfished population."""
    weights = trajectory.unfished.year.numbers[step].sum(0)[..., None] * trajectory.stock.length_at_age(step) + 1e-150
    return jnp.einsum("...sa,sal->...sl", by_age, weights / weights.sum(1, keepdims=True))


def _varies_with_age(value: Any) -> bool:
    return any(isinstance(part, Curve) and part.by == "age" for _, part, _ in leaves(value))


def _fishing(trajectory: Trajectory, step: int, first: int, reporting: Any) -> tuple[Any, jax.Array, Any]:
    """Natural mortality, survival and the chance of being reported in a step, by (sex, area, year, length)."""
    stock, layout = trajectory.stock, trajectory.layout
    part, fishing, fleets = layout.cycle[step], stock.population.fishing, layout.fleets_in(step)
    given = stock.population.natural_mortality
    by_age = _varies_with_age(given) or any(np.ndim(each) for each in jax.tree.leaves(given))
    mortality = part.mortality * (_at_length(trajectory, step, stock.mortality) if by_age else stock.mortality[:, :1])
    mortality = mortality[:, None, None]
    if not len(fleets):
        return mortality, jnp.exp(-mortality), None
    selectivity = stock.gear.of_length
    if _varies_with_age(stock.population.fleets):
        selectivity = selectivity * _at_length(trajectory, step, stock.gear.of_age)
    periods = layout.periods[first:] if len(selectivity) > 1 else slice(None)
    selectivity = selectivity[periods].transpose(1, 2, 0, 3)
    rates = trajectory.rates[first:]

    def by_area(rates: jax.Array) -> jax.Array:
        return sum(  # type: ignore[return-value]
            layout.home[fleet, :, None, None] * rates[:, fleet, None] * selectivity[fleet, :, None] for fleet in fleets
        )

    pressure, reported = by_area(rates), by_area(rates * reporting)
    if isinstance(fishing, HarvestRates) and fishing.cap == "fleet":
        # The cap holds at age; a length can be more exposed than any age, and must stay below 1.
        ceiling = jnp.minimum(fishing._limits(layout.fleets)[1].max(), 0.999)
        capped = soft_cap(pressure, ceiling, 1 - 1e-6)
        pressure, reported = capped, reported * jnp.where(pressure > ceiling, capped / jnp.maximum(pressure, ceiling), 1.0)
    survival, exposure = fishing.outcome(mortality, part.fishing_time, pressure)
    return mortality, survival, exposure * reported


def recapture_chances(
    trajectory: Trajectory, first: int, release_step: int, reporting: Any, pooling: Any, lags: int
) -> jax.Array:
    """The chance that a fish released in each state is reported; shape (lag, sex, area, cell, year, length).

    Years run from position `first`. `reporting` has shape (year, fleet), and `pooling` (area, cell, year).
    """
    stock, layout = trajectory.stock, trajectory.layout
    stages: list[Stage] = []
    reports: list[tuple[int, jax.Array]] = []
    for index, part in enumerate(layout.cycle):
        mortality, survival, reported = _fishing(trajectory, index, first, reporting)
        if reported is not None:
            reports.append((len(stages), reported[:, :, None] * pooling[..., None]))
        if index == release_step:
            rest = stock.population.fishing._after_release(mortality, part.fishing_time, survival)
            stages += [survive(survival / jnp.maximum(rest, 1e-300)), survive(rest)]
            release = len(stages) - 1
        elif part.mortality or reported is not None:
            stages.append(survive(survival))
        if part.movement and stock.movement is not None:
            matrix = stock.movement[None]
            if matrix.shape[-1] > 1:
                by_sex = jnp.broadcast_to(stock.movement[:, :, None], (*matrix.shape[1:3], *stock.mortality.shape))
                matrix = jnp.moveaxis(_at_length(trajectory, index, by_sex), 2, 0)
            stages.append(move(matrix))
        if part.ageing:
            stages.append(grow(jnp.stack([stock.growth(sex).transition(layout.edges) for sex in layout.sexes])))
    this_year: Any = 0.0
    for earlier, chances in reports:
        for stage in reversed(stages[:earlier]):
            chances = stage(chances)
        this_year = this_year + chances
    return backward_pass(this_year, stages[:release], stages[release:], lags)
