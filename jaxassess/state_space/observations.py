"""Catches and surveys, whose logs are normal about what the states predict."""

import abc
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from typing_extensions import TypeAliasType

from ..arrays import Array, Scalar
from ..distributions.correlated_normal import CorrelatedNormal
from ..errors import require
from ..observations import Context, Observation
from ..observations.samples import ObservedSamples
from ..parameters import Component, Estimate, Positive, Proportion, Real
from ..tables import Column, Records, Schema, TableField
from .by_age import (
    CorrelationForm,
    by_age,
    by_year_and_age,
    check_blocks,
    check_correlation,
    correlation_matrix,
)
from .processes import LEAST_SD
from .states import States

OBSERVATION_SD = 0.4  # A usual value, to start from.
_VALUE = Column("value", optional=True, fallbacks=("count", "number", "numbers", "index", "catch"))
AT_AGE = Schema(
    (Column("year", "year"), Column("age", "whole"), _VALUE),
    ("year", "age"),
    ("age", "value"),
    zero_is_missing=True,
)
BY_YEAR = Schema((Column("year", "year"), _VALUE), ("year",))
AtAgeTable = TypeAliasType("AtAgeTable", Annotated[TableField, AT_AGE])
YearlyTable = TypeAliasType("YearlyTable", Annotated[TableField, BY_YEAR])


class LogSamples(ObservedSamples):
    """A sample for each year of the table's span, and a cell for each age of it. `observed` holds logs."""

    recorded: Bool[Array, "sample cell"]
    span: range  # Of years.
    ages: range  # One age stands in for a total's.
    model_ages: range


class CellSds(Component):
    """Sds that differ from cell to cell by a rule of another program's."""

    @abc.abstractmethod
    def _sds(
        self, samples: LogSamples, expected: Float[Array, "sample cell"]
    ) -> Float[Array, "sample cell"]: ...

    @abc.abstractmethod
    def _filled(self, samples: LogSamples) -> Float[Array, "sample cell"] | None:
        """The logs with every cell filled, if it estimates the missing ones."""

    @abc.abstractmethod
    def _for_table(self, recorded: Bool[np.ndarray, "sample cell"], span: range, ages: range) -> Self:
        """For a table that has these cells, and no later ones."""


def _span(table: Records, column: str) -> range:
    return (
        range(int(table[column].min()), int(table[column].max()) + 1) if column in table.columns else range(1)
    )


def _positions(table: Records) -> tuple[np.ndarray, np.ndarray]:
    """Each row's sample and cell."""
    ages = table["age"] if "age" in table.columns else np.zeros(len(table), dtype=int)
    return (table["year"] - table["year"].min()).astype(int), (ages - ages.min()).astype(int)


def _values(table: Records) -> Float[np.ndarray, "sample cell"]:
    """Zero where there is none."""
    values = np.zeros((len(_span(table, "year")), len(_span(table, "age"))))
    values[_positions(table)] = np.nan_to_num(table["value"])
    return values


