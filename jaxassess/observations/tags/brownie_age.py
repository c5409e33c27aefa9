"""The age- and area-structured Brownie tag likelihood."""

from dataclasses import KW_ONLY
from typing import Annotated, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from typing_extensions import TypeAliasType

from ...arrays import Array
from ...distributions import DataDistribution
from ...dynamics import Layout, Trajectory
from ...errors import require
from ...parameters import Overdispersion, Positive, Proportion
from ...tables import Column, TableField
from ..base import Observation
from ..context import Context
from .brownie_age_paths import fishing_steps, reported_fish
from .brownie_age_samples import BrownieAgeSamples
from .brownie_age_tables import read_brownie_age_tables
from .brownie_counts import (
    distribution_of_fates,
    recapture_schema,
    recaptures_holding,
    require_one_likelihood,
)
from .loss import years_at_liberty
from .tracers import AgeTags, released_at_age

RECAPTURES = recapture_schema(Column("release_age", "whole", optional=True, aliases=("age_at_release",)))
BrownieAgeTable = TypeAliasType("BrownieAgeTable", Annotated[TableField, RECAPTURES])


class BrownieAgeTags(AgeTags[BrownieAgeSamples]):
    """Each release group's fish, over years at liberty by recapture area and "never seen".

    A group is the releases of one year and area, and optionally of one age. They may be given by age, by length
    or in total, and are followed by sex, area and age with the population's own survival and movement. Fish
    recaptured in the year of release are taken off their group. The rest are known not to have been reported in
    that year, so each later chance p becomes p / (1 - p0), where p0 is the chance of such a report. A table with
    no such row, among the groups that have weight, has not recorded them. Blocks of `weight` go by release year.
    See `Tags` for the shared arguments.

    Args:
        recaptures: Columns release_year, year and count; release_area or release_fleet if fish were released in
            several areas; optionally release_age; and the area or fleet of recapture. A fleet only gives its
            area. In a year when any recapture has neither, the areas are pooled. Absent cells are zero.
        reporting: The share of captured tags that are reported; may differ by fleet and block of years.
        phi: Dirichlet-multinomial overdispersion. With neither this nor `size`, a group is multinomial.
        size: The negative binomial's k. Each cell is then independent, with a variance of mean + mean^2/k.
        by_release_age: Whether groups are by age too. By default they are if the recaptures give release ages.
    """

    recaptures: BrownieAgeTable
    _: KW_ONLY
    reporting: Proportion | dict[str, Proportion] = 1.0
    phi: Overdispersion | None = None
    size: Positive | None = None
    by_release_age: bool | None = None

    _beyond_limit: ClassVar[str] = "count as never seen"

    def _complete(self) -> None:
        super()._complete()
        require_one_likelihood(self.phi, self.size)

    @property
    def _by_age(self) -> bool:
        if self.by_release_age is None:
            return bool(self.recaptures.has("release_age").any())
        return self.by_release_age

    def prepare(self, context: Context) -> BrownieAgeSamples:
        require(
            not context.layout.change_steps,
            "Brownie tags cannot follow fish that change group. Use RecaptureCounts.",
        )
        return read_brownie_age_tables(self, context)

    def _reject_excess(self, context: Context, release: np.ndarray, released: np.ndarray) -> None:
        """Recaptures are checked against their own group, and not against all the year's releases."""

    def _retained_by_step(
        self, samples: BrownieAgeSamples, layout: Layout
    ) -> dict[int, Float[Array, "lag cohort"]]:
        """The share of fish that are still marked at each step's fishing."""
        lag, retained = np.arange(samples.lags + 1), {}
        for step in fishing_steps(layout):
            time = years_at_liberty(layout, samples.release_step, lag, step, layout.cycle[step].fishing_time)
            retained[step] = self._retained(layout.years, samples.cohort_at, time[:, None])
        return retained

    def _chances(self, samples: BrownieAgeSamples, trajectory: Trajectory) -> Float[Array, "sample lag cell"]:
        """A released fish's chance of being reported in each cell, from the year of release on."""
        layout = trajectory.layout
        alive = self._surviving(layout, samples, samples.release_at)
        released = jnp.zeros((len(layout.areas), len(samples.cohort_at), *layout.shape[1:]))
        released = released.at[samples.release_area, samples.release_cohort].add(
            released_at_age(samples, trajectory) * alive[:, None, None]
        )
        rates, retained = self._reported_rates(trajectory), self._retained_by_step(samples, layout)
        reported = reported_fish(samples, trajectory, released, rates, retained)
        in_cells = jnp.einsum("lrocg,lcrk->ocglk", reported, samples.pooling)
        by_group = in_cells[samples.area, samples.cohort, 0 if samples.age is None else samples.age]
        fish = samples.total + samples.taken_off
        return by_group / jnp.where(fish > 0, fish, 1.0)[:, None, None]

    def distribution(self, samples: BrownieAgeSamples, trajectory: Trajectory) -> DataDistribution:
        """p(lag, cell) = the sum over steps, sexes and ages of T x exposure x retention x the sum over fleets of u' s.

        T is the share of the group that has survived tagging and is then alive in the area, and u' the part of a
        fleet's rate whose tags come back. Where recaptures in the release year are recorded, p is divided by the
        chance of not being one. "Never seen" has 1 - sum of p. The negative binomial's means are p x the fish.
        """
        chances = self._chances(samples, trajectory)
        are_recorded = jnp.any(jnp.asarray(samples.has_first_year) & (self.weights(samples) > 0))
        not_reported_early = 1 - are_recorded * chances[:, 0].sum(1, keepdims=True)
        seen = chances[:, 1:].reshape(len(chances), -1) / not_reported_early
        return distribution_of_fates(samples.total, seen, self.phi, self.size)

    def with_observed(self, samples: BrownieAgeSamples, observed: np.ndarray) -> Self:
        """A multinomial draws whole fish, so a fractional group's rows are scaled together to the number drawn."""
        releases = self.releases
        if self.size is None:
            drawn = observed.sum(1)
            rounded = abs(drawn - samples.total) > 1e-9
            before = np.where(rounded, samples.total + samples.taken_off, 1.0)
            scale = np.where(rounded, (drawn + samples.taken_off) / before, 1.0)
            releases = releases.replace(count=releases["count"] * scale[samples.row_group])
        recaptures = recaptures_holding(self.recaptures, samples, observed)
        return self._grouped_alike(self._replace(releases=releases, recaptures=recaptures))

    def _grouped_alike(self, other: Self) -> Self:
        """Other recaptures, or none at all, must not change what the groups are."""
        return other if other._by_age == self._by_age else other._replace(by_release_age=self._by_age)

    def _until(self, year: int) -> Self | None:
        shorter = super()._until(year)
        return None if shorter is None else self._grouped_alike(shorter)

    def _with_tables_of(self, source: Observation) -> Self:
        return self._grouped_alike(super()._with_tables_of(source))

    def _check_can_read(self, source: Observation) -> None:
        super()._check_can_read(source)
        assert isinstance(source, BrownieAgeTags)
        require(
            source._by_age or not self._by_age,
            "its release groups are by age, but recaptures are simulated without release ages. "
            "Set by_release_age = true in the operating model, or false here.",
        )
