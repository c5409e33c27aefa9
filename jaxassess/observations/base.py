"""What every observation is."""

import abc
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Generic, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Num, PyTree

from ..arrays import Array, Numbers, Position, Scalar
from ..distributions import DataDistribution
from ..errors import Findings, InputError, require
from ..parameters import Component, Expression, NonNegative, check_keys, fields_of
from ..parameters.varying import by_year
from ..tables import Records
from .context import Context
from .samples import Samples
from .schedule import lengthened_fields, repeated

Data = TypeVar("Data", bound=Samples)
Observed = TypeVar("Observed")  # What the model's dynamics make, such as a `Trajectory`.


class Solved(NamedTuple):
    """What an observation works out from its own data, such as q, in place of estimating it."""

    held: PyTree | None = (
        None  # As `samples.held_solution`, this keeps the values whatever the stock then does.
    )
    outputs: Mapping[str, Scalar] = {}
    log_prior: Scalar | None = None


class Observation(Component, Generic[Data, Observed]):
    """A data set: it turns the population's trajectory into a distribution of what was observed.

    `weight` multiplies its log likelihood: one number, or a dict by the first year of each block, with 1
    before the first. Anything that an observation solves for should use `weights`, which are zero for the
    samples that are switched off or that a peel has cut.

    Peels and closed loops work from the samples' `year`. A peel leaves out the later samples. A closed loop
    repeats the latest at their usual interval, by lengthening each field that has a value for every sample.

    A subclass provides:
        prepare: Its data as `Samples`.
        distribution: Their distribution, which gives the likelihood, the residuals and simulated data.
        with_observed: Only if it is to be simulated.
        observed: Only if the distribution is on another scale than the data, such as their logarithm.
    """

    _: KW_ONLY
    weight: NonNegative | dict[str, NonNegative] = 1.0

    @abc.abstractmethod
    def prepare(self, context: Context) -> Data:
        """Check the tables and turn them into arrays. This runs once, outside JAX.

        `context.layout` has the model's `years`, `areas`, `sexes`, `ages` and `fleets`.
        """

    @abc.abstractmethod
    def distribution(self, samples: Data, trajectory: Observed) -> DataDistribution:
        """The distribution of the observed values, with `log_prob`, `sample`, `mean` and `variance`."""

    def with_observed(self, samples: Data, observed: np.ndarray) -> Self:
        """A copy whose tables hold other observed values, such as simulated ones."""
        raise InputError(f"{type(self).__name__} needs a `with_observed` method to be simulated.")

    def observed(self, samples: Data) -> Num[Array, "sample ..."]:
        """The observed values on the distribution's scale."""
        return samples["observed"]

    def weights(self, samples: Data) -> Float[Array, " sample"]:
        """The multiplier of each sample's log likelihood."""
        return samples["used"] * in_years(self, "weight", samples["years"], samples["year"])

    def pointwise(self, samples: Data, trajectory: Observed) -> Float[Array, " sample"]:
        """The unweighted log likelihood of each sample."""
        terms = jnp.asarray(self.distribution(samples, trajectory).log_prob(self.observed(samples)))
        return terms.reshape(len(terms), -1).sum(1) if terms.ndim > 1 else terms

    def log_likelihood(self, samples: Data, trajectory: Observed) -> Scalar:
        """The weighted total. A subclass may replace it with a faster route to the same number."""
        weights = self.weights(samples)
        return jnp.sum(weights * jnp.where(weights > 0, self.pointwise(samples, trajectory), 0.0))

    def _solved(self, samples: Data, trajectory: Observed) -> Solved:
        return Solved()

    # Built-in observations replace the defaults below. `design.py` says what each does, and calls them.

    def _tables(self) -> dict[str, Records]:
        tables = {name: getattr(self, name) for name, field in fields_of(type(self)).items() if field.schema}
        return {name: table for name, table in tables.items() if table is not None}

    def _effort(self, samples: Data) -> tuple[np.ndarray, np.ndarray]:
        """The year and size of each sample or release."""
        raise InputError(f"a {type(self).__name__} has no sample size to change.")

    def _resized(self, samples: Data, sizes: np.ndarray) -> Self:
        raise NotImplementedError

    def _extended(self, samples: Data, last: int, end: int, findings: Findings) -> Self:
        if tables := self._tables():
            return self._replace(
                **{name: repeated(each, last, end, findings) for name, each in tables.items()}
            )
        fields = lengthened_fields(self, samples["year"], last, end, findings)
        return self._replace(**fields) if fields else self

    def _following_catch(self, samples: Data, trajectory: Observed, first: Position) -> dict[str, Array]:
        return {}

    def _check_can_read(self, source: "Observation") -> None:
        pass

    def _with_tables_of(self, source: "Observation") -> Self:
        return self._replace(**source._tables())

    def _until(self, year: int) -> Self | None:
        tables = {
            name: table.take(table["year"] <= year)
            for name, table in self._tables().items()
            if "year" in table.columns
        }
        return self._replace(**tables) if not tables or len(next(iter(tables.values()))) else None


def in_years(observation: Observation, field: str, years: range, year: Int[Array, " sample"]) -> Numbers:
    """A field that may differ by block of the model's `years`, in each sample's `year`."""
    value = getattr(observation, field)
    return (
        by_year(observation, field, years)[year - years[0]] if isinstance(value, dict | Expression) else value
    )


def solved_by(observation: Observation, samples: Samples, trajectory: object) -> Solved:
    return observation._solved(samples, trajectory)


def prepare_samples(observation: Observation, context: Context) -> Samples:
    """An observation's own samples, with the entries that all must have: those of `ObservedSamples`."""
    years = context.layout.years
    check_keys(observation.weight, "weight", (), years)
    samples = observation.prepare(context)
    require(len(samples["observed"]), "has no data. Give it rows, or remove it from the model.")
    year = np.asarray(samples.values.get("year", np.full(len(samples["observed"]), years[0])))
    used = samples.values.get("used", 1.0) * (year <= min(context.until, years[-1]))
    samples.values.update(year=year, used=used, years=years)
    samples.labels = samples.labels or {"year": year}
    if not observation._tables() and context.layout.fleets:  # A table's years are checked row by row.
        _check_years(samples, years, context.findings)
    return samples


def _check_years(samples: Samples, years: range, findings: Findings) -> None:
    """JAX would read a year outside the model as its nearest end, so such samples must not be fitted."""
    year = samples["year"]
    require(
        year.min() >= years[0],
        f"has a sample in {year.min()}, before the model's first year, {years[0]}. Remove it, or start earlier.",
    )
    if (late := year > years[-1]).any():
        findings.note(
            f"Samples after the model's last year are not fitted: {np.unique(year[late]).tolist()}."
        )
        samples.shown = samples.shown & ~late.reshape(-1, *[1] * (np.ndim(samples["observed"]) - 1))
