"""Indices of abundance: CPUE and surveys."""

from dataclasses import KW_ONLY
from typing import Annotated, Literal, Protocol, Self, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ..arrays import Array, Numbers, Scalar
from ..distributions import DataDistribution, LognormalByMean, LogStudentT, UniformLog
from ..dynamics import Trajectory
from ..errors import require
from ..fishery.fleet import PLACE
from ..parameters import Domain, NonNegative, NumericField, Positive, Prior, Setting, check_keys
from ..parameters.component import option_of
from ..tables import Column, Schema, TableField, group_rows
from .abundance import abundance_at_ages, recruits_or_ssb
from .base import Observation, Solved, in_years
from .context import Context
from .samples import ObservedSamples, with_values

INDEX = Schema(
    (
        Column("year", "year", aliases=("season",)),
        *PLACE,
        Column("value", aliases=("index", "cpue")),
        Column("cv", optional=True, fallbacks=("c_v",)),
        Column("sd_log", optional=True, aliases=("se_log",), fallbacks=("log_se", "log_sd")),
    ),
    key=("year", "area", "step"),
)
IndexTable = TypeAliasType("IndexTable", Annotated[TableField, INDEX])
DegreesOfFreedom = TypeAliasType("DegreesOfFreedom", Annotated[NumericField, Domain(1)])

_NEGLIGIBLE = 1e-50  # As is simulated for a fleet that does not fish.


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
    places: tuple[str, ...] | None = (
        None  # If its fleet has several: those sampled, and each sample's among them.
    )
    place: Int[Array, " sample"] | None = None


