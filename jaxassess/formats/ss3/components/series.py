"""SS3's data with one number a sample: indices, discards and mean sizes."""

from dataclasses import KW_ONLY
from typing import Annotated, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Float, Int
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ....arrays import Array, Numbers
from ....distributions import DataDistribution, LogStudentT
from ....dynamics import Trajectory
from ....errors import Findings, require
from ....observations import Context, Observation
from ....observations.base import Solved, in_years
from ....observations.samples import ObservedSamples
from ....observations.schedule import repeated
from ....parameters import Positive, Real, Setting
from ....tables import Column, Schema, TableField, group_rows
from .catches import DAMPING, damped_residual
from .measures import Measure, measured
from .sampling import OCCASION, Occasions, read_occasions

_COLUMNS = (
    Column("value", "number", optional=True),
    Column("sd", optional=True),
    Column("period", "whole", optional=True),
    Column("share", optional=True),
)
SeriesTable = TypeAliasType("SeriesTable", Annotated[TableField, Schema((*OCCASION, *_COLUMNS))])
_ADDED = 1e-6  # To an index's abundance.


class SeriesSamples(ObservedSamples):
    observed: Float[Array, " sample"]
    sd: Float[Array, " sample"]
    at: Int[Array, " sample"]
    occasions: Occasions
    averaging: Float[Array, "sample row"] | None  # None if each row is a sample.


