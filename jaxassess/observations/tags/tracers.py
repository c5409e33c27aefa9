"""Tagged cohorts followed forward by age."""

from collections.abc import Callable
from typing import TypedDict, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...arrays import Array, added
from ...dynamics import Layout, Step, Trajectory, move_and_age, numbers_within
from ...dynamics.cycle import mortality_block
from ...dynamics.processes import change_groups
from ...errors import require
from ...fishery import after_release
from ...tables import group_rows
from ..bins import length_bins
from ..cells import at_length_in
from ..context import Context
from .base import Tags, TagSamples, selectivity_of_releases
from .loss import years_at_liberty


class CohortSamples(TagSamples):
    """An event is the releases of one year, area and fleet, and a cohort is the events of one year.

    A pair is a cohort in one of its years at liberty. Years, areas, fleets and cohorts are positions.
    """

    release_at: Int[Array, " event"]  # The year.
    release_area: Int[Array, " event"]
    selector: Int[Array, " event"]  # The fleet, or -1 if it is unknown.
    release_cohort: Int[Array, " event"]
    cohort_at: Int[Array, " cohort"]  # The year.
    # The fish released, by what is known of them: nothing, age or length. None if there are no such fish.
    release_total: Float[Array, "event 1"] | None
    release_at_age: Float[Array, "event age"] | None
    release_at_length: Float[Array, "event release_bin"] | None
    release_bins: Float[Array, "length release_bin"] | None = None
    pair_cohort: Int[Array, " pair"]
    pair_lag: Int[Array, " pair"]


class Cohorts(TypedDict):
    """The entries of `CohortSamples` that come from the table of releases."""

    release_at: np.ndarray
    release_area: np.ndarray
    selector: np.ndarray
    release_cohort: np.ndarray
    cohort_at: np.ndarray
    release_total: np.ndarray | None
    release_at_age: np.ndarray | None
    release_at_length: np.ndarray | None
    release_bins: np.ndarray | None
    release_step: int
    release_fleets: tuple[str, ...]
    release_fleet: np.ndarray


Data = TypeVar("Data", bound=CohortSamples)


class AgeTags(Tags[Data]):
    """Tags whose releases become numbers at age, one cohort for each release year.

    A release of known length or age is shared among sexes and ages like the fleet's catch of that length
    or age; one with neither, like its whole catch. Without a fleet, it is like the population.
    """

    def _cohorts(self, context: Context) -> Cohorts:
        layout, findings, table = context.layout, context.findings, self.releases
        rows = self._locate_releases(context)
        first, event = group_rows(rows.year, rows.area, rows.fleet)
        years, cohort = np.unique(rows.year[first], return_inverse=True)
        by_length, by_age = table.has("length_cm"), table.has("age")
        table.reject(findings, by_length & by_age, "has both a length and an age. Keep one.")

        def counts(chosen: np.ndarray, cell: np.ndarray, cells: int) -> np.ndarray | None:
            matrix = np.zeros((len(first), cells))
            np.add.at(matrix, (event[chosen], cell[chosen]), table["count"][chosen])
            return matrix if chosen.any() else None

        at_length = in_bins = None
        if by_length.any():
            bins = length_bins(layout.edges, self.length_edges, table, False, False)
            at_length = counts(by_length, bins.locate(table, "length_cm", findings), len(bins.lower))
            in_bins = bins.matrix
        release_year = context.years(self.recaptures, "release_year")
        of_recapture = np.where(np.isin(release_year, years), np.searchsorted(years, release_year), -1)
        self._reject_excess(context, of_recapture, np.bincount(cohort[event], table["count"]))
        return Cohorts(
            release_at=rows.year[first],
            release_area=rows.area[first],
            selector=rows.fleet[first],
            release_cohort=cohort,
            cohort_at=years,
            release_total=counts(~by_length & ~by_age, 0 * event, 1),
            release_at_age=counts(by_age, table.offsets("age", layout.ages, findings), len(layout.ages)),
            release_at_length=at_length,
            release_bins=in_bins,
            release_step=rows.step,
            release_fleets=rows.named_fleets,
            release_fleet=rows.named_fleet[first],
        )

    def _released(self, samples: Data, trajectory: Trajectory) -> Float[Array, "event sex age"]:
        return released_at_age(samples, trajectory)

    def _at_large(
        self, samples: Data, trajectory: Trajectory
    ) -> list[Float[Array, "lag cohort area sex age"]]:
        """For each step, the tagged fish as its mortality begins, before any tag is lost."""
        layout = trajectory.layout
        alive = self._surviving(layout, samples, samples.release_at)
        tagged = self._released(samples, trajectory) * alive[:, None, None]
        by_cohort = jnp.zeros((len(samples.cohort_at), *layout.shape))
        by_cohort = by_cohort.at[samples.release_cohort, samples.release_area].add(tagged)
        return follow_cohorts(trajectory, by_cohort, samples.cohort_at, samples.release_step, samples.lags)

    def _still_tagged(
        self, layout: Layout, samples: Data, release: Int[Array, " pair"], at_liberty: Float[Array, " pair"]
    ) -> Float[Array, " pair"]:
        return self._retained(layout.years, release, at_liberty)

    def _marked(
        self, samples: Data, trajectory: Trajectory, at_large: list[Array], step: int, time: float | None
    ) -> Float[Array, "pair area sex age"]:
        """Those that still carry a tag, at a time within a step as for `Trajectory.numbers_at`."""
        layout, lag = trajectory.layout, samples.pair_lag
        release_year = samples.cohort_at[samples.pair_cohort]
        tagged, year = at_large[step][lag, samples.pair_cohort], release_year + lag

        def retained(share: float) -> Array:
            at_liberty = years_at_liberty(layout, samples.release_step, lag, step, share)
            return self._still_tagged(layout, samples, release_year, at_liberty)[:, None, None, None]

        if time is None:
            return tagged * trajectory.years.exposure[step][year] * retained(layout.cycle[step].fishing_time)
        require(
            time == 1 or len(mortality_block(layout.cycle, step)) == 1,
            "tags cannot be scanned part-way through a mortality that spans several steps. Set time = 1.",
        )
        survival = trajectory.years.survival[step][year] * retained(1) / retained(0)
        return numbers_within(tagged * retained(0), survival, time, layout.cycle[step].interpolation)


