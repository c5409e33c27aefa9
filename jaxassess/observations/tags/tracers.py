"""Tagged cohorts followed forward by age."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...dynamics import Trajectory, advance
from ...dynamics.year import interpolate
from ...tables import group_rows
from ..bins import length_bins
from ..cells import to_length
from ..context import Context
from ..samples import Samples
from .base import Tags


class AgeTags(Tags):
    """Tags whose releases become numbers at age, one cohort for each release year.

    A release of known length or age is shared among sexes and ages like the fleet's catch of that length
    or age; one with neither, like its whole catch. Without a fleet, it is like the population.
    """

    def _cohorts(self, context: Context) -> tuple[np.ndarray, dict[str, Any]]:
        """The cohorts' years as positions, and the releases as arrays by event (year, area and fleet)."""
        layout, table = context.layout, self.releases
        years = context.years(table)
        areas, fleets, arrays = self._release_places(context)
        first, event = group_rows(years, areas, fleets)
        cohorts, cohort = np.unique(years[first], return_inverse=True)
        by_length, by_age = table.has("length_cm"), table.has("age")
        table.reject(
            context.findings, by_length & by_age, lambda _: "has both a length and an age. Keep one."
        )

        def counts(rows: np.ndarray, cell: np.ndarray, cells: int) -> np.ndarray | None:
            matrix = np.zeros((len(first), cells))
            np.add.at(matrix, (event[rows], cell[rows]), table["count"][rows])
            return matrix if rows.any() else None

        arrays |= {"release_at_length": None, "release_fleet": arrays["release_fleet"][first]}
        if by_length.any():
            bins = length_bins(layout.edges, self.length_edges, table, False, False)
            length = bins.locate(table, "length_cm", context.findings)
            arrays |= {
                "release_at_length": counts(by_length, length, len(bins.lower)),
                "release_bins": bins.matrix,
            }
        released = np.bincount(cohort[event], table["count"])
        release = context.years(self.recaptures, "release_year")
        self._reject_excess(
            context, np.where(np.isin(release, cohorts), np.searchsorted(cohorts, release), -1), released
        )
        return cohorts, arrays | {
            "release_at_age": counts(
                by_age, table.offsets("age", layout.ages, context.findings), len(layout.ages)
            ),
            "release_total": counts(~by_length & ~by_age, 0 * event, 1),
            "release_at": years[first],
            "release_area": areas[first],
            "selector": fleets[first],
            "release_cohort": cohort,
            "cohort_at": cohorts,
        }

    def _released(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Fish that survive tagging, shape (cohort, area, sex, age)."""
        layout, step, at = trajectory.layout, samples["release_step"], samples["release_at"]
        gear = trajectory.stock.gear_in(step)

        def selectivity(values: jax.Array) -> jax.Array:
            own = values[jnp.asarray(layout.periods)[at], samples["selector"]]
            return jnp.where((samples["selector"] >= 0)[:, None, None], own, 1.0)

        numbers = trajectory.numbers_at(step)[at, samples["release_area"]]
        caught = numbers * selectivity(gear.at_age) + 1e-150
        tagged: Any = 0.0
        if samples["release_total"] is not None:
            tagged += samples["release_total"][..., None] * caught / caught.sum((1, 2), keepdims=True)
        if samples["release_at_age"] is not None:
            tagged += samples["release_at_age"][:, None] * caught / caught.sum(1, keepdims=True)
        if samples["release_at_length"] is not None:
            numbers, of_length = numbers * selectivity(gear.of_age), selectivity(gear.of_length)
            length_at_age, bins = trajectory.stock.length_at_age(step), samples["release_bins"]
            in_bin = (to_length(numbers, length_at_age) * of_length).sum(1) @ bins
            share = (samples["release_at_length"] / (in_bin + 1e-150)) @ bins.T
            tagged += numbers * jnp.einsum("nsl,sal->nsa", share[:, None] * of_length, length_at_age)
        alive = self._surviving(layout, samples, at)
        empty = jnp.zeros((len(samples["cohort_at"]), *layout.shape))
        return empty.at[samples["release_cohort"], samples["release_area"]].add(tagged * alive[:, None, None])

    def _at_large(self, samples: Samples, trajectory: Trajectory) -> list[jax.Array]:
        """For each step, tagged fish as its mortality begins, before tag loss; (lag, cohort, area, sex, age)."""
        stock, layout = trajectory.stock, trajectory.layout
        lags = jnp.arange(samples["lags"] + 1)
        year = jnp.minimum(lags[:, None] + samples["cohort_at"], len(layout.years) - 1)
        release = layout.cycle[samples["release_step"]]
        released = self._released(samples, trajectory) * stock.population.fishing._after_release(
            stock.mortality * release.mortality,
            release.fishing_time,
            trajectory.years.survival[samples["release_step"]][year[0]],
        )

        def one_year(tagged: jax.Array, drivers: Any) -> tuple[jax.Array, list[jax.Array]]:
            starts = []
            for index, (part, survival) in enumerate(zip(layout.cycle, drivers[1], strict=True)):
                starts.append(tagged)
                tagged = tagged * survival
                if index == samples["release_step"]:
                    tagged = tagged + (drivers[0] == 0) * released
                tagged = advance(stock, part, tagged)
            return tagged, starts

        survivals = [survival[year] for survival in trajectory.years.survival]
        return jax.lax.scan(one_year, jnp.zeros_like(released), (lags, survivals))[1]

    def _marked(
        self,
        samples: Samples,
        trajectory: Trajectory,
        at_large: list[jax.Array],
        step: int,
        time: float | None,
    ) -> jax.Array:
        """Fish with a tag for each pair of cohort and year, as `Trajectory.numbers_at`; (pair, area, sex, age)."""
        layout, lag, cohort = trajectory.layout, samples["pair_lag"], samples["pair_cohort"]
        release = samples["cohort_at"][cohort]
        clock = np.cumsum([0, *(part._tag_loss for part in layout.cycle)])

        def moment(step: int, share: float) -> float:
            return clock[step] + share * (clock[step + 1] - clock[step])

        def retained(share: float) -> jax.Array:
            since = (
                lag
                + moment(step, share)
                - moment(samples["release_step"], layout.cycle[samples["release_step"]].fishing_time)
            )
            return self._retained(layout.years, release, jnp.maximum(since, 0))[:, None, None, None]

        tagged, part = at_large[step][lag, cohort], layout.cycle[step]
        if time is None:
            return tagged * trajectory.years.exposure[step][release + lag] * retained(part.fishing_time)
        survival = trajectory.years.survival[step][release + lag] * retained(1) / retained(0)
        return interpolate(tagged * retained(0), survival, time, part.interpolation)
