"""The annual cycle as tagged fish meet it by length."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...biology import Constant, Curve, NormalSpread, Schnute, VonBertalanffy
from ...dynamics import Layout, Population, Trajectory
from ...errors import Findings
from ...fishery import HarvestRates, soft_cap
from ...parameters import Estimate, is_concrete, leaves, pick, start_of
from ..samples import Samples
from .backward_pass import Chances, Stage, States, backward_pass, carry_back

_WIDEST_BAND = 6  # Beyond this a matrix product is quicker.


class Recaptures(NamedTuple):
    """Years and lengths count from the first that any release has."""

    chances: jax.Array  # (lag, area, year, sex, cell, length), for a fish alive after the release step
    totals: jax.Array  # (area, year, sex, cell, length): their sum over lags, allowing for tag loss
    settling: jax.Array  # (area, year, sex, length): survival from release to the end of that step
    in_release_year: jax.Array | None  # The same shape: the chance of being reported in the rest of that year


def growth_reach(population: Population, layout: Layout) -> int | None:
    """The most bins that a fish grows in a year, if growth is fixed and that is only a few."""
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
            grown = edges + np.asarray(_increment(growth._replace(spread=NormalSpread(0.1)), edges))
        reach = max(reach, int(np.max(np.searchsorted(edges, grown[1:]) - np.arange(1, len(edges)))))
    return reach if reach <= _WIDEST_BAND else None


@jax.jit
def _increment(growth: Any, edges: Any) -> jax.Array:
    return growth.increment(edges)  # type: ignore[no-any-return]


def _at_length(trajectory: Trajectory, step: int, by_age: jax.Array) -> jax.Array:
    """Values by (..., sex, age) as their mean at each length in the unfished population."""
    weights = (
        trajectory.unfished.year.numbers[step].sum(0)[..., None] * trajectory.stock.length_at_age(step)
        + 1e-150
    )
    return jnp.einsum("...sa,sal->...sl", by_age, weights / weights.sum(1, keepdims=True))


def _varies_with_age(value: Any) -> bool:
    return any(isinstance(part, Curve) and part.by == "age" for _, part, _ in leaves(value))


def _depends_on_age(value: object) -> bool:
    return any(
        isinstance(part, Curve) and part.by == "age" and not isinstance(part, Constant)
        for _, part, _ in leaves(value)
    )


def note_rates_by_age(population: Population, fleets_used: np.ndarray, findings: Findings) -> None:
    """Warn of rates by age, which a fish followed by length can only meet as their mean at that length."""
    mortality = population.natural_mortality
    listed = any(start_of(each).ndim for each in jax.tree.leaves(mortality))
    fleets = [
        f"the selectivity of {name}"
        for (name, fleet), used in zip(population.fleets.items(), fleets_used, strict=True)
        if used and _depends_on_age(fleet.selectivity)
    ]
    others = {
        "natural mortality": listed or _depends_on_age(mortality),
        "movement": _depends_on_age(population.movement),
    }
    if by_age := fleets + [name for name, applies in others.items() if applies]:
        findings.note(
            f"Brownie tags are followed by length, but {' and '.join(by_age)} go{'es' * (len(by_age) == 1)} by age. A "
            "tagged fish meets the mean over the ages at its length, which is poor where growth has slowed. Use "
            "selectivity by length, or RecaptureCounts, which follows tags by age."
        )


def _mortality(
    samples: Samples, trajectory: Trajectory, step: int, reported_rates: jax.Array
) -> tuple[Any, Any, Any]:
    """A step's natural mortality, survival and chance of being reported, by (area, year, sex, length)."""
    stock, layout, first, shortest = (
        trajectory.stock,
        trajectory.layout,
        samples["first"],
        samples["shortest"],
    )
    part, fishing, fleets = layout.cycle[step], stock.population.fishing, layout.fleets_in(step)
    given = stock.population.natural_mortality
    by_age = _varies_with_age(given) or any(np.ndim(each) for each in jax.tree.leaves(given))
    mortality = (
        _at_length(trajectory, step, stock.mortality)[:, shortest:] if by_age else stock.mortality[:, :1]
    )
    mortality = mortality * part.mortality
    if not len(fleets):
        return mortality, jnp.exp(-mortality) * jnp.ones((len(layout.areas), 1, 1, 1)), None
    selectivity = stock.gear.of_length
    if _varies_with_age(stock.population.fleets):
        selectivity = selectivity * _at_length(trajectory, step, stock.gear.of_age)
    selectivity = selectivity[..., shortest:]
    rates = jnp.stack([trajectory.rates[first:], reported_rates]) * (np.array(layout.fleet_steps) == step)
    # Pressure and reported pressure in every area, from one matrix product over periods and fleets.
    weights = rates[:, None] * layout.home.T[:, None]
    weights = weights[..., None, :] * np.eye(len(selectivity))[layout.periods[first:], :, None]
    pressure, reported = jnp.tensordot(weights, selectivity, 2)
    if isinstance(fishing, HarvestRates) and fishing.cap == "fleet":
        # The cap holds at age; a length can be more exposed than any age, and must stay below 1.
        ceiling = jnp.minimum(fishing._limits([layout.fleets[fleet] for fleet in fleets])[1].max(), 0.999)
        share = jnp.where(
            pressure > ceiling, soft_cap(pressure, ceiling, 1 - 1e-6) / jnp.maximum(pressure, ceiling), 1.0
        )
        pressure, reported = pressure * share, reported * share
    survival, exposure = fishing.outcome(mortality, part.fishing_time, pressure)
    return mortality, survival, exposure * reported