def released_at_age(samples: CohortSamples, trajectory: Trajectory) -> Float[Array, "event sex age"]:
    """T(a) = T P(a | what is known of the fish), where P is that among the fish that the fleet selects."""
    stock, step = trajectory.stock, samples.release_step
    gear = stock.gear_in(step, samples.release_fleets).part("all")

    def selectivity(values: Array) -> Array:
        return selectivity_of_releases(trajectory.layout, values, samples.release_at, samples.selector)

    numbers = trajectory.numbers_at(step)[samples.release_at, samples.release_area]
    caught = numbers * selectivity(gear.at_age) + 1e-150
    parts = []
    if samples.release_total is not None:
        parts.append(samples.release_total[..., None] * caught / caught.sum((1, 2), keepdims=True))
    if samples.release_at_age is not None:
        parts.append(samples.release_at_age[:, None] * caught / caught.sum(1, keepdims=True))
    if samples.release_at_length is not None and samples.release_bins is not None:
        numbers, of_length = numbers * selectivity(gear.of_age), selectivity(gear.by_length)
        length_at_age = stock.length_at_age_by_period(step)
        period = jnp.asarray(trajectory.layout.periods)[samples.release_at]
        caught_in_bin = (at_length_in(numbers, length_at_age, period) * of_length).sum(
            1
        ) @ samples.release_bins
        share_tagged = (samples.release_at_length / (caught_in_bin + 1e-150)) @ samples.release_bins.T
        parts.append(
            numbers * at_length_in(share_tagged[:, None] * of_length, length_at_age.swapaxes(2, 3), period)
        )
    return added(parts)


def follow_cohorts(
    trajectory: Trajectory,
    released: Float[Array, "cohort area sex age"],
    release_year: Int[Array, " cohort"],
    release_step: int,
    lags: int,
) -> list[Float[Array, "lag cohort area sex age"]]:
    """Tagged fish survive, move and age with the population. There is an array for the start of each step."""
    stock, cycle, lag = trajectory.stock, trajectory.layout.cycle, jnp.arange(lags + 1)
    year = jnp.minimum(lag[:, None] + release_year, len(trajectory.layout.years) - 1)
    survivals = [survival[year] for survival in trajectory.years.survival]
    natural_mortality = stock.in_years("mortality", release_year)[:, None] * cycle[release_step].mortality
    rest_of_step = after_release(
        stock.population.fishing,
        natural_mortality,
        cycle[release_step].fishing_time,
        survivals[release_step][0],
    )
    joining = released * rest_of_step.survival

    def in_own_years(process: Callable[..., Array], step: Step | int, tagged: Array, year: Array) -> Array:
        """Each cohort meets the rates of the year that it has reached."""
        if not {"movement", "group_changes"} & set(stock.changing):
            return process(stock, step, tagged)
        period = jnp.asarray(trajectory.layout.periods)[year]
        return jax.vmap(lambda own, fish: process(stock.in_period(own), step, fish))(period, tagged)

    def one_year(tagged: Array, drivers: tuple[Array, Array, list[Array]]) -> tuple[Array, list[Array]]:
        (lag, year, survival), starts = drivers, []
        for index, step in enumerate(cycle):
            if index in trajectory.layout.change_steps:
                tagged = in_own_years(change_groups, index, tagged, year)
            starts.append(tagged)
            tagged = tagged * survival[index]
            if index == release_step:
                tagged = tagged + (lag == 0) * joining
            tagged = in_own_years(move_and_age, step, tagged, year)
        return tagged, starts

    none_yet = cast(Array, jnp.zeros_like(joining))
    return jax.lax.scan(one_year, none_yet, (lag, year, survivals))[1]
