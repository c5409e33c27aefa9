"""Indices of abundance: CPUE and surveys."""

from dataclasses import KW_ONLY
from typing import Annotated, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

from ..distributions import LognormalByMean, UniformLog
from ..errors import require
from ..parameters import NonNegative, Positive, Setting, check_keys
from ..tables import Column, Schema
from .base import Observation
from .context import Context
from .samples import Samples

INDEX = Schema(
    (
        Column("year", "year", aliases=("season",)),
        Column("value", aliases=("index", "cpue")),
        Column("cv", optional=True, fallbacks=("c_v",)),
        Column("sd_log", optional=True, aliases=("se_log",), fallbacks=("log_se", "log_sd")),
    ),
    key=("year",),
)


class Index(Observation):
    """A lognormal index: ln(value) is normal about ln(q E), where E is the abundance that a fleet selects.

    Its variance is s^2 = ln(1 + cv^2 + process_cv^2) + sd_log^2 + sd^2, from whichever are given. If none
    is, s takes its maximum-likelihood value, the root mean square log residual.

    Args:
        data: Columns year and value, and optionally cv or sd_log.
        fleet: Whose selectivity and area it follows; without one, the whole stock.
        catchability: q, as a number or estimate, or by block of years. Without it q is solved for.
        units: Whether E is in "biomass" (tonnes) or "numbers".
        step: When it is taken; by default when the fleet fishes.
        time: How far through the step's mortality (0 to 1); by default as fishing meets the fish.
        bias_corrected: Make q E the mean rather than the median, as Casal2 does.
        catchability_prior: For a q that is solved for: `UniformLog` or `LognormalByMean`.
        catchability_bounds: Limits on a q that is solved for.
    """

    data: Annotated[Any, INDEX]
    fleet: str | None = None
    _: KW_ONLY
    catchability: Positive | dict[str, Positive] | None = None
    sd: Positive | None = None
    process_cv: NonNegative | None = None
    units: Literal["biomass", "numbers"] = "biomass"
    step: str | None = None
    time: Setting | None = None
    bias_corrected: bool = False
    catchability_prior: Any = None
    catchability_bounds: tuple[Setting, Setting] | None = None

    def _complete(self) -> None:
        require(0 <= (self.time or 0) <= 1, "time must be from 0 to 1.")
        require(
            type(self.catchability_prior) in (UniformLog, LognormalByMean, type(None)),
            "catchability_prior must be UniformLog or LognormalByMean. For another, estimate `catchability`.",
        )
        require(
            self.catchability is None
            or (self.catchability_prior is None and self.catchability_bounds is None),
            "put the prior and bounds of an estimated catchability on its Estimate.",
        )

    def prepare(self, context: Context) -> Samples:
        table, findings = self.data, context.findings
        check_keys(self.catchability, "catchability", (), context.layout.years)
        table.reject(
            findings,
            table["value"] == 0,
            lambda row: (
                f"the index{f' of {self.fleet}' if self.fleet else ''} is zero in {table['year'][row]}, "
                "which a lognormal cannot be. Delete the row, or give the small value that was seen."
            ),
        )
        cv, sd_log = np.nan_to_num(table["cv"]), np.nan_to_num(table["sd_log"])
        given = table.has("cv") | table.has("sd_log")
        solved = not given.any() and self.sd is None and self.process_cv is None
        if given.any():
            exact = (cv + sd_log == 0) & (self.sd is None and self.process_cv is None)
            table.reject(findings, ~given | exact, lambda _: "has no error. Give a cv or sd_log above zero.")
        if (cv > 3).any():
            findings.note(
                f"{table.place(cv.argmax())}: a cv of {cv.max():g} looks like a percentage; 20% is 0.2."
            )
        require(
            not solved or (not (self.bias_corrected or self.catchability_prior) and len(table) > 2),
            "its sd can be solved for only from three or more values, without bias correction or a prior on q. "
            "Give `sd` or a cv column.",
        )
        if isinstance(self.catchability, dict) and table["year"].min() < (
            first := min(map(int, self.catchability))
        ):
            findings.note(
                f"{table.source} starts before the first block of catchability, {first}, which therefore applies "
                "to the earlier years too. Start that block earlier, or add one."
            )
        at = context.years(table)
        return Samples(
            observed=table["value"],
            year=at + context.layout.years[0],
            at=at,
            cv=cv,
            sd_log=sd_log,
            solved=solved,
        )

    def expected(self, samples: Samples, trajectory: Any) -> tuple[jax.Array, jax.Array]:
        """The mean and standard deviation of each ln(value)."""
        log_abundance, log_q, sd = self._solve(samples, trajectory)
        return log_abundance + log_q - self.bias_corrected * sd**2 / 2, sd

    def _solve(self, samples: Samples, trajectory: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        log_abundance = jnp.log(
            trajectory.abundance(samples["at"], self.fleet, self.step, self.time, self.units)
        )
        residuals, weights = jnp.log(samples["observed"]) - log_abundance, self.weights(samples)
        process, extra = (0.0 if part is None else part for part in (self.process_cv, self.sd))
        variance = (
            jnp.log1p(samples["cv"] ** 2 + process**2) + samples["sd_log"] ** 2 + extra**2 + samples["solved"]
        )
        if "solved_log_q" in samples.values:
            log_q = samples["solved_log_q"]
        elif self.catchability is None:
            log_q = self._analytical_log_q(residuals + self.bias_corrected * variance / 2, weights / variance)
        else:
            log_q = jnp.log(self._in_years("catchability", samples, samples["year"]))
        if "solved_sd" in samples.values:
            variance = variance * samples["solved_sd"] ** 2
        elif samples["solved"]:
            variance = (
                variance * (jnp.sum(weights * (residuals - log_q) ** 2) + 1e-100) / (weights.sum() + 1e-100)
            )
        return log_abundance, log_q, jnp.sqrt(variance)

    def _analytical_log_q(self, residuals: jax.Array, precision: jax.Array) -> jax.Array:
        above, below = jnp.sum(precision * residuals), precision.sum() + 1e-100
        prior = self.catchability_prior
        if isinstance(prior, LognormalByMean):
            variance = jnp.log1p(prior.cv**2)
            above, below = above - 1.5 + jnp.log(prior.mu) / variance, below + 1 / variance
        elif prior is not None:
            above = above - (precision.sum() > 0)
        bounds = np.log(np.maximum(self.catchability_bounds or (0, np.inf), 1e-300))
        return jnp.clip(above / below, *bounds)

    def distribution(self, samples: Samples, trajectory: Any) -> dist.Distribution:
        return dist.LogNormal(*self.expected(samples, trajectory), validate_args=False)

    def _log_prior(self, samples: Samples, trajectory: Any) -> Any:
        if self.catchability_prior is None:
            return None
        log_prior = self.catchability_prior.log_prob(jnp.exp(self._solve(samples, trajectory)[1]))
        return jnp.where(self.weights(samples).sum() > 0, log_prior, 0.0)

    def _solved(self, samples: Samples, trajectory: Any) -> dict[str, jax.Array]:
        _, log_q, sd = self._solve(samples, trajectory)
        solved = {"solved_log_q": log_q} if self.catchability is None else {}
        return solved | ({"solved_sd": sd[0]} if samples["solved"] else {})

    def _constants(self, samples: Samples, trajectory: Any) -> dict[str, Any]:
        _, log_q, sd = self._solve(samples, trajectory)
        solved = {"catchability": jnp.exp(log_q)} if self.catchability is None else {}
        return solved | ({"sd": sd[0]} if samples["solved"] else {})

    def with_observed(self, samples: Samples, observed: np.ndarray) -> Observation:
        return self._replace(data=self.data.replace(value=observed))