class LogObservation(Observation[LogSamples, States]):
    """Its likelihood is the density of the logs, with no bias correction. Zeros and blanks are missing.

    A subclass provides `_expected`.
    """

    data: AtAgeTable
    _: KW_ONLY
    sd: Positive | dict[str, Positive] | CellSds = Estimate(OBSERVATION_SD, LEAST_SD)

    def _complete(self) -> None:
        require((self.data["value"] > 0).any(), f"{self.data.source} has no value above zero.")
        if isinstance(self.sd, CellSds):
            self._assign(sd=self.sd._for_table(_values(self.data) > 0, self._years(), self._ages()))

    def _years(self) -> range:
        return _span(self.data, "year")

    def _ages(self) -> range:
        return _span(self.data, "age")

    def prepare(self, context: Context) -> LogSamples:
        table, ages = self.data, self._ages()
        require(
            getattr(context.model, "_has_states", False), "this kind of observation needs a StateSpaceModel."
        )
        context.years(table)
        labels = {"year": np.array(self._years())[:, None]}
        if "age" in table.columns:
            table.offsets("age", context.layout.ages, context.findings)
            labels["age"] = np.array(ages)[None]
        context.findings.raise_problems()
        check_blocks(self.sd, "sd", ages)
        if zeros := int((table["value"] == 0).sum()):
            context.findings.note(
                f"{table.source}: zeros have no log, so {zeros:,} of them count as missing."
            )
        recorded = (values := _values(table)) > 0
        return LogSamples(
            labels=labels,
            shown=recorded,
            observed=np.log(np.where(recorded, values, 1.0)),
            year=np.array(self._years()),
            recorded=recorded,
            span=self._years(),
            ages=ages,
            model_ages=context.layout.ages,
        )

    @abc.abstractmethod
    def _expected(self, samples: LogSamples, states: States) -> Float[Array, "sample cell"]:
        """The mean of each log, from the states of the samples' years."""

    def _between_ages(self, samples: LogSamples) -> Float[Array, "cell cell"] | None:
        return None

    def distribution(self, samples: LogSamples, trajectory: States) -> CorrelatedNormal:
        first = samples.span[0] - samples.years[0]
        expected = self._expected(
            samples, jax.tree.map(lambda each: each[first:][: len(samples.span)], trajectory)
        )
        if isinstance(self.sd, CellSds):
            sd = self.sd._sds(samples, expected)
        else:
            sd = by_age(self.sd, "sd", samples.ages)[None]
        return CorrelatedNormal(expected, sd, self._between_ages(samples), samples.recorded)

    def log_likelihood(self, samples: LogSamples, trajectory: States) -> Scalar:
        """Missing cells that are estimated add their density given the others. They are no data, so have no weight."""
        total = super().log_likelihood(samples, trajectory)
        if not isinstance(self.sd, CellSds) or (filled := self.sd._filled(samples)) is None:
            return total
        normal = self.distribution(samples, trajectory)
        whole = CorrelatedNormal(normal.centre, normal.sd, normal.correlation)
        return total + jnp.sum(whole.log_prob(filled) - normal.log_prob(samples.observed))

    def with_observed(self, samples: LogSamples, observed: np.ndarray) -> Self:
        values = np.where(samples.recorded, np.exp(observed), np.nan)[_positions(self.data)]
        columns = self.data.columns | {"value": values}
        return self._replace(
            data=Records(columns, f"simulated {self.data.source.removeprefix('simulated ')}")
        )

    def _until(self, year: int) -> Self | None:
        table = self.data.take(self.data["year"] <= year)
        return self._replace(data=table) if (table["value"] > 0).any() else None


class _AtAge(LogObservation):
    _: KW_ONLY
    correlation: Real | dict[str, Real] | None = None
    correlation_form: CorrelationForm = "ar1"

    def prepare(self, context: Context) -> LogSamples:
        check_correlation(self.correlation, self.correlation_form, self._ages())
        return super().prepare(context)

    def _between_ages(self, samples: LogSamples) -> Float[Array, "cell cell"] | None:
        if self.correlation is None:
            return None
        return correlation_matrix(self.correlation, self.correlation_form, samples.ages)


def _own_ages(samples: LogSamples) -> slice:
    return slice(samples.ages[0] - samples.model_ages[0], samples.ages[-1] - samples.model_ages[0] + 1)


class CatchAtAge(_AtAge):
    """The numbers caught in a `StateSpaceModel`: ln(observed) is normal about ln(C/scaling), with C from Baranov.

    Zeros and blanks are missing. The likelihood is the density of the logs.

    Args:
        data: Columns year, age and value; or a column for each age; or a Lowestoft file.
        sd: Of the logs: one number, or a dict by the first age of each block.
        correlation: Between the ages of a year; by default none.
        correlation_form: "ar1", where `correlation` is between neighbours and may be a dict by age; "equal"; or
            "unstructured".
        scaling: The true catch over the reported one, as a dict by year, each a number or a dict by age. It is 1
            in the years that are not listed.
    """

    _: KW_ONLY
    scaling: dict[str, Positive | dict[str, Positive]] | None = None

    def prepare(self, context: Context) -> LogSamples:
        for year, value in (self.scaling or {}).items():
            require(
                year.isdigit() and int(year) in self._years(),
                f"scaling must be a dict by year, and the catches have no year {year}. Remove it.",
            )
            check_blocks(value, f"scaling.{year}", self._ages())
        return super().prepare(context)

    def _expected(self, samples: LogSamples, states: States) -> Float[Array, "sample cell"]:
        # An age that is not fished has no recorded catch, and must only stay finite.
        expected = (states.log_n + jnp.log(states.share_caught + 1e-50))[:, _own_ages(samples)]
        if not self.scaling:
            return expected
        scalings = jnp.stack([by_age(each, "scaling", samples.ages) for each in self.scaling.values()])
        is_year = np.equal.outer(samples.span, list(map(int, self.scaling))).astype(float)
        return expected - is_year @ jnp.log(scalings)

    def _until(self, year: int) -> Self | None:
        scaling = {own: value for own, value in (self.scaling or {}).items() if int(own) <= year}
        return (shorter := super()._until(year)) and shorter._replace(scaling=scaling or None)


