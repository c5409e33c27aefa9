"""CPUE standardisation by generalised linear mixed models."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, replace
from typing import Annotated, ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import distributions as dist
from scipy.sparse.linalg import lsqr
from typing_extensions import TypeAliasType

from ...arrays import Scalar
from ...distributions import DataDistribution, NegativeBinomialCounts, Tweedie
from ...errors import Findings, InputError, require
from ...model import Output
from ...observations import Record, Samples, with_values
from ...parameters import Estimate, NumericField, Positive, count_values, with_fields
from ...parameters.later_options import option_changes, options_of
from ...tables import Column, Schema, Table, TableField
from ..records_model import RecordsModel, Rows
from .families import (
    CV,
    WITH_ZEROS,
    Family,
    TweediePower,
    check_response,
    poisson_doubts,
    power_doubts,
    scatter_fields,
)
from .formulas import DesignMatrix, Formula, by_row, centred, centres, design
from .haul_columns import HaulColumns
from .hurdle import Hurdle
from .offset import note_offset_slips, offset_of
from .predictor import Covariates, Predictor, RandomLevels

HAULS = Schema((Column("year", "year", aliases=("season",)),), keep_others=True)
HaulTable = TypeAliasType("HaulTable", Annotated[TableField, HAULS])
_LARGEST_GRID = 2_000_000


class Hauls(Rows):
    covariates: Covariates


class IndexGrid(Record):
    """Each year, with each combination of the density columns."""

    index_years: tuple[int, ...]
    covariates: Covariates


class _Design(NamedTuple):
    formula: Formula
    frame: pd.DataFrame
    matrix: DesignMatrix
    levels: dict[str, pd.Index]
    centre: np.ndarray  # What is taken from each of the matrix's columns.
    offset: np.ndarray


def level_names(frame: pd.DataFrame, group: list[str]) -> pd.Series:
    names = frame[group[0]].astype(str)
    for column in group[1:]:
        names = names + ":" + frame[column].astype(str)
    return names


def _renamed(value: NumericField, labels: Collection[str]) -> NumericField:
    """Other terms or levels, as many as before, must not be reported under the old ones' names."""
    return replace(value, labels=tuple(labels)) if isinstance(value, Estimate) and value.labels else value


def _typical(column: pd.Series, caught: np.ndarray, is_factor: bool) -> float | str:
    """The median, or the commonest level that ever caught anything; at another, every year's index is zero."""
    is_numeric = pd.api.types.is_numeric_dtype(column)
    if is_numeric and not is_factor:
        return float(column.median())
    commonest = column[column.isin(column[caught])].mode()[0]
    return float(commonest) if is_numeric else str(commonest)


