"""Petersen tag data as CASAL and Casal2 fit them: recaptures among scanned fish, by length."""

from dataclasses import KW_ONLY
from typing import Annotated, Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...distributions import RobustBinomial
from ...dynamics import Trajectory
from ...errors import Findings, require
from ...parameters import NonNegative, Positive, Proportion, Setting, check_keys
from ...tables import Column, Records, Schema
from ..base import Observation
from ..bins import Bins, length_bins
from ..cells import to_length
from ..context import Context
from ..samples import Samples
from ..schedule import later_years
from ..simulated_tables import rebuild
from .base import RECAPTURE_YEARS
from .tracers import AgeTags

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


class PetersenTags(AgeTags):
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

    recaptures: Annotated[Any, RECAPTURES]
    scanned: Annotated[Any, SCANNED]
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

    def prepare(self, context: Context) -> Samples:
        layout, findings, table, scanned = context.layout, context.findings, self.recaptures, self.scanned
        for name in ("detection", "dispersion"):
            check_keys(getattr(self, name), name, (), layout.years)
        cohorts, arrays = self._cohorts(context)
        fleet = layout.fleet_index(self.fleet) if self.fleet else None
        step = context.step(self.step, [fleet]) if self.step or self.fleet else arrays["release_step"]
        require(
            self.min_years_at_liberty or step > arrays["release_step"],
            "recaptures in the year of release need scanning in a later step than the release.",
        )
        last, lags = self._window(context, cohorts[0])
        by_length = bool(scanned.has("length_cm").any())
        for each in (table, scanned):
            each.reject(
                findings,
                each.has("length_cm") != by_length,
                lambda _: "length_cm must be in every row of the recaptures and the scanned, or in none.",
            )
        bins = (
            length_bins(layout.edges, self.scanned_length_edges or self.length_edges, scanned, False, False)
            if by_length
            else Bins(np.full(1, np.nan), np.ones((1, 1)))
        )

        def by_lag(rows: Any, keep: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
            """Counts of shape (cohort, lag, bin), and where each table row lands for each cohort."""
            lag = context.years(rows)[:, None] - cohorts
            own = context.years(rows, "release_year")[:, None]
            row, cohort = np.nonzero(
                keep[:, None]
                & ((own < 0) | (own == cohorts))
                & (lag >= self.min_years_at_liberty)
                & (lag <= lags)
            )
            where = (cohort, lag[row, cohort], np.maximum(bins.locate(rows, "length_cm", findings), 0)[row])
            counts = np.zeros((len(cohorts), lags + 1, len(bins.lower)))
            np.add.at(counts, where, rows["count"][row])
            return counts, (row, *where)

        trials, (_, *scans) = by_lag(scanned, self._recorded(layout.years)[context.years(scanned)])
        counts, (rows, *where) = by_lag(table, self._usable(context, lags, last, self.min_years_at_liberty))
        table.reject(
            findings,
            np.isin(np.arange(len(table)), rows[(counts > trials)[tuple(where)]]),
            lambda _: (
                f"has more recaptures than {scanned.source} has fish for that year and length. Correct one."
            ),
        )
        cohort, lag = np.unique(np.stack(scans[:2]), axis=1)
        release_year = cohorts[cohort] + layout.years[0]
        labels = {
            "release_year": release_year[:, None],
            "year": (release_year + lag)[:, None],
            "length_cm": bins.lower[None],
        }
        return Samples(
            labels,
            trials[cohort, lag] > 0,
            observed=counts[cohort, lag],
            trials=trials[cohort, lag],
            year=release_year + lag,
            pair_cohort=cohort,
            pair_lag=lag,
            lags=int(lags),
            step=step,
            bins=bins.matrix if by_length else None,
            **arrays,
        )

    def _of_release(self, name: str, samples: Samples) -> jax.Array:
        return self._in_years(name, samples, samples["year"] - samples["pair_lag"])

    def weights(self, samples: Samples) -> jax.Array:
        return super().weights(samples) / self._of_release("dispersion", samples)

    def distribution(self, samples: Samples, trajectory: Trajectory) -> RobustBinomial:
        layout, stock, step = trajectory.layout, trajectory.stock, samples["step"]
        at = samples["year"] - layout.years[0]

        def scanned(numbers: jax.Array, delay: Any) -> jax.Array:
            gear, fleet = stock.gear_in(step), self.fleet and layout.fleet_index(self.fleet)
            where = (jnp.asarray(layout.periods)[at], fleet)
            numbers = numbers[:, layout.fleet_areas[int(fleet)]] if self.fleet else numbers.sum(1)  # type: ignore[arg-type]
            if samples["bins"] is None:
                return (numbers * gear.at_age[where] if self.fleet else numbers).sum((1, 2))[:, None]
            numbers = numbers * gear.of_age[where] if self.fleet else numbers
            at_length = to_length(numbers, stock.length_at_age(step, delay))
            return (at_length * gear.of_length[where] if self.fleet else at_length).sum(1) @ samples["bins"]

        tagged = self._marked(samples, trajectory, self._at_large(samples, trajectory), step, self.time)
        share = scanned(tagged, self.no_growth_period) / (
            scanned(trajectory.numbers_at(step, self.time)[at], 0.0) + 1e-150
        )
        return RobustBinomial(
            samples["trials"],
            jnp.reshape(self._of_release("detection", samples), (-1, 1)) * share,
            self.floor,
        )

    def with_observed(self, samples: Samples, observed: np.ndarray) -> Observation:
        recaptures = rebuild(self.recaptures, {**samples.labels, "count": observed}, observed > 0)
        scanned = self.scanned
        if "scanning_scale" in samples.values:
            scale = samples["scanning_scale"][scanned["year"] - samples["years"][0]]
            scanned = scanned.replace(count=np.asarray(_scaled(scanned["count"], scale)))
        return self._replace(recaptures=recaptures, scanned=scanned)

    def _extended(self, samples: Samples, last: int, end: int, findings: Findings) -> Self:
        """The latest scanning goes on, and looks for the tags of every release."""
        longer = super()._extended(samples, last, end, findings)
        if longer is self:
            return self
        table = self.scanned
        latest = np.flatnonzero(table["year"] == samples["year"].max())
        cohort = np.nan_to_num(table["release_year"][latest], nan=np.inf)
        latest, years = (
            latest[cohort == cohort.max()],
            later_years(samples["year"], last, end, findings, "scanning"),
        )
        added = table.take(np.tile(latest, len(years)))
        added = added.replace(year=np.repeat(years, len(latest)), release_year=np.full(len(added), np.nan))
        columns = {name: np.append(values, added[name]) for name, values in table.columns.items()}
        return longer._replace(scanned=Records(columns, table.source, np.append(table.rows, added.rows)))

    def _following_catch(
        self, samples: Samples, trajectory: Trajectory, first: jax.Array
    ) -> dict[str, jax.Array]:
        """The share of the landed fish that is scanned stays as it was in the last real year of scanning."""
        layout, at = trajectory.layout, samples["year"] - samples["years"][0]
        scanning = np.ones(len(layout.fleets))
        if self.fleet in layout.surveys:  # It only lends its selectivity to the scanning of its area's catch.
            scanning = layout.home[:, layout.fleet_areas[layout.fleet_index(self.fleet)]]
        elif self.fleet:
            scanning = np.eye(len(layout.fleets))[layout.fleet_index(self.fleet)]
        landed = trajectory._landed_numbers @ scanning
        then = landed[jnp.max(jnp.where(at < first, at, 0))]
        follows = (jnp.arange(len(landed)) >= first) & (then > 0)
        scale = jnp.where(follows, landed / jnp.where(then > 0, then, 1.0), 1.0)
        return {"scanning_scale": scale, "trials": _scaled(samples["trials"], scale[at, None])}

    def _check_can_read(self, source: Observation) -> None:
        super()._check_can_read(source)
        require(
            self.min_years_at_liberty >= getattr(source, "min_years_at_liberty", 0),
            "it fits recaptures in the year of release, which are not simulated. "
            "Set min_years_at_liberty = 0 in the operating model.",
        )


def _scaled(counts: jax.Array, scale: jax.Array) -> jax.Array:
    """Whole fish, unless nothing changes."""
    return jnp.where(scale == 1, counts, jnp.round(counts * scale))
