"""CPUE standardisation by generalised linear mixed models."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import distributions as dist
from scipy.sparse.linalg import lsqr

from ...errors import Findings, InputError, require
from ...model import Output
from ...observations import Samples
from ...parameters import Component, Estimate, Positive, Real, count_values
from ...tables import Column, Records, Schema
from ..records_model import RecordsModel
from .formulas import Formula, by_row, centred, design, offsets
from .haul_columns import HaulColumns

HAULS = Schema((Column("year", "year", aliases=("season",)),), keep_others=True)
_LARGEST_GRID = 2_000_000


class RandomLevels(Component):
    """Normal effects, one for each level of a grouping."""

    values: Real
    sd: Positive

    _spread_fields: ClassVar[dict[str, str]] = {"values": "sd"}


class Predictor(Component):
    """A linear predictor."""

    coefficients: Real
    effects: dict[str, RandomLevels]

    def __call__(self, rows: Samples) -> jax.Array:
        columns, values = rows["design"]
        total = sum(self.coefficients[column] * value for column, value in zip(columns, values, strict=True))
        # A level that was never seen points at the appended zero, the effects' mean.
        return jnp.asarray(total) + sum(
            jnp.append(each.values, 0.0)[level]
            for each, level in zip(self.effects.values(), rows["levels"], strict=True)
        )  # type: ignore[no-any-return]


class Hurdle(eqx.Module):
    """Zero, or with the chance given by `logit` a draw from `positive`."""

    logit: jax.Array
    positive: Any

    @property
    def mean(self) -> jax.Array:
        return jax.nn.sigmoid(self.logit) * self.positive.mean  # type: ignore[no-any-return]

    @property
    def variance(self) -> jax.Array:
        return jax.nn.sigmoid(self.logit) * (self.positive.variance + self.positive.mean**2) - self.mean**2  # type: ignore[no-any-return]

    def log_prob(self, value: Any) -> jax.Array:
        caught = jax.nn.log_sigmoid(self.logit) + self.positive.log_prob(jnp.where(value > 0, value, 1.0))
        return jnp.where(value > 0, caught, jax.nn.log_sigmoid(-self.logit))

    def cdf_bounds(self, value: Any) -> tuple[jax.Array, jax.Array]:
        upper = 1 - jax.nn.sigmoid(self.logit) * (
            1 - (value > 0) * self.positive.cdf(jnp.where(value > 0, value, 1.0))
        )
        return (value > 0) * upper, upper

    def sample(self, key: jax.Array) -> jax.Array:
        presence, amount = jax.random.split(key)
        return jax.random.bernoulli(presence, jax.nn.sigmoid(self.logit)) * self.positive.sample(amount)  # type: ignore[no-any-return]


class _Design(NamedTuple):
    formula: Formula
    frame: pd.DataFrame
    matrix: Any
    levels: dict[str, pd.Index]
    offset: np.ndarray


def _level_names(frame: pd.DataFrame, group: list[str]) -> pd.Series:
    names = frame[group[0]].astype(str)
    for column in group[1:]:
        names = names + ":" + frame[column].astype(str)
    return names


def _typical(column: pd.Series, caught: np.ndarray) -> float | str:
    """The median, or the commonest level that ever caught anything; at another, every year's index is zero."""
    if pd.api.types.is_numeric_dtype(column):
        return float(column.median())
    return str(column[column.isin(column[caught])].mode()[0])