class CPUEModel(RecordsModel[Hauls]):
    """A standardised index from hauls, by predicting and then aggregating. `cpue_index` gives it as a table.

    CPUE is predicted for each year and each combination of the `density` columns, with other covariates at
    their commonest level or median, and averaged over those combinations. Random effects of other columns, such
    as vessel, are zero. So is the offset: with offset(log(hooks)) the index is catch per hook.

    Args:
        data: A row for each haul, with year and the formula's columns.
        formula: Such as "fish ~ year + cr(depth, df=4) + offset(log(hooks)) + (1 | vessel/trip)". Smooth terms
            are regression splines (`cr`, `bs`) or `poly`. Each `(1 | ...)` is a random intercept, and a/b is
            a and a:b. The link is the log.
        family: "lognormal" or "gamma", or either with "delta_" before it to model zeros by a logistic
            regression with the same terms but no offset; "poisson" or "negative_binomial" for counts; or
            "tweedie" for weights with zeros.
        factors: Columns of numbers to treat as categories. Year, columns of words, a DataFrame's categorical
            columns and R's factors always are.
        density: Columns, such as area, that describe where the fish are rather than how they are caught.
        cv: That of a lognormal or gamma catch about its mean m.
        size: The negative binomial's, whose variance is m + m^2/size. By default estimated.
        dispersion: The Tweedie's, whose variance is dispersion m^power. By default estimated.
        power: The Tweedie's. By default estimated, from 1.01 to 1.99.
    """

    data: HaulTable
    formula: str
    family: Family = "lognormal"
    _: KW_ONLY
    factors: tuple[str, ...] = ()
    density: tuple[str, ...] = ()
    cv: Positive | None = CV
    positive: Predictor | None = None
    presence: Predictor | None = None
    size: Positive | None = None
    dispersion: Positive | None = None
    power: TweediePower | None = None

    _made_from_data: ClassVar[tuple[str, ...]] = (
        "observations",
        "positive",
        "presence",
        "dispersion",
        "size",
        "power",
    )

    def _columns(self) -> HaulColumns:
        return HaulColumns(self.data, self.formula, self.factors, self.density)

    def _design(self) -> _Design:
        columns = self._columns()
        formula, frame = columns.formula, columns.frame(columns.hauls, list(columns.headings))
        columns.refuse_stray_text()
        levels = {
            ":".join(group): pd.Index(level_names(frame, group).unique()).sort_values()
            for group in formula.groups
        }
        matrix = design(formula.fixed, frame)
        centre = centres(matrix, "Intercept" in matrix.model_spec.column_names)
        return _Design(formula, frame, matrix, levels, centre, offset_of(formula, frame, self.data))

    def _complete(self) -> None:
        if self.data.drop_incomplete:
            self._assign(data=self.data.complete_in(self._columns().headings.values()))
        super()._complete()
        formula, frame, matrix, levels, centre, offset = self._design()
        response, labels = frame[formula.response].to_numpy(), tuple(matrix.model_spec.column_names)
        require(
            (response > 0).any(),
            f"{self.data.source}: {formula.response} is never above zero. Check the column.",
        )

        def predictor(given: Predictor | None, start: Callable[[], np.ndarray]) -> Predictor:
            """What was given stays for as long as it still matches the formula and the data."""
            if (
                given
                and count_values(given.coefficients) == len(labels)
                and {name: count_values(each.values) for name, each in given.effects.items()}
                == {name: len(each) for name, each in levels.items()}
            ):
                # Effects meet their levels by position, and a new formula may have them in another order.
                effects = {
                    name: with_fields(given.effects[name], values=_renamed(given.effects[name].values, each))
                    for name, each in levels.items()
                }
                return given._replace(coefficients=_renamed(given.coefficients, labels), effects=effects)
            effects = {
                name: RandomLevels(
                    Estimate(np.zeros(len(each)), random=True, labels=tuple(each)), Estimate(0.3, 1e-4)
                )
                for name, each in levels.items()
            }
            return Predictor(Estimate(start(), labels=labels), effects)

        def least_squares() -> np.ndarray:
            rate = response / np.exp(offset)
            if self.family in WITH_ZEROS:  # Halfway to the mean, the zeros too have a logarithm.
                rate = (rate + rate[rate >= 0].mean()) / 2
            return lsqr(centred(matrix.tocsr(), centre)[rate > 0], np.log(rate[rate > 0]))[0]

        given = {name: getattr(options_of(self), name) for name in ("cv", "size", "dispersion", "power")}
        self._assign(
            **option_changes(self, **scatter_fields(self.family, given, response)),
            positive=predictor(self.positive, least_squares),
            presence=predictor(self.presence, lambda: np.zeros(len(labels)))
            if self.family.startswith("delta")
            else None,
        )

    def _cpue(self) -> np.ndarray:
        columns = self._columns()
        return columns.hauls[columns.cpue_heading]

    def _years_of_zeros(self) -> list[int]:
        caught = self._cpue() > 0
        return np.setdiff1d(self.data["year"], self.data["year"][caught]).tolist()

    def _zeros_warning(self) -> str:
        return (
            f"Every haul in {', '.join(map(str, self._years_of_zeros()))} caught nothing, so the index there is "
            "zero and its cv means nothing. `cpue_index` leaves such a year out; to use it, pool it with a neighbour."
        )

    def _rows(self, own: _Design, frame: pd.DataFrame, offset: np.ndarray) -> Covariates:
        matrix = own.matrix if frame is own.frame else design(own.matrix.model_spec, frame)
        levels = [
            each.get_indexer(level_names(frame, group))
            for each, group in zip(own.levels.values(), own.formula.groups, strict=True)
        ]
        return Covariates(
            design=by_row(centred(matrix.tocsr(), own.centre)), levels=list(levels), offset=offset
        )

    def _read(self, findings: Findings) -> dict[str, Samples]:
        own, columns = self._design(), self._columns()
        table, frame, density = columns.hauls, own.frame, columns.density
        response = table[columns.cpue_heading]
        check_response(self.family, table, columns.cpue_heading, own.formula.response, findings)
        columns.note_slips(findings)
        note_offset_slips(own.formula, self.presence is not None, findings)
        for column, centre in zip(own.matrix.model_spec.column_names, own.centre, strict=True):
            if centre:
                findings.note(
                    f"'{column}' varies little beside its mean, so the intercept is at {centre:.10g}."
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
            grid[name] = _typical(frame[name], response > 0, name in own.formula.factor_columns)
        for group in own.formula.groups:
            if not set(group) <= {"year", *density} and "year" in group:
                raise InputError(
                    f"the random effect {':'.join(group)} changes with year, so list its other columns in `density`."
                )
        rows = self._rows(own, grid, np.zeros(len(grid)))
        # Random effects of how fish are caught, such as vessel, take their mean.
        levels = [
            level if set(group) <= {"year", *density} else 0 * level - 1
            for level, group in zip(rows.levels, own.formula.groups, strict=True)
        ]
        return {
            "records": Hauls(
                labels={"year": table["year"]},
                observed=response,
                covariates=self._rows(own, frame, own.offset),
            ),
            "model": IndexGrid(
                index_years=tuple(years.tolist()), covariates=with_values(rows, levels=levels)
            ),
        }

    def _distribution(self, part: str, samples: Hauls) -> DataDistribution:
        return self._predicted(samples.covariates)

    def _predicted(self, rows: Covariates) -> DataDistribution:
        predicted, options = cast(Predictor, self.positive)(rows) + rows.offset, options_of(self)
        if self.family == "poisson":
            return dist.Poisson(jnp.exp(predicted), validate_args=False)
        if self.family == "negative_binomial":
            return NegativeBinomialCounts(jnp.exp(predicted), cast(Scalar, options.size))
        if self.family == "tweedie":
            return Tweedie(jnp.exp(predicted), cast(Scalar, options.dispersion), cast(Scalar, options.power))
        cv = cast(Scalar, self.cv)
        positive: dist.Distribution
        if self.family.endswith("gamma"):
            positive = dist.Gamma(cv**-2, jnp.exp(-predicted) / cv**2, validate_args=False)
        else:
            positive = dist.LogNormal(predicted, jnp.sqrt(jnp.log1p(cv**2)), validate_args=False)
        return Hurdle(self.presence(rows), positive) if self.presence else positive

    def _cautions(self, vector: np.ndarray) -> list[str]:
        cautions, model = super()._cautions(vector), self.at(vector)
        if (power := options_of(model).power) is not None:
            cautions += power_doubts(float(power))
        if self.family == "poisson" and not np.array_equal(vector, self._problem.parameters.start):
            hauls = cast(Hauls, self._problem.samples["records"])
            cautions += poisson_doubts(self._cpue(), np.asarray(model._predicted(hauls.covariates).mean))
        return cautions

    def _process(self, data: Samples, trajectory: RecordsModel) -> dict[str, Scalar]:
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

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        grid = cast(IndexGrid, data)
        years = grid.index_years
        return {
            "index": Output(
                jnp.asarray(self._predicted(grid.covariates).mean).reshape(len(years), -1).mean(1), year=years
            )
        }

    def _rebuilt(self, samples: Mapping[str, Hauls], drawn: Mapping[str, np.ndarray]) -> Mapping[str, Table]:
        return {"data": self.data.replace(**{self._columns().cpue_heading: drawn["records"]})}
