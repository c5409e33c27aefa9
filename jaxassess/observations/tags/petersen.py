"""Petersen tag data as CASAL and Casal2 fit them: recaptures among scanned fish, by length."""

from dataclasses import KW_ONLY, replace
from typing import Annotated, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from typing_extensions import TypeAliasType

from ...arrays import Array, Numbers, Position, Scalar
from ...distributions import DataDistribution, RobustBinomial
from ...dynamics import Stock, Trajectory
from ...dynamics.account import reported_catch
from ...errors import Findings, require
from ...parameters import NonNegative, Positive, Proportion, Setting, check_keys
from ...tables import Column, Records, Schema, TableField
from ..base import Observation, in_years
from ..bins import Bins, length_bins
from ..cells import at_length_in
from ..context import Context
from ..schedule import later_years
from ..simulated_tables import rebuild
from .base import RECAPTURE_YEARS
from .tracers import AgeTags, CohortSamples

_AT_LENGTH = (
    Column("length_cm", optional=True, aliases=("length",), grouped=True),
    Column("count", fallbacks=("n", "number")),
)
_KEY = ("release_year", "year", "length_cm")
RECAPTURES = Schema((*RECAPTURE_YEARS, *_AT_LENGTH), _KEY, ("length_cm", "count"))
SCANNED = Schema(
    (Column("release_year", "year", optional=True), RECAPTURE_YEARS[1], *_AT_LENGTH),
    _KEY,
    ("length_cm", "count"),
)
PetersenTable = TypeAliasType("PetersenTable", Annotated[TableField, RECAPTURES])
ScannedTable = TypeAliasType("ScannedTable", Annotated[TableField, SCANNED])


class PetersenSamples(CohortSamples):
    """A sample is one of the pairs."""

    observed: Float[Array, "sample bin"]  # Fish recaptured.
    trials: Float[Array, "sample bin"]  # Fish scanned.
    step: int
    bins: Float[Array, "length bin"] | None  # How the model's add up to the data's; None for totals.
    scanning_scale: Float[Array, " year"] | None = None  # In a closed loop, of the scanned table's counts.


class _Tally(NamedTuple):
    """A table's counts, and the cell that each of its `rows` went to. A row may serve several cohorts."""

    counts: Float[np.ndarray, "cohort lag bin"]
    rows: np.ndarray
    cohort: np.ndarray
    lag: np.ndarray
    bin: np.ndarray


