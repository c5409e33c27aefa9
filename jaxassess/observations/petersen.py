"""Petersen tag data as CASAL and Casal2 fit them: recaptures among scanned fish, by length."""

from dataclasses import KW_ONLY
from typing import Annotated, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from ..distributions import RobustBinomial
from ..dynamics import Trajectory
from ..errors import require
from ..parameters import NonNegative, Positive, Proportion, Setting, check_keys
from ..tables import Column, Schema
from .base import Context, Observation, Samples, by_year, to_length
from .bins import Bins, length_bins
from .compositions import rebuild
from .tags import RECAPTURE_YEARS
from .tracers import AgeTags

_AT_LENGTH = (Column("length_cm", optional=True, aliases=("length",)), Column("count"))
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

        trials, _ = by_lag(scanned, context.years(scanned) <= last)
        counts, (rows, *where) = by_lag(table, self._usable(context, lags, last, self.min_years_at_liberty))
        table.reject(
            findings,
            np.isin(np.arange(len(table)), rows[(counts > trials)[tuple(where)]]),
            lambda _: (
                f"has more recaptures than {scanned.source} has fish for that year and length. Correct one."
            ),
        )
        cohort, lag = np.nonzero(trials.any(2))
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
        return by_year(getattr(self, name), name, samples["years"], samples["year"] - samples["pair_lag"])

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
        return self._replace(
            recaptures=rebuild(self.recaptures, {**samples.labels, "count": observed}, observed > 0)
        )