def recaptures(
    samples: Samples, trajectory: Trajectory, reported_rates: jax.Array, retained: jax.Array
) -> Recaptures:
    """`reported_rates` has shape (year, fleet), and `retained` (lag, release year)."""
    stock, layout, shortest = trajectory.stock, trajectory.layout, samples["shortest"]
    pooling, fishing = samples["pooling"][:, samples["first"] :], stock.population.fishing
    states = States(pooling.shape[1], len(layout.sexes), pooling.shape[2], len(layout.midpoints) - shortest)
    stages: list[Stage] = []
    reports: list[tuple[int, int, Chances]] = []  # Each fishing step, the stages before it, and its chances.
    for index, part in enumerate(layout.cycle):
        mortality, survival, reported = _mortality(samples, trajectory, index, reported_rates)
        if reported is not None:
            in_cells = reported[..., None, :] * pooling[:, :, None, :, None]
            reports.append((index, len(stages), [states.flatten(each) for each in in_cells]))
        if part.mortality or reported is not None:
            stages.append(states.survive(survival))
        if index == samples["release_step"]:
            release = len(stages)
            settling = fishing._after_release(mortality, part.fishing_time, survival)
            still_fished = fishing._caught_after_release(part.fishing_time, survival)
        if part.movement and stock.movement is not None:
            matrix = stock.movement[:, :, None]
            if matrix.shape[-1] > 1:
                matrix = _at_length(trajectory, index, matrix * jnp.ones_like(stock.mortality))[
                    ..., shortest:
                ]
            stages.append(states.move(matrix))
        if part.ageing:
            growth = jnp.stack([stock.growth(sex).transition(layout.edges) for sex in layout.sexes])
            stages.append(states.grow(growth[:, shortest:, shortest:], samples["reach"]))
    from_start = [carry_back(stages[:before], chances) for _, before, chances in reports]
    this_year = [functools.reduce(jnp.add, by_step) for by_step in zip(*from_start, strict=True)]
    by_lag, totals = backward_pass(this_year, stages[:release], stages[release:], retained)
    settling = jnp.broadcast_to(settling, (len(layout.areas), states.years, states.sexes, states.lengths))

    in_release_year = None
    if samples["has_first_year"] is not None:
        in_release_year = jnp.zeros_like(settling)
        for index, before, chances in reports:
            if index >= samples["release_step"]:
                in_any_cell = states.unflatten(jnp.stack(carry_back(stages[release:before], chances))).sum(-2)
                in_release_year += in_any_cell * (
                    settling if index > samples["release_step"] else still_fished
                )
    return Recaptures(states.unflatten(by_lag), states.unflatten(totals), settling, in_release_year)
