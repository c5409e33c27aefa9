"""The releases of every year and area, followed forward together by their age at release.

A fish keeps its place on the age axis, and it is the rates that slide along as it ages. Fish of different release
ages therefore stay apart, even in the plus group, and one pass serves groups by age as well as pooled ones.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...arrays import Array, Position
from ...dynamics import Layout, Trajectory
from ...fishery import after_release
from .brownie_age_samples import BrownieAgeSamples

Tagged = Float[
    Array, "area origin cohort sex age"
]  # `origin` is the area of release, and `age` that at release.
Reports = Float[
    Array, "area origin cohort #age"
]  # Summed over sexes, and over ages unless groups are by age.


class _Step(NamedTuple):
    """A step's rates. Their age axis runs on past the oldest age, for as long as tags are followed."""

    survival: Float[Array, "year area sex later_age"]
    reported: Float[Array, "year area sex later_age"] | None  # For a fish at large at the step's start.
    movement: Float[Array, "#year area area #sex #later_age"] | None
    older: int  # How much older a fish is in this step than in the release step of the same year.


def _reported_pressure(
    trajectory: Trajectory, reported_rates: Float[Array, "year fleet"], step: int
) -> Float[Array, "year area sex age"]:
    """The sum of u' s over a step's fleets in each area, where s is the selectivity by which tags come back."""
    layout = trajectory.layout
    fishes_here = layout.home * (np.array(layout.fleet_steps) == step)[:, None]
    selectivity = trajectory.stock.gear.at_age[layout.periods]
    return jnp.einsum("yf,fr,yfsa->yrsa", reported_rates, fishes_here, selectivity)


def _movement(trajectory: Trajectory) -> Float[Array, "#year area area #sex #age"] | None:
    """The chance of going from each area to each."""
    return None if trajectory.stock.movement is None else trajectory.stock.in_years("movement")


def _natural_mortality(trajectory: Trajectory) -> Float[Array, "#year #area sex age"]:
    """Per year."""
    return trajectory.stock.in_years("mortality")[:, None]


def fishing_steps(layout: Layout) -> list[int]:
    """The steps in which tags can come back."""
    return [step for step in range(len(layout.cycle)) if len(layout.fleets_in(step))]


def _steps(
    samples: BrownieAgeSamples, trajectory: Trajectory, reported_rates: Float[Array, "year fleet"]
) -> list[_Step]:
    layout, years, movement = trajectory.layout, trajectory.years, _movement(trajectory)
    birthdays = np.cumsum([0, *(step.ageing for step in layout.cycle)])

    def run_on(
        values: Float[Array, "*axes age"], oldest_stay: bool = True
    ) -> Float[Array, "*axes later_age"]:
        oldest = values[..., -1:] * oldest_stay
        return jnp.append(values, jnp.repeat(oldest, samples.lags + 1, -1), -1)

    if movement is not None and movement.shape[-1] > 1:
        movement = run_on(movement)
    steps = []
    for index, step in enumerate(layout.cycle):
        reported = None
        if index in fishing_steps(layout):
            pressure = _reported_pressure(trajectory, reported_rates, index)
            # Without a plus group the oldest fish die, and so are never reported again.
            reported = run_on(years.exposure[index] * pressure, layout.plus_group)
        older = int(birthdays[index] - birthdays[samples.release_step])
        steps.append(
            _Step(run_on(years.survival[index]), reported, movement if step.movement else None, older)
        )
    return steps


def _met(
    rates: Float[Array, "#year *areas sex later_age"], year: Int[Array, " cohort"], older: Position, ages: int
) -> Float[Array, "*areas 1 #cohort sex #age"]:
    """The rates that each cohort meets in its `year`, when it is that much `older` than at release."""
    if rates.shape[-1] > 1:
        rates = jax.lax.dynamic_slice_in_dim(rates, older, ages, -1)
    by_cohort = rates[year] if len(rates) > 1 else rates
    return jnp.moveaxis(by_cohort, 0, -3)[..., None, :, :, :]


def reported_fish(
    samples: BrownieAgeSamples,
    trajectory: Trajectory,
    released: Float[Array, "origin cohort sex age"],
    reported_rates: Float[Array, "year fleet"],
    retained: Mapping[int, Float[Array, "lag cohort"]],
) -> Float[Array, "lag area origin cohort #age"]:
    """The fish expected to be reported in each year at liberty, from the year of release on.

    In each step, tagged fish x exposure x the sum of u' s are reported, times the share `retained` by that
    step's fishing. The fish then survive and move as the population does.
    """
    layout, release_step = trajectory.layout, samples.release_step
    steps, ages = _steps(samples, trajectory, reported_rates), len(layout.ages)
    none_reported = jnp.zeros((len(layout.areas), *released.shape[:2], 1 if samples.age is None else ages))

    def met(rates: Array, index: int, lag: Position) -> Array:
        # The samples' `pooling` leaves out the years after the model's last.
        year = jnp.minimum(samples.cohort_at + lag, len(layout.years) - 1)
        return _met(rates, year, lag + steps[index].older, ages)

    def reports(tagged: Tagged, index: int, lag: Position) -> Reports:
        if (chance := steps[index].reported) is None:
            return none_reported
        caught = tagged * met(chance, index, lag)
        summed = caught.sum((3, 4))[..., None] if samples.age is None else caught.sum(3)
        return summed * jnp.asarray(retained[index])[lag][:, None]

    def moved(tagged: Tagged, index: int, lag: Position) -> Tagged:
        if (movement := steps[index].movement) is None:
            return tagged
        first, *others = (
            fish * onward for fish, onward in zip(tagged, met(movement, index, lag), strict=True)
        )
        return sum(others, first)

    def rest_of_year(tagged: Tagged, lag: Position, first_step: int = 0) -> tuple[Tagged, Reports]:
        reported = none_reported
        for index in range(first_step, len(steps)):
            reported = reported + reports(tagged, index, lag)
            if layout.cycle[index].mortality or steps[index].reported is not None:
                tagged = tagged * met(steps[index].survival, index, lag)
            tagged = moved(tagged, index, lag)
        return tagged, reported

    rest_of_step = after_release(
        trajectory.stock.population.fishing,
        _natural_mortality(trajectory) * layout.cycle[release_step].mortality,
        layout.cycle[release_step].fishing_time,
        trajectory.years.survival[release_step],
    )
    tagged: Tagged = jnp.eye(len(layout.areas))[:, :, None, None, None] * released
    at_once = reports(tagged * met(rest_of_step.still_fished, release_step, 0), release_step, 0)
    tagged = moved(tagged * met(rest_of_step.survival, release_step, 0), release_step, 0)
    tagged, in_later_steps = rest_of_year(tagged, 0, release_step + 1)
    _, in_later_years = jax.lax.scan(rest_of_year, tagged, jnp.arange(1, samples.lags + 1))
    return jnp.append((at_once + in_later_steps)[None], in_later_years, 0)