class Ss3Series(Observation[SeriesSamples, Trajectory]):
    """Values about q E^power, where E is the `measure` of what a fleet meets. It is in SS3's units.

    The error is on the logarithm or, if `errors` is "normal", on the value itself. Its sd is the table's plus
    `extra_sd`: added, and not in quadrature. With `degrees_of_freedom` it is Student's t.

    Args:
        data: Columns year, fleet, value and sd; and as for `Ss3Lengths` any of step, time and part. The rows of one
            `period` are one sample. Only one has a value, and its E is the mean of them all, weighted by their `share`.
        measure: "biomass" in tonnes or "numbers" in thousands; the fleet's "rate" of fishing, per year; "ssb" or
            "depletion" in its area; "recruits"; the "year_class" exp(d), or that times SSB, "ssb_year_class"; its
            "discarded_biomass", "discarded_numbers", or "discarded_share" of its catch; its fish's "mean_length" in cm
            or "mean_weight" in kg; the fleet's "initial_biomass" or "initial_numbers" landed in the starting
            equilibrium; or "fishing_mortality", which is Z - M over the `ages`, or its
            "mean_fishing_mortality" at each.
        catchability: q. If it `floats`, ln q is the mean of ln(value/E), weighted by 1/sd^2.
        unbiased: A q that floats gains n/2 over the sum of those weights.
        log_q_prior: The mean and sd of a normal prior on an ln q that floats.
        is_index: SS3 adds 1e-6 to the E of an index. Under lognormal errors, a period's E is a geometric mean.
        errors: "lognormal", "normal", or as for `Ss3Catches` "damped".
    """

    data: SeriesTable
    measure: Measure
    _: KW_ONLY
    catchability: Real = 1.0
    floats: bool = False
    unbiased: bool = False
    log_q_prior: tuple[Setting, Setting] | None = None
    power: Real = 1.0
    extra_sd: Real = 0.0
    is_index: bool = False
    errors: Literal["lognormal", "normal", "damped"] = "lognormal"
    degrees_of_freedom: Positive | None = None
    ages: tuple[int, int] | None = None
    subseasons: int = 2

    def _complete(self) -> None:
        require(not self.floats or self.errors == "lognormal", "only under lognormal errors can q float.")
        require(
            (self.ages is None) != self.measure.endswith("fishing_mortality"),
            "`ages` go with fishing_mortality.",
        )

    def prepare(self, context: Context) -> SeriesSamples:
        table, findings = self.data, context.findings
        is_fitted, in_period = table.has("value"), table.has("period")
        table.reject(findings, is_fitted & ~(table["sd"] > 0), "needs an sd above zero.")
        table.reject(
            findings, (table["value"] <= 0) & (self.errors != "normal"), "its value has no logarithm."
        )
        _, group = group_rows(in_period, np.where(in_period, table["period"], np.arange(len(table))))
        table.reject(
            findings,
            (np.bincount(group, is_fitted)[group] > 1) | ~(is_fitted | in_period),
            "each sample, or period, needs one value.",
        )
        shares = (group[is_fitted, None] == group) * np.where(table.has("share"), table["share"], 1.0)
        return SeriesSamples(
            observed=table["value"][is_fitted],
            labels={"year": table["year"][is_fitted]},
            year=((group[is_fitted, None] == group) * table["year"]).max(1),
            sd=table["sd"][is_fitted],
            at=context.years(table)[is_fitted],
            occasions=read_occasions(table, context, self.subseasons),
            averaging=shares / shares.sum(1, keepdims=True) if in_period.any() else None,
        )

    def _amounts(self, samples: SeriesSamples, trajectory: Trajectory) -> Float[Array, " sample"]:
        amounts = measured(self.measure, samples.occasions, trajectory, self.ages)[samples.occasions.of_row]
        if samples.averaging is None:
            return amounts
        if self.is_index and self.errors == "lognormal":
            return jnp.exp(samples.averaging @ jnp.log(amounts + 1e-100))
        return samples.averaging @ amounts

    def _catchability(self, samples: SeriesSamples, amounts: Float[Array, " sample"]) -> Numbers:
        if not self.floats:
            return in_years(self, "catchability", samples.years, samples.years[0] + samples.at)
        if samples.held_solution is not None:
            return cast(Array, samples.held_solution)
        # SS3 finds q whatever the weight of the index, which is one number.
        counted = samples.used * jnp.where(self.weights(samples).any(), self.weights(samples) > 0, 1.0)
        precision = counted / (samples.sd + self.extra_sd) ** 2
        ratios = jnp.log(samples.observed) - self.power * jnp.log(amounts)
        return jnp.exp((precision @ ratios + self.unbiased * counted.sum() / 2) / (precision.sum() + 1e-100))

    def distribution(self, samples: SeriesSamples, trajectory: Trajectory) -> DataDistribution:
        amounts, sd = self._amounts(samples, trajectory), samples.sd + self.extra_sd
        catchability = self._catchability(samples, amounts)
        if self.errors == "normal":
            mean = catchability * amounts
            if self.degrees_of_freedom is None:
                return dist.Normal(mean, sd, validate_args=False)
            return dist.StudentT(self.degrees_of_freedom, mean, sd, validate_args=False)
        centre = jnp.log(catchability) + self.power * jnp.log(amounts + (_ADDED if self.is_index else 1e-100))
        if self.degrees_of_freedom is not None:
            return LogStudentT(self.degrees_of_freedom, centre, sd)
        return dist.LogNormal(centre, sd * (DAMPING if self.errors == "damped" else 1), validate_args=False)

    def pointwise(self, samples: SeriesSamples, trajectory: Trajectory) -> Float[Array, " sample"]:
        if self.errors != "damped":
            return super().pointwise(samples, trajectory)
        return (
            -((damped_residual(samples.observed, self._amounts(samples, trajectory)) / samples.sd) ** 2) / 2
        )

    def _solved(self, samples: SeriesSamples, trajectory: Trajectory) -> Solved:
        if not self.floats:
            return Solved()
        catchability = self._catchability(samples, self._amounts(samples, trajectory))
        log_prior = norm.logpdf(jnp.log(catchability), *self.log_q_prior) if self.log_q_prior else None
        return Solved(catchability, {"catchability": catchability}, log_prior)

    def _until(self, year: int) -> Self | None:
        """A period is known only once it is over."""
        table = self.data
        is_known = (table["year"] <= year) & ~np.isin(table["period"], table["period"][table["year"] > year])
        return self._replace(data=table.take(is_known)) if is_known.any() else None

    def with_observed(self, samples: SeriesSamples, observed: np.ndarray) -> Self:
        values = np.array(self.data["value"])
        values[self.data.has("value")] = observed
        return self._replace(data=self.data.replace(value=values))

    def _extended(self, samples: SeriesSamples, last: int, end: int, findings: Findings) -> Self:
        if self.data.has("period")[self.data["year"].argmax()]:
            findings.note("its last sample is of several years together, so it yields no new data.")
            return self
        return self._replace(data=repeated(self.data, last, end, findings))
