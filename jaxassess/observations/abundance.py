"""The parts of an age-structured stock that an index can follow, besides all that a fleet selects."""

import jax.numpy as jnp
from jaxtyping import Float, Int

from ..arrays import Array
from ..dynamics import Trajectory


def recruits_or_ssb(
    trajectory: Trajectory, years: Int[Array, " sample"], fleet: str | None, units: str
) -> Float[Array, " sample"]:
    """In the fleet's area, or without one in all. `years` are positions."""
    layout = trajectory.layout
    by_area = (trajectory.ssb if units == "ssb" else trajectory.years.recruits)[years]
    return by_area.sum(1) if fleet is None else by_area[:, layout.fleet_areas[layout.fleet_index(fleet)]]


def abundance_at_ages(
    trajectory: Trajectory,
    years: Int[Array, " sample"],
    fleet: str | None,
    step: str | None,
    time: float | None,
    units: str,
    ages: tuple[int, int],
) -> Float[Array, " sample"]:
    """`Trajectory.abundance` of the fish from the first of `ages` to the last."""
    layout = trajectory.layout
    if fleet is None:
        index = layout.step_index(step or next(part.name for part in layout.cycle if part.mortality))
        numbers = trajectory.numbers_at(index, time)[years].sum(1)
        at_age = (
            numbers * trajectory.stock.in_years("weight", years)[:, index] if units == "biomass" else numbers
        )
    else:
        own = layout.fleet_index(fleet)
        index = layout.fleet_steps[own] if step is None else layout.step_index(step)
        gear, periods = trajectory.stock.gear_in(index), jnp.asarray(layout.periods)[years]
        per_fish = (gear.weight if units == "biomass" else gear.at_age)[periods, own]
        at_age = trajectory.numbers_at(index, time)[years, layout.fleet_areas[own]] * per_fish
    first, last = map(layout.ages.index, ages)
    return at_age[..., first : last + 1].sum((1, 2))
