"""Poisson and negative-binomial counts of recaptured tags."""

from dataclasses import KW_ONLY
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

from ...dynamics import Trajectory
from ...parameters import Positive, Proportion, check_keys
from ...tables import Column, Schema
from ..base import Observation
from ..context import Context
from ..samples import Samples
from ..simulated_tables import rebuild
from .base import RECAPTURE_YEARS, RECAPTURED
from .tracers import AgeTags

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


class RecaptureCounts(AgeTags):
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

    recaptures: Annotated[Any, RECAPTURES]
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

    def prepare(self, context: Context) -> Samples:
        layout, table, findings = context.layout, self.recaptures, context.findings
        check_keys(self.reporting, "reporting", layout.fleets, layout.years)
        cohorts, arrays = self._cohorts(context)
        last, lags = self._window(context, cohorts[0])
        for name in ("release_year", "age"):
            table.reject(
                findings,
                table.has(name) != table.has(name).any(),
                lambda _, name=name: f"has no {name}, though other rows do.",
            )  # type: ignore[misc]
        pooled = self._pools_releases
        by_age = bool(table.has("age").any())

        cohort, lag = (
            grid.ravel()
            for grid in np.meshgrid(np.arange(len(cohorts)), np.arange(1, lags + 1), indexing="ij")
        )
        year = cohorts[cohort] + lag
        possible = (year <= last) & (context.catch.any(1) & self._recorded(layout.years))[
            np.minimum(year, last)
        ]
        cohort, lag, year = cohort[possible], lag[possible], year[possible]
        stride = 0 if pooled else len(layout.years)
        codes, first, sample = np.unique(
            cohorts[cohort] * stride + year, return_index=True, return_inverse=True
        )

        usable = self._usable(context, lags, last) & (table["count"] > 0)
        code = context.years(table, "release_year") * stride + context.years(table)
        table.reject(
            findings,
            usable & ~np.isin(code, codes),
            lambda row: (
                f"is a recapture in {table['year'][row]}, when there was no catch or no tag at large. Check it."
            ),
        )
        findings.raise_problems()
        counts = np.zeros((len(codes), len(layout.ages) if by_age else 1))
        age = np.maximum(table.offsets("age", layout.ages, findings), 0)
        np.add.at(counts, (np.searchsorted(codes, code[usable]), age[usable]), table["count"][usable])
        labels = {} if pooled else {"release_year": cohorts[cohort[first], None] + layout.years[0]}
        labels |= {
            "year": year[first, None] + layout.years[0],
            **({"age": np.array(layout.ages)[None]} if by_age else {}),
        }
        return Samples(
            labels,
            observed=counts,
            year=year[first] + layout.years[0],
            pair_cohort=cohort,
            pair_lag=lag,
            pair_sample=sample,
            lags=int(lags),
            **arrays,
        )

    def weights(self, samples: Samples) -> jax.Array:
        return super().weights(samples) / self.dispersion

    def distribution(self, samples: Samples, trajectory: Trajectory) -> dist.Distribution:
        layout, at_large = trajectory.layout, self._at_large(samples, trajectory)
        rates = self._reported_rates(trajectory)
        at = samples["cohort_at"][samples["pair_cohort"]] + samples["pair_lag"]
        reported: Any = 0.0
        for step in sorted(set(layout.fleet_steps)):
            home = layout.home * (np.array(layout.fleet_steps) == step)[:, None]
            pressure = jnp.einsum(
                "yf,fr,yfsa->yrsa", rates, home, trajectory.stock.gear.at_age[layout.periods]
            )
            reported += (self._marked(samples, trajectory, at_large, step, None) * pressure[at]).sum((1, 2))
        if samples["observed"].shape[1] == 1:
            reported = reported.sum(1, keepdims=True)
        mean = jax.ops.segment_sum(reported, samples["pair_sample"], len(samples["observed"])) + 1e-100
        if self.size is None:
            return dist.Poisson(mean, validate_args=False)
        return dist.NegativeBinomial2(mean, self.size, validate_args=False)

    def with_observed(self, samples: Samples, observed: np.ndarray) -> Observation:
        return self._replace(
            recaptures=rebuild(self.recaptures, {**samples.labels, "count": observed}, observed >= 0)
        )