class PetersenTags(AgeTags[PetersenSamples]):
    """Binomial recaptures from each release year among the fish scanned in each year and length bin.

    The chance is `detection` times tagged fish over all fish at that length. See `Tags` for the shared
    arguments; releases may be by length, by age or in total.

    Args:
        recaptures: Columns release_year, year, length_cm (at recapture) and count.
        scanned: Columns year, length_cm and count; with release_year, a row applies to that cohort alone.
            Leave length_cm out of both tables to fit totals.
        fleet: Whose selectivity and area the scanning follows; without one, the whole stock alike.
        detection: The share of tags that scanning finds; may differ by block of release years.
        dispersion: Divides the log likelihood; may differ likewise. It does not widen simulated data.
        no_growth_period: Years by which tagged fish lag in growth.
        step: When fish are scanned; by default when the fleet fishes, or at the step of release.
        time: How far through the step's mortality (0 to 1); by default as fishing meets the fish.
        min_years_at_liberty: 0 fits recaptures later in the year of release too.
        scanned_length_edges: Bin edges of the recaptures and the scanned, if not those of the releases.
        floor: Keeps the binomial's probabilities off 0 and 1.
    """

    recaptures: PetersenTable
    scanned: ScannedTable
    _: KW_ONLY
    fleet: str | None = None
    detection: Proportion | dict[str, Proportion] = 1.0
    dispersion: Positive | dict[str, Positive] = 1.0
    no_growth_period: NonNegative = 0.0
    step: str | None = None
    time: Setting | None = None
    min_years_at_liberty: Literal[0, 1] = 1
    scanned_length_edges: tuple[Setting, ...] = ()
    floor: Setting = 1e-11

    def prepare(self, context: Context) -> PetersenSamples:
        layout = context.layout
        for name in ("detection", "dispersion"):
            check_keys(getattr(self, name), name, (), layout.years)
        cohorts = self._cohorts(context)
        step, bins = self._scanning_step(context, cohorts["release_step"]), self._scanning_bins(context)
        years = cohorts["cohort_at"]
        last, lags = self._window(context, years[0])
        recorded = self._recorded(layout.years)[context.years(self.scanned)]
        scanned = self._tally(context, self.scanned, recorded, years, lags, bins)
        usable = self._usable(context, lags, last, self.min_years_at_liberty)
        found = self._tally(context, self.recaptures, usable, years, lags, bins)
        too_many = (found.counts > scanned.counts)[found.cohort, found.lag, found.bin]
        self.recaptures.reject(
            context.findings,
            np.isin(np.arange(len(self.recaptures)), found.rows[too_many]),
            f"has more recaptures than {self.scanned.source} has fish for that year and length. Correct one.",
        )
        cohort, lag = np.unique(np.stack([scanned.cohort, scanned.lag]), axis=1)
        release_year = years[cohort] + layout.years[0]
        return PetersenSamples(
            labels={
                "release_year": release_year[:, None],
                "year": (release_year + lag)[:, None],
                "length_cm": bins.lower[None],
            },
            shown=scanned.counts[cohort, lag] > 0,
            observed=found.counts[cohort, lag],
            trials=scanned.counts[cohort, lag],
            year=release_year + lag,
            step=step,
            bins=bins.matrix if self.scanned.has("length_cm").any() else None,
            pair_cohort=cohort,
            pair_lag=lag,
            lags=int(lags),
            **cohorts,
        )

    def _scanning_step(self, context: Context, release_step: int) -> int:
        fleets = [context.layout.fleet_index(self.fleet)] if self.fleet else []
        step = context.step(self.step, fleets) if self.step or self.fleet else release_step
        require(
            self.min_years_at_liberty or step > release_step,
            "recaptures in the year of release need scanning in a later step than the release.",
        )
        return step

    def _scanning_bins(self, context: Context) -> Bins:
        by_length = bool(self.scanned.has("length_cm").any())
        for table in (self.recaptures, self.scanned):
            table.reject(
                context.findings,
                table.has("length_cm") != by_length,
                "length_cm must be in every row of the recaptures and the scanned, or in none.",
            )
        if not by_length:
            return Bins(np.full(1, np.nan), np.ones((1, 1)))
        edges = self.scanned_length_edges or self.length_edges
        return length_bins(context.layout.edges, edges, self.scanned, False, False)

    def _tally(
        self, context: Context, table: Records, kept: np.ndarray, cohorts: np.ndarray, lags: int, bins: Bins
    ) -> _Tally:
        """A row without a release year counts for every cohort that is then at liberty."""
        lag, named = context.years(table)[:, None] - cohorts, context.years(table, "release_year")[:, None]
        in_window = (lag >= self.min_years_at_liberty) & (lag <= lags)
        row, cohort = np.nonzero(kept[:, None] & ((named < 0) | (named == cohorts)) & in_window)
        cells = (
            cohort,
            lag[row, cohort],
            np.maximum(bins.locate(table, "length_cm", context.findings), 0)[row],
        )
        counts = np.zeros((len(cohorts), lags + 1, len(bins.lower)))
        np.add.at(counts, cells, table["count"][row])
        return _Tally(counts, row, *cells)

    def _of_release(self, name: str, samples: PetersenSamples) -> Numbers:
        return in_years(self, name, samples.years, samples.year - samples.pair_lag)

    def weights(self, samples: PetersenSamples) -> Float[Array, " sample"]:
        return super().weights(samples) / self._of_release("dispersion", samples)

    def distribution(self, samples: PetersenSamples, trajectory: Trajectory) -> DataDistribution:
        """p = detection x tagged fish / all fish, among those that scanning meets in each bin."""
        tagged = self._marked(
            samples, trajectory, self._at_large(samples, trajectory), samples.step, self.time
        )
        everyone = trajectory.numbers_at(samples.step, self.time)[samples.year - samples.years[0]]
        tagged_met = self._met(samples, trajectory.stock, tagged, self.no_growth_period)
        share_tagged = tagged_met / (self._met(samples, trajectory.stock, everyone, 0.0) + 1e-150)
        detection = jnp.reshape(self._of_release("detection", samples), (-1, 1))
        return RobustBinomial(samples.trials, detection * share_tagged, self.floor)

    def _met(
        self,
        samples: PetersenSamples,
        stock: Stock,
        numbers: Float[Array, "sample area sex age"],
        delay: Scalar,
    ) -> Float[Array, "sample bin"]:
        """The sum of N s P(l | a) in the fleet's area, for fish `delay` years behind in growth."""
        layout, gear = stock.layout, stock.gear_in(samples.step, [self.fleet] if self.fleet else None)
        fleet = layout.fleet_index(self.fleet) if self.fleet else None
        period = jnp.asarray(layout.periods)[samples.year - samples.years[0]]

        def selected(fish: Array, selectivity: Array) -> Array:
            return fish if fleet is None else fish * selectivity[period, fleet]

        present = numbers.sum(1) if fleet is None else numbers[:, layout.fleet_areas[fleet]]
        if samples.bins is None:
            return selected(present, gear.at_age).sum((1, 2))[:, None]
        at_length = at_length_in(
            selected(present, gear.of_age), stock.length_at_age_by_period(samples.step, delay), period
        )
        return selected(at_length, gear.by_length).sum(1) @ samples.bins

    def with_observed(self, samples: PetersenSamples, observed: np.ndarray) -> Self:
        recaptures = rebuild(self.recaptures, {**samples.labels, "count": observed}, observed > 0)
        scanned = self.scanned
        if samples.scanning_scale is not None:
            scale = samples.scanning_scale[scanned["year"] - samples.years[0]]
            scanned = scanned.replace(count=np.asarray(_scaled(scanned["count"], scale)))
        return self._replace(recaptures=recaptures, scanned=scanned)

    def _extended(self, samples: PetersenSamples, last: int, end: int, findings: Findings) -> Self:
        """The latest scanning goes on, and looks for the tags of every release."""
        longer = super()._extended(samples, last, end, findings)
        if longer is self:
            return self
        table = self.scanned
        latest = np.flatnonzero(table["year"] == samples.year.max())
        cohort = np.nan_to_num(table["release_year"][latest], nan=np.inf)
        latest, years = (
            latest[cohort == cohort.max()],
            later_years(samples.year, last, end, findings, "scanning"),
        )
        added = table.take(np.tile(latest, len(years)))
        added = added.replace(year=np.repeat(years, len(latest)), release_year=np.full(len(added), np.nan))
        columns = {name: np.append(values, added[name]) for name, values in table.columns.items()}
        return replace(longer, scanned=Records(columns, table.source, np.append(table.rows, added.rows)))

    def _following_catch(
        self, samples: PetersenSamples, trajectory: Trajectory, first: Position
    ) -> dict[str, Array]:
        """The share of the landed fish that is scanned stays as it was in the last real year of scanning."""
        layout, at = trajectory.layout, samples.year - samples.years[0]
        scanning = np.ones(len(layout.fleets))
        if self.fleet in layout.surveys:  # It only lends its selectivity to the scanning of its area's catch.
            scanning = layout.home[:, layout.fleet_areas[layout.fleet_index(self.fleet)]]
        elif self.fleet:
            scanning = np.eye(len(layout.fleets))[layout.fleet_index(self.fleet)]
        landed = reported_catch(trajectory, "landed", "numbers") @ scanning
        then = landed[jnp.max(jnp.where(at < first, at, 0))]
        follows = (jnp.arange(len(landed)) >= first) & (then > 0)
        scale = jnp.where(follows, landed / jnp.where(then > 0, then, 1.0), 1.0)
        return {"scanning_scale": scale, "trials": _scaled(samples.trials, scale[at, None])}

    def _check_can_read(self, source: Observation) -> None:
        super()._check_can_read(source)
        require(
            self.min_years_at_liberty >= getattr(source, "min_years_at_liberty", 0),
            "it fits recaptures in the year of release, which are not simulated. "
            "Set min_years_at_liberty = 0 in the operating model.",
        )


def _scaled(counts: Array, scale: Array) -> Array:
    """Whole fish, unless nothing changes."""
    return jnp.where(scale == 1, counts, jnp.round(counts * scale))
