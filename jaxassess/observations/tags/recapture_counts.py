"""Poisson and negative-binomial counts of recaptured tags."""

from dataclasses import KW_ONLY
from typing import Annotated, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ...arrays import Array
from ...distributions import DataDistribution
from ...dynamics import Trajectory
from ...parameters import Positive, Proportion, check_keys
from ...tables import Column, Schema, TableField
from ..context import Context
from ..simulated_tables import rebuild
from .base import RECAPTURE_YEARS, RECAPTURED
from .tracers import AgeTags, CohortSamples

RECAPTURES = Schema(
    (
        Column("release_year", "year", optional=True),
        RECAPTURE_YEARS[1],
        Column("age", "whole", optional=True),
        RECAPTURED,
    ),
    key=("release_year", "year", "age"),
    wide=("year", "count"),
)
CountTable = TypeAliasType("CountTable", Annotated[TableField, RECAPTURES])


class CountSamples(CohortSamples):
    """A sample is one of the pairs, or if releases are pooled all the pairs of one year."""

    observed: Float[Array, " sample #age"]  # With one column, if ages are not given.
    pair_sample: Int[Array, " pair"]


class RecaptureCounts(AgeTags[CountSamples]):
    """Recaptures by all fleets, with mean the sum of tagged fish x landed rate x selectivity x `reporting`.

    Every recorded year from 1 to `max_years_at_liberty` after a release is fitted; absent cells are zero.
    See `Tags` for the shared arguments; releases may be by length, by age or in total.

    Args:
        recaptures: Columns year and count, and optionally release_year and age (at recapture).
        reporting: The share of captured tags that are reported; may differ by fleet and block of years.
        pool_releases: Fit each year's total over release years, as happens anyway without that column.
        size: The negative binomial's k, for a variance of mean + mean^2/k; None for the Poisson.
        dispersion: Divides the log likelihood. It does not widen simulated data.
    """

    recaptures: CountTable
    _: KW_ONLY
    reporting: Proportion | dict[str, Proportion] = 1.0
    pool_releases: bool = False
    size: Positive | None = None
    dispersion: Positive = 1.0

    @property
    def _pools_releases(self) -> bool:
        table = self.recaptures
        return self.pool_releases or (len(table) > 0 and not table.has("release_year").any())

    def _reject_excess(self, context: Context, release: np.ndarray, released: np.ndarray) -> None:
        if not self.recaptures.has("release_year").any():
            release, released = 0 * release, released.sum(keepdims=True)
        super()._reject_excess(context, release, released)

    def prepare(self, context: Context) -> CountSamples:
        layout, table, findings = context.layout, self.recaptures, context.findings
        check_keys(self.reporting, "reporting", layout.fleets, layout.years)
        for name in ("release_year", "age"):
            table.reject(
                findings, table.has(name) != table.has(name).any(), f"has no {name}, though other rows do."
            )
        cohorts = self._cohorts(context)
        cohort_years = cohorts["cohort_at"]
        last, lags = self._window(context, cohort_years[0])
        cohort, lag = self._possible_pairs(context, cohort_years, last, lags)
        release_year, year = cohort_years[cohort], cohort_years[cohort] + lag

        def sample_code(release_year: np.ndarray, year: np.ndarray) -> np.ndarray:
            return year if self._pools_releases else release_year * len(layout.years) + year

        codes, first, pair_sample = np.unique(
            sample_code(release_year, year), return_index=True, return_inverse=True
        )
        usable = self._usable(context, lags, last) & (table["count"] > 0)
        code = sample_code(context.years(table, "release_year"), context.years(table))
        table.reject(
            findings,
            usable & ~np.isin(code, codes),
            lambda row: (
                f"is a recapture in {table['year'][row]}, when there was no catch or no tag at large. Check it."
            ),
        )
        findings.raise_problems()

        by_age = bool(table.has("age").any())
        counts = np.zeros((len(codes), len(layout.ages) if by_age else 1))
        age = np.maximum(table.offsets("age", layout.ages, findings), 0)
        np.add.at(counts, (np.searchsorted(codes, code[usable]), age[usable]), table["count"][usable])
        labels = {} if self._pools_releases else {"release_year": release_year[first, None] + layout.years[0]}
        labels["year"] = year[first, None] + layout.years[0]
        return CountSamples(
            labels=labels | ({"age": np.array(layout.ages)[None]} if by_age else {}),
            observed=counts,
            year=year[first] + layout.years[0],
            pair_cohort=cohort,
            pair_lag=lag,
            pair_sample=pair_sample,
            lags=int(lags),
            **cohorts,
        )

    def _possible_pairs(
        self, context: Context, cohort_years: np.ndarray, last: int, lags: int
    ) -> tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"]]:
        """Each cohort and lag whose year had a catch, and a record of recaptures."""
        year = cohort_years[:, None] + np.arange(1, lags + 1)
        searched = context.fished.any(1) & self._recorded(context.layout.years)
        cohort, lag = np.nonzero((year <= last) & searched[np.minimum(year, last)])
        return cohort, lag + 1

    def weights(self, samples: CountSamples) -> Float[Array, " sample"]:
        return super().weights(samples) / self.dispersion

    def distribution(self, samples: CountSamples, trajectory: Trajectory) -> DataDistribution:
        """The mean is the sum over steps, areas and sexes of marked fish x the sum over fleets of u' s.

        u' is the part of a fleet's rate whose tags come back.
        """
        layout, at_large = trajectory.layout, self._at_large(samples, trajectory)
        rates, selectivity = self._reported_rates(trajectory), trajectory.stock.gear.at_age[layout.periods]
        year = samples.cohort_at[samples.pair_cohort] + samples.pair_lag
        reported = jnp.zeros(())
        for step in sorted(set(layout.fleet_steps)):
            fishes_here = layout.home * (np.array(layout.fleet_steps) == step)[:, None]
            pressure = jnp.einsum("yf,fr,yfsa->yrsa", rates, fishes_here, selectivity)
            reported += (self._marked(samples, trajectory, at_large, step, None) * pressure[year]).sum((1, 2))
        if samples.observed.shape[1] == 1:
            reported = reported.sum(1, keepdims=True)
        mean = jax.ops.segment_sum(reported, samples.pair_sample, len(samples.observed)) + 1e-100
        if self.size is None:
            return dist.Poisson(mean, validate_args=False)
        return dist.NegativeBinomial2(mean, self.size, validate_args=False)

    def with_observed(self, samples: CountSamples, observed: np.ndarray) -> Self:
        return self._replace(
            recaptures=rebuild(self.recaptures, {**samples.labels, "count": observed}, observed >= 0)
        )