class Index(Observation[IndexSamples, Abundance]):
    """An index of abundance. By default ln(value) is normal about ln(q E), where E is what a fleet selects.

    Its variance is s^2 = ln(1 + cv^2 + process_cv^2) + sd_log^2 + sd^2, from whichever are given. If none
    is, s takes its maximum-likelihood value, the root mean square log residual.

    With `error="student_t"`, (ln(value) - ln(q E))/s has Student's t distribution. Neither q nor s can then be
    solved for, and since the value has no mean, tables and plots show its median, q E.

    With `error="normal"`, the value itself is normal about q E, with s^2 = (cv^2 + process_cv^2)(q E)^2 + sd^2,
    so `sd` is in the index's units. q can be solved for unless there is both a cv and an `sd`. A simulated value
    may be negative; it is fitted as it is, but a table that is read may not hold one.

    Args:
        data: Columns year and value, and optionally cv or sd_log. A fleet that has several areas or steps needs
            that column too, and has one q for them all.
        fleet: Whose selectivity and area it follows; without one, the whole stock.
        catchability: q, as a number or estimate, or by block of years. Without it q is solved for.
            Indices share q if each is given an `Estimate` of the same name.
        units: Whether E is "biomass" (tonnes) or "numbers"; or else the year's "ssb" or "recruits", in the
            fleet's area and whatever its selectivity; or for effort, the fleet's harvest "rate" or F.
        step: When it is taken; by default when the fleet fishes.
        time: How far through the step's mortality (0 to 1); by default as fishing meets the fish.
        bias_corrected: Make q E the mean rather than the median, as Casal2 does.
        catchability_prior: For a q that is solved for: `UniformLog` or `LognormalByMean`.
        catchability_bounds: Limits on a q that is solved for.
        power: b, which puts q E^b in place of q E. Below 1 the index falls more slowly than the stock.
        ages: The first and last age that E counts. The model's oldest includes its plus group.
        error: "lognormal", "student_t" or "normal".
        degrees_of_freedom: Of Student's t.
    """

    data: IndexTable
    fleet: str | None = None
    _: KW_ONLY
    catchability: Positive | dict[str, Positive] | None = None
    sd: Positive | None = None
    process_cv: NonNegative | None = None
    units: Literal["biomass", "numbers", "ssb", "recruits", "rate"] = "biomass"
    step: str | None = None
    time: Setting | None = None
    bias_corrected: bool = False
    catchability_prior: Prior | None = None
    catchability_bounds: tuple[Setting, Setting] | None = None
    power: Positive | None = None
    ages: tuple[int, int] | None = None
    error: Literal["lognormal", "student_t", "normal"] = "lognormal"
    degrees_of_freedom: DegreesOfFreedom | None = None

    @property
    def _error(self) -> str:
        return option_of(self, "error")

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
        require(
            self.units in ("biomass", "numbers")
            or (self.step, self.time, option_of(self, "ages")) == (None, None, None),
            f"an index of {self.units} has its own time and ages. Remove `step`, `time` and `ages`.",
        )
        require(
            (self._error == "student_t") == (option_of(self, "degrees_of_freedom") is not None),
            'degrees_of_freedom goes with error = "student_t". Give both, or neither.',
        )
        require(
            self._error == "lognormal" or not (self.bias_corrected or self.catchability_prior),
            f"bias_corrected and catchability_prior are for lognormal errors, not {self._error}. Remove them; "
            "a prior can go on an Estimate for `catchability`.",
        )
        require(
            self._error != "student_t" or self.catchability is not None,
            "catchability cannot be solved for under student_t errors, whose likelihood may have several peaks. "
            "Give `catchability` an Estimate.",
        )

    def _check_error(self, solved: bool) -> None:
        """What the table's columns must be under errors other than the lognormal."""
        table = self.data
        require(
            self._error != "student_t" or not solved,
            "its sd cannot be solved for under student_t errors. Give `sd`, which may be an Estimate, or a cv column.",
        )
        if self._error != "normal":
            return
        require(
            not table.has("sd_log").any(),
            f"{table.source} gives sd_log, but normal errors are not on the log scale. Give a cv column, or `sd`.",
        )
        relative = (table["cv"] > 0).any() or self.process_cv is not None
        require(
            self.catchability is not None or self.sd is None or not relative,
            "catchability cannot be solved for under normal errors that have both a cv and an `sd`. "
            "Give `catchability` an Estimate.",
        )

    def _check_ages(self, context: Context) -> None:
        if (ages := option_of(self, "ages")) is not None:
            youngest, oldest = context.population.min_age, context.population.max_age
            require(
                youngest <= ages[0] <= ages[1] <= oldest,
                f"ages {list(ages)} must be a first and a last age within the model's, {youngest}-{oldest}.",
            )

    def prepare(self, context: Context) -> IndexSamples:
        table, findings = self.data, context.findings
        check_keys(self.catchability, "catchability", (), context.layout.years)
        table.reject(
            findings,
            (table["value"] == 0) & (self._error != "normal"),
            lambda row: (
                f"the index{f' of {self.fleet}' if self.fleet else ''} is zero in {table['year'][row]}, "
                "which a lognormal cannot be. Delete the row, or give the small value that was seen."
            ),
        )
        cv, sd_log = np.nan_to_num(table["cv"]), np.nan_to_num(table["sd_log"])
        given = table.has("cv") | table.has("sd_log")
        solved = not given.any() and self.sd is None and self.process_cv is None
        self._check_error(solved)
        self._check_ages(context)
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
        samples = IndexSamples(
            observed=table["value"],
            year=at + context.layout.years[0],
            at=at,
            cv=cv,
            sd_log=sd_log,
            solved=solved,
        )
        samples = self._with_places(context, samples)
        bycatch = {place.partition(":")[0] for place in context.layout.bycatch}
        require(
            type(self)._abundance is not Index._abundance
            or self.units not in ("biomass", "numbers")
            or str(self.fleet).partition(":")[0] not in bycatch,
            f"{self.fleet} lands nothing, so has no index of its catch. Use Discards, or units = 'rate'.",
        )
        if self.units == "rate":
            require(self.fleet, "an index of effort needs its `fleet`.")
            self._reject_unfished(context, samples)
        return samples

    def _with_places(self, context: Context, samples: IndexSamples) -> IndexSamples:
        layout, table = context.layout, self.data
        if self.fleet is None or layout.owners.count(self.fleet) < 2:
            first, same_year = group_rows(table["year"])
            table.reject(
                context.findings,
                first[same_year] != np.arange(len(table)),
                "repeats a year, and its fleet has only one area and step. Choose rows with `where`.",
            )
            if table.has("area").any() or table.has("step").any():
                context.findings.note(
                    f"{table.source}: area and step are not used, since its fleet has only one."
                )
            return samples
        names = np.array(layout.fleets)[context.fleets(table, default=self.fleet)]
        places, place = np.unique(names, return_inverse=True)
        samples.labels = {"year": np.asarray(samples.year), "fleet": names}
        return with_values(samples, places=tuple(places.tolist()), place=place)

    def _reject_unfished(self, context: Context, samples: IndexSamples) -> None:
        names = samples.labels.get("fleet", [self.fleet] * len(self.data))
        fleets = [context.layout.fleet_index(str(name)) for name in names]
        self.data.reject(
            context.findings,
            (context.catch[samples.at, fleets] == 0) & (self.data["value"] > _NEGLIGIBLE),
            lambda row: (
                f"{names[row]} has no catch in {self.data['year'][row]}. Give it one, or delete the row."
            ),
        )

    def expected(
        self, samples: IndexSamples, trajectory: Abundance
    ) -> tuple[Float[Array, " sample"], Float[Array, " sample"]]:
        """The mean and standard deviation of each ln(value).

        Under Student's t they are its centre and scale, and under normal errors those of the value itself.
        """
        log_abundance, log_catchability, sd = self._solve(samples, trajectory)
        if self._error == "normal":
            return jnp.exp(log_abundance + log_catchability), sd
        return log_abundance + log_catchability - self.bias_corrected * sd**2 / 2, sd

    def _abundance(
        self, samples: IndexSamples, trajectory: Abundance, fleet: str | None
    ) -> Float[Array, " sample"]:
        """E, as if every sample were from this fleet's place."""
        where, history = (samples.at, fleet, self.step, self.time, self.units), cast(Trajectory, trajectory)
        if self.units == "rate":
            rates = history.rates * history.landed_share
            return jnp.asarray(rates)[samples.at, history.layout.fleet_index(str(fleet))] + 1e-100
        if self.units in ("ssb", "recruits"):
            return recruits_or_ssb(history, samples.at, fleet, self.units)
        if (ages := option_of(self, "ages")) is not None:
            return abundance_at_ages(history, *where, ages)
        return trajectory.abundance(*where)

    def _log_abundance(self, samples: IndexSamples, trajectory: Abundance) -> Float[Array, " sample"]:
        """ln E, times the power."""
        if samples.places is None:
            abundance = self._abundance(samples, trajectory, self.fleet)
        else:
            by_place = jnp.stack([self._abundance(samples, trajectory, place) for place in samples.places])
            abundance = by_place[samples.place, np.arange(len(samples.at))]
        power = option_of(self, "power")
        return jnp.log(abundance) if power is None else power * jnp.log(abundance)

    def _solve(self, samples: IndexSamples, trajectory: Abundance) -> tuple[Array, Numbers, Array]:
        """ln E, ln q and s."""
        log_abundance = self._log_abundance(samples, trajectory)
        if self._error == "normal":
            return log_abundance, *self._solve_normal(samples, jnp.exp(log_abundance))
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

    def _solve_normal(
        self, samples: IndexSamples, abundance: Float[Array, " sample"]
    ) -> tuple[Numbers, Float[Array, " sample"]]:
        """ln q and s under normal errors."""
        weights, held = self.weights(samples), samples.held_solution or _Held()
        squared_cv = samples.cv**2 + (0.0 if self.process_cv is None else self.process_cv**2)
        log_catchability: Numbers
        if held.log_catchability is not None:
            log_catchability = held.log_catchability
        elif self.catchability is not None:
            log_catchability = jnp.log(in_years(self, "catchability", samples.years, samples.year))
        elif self.sd is None and not samples.solved:
            best = _catchability_at_known_cv(samples.observed / abundance, squared_cv, weights)
            log_catchability = self._bounded(jnp.log(best))
        else:
            best = _catchability_at_one_sd(samples.observed, abundance, weights)
            log_catchability = self._bounded(jnp.log(best))
        mean = jnp.exp(log_catchability) * abundance
        variance: Numbers = 0.0 if self.sd is None else self.sd**2
        if held.sd is not None:
            variance = held.sd**2
        elif samples.solved:
            variance = (jnp.sum(weights * (samples.observed - mean) ** 2) + 1e-100) / (weights.sum() + 1e-100)
        return log_catchability, jnp.sqrt(squared_cv * mean**2 + variance)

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
        return self._bounded(above / below)

    def _bounded(self, log_catchability: Scalar) -> Scalar:
        """Each likelihood that is solved has one peak in q, so the nearest bound is the best within them."""
        bounds = np.log(np.maximum(self.catchability_bounds or (0, np.inf), 1e-300))
        return jnp.clip(log_catchability, *bounds)

    def distribution(self, samples: IndexSamples, trajectory: Abundance) -> DataDistribution:
        centre, scale = self.expected(samples, trajectory)
        if self._error == "student_t":
            return LogStudentT(option_of(self, "degrees_of_freedom"), centre, scale)
        return (dist.Normal if self._error == "normal" else dist.LogNormal)(
            centre, scale, validate_args=False
        )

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


def _catchability_at_one_sd(
    observed: Float[Array, " sample"], abundance: Float[Array, " sample"], weights: Float[Array, " sample"]
) -> Scalar:
    """Least squares: q = sum w y E / sum w E^2, kept above zero. It is 1 if no sample has weight."""
    above, below = jnp.sum(weights * observed * abundance), jnp.sum(weights * abundance**2)
    return jnp.maximum(jnp.where(below > 0, above, 1.0) / jnp.where(below > 0, below, 1.0), 1e-100)


def _catchability_at_known_cv(
    ratios: Float[Array, " sample"], squared_cv: Float[Array, " sample"], weights: Float[Array, " sample"]
) -> Scalar:
    """The positive root of the score, q^2 + B q - A, with A and B the weighted means of r^2/cv^2 and r/cv^2.

    r is value/E. If no sample has weight then all count, which keeps q finite.
    """
    weights = jnp.where(weights.sum() > 0, weights, 1.0)
    first, second = (jnp.sum(weights * ratios**order / squared_cv) / weights.sum() for order in (1, 2))
    return 2 * second / (first + jnp.sqrt(first**2 + 4 * second))