class SurveyAtAge(_AtAge):
    """An index at age in a `StateSpaceModel`: ln(observed) is normal about ln q + power ln(N exp(-time Z)).

    `data`, `sd` and the correlation are as in `CatchAtAge`.

    Args:
        time: The share of the year that has passed.
        catchability: q: one number, or a dict by the first age of each block; by default an estimate for each age.
            An estimate that starts at exactly 1 is started from the data instead.
        power: Likewise by age. Below 1, the index changes less than the stock does.
        plus_group: Whether its last age holds all the older fish too.
    """

    _: KW_ONLY
    time: Proportion = 0.0
    catchability: Positive | dict[str, Positive] | None = None
    power: Positive | dict[str, Positive] = 1.0
    plus_group: bool = False

    def _complete(self) -> None:
        super()._complete()
        if self.catchability is None:
            self._assign(catchability={str(age): Estimate(1.0) for age in self._ages()})

    def prepare(self, context: Context) -> LogSamples:
        for name in ("catchability", "power"):
            check_blocks(getattr(self, name), name, self._ages())
        return super().prepare(context)

    def _expected(self, samples: LogSamples, states: States) -> Float[Array, "sample cell"]:
        alive, own = states.log_alive(self.time), _own_ages(samples)
        seen = alive[:, own]
        if self.plus_group:
            oldest = jnp.log(jnp.exp(alive[:, own.stop - 1 :]).sum(1, keepdims=True))
            seen = jnp.concatenate([seen[:, :-1], oldest], 1)
        catchability = by_year_and_age(self.catchability, "catchability", samples.span, samples.ages)
        return jnp.log(catchability) + by_age(self.power, "power", samples.ages) * seen


class AggregateIndex(LogObservation):
    """An index of a total in a `StateSpaceModel`: ln(observed) is normal about ln q + power ln(total).

    Args:
        data: Columns year and value, or a survey in a Lowestoft file.
        measure: The total: "ssb"; the "biomass" or "numbers" alive at `time`; the "catch" in tonnes; "fbar"; or the
            "fishable" biomass, the sum of (F/sum F) N exp(-Z/2) times the catch weight.
        time: The share of the year that has passed.
        catchability: q. An estimate that starts at exactly 1 is started from the data instead.
        sd: Of the logs.
    """

    data: YearlyTable
    measure: Literal["ssb", "biomass", "numbers", "catch", "fbar", "fishable"] = "ssb"
    _: KW_ONLY
    time: Proportion = 0.0
    catchability: Positive = Estimate(1.0)
    power: Positive = 1.0

    def prepare(self, context: Context) -> LogSamples:
        require(not isinstance(self.sd, Mapping), "a total has no ages, so its sd is one number.")
        require(
            self.measure in ("biomass", "numbers") or (isinstance(self.time, float) and not self.time),
            f"the measure '{self.measure}' does not use `time`. Remove it.",
        )
        return super().prepare(context)

    def _total(self, states: States) -> Float[Array, " sample"]:
        if self.measure == "fishable":
            shares = states.f / states.f.sum(1, keepdims=True)
            return (shares * jnp.exp(states.log_alive(0.5)) * states.biology.catch_weight).sum(1)
        if self.measure in ("biomass", "numbers"):
            weight = states.biology.stock_weight if self.measure == "biomass" else 1.0
            return (jnp.exp(states.log_alive(self.time)) * weight).sum(1)
        return getattr(states, self.measure)

    def _expected(self, samples: LogSamples, states: States) -> Float[Array, "sample cell"]:
        catchability = by_year_and_age(self.catchability, "catchability", samples.span, samples.ages)
        return jnp.log(catchability) + self.power * jnp.log(self._total(states))[:, None]