class CPUEModel(RecordsModel):
    """A standardised index from hauls, by predicting and then aggregating. `cpue_index` gives it as a table.

    CPUE is predicted for each year and each combination of the `density` columns, with other covariates at
    their commonest level or median, and averaged over those combinations.

    Args:
        data: A row for each haul, with year and the formula's columns.
        formula: Such as "cpue ~ year + month + cr(depth, df=4) + (1 | year:area)". Smooth terms are
            regression splines (`cr`, `bs`) or `poly`; `(1 | ...)` is a random effect. The link is the log.
        family: "lognormal" or "gamma", or either with "delta_" before it to model zeros by a logistic
            regression with the same terms.
        factors: Numeric columns to treat as categories. Year and text columns always are.
        density: Columns, such as area, that describe where the fish are rather than how they are caught.
    """

    data: Annotated[Any, HAULS]
    formula: str
    family: Literal["lognormal", "gamma", "delta_lognormal", "delta_gamma"] = "lognormal"
    _: KW_ONLY
    factors: tuple[str, ...] = ()
    density: tuple[str, ...] = ()
    cv: Positive = Estimate(0.5)
    positive: Predictor | None = None
    presence: Predictor | None = None

    def _columns(self) -> HaulColumns:
        return HaulColumns(self.data, self.formula, self.factors, self.density)

    def _design(self) -> _Design:
        columns = self._columns()
        formula, frame = columns.formula, columns.frame(self.data, list(columns.headings))
        columns.refuse_stray_text()
        levels = {
            ":".join(group): pd.Index(_level_names(frame, group).unique()).sort_values()
            for group in formula.groups
        }
        matrix = design(formula.fixed, frame)
        return _Design(
            formula, frame, matrix, levels, offsets(matrix, "Intercept" in matrix.model_spec.column_names)
        )

    def _complete(self) -> None:
        if self.data.drop_incomplete:
            self._assign(data=self.data.complete_in(self._columns().headings.values()))
        super()._complete()
        formula, frame, matrix, levels, offset = self._design()
        response, labels = frame[formula.response].to_numpy(), tuple(matrix.model_spec.column_names)
        require(
            (response > 0).any(),
            f"{self.data.source}: {formula.response} is never above zero. Check the column.",
        )

        def predictor(given: Predictor | None, start: Any) -> Predictor:
            """What was given stays for as long as it still matches the formula and the data."""
            if (
                given
                and count_values(given.coefficients) == len(labels)
                and {name: count_values(each.values) for name, each in given.effects.items()}
                == {name: len(each) for name, each in levels.items()}
            ):
                return given
            effects = {
                name: RandomLevels(
                    Estimate(np.zeros(len(each)), random=True, labels=tuple(each)), Estimate(0.3, 1e-4)
                )
                for name, each in levels.items()
            }
            return Predictor(Estimate(start(), labels=labels), effects)

        self._assign(
            positive=predictor(
                self.positive,
                lambda: lsqr(centred(matrix.tocsr(), offset)[response > 0], np.log(response[response > 0]))[
                    0
                ],
            ),
            presence=predictor(self.presence, lambda: np.zeros(len(labels)))
            if self.family.startswith("delta")
            else None,
        )

    def _cpue(self) -> np.ndarray:
        return self.data[self._columns().cpue_heading]

    def _years_of_zeros(self) -> list[int]:
        caught = self._cpue() > 0
        return np.setdiff1d(self.data["year"], self.data["year"][caught]).tolist()  # type: ignore[no-any-return]

    def _zeros_warning(self) -> str:
        return (
            f"Every haul in {', '.join(map(str, self._years_of_zeros()))} caught nothing, so the index there is "
            "zero and its cv means nothing. `cpue_index` leaves such a year out; to use it, pool it with a neighbour."
        )

    def _rows(self, own: _Design, frame: pd.DataFrame) -> dict[str, Any]:
        matrix = own.matrix if frame is own.frame else design(own.matrix.model_spec, frame)
        levels = [
            each.get_indexer(_level_names(frame, group))
            for each, group in zip(own.levels.values(), own.formula.groups, strict=True)
        ]
        return {"design": by_row(centred(matrix.tocsr(), own.offset)), "levels": levels}

    def _read(self, findings: Findings) -> dict[str, Samples]:
        own, table, columns = self._design(), self.data, self._columns()
        frame, response, density = own.frame, self._cpue(), columns.density
        table.reject(
            findings, response < 0, lambda _: f"{own.formula.response} is negative. Correct the row."
        )
        if not self.presence:
            table.reject(
                findings,
                response == 0,
                lambda _: (
                    f"{own.formula.response} is zero, which a {self.family} cannot be. "
                    "Use a delta family, or delete the row."
                ),
            )
        columns.note_slips(findings)
        for column, offset in zip(own.matrix.model_spec.column_names, own.offset, strict=True):
            if offset:
                findings.note(
                    f"'{column}' varies little beside its mean, so the intercept is at {offset:.10g}."
                )
        years = np.unique(table["year"])
        if self._years_of_zeros():
            findings.note(self._zeros_warning())
        grid = frame[density].drop_duplicates() if density else pd.DataFrame(index=[0])
        require(
            len(grid) * len(years) <= _LARGEST_GRID,
            "`density` has too many combinations. It should name categories such as area.",
        )
        grid = pd.DataFrame({"year": years.astype(str)}).merge(grid, how="cross")
        for name in set(own.formula.columns) - set(grid):
            grid[name] = _typical(frame[name], response > 0)
        for group in own.formula.groups:
            if not set(group) <= {"year", *density} and "year" in group:
                raise InputError(
                    f"the random effect {':'.join(group)} changes with year, so list its other columns in `density`."
                )
        rows = self._rows(own, grid)
        # Random effects of how fish are caught, such as vessel, take their mean.
        rows["levels"] = [
            level if set(group) <= {"year", *density} else 0 * level - 1
            for level, group in zip(rows["levels"], own.formula.groups, strict=True)
        ]
        return {
            "records": Samples({"year": table["year"]}, observed=response, **self._rows(own, frame)),
            "model": Samples(index_years=tuple(years.tolist()), **rows),
        }

    def _distribution(self, part: str, samples: Samples) -> Any:
        predicted = self.positive(samples)  # type: ignore[misc]
        if self.family.endswith("gamma"):
            positive: Any = dist.Gamma(self.cv**-2, jnp.exp(-predicted) / self.cv**2, validate_args=False)
        else:
            positive = dist.LogNormal(predicted, jnp.sqrt(jnp.log1p(self.cv**2)), validate_args=False)
        return Hurdle(self.presence(samples), positive) if self.presence else positive

    def _process(self, data: Samples, trajectory: Any) -> dict[str, Any]:
        effects = [
            each
            for predictor in (self.positive, self.presence)
            if predictor
            for each in predictor.effects.values()
        ]
        return (
            {
                "random_effects": -sum(
                    jax.scipy.stats.norm.logpdf(each.values, 0, each.sd).sum() for each in effects
                )
            }
            if effects
            else {}
        )

    def _outputs(self, data: Samples, trajectory: Any) -> dict[str, Output]:
        years = data["index_years"]
        return {
            "index": Output(
                self._distribution("records", data).mean.reshape(len(years), -1).mean(1), year=years
            )
        }

    def _rebuilt(self, samples: Mapping[str, Samples], drawn: Mapping[str, np.ndarray]) -> dict[str, Records]:
        return {"data": self.data.replace(**{self._columns().cpue_heading: drawn["records"]})}
