"""Indices of abundance: CPUE and surveys."""

from dataclasses import KW_ONLY
from typing import Annotated, Literal, Protocol, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ..arrays import Array, Numbers, Scalar
from ..distributions import DataDistribution, LognormalByMean, UniformLog
from ..errors import require
from ..parameters import NonNegative, Positive, Prior, Setting, check_keys
from ..tables import Column, Schema, TableField
from .base import Observation, Solved, in_years
from .context import Context
from .samples import ObservedSamples

INDEX = Schema(
    (
        Column("year", "year", aliases=("season",)),
        Column("value", aliases=("index", "cpue")),
        Column("cv", optional=True, fallbacks=("c_v",)),
        Column("sd_log", optional=True, aliases=("se_log",), fallbacks=("log_se", "log_sd")),
    ),
    key=("year",),
)
IndexTable = TypeAliasType("IndexTable", Annotated[TableField, INDEX])


class Abundance(Protocol):
    """What an index asks of any kind of stock; see `Trajectory.abundance`."""

    def abundance(
        self,
        years: Int[Array, " sample"],
        fleet: str | None,
        step: str | None,
        time: float | None,
        units: str,
    ) -> Float[Array, " sample"]: ...


class _Held(eqx.Module):
    """Each is None unless the index solves for it."""

    log_catchability: Scalar | None = None
    sd: Scalar | None = None


class IndexSamples(ObservedSamples):
    observed: Float[Array, " sample"]
    at: Int[Array, " sample"]  # The position of its year.
    cv: Float[Array, " sample"]  # Zero if not given, as is `sd_log`.
    sd_log: Float[Array, " sample"]
    solved: bool  # Whether no error is given, so that the sd is solved for.
    held_solution: _Held | None = None


class Index(Observation[IndexSamples, Abundance]):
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

    data: IndexTable
    fleet: str | None = None
    _: KW_ONLY
    catchability: Positive | dict[str, Positive] | None = None
    sd: Positive | None = None
    process_cv: NonNegative | None = None
    units: Literal["biomass", "numbers"] = "biomass"
    step: str | None = None
    time: Setting | None = None
    bias_corrected: bool = False
    catchability_prior: Prior | None = None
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

    def prepare(self, context: Context) -> IndexSamples:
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
        return IndexSamples(
            observed=table["value"],
            year=at + context.layout.years[0],
            at=at,
            cv=cv,
            sd_log=sd_log,
            solved=solved,
        )

    def expected(
        self, samples: IndexSamples, trajectory: Abundance
    ) -> tuple[Float[Array, " sample"], Float[Array, " sample"]]:
        """The mean and standard deviation of each ln(value)."""
        log_abundance, log_catchability, sd = self._solve(samples, trajectory)
        return log_abundance + log_catchability - self.bias_corrected * sd**2 / 2, sd

    def _solve(self, samples: IndexSamples, trajectory: Abundance) -> tuple[Array, Numbers, Array]:
        """ln E, ln q and s."""
        log_abundance = jnp.log(
            trajectory.abundance(samples.at, self.fleet, self.step, self.time, self.units)
        )
        log_ratios, weights = jnp.log(samples.observed) - log_abundance, self.weights(samples)
        variance, held = self._stated_variance(samples), samples.held_solution or _Held()
        log_catchability: Numbers
        if held.log_catchability is not None:
            log_catchability = held.log_catchability
        elif self.catchability is None:
            corrected = log_ratios + self.bias_corrected * variance / 2
            log_catchability = self._best_log_catchability(corrected, weights / variance)
        else:
            log_catchability = jnp.log(in_years(self, "catchability", samples.years, samples.year))
        if held.sd is not None:
            variance = variance * held.sd**2
        elif samples.solved:
            squares = jnp.sum(weights * (log_ratios - log_catchability) ** 2)
            variance = variance * (squares + 1e-100) / (weights.sum() + 1e-100)
        return log_abundance, log_catchability, jnp.sqrt(variance)

    def _stated_variance(self, samples: IndexSamples) -> Float[Array, " sample"]:
        """s^2 = ln(1 + cv^2 + process_cv^2) + sd_log^2 + sd^2; or 1, to be scaled, if none is given."""
        process_cv, sd = (0.0 if part is None else part for part in (self.process_cv, self.sd))
        return jnp.log1p(samples.cv**2 + process_cv**2) + samples.sd_log**2 + sd**2 + samples.solved

    def _best_log_catchability(
        self, log_ratios: Float[Array, " sample"], precision: Float[Array, " sample"]
    ) -> Scalar:
        """The mean of ln(value/E), weighted by precision, as the prior shifts it and within the bounds."""
        above, below = jnp.sum(precision * log_ratios), precision.sum() + 1e-100
        prior = self.catchability_prior
        if isinstance(prior, LognormalByMean):
            variance = jnp.log1p(prior.cv**2)
            above, below = above - 1.5 + jnp.log(prior.mu) / variance, below + 1 / variance
        elif prior is not None:
            above = above - (precision.sum() > 0)
        bounds = np.log(np.maximum(self.catchability_bounds or (0, np.inf), 1e-300))
        return jnp.clip(above / below, *bounds)

    def distribution(self, samples: IndexSamples, trajectory: Abundance) -> DataDistribution:
        return dist.LogNormal(*self.expected(samples, trajectory), validate_args=False)

    def _solved(self, samples: IndexSamples, trajectory: Abundance) -> Solved:
        if self.catchability is not None and not samples.solved:
            return Solved()
        _, log_catchability, sd = self._solve(samples, trajectory)
        held = _Held(
            log_catchability if self.catchability is None else None, sd[0] if samples.solved else None
        )
        outputs: dict[str, Scalar] = (
            {"catchability": jnp.exp(log_catchability)} if self.catchability is None else {}
        )
        outputs |= {"sd": sd[0]} if samples.solved else {}
        if self.catchability_prior is None:
            return Solved(held, outputs)
        log_prior = self.catchability_prior.log_prob(jnp.exp(log_catchability))
        return Solved(held, outputs, jnp.where(self.weights(samples).sum() > 0, log_prior, 0.0))

    def with_observed(self, samples: IndexSamples, observed: np.ndarray) -> Self:
        return self._replace(data=self.data.replace(value=observed))
