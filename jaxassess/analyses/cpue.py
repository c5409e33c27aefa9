"""CPUE standardisation by generalised linear mixed models."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from itertools import chain
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import distributions as dist
from scipy.sparse.linalg import lsqr

from ..errors import Findings, InputError, require
from ..model import Output
from ..observations import Samples
from ..parameters import Component, Estimate, Positive, Real, count_values
from ..tables import Column, Records, Schema
from ..tables.cells import is_broken
from ..tables.columns import code_warning, stray_text
from .formulas import Formula, by_row, centred, design, identifiers, offsets, parse
from .records_model import RecordsModel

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

    def _identifiers(self, columns: Sequence[str]) -> list[str]:
        """The formula's names for columns of the data, which may be given in any letter case."""
        names = identifiers(self.data.columns)
        known = {column.casefold(): name for column, name in names.items()} | names
        for column in columns:
            require(
                column in known or column.casefold() in known, f"{self.data.source} has no column '{column}'."
            )
        return [known.get(column) or known[column.casefold()] for column in columns]

    def _frame(self, table: Records, wanted: Sequence[str]) -> pd.DataFrame:
        """The `wanted` columns of the data or of a table like them, by the formula's names."""
        findings, frame = Findings(), pd.DataFrame(index=range(len(table)))
        headings = {name.casefold(): column for column, name in identifiers(table.columns).items()}
        headings |= {name: column for column, name in identifiers(table.columns).items()}
        own = {name: column for column, name in identifiers(self.data.columns).items()}
        categories = self._identifiers(["year", *self.factors, *self.density])
        for name in dict.fromkeys(["year", *wanted]):
            heading = headings.get(name) or headings.get(name.casefold(), "")
            require(heading, f"{table.source} has no column '{name}'.")
            table.reject(
                findings,
                ~table.has(heading),
                f"{heading} is missing. Fill it in, delete the row, or set drop_incomplete on the table.",
            )
            frame[name] = table[heading]
            if table[heading].dtype.kind == "U" and table is not self.data:
                spellings = {
                    str(label).casefold(): label for label in np.unique(self.data[own[name]]).tolist()
                }
                frame[name] = [spellings.get(label.casefold(), label) for label in table[heading].tolist()]
            elif table[heading].dtype.kind != "U" and name in categories:
                frame[name] = frame[name].map(lambda value: f"{value:.12g}")
        findings.raise_problems()
        return frame

    def _formula(self) -> Formula:
        findings = Findings()
        with findings.collecting("formula"):
            formula = parse(self.formula, identifiers(self.data.columns))
        findings.raise_problems()
        return formula

    def _used(self) -> dict[str, str]:
        """The heading of each column that the model uses, by the formula's name for it."""
        formula, headings = (
            self._formula(),
            {name: column for column, name in identifiers(self.data.columns).items()},
        )
        names = [formula.response, *formula.columns, *self._identifiers([*self.factors, *self.density])]
        return {name: headings[name] for name in names}

    def _cpue_heading(self) -> str:
        return next(iter(self._used().values()))

    def _design(self) -> _Design:
        formula, frame = self._formula(), self._frame(self.data, list(self._used()))
        if not pd.api.types.is_numeric_dtype(frame[formula.response]):
            findings, cells = Findings(), self.data[self._cpue_heading()]
            self.data.reject(
                findings,
                stray_text(cells),
                lambda row: (
                    f"{self._cpue_heading()} '{cells[row]}' is not a number. Correct it, or make it blank."
                ),
            )
            findings.raise_problems()
        require(
            pd.api.types.is_numeric_dtype(frame[formula.response]),
            f"{self.data.source}: {formula.response} must hold only numbers.",
        )
        levels = {
            ":".join(group): pd.Index(_level_names(frame, group).unique()).sort_values()
            for group in formula.groups
        }
        self._refuse_stray_text(formula)
        matrix = design(formula.fixed, frame)
        return _Design(
            formula, frame, matrix, levels, offsets(matrix, "Intercept" in matrix.model_spec.column_names)
        )

    def _refuse_stray_text(self, formula: Formula) -> None:
        """One cell such as "?" would make a factor of a covariate, with a level for each of its values."""
        categories = {*self._identifiers([*self.factors, *self.density]), *chain(*formula.groups)}
        terms = {factor.expr for term in formula.fixed for factor in term.factors}
        findings = Findings()
        for name, heading in self._used().items():
            cells = self.data[heading]
            if cells.dtype.kind == "U":
                self.data.reject(
                    findings,
                    np.isin(cells, [label for label in np.unique(cells).tolist() if is_broken(label)]),
                    f"{heading} is a spreadsheet's error, or a formula that was saved without its value. "
                    "Open the file in a spreadsheet, mend it and save it again.",
                )
            if cells.dtype.kind != "U" or name in categories or f"C({name})" in terms:
                continue
            stray = stray_text(cells)
            # Labels such as 1, 2, 3 and 4a are a factor, unless the text is plainly no label.
            if stray.any() and (
                len(np.unique(cells[~stray])) > 12 or not all(map(str.isalnum, cells[stray]))
            ):
                self.data.reject(
                    findings,
                    stray,
                    lambda row, heading=heading, cells=cells: (  # type: ignore[misc]
                        f"{heading} '{cells[row]}' is text among numbers. Correct it or make it blank; "
                        f"or if {heading} is a category, list it in `factors`."
                    ),
                )
        findings.raise_problems()

    def _complete(self) -> None:
        if self.data.drop_incomplete:
            self._assign(data=self.data.complete_in(self._used().values()))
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
        return self.data[self._cpue_heading()]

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

    def _note_slips(self, own: _Design, findings: Findings) -> None:
        for name, heading in self._used().items():
            cells = self.data[heading]
            if cells.dtype.kind != "U":
                if name != "year" and (note := code_warning(cells, heading)):
                    findings.note(f"{self.data.source}: {note}")
            elif (stray := stray_text(cells)).any() and name not in self._identifiers(
                [*self.factors, *self.density]
            ):
                findings.note(
                    f"{self.data.place(int(stray.argmax()))}: {heading} '{cells[stray][0]}' is text among numbers, so "
                    f"{heading} is fitted as a category. Correct it, or list the column in `factors`."
                )
        for column, offset in zip(own.matrix.model_spec.column_names, own.offset, strict=True):
            if offset:
                findings.note(
                    f"'{column}' varies little beside its mean, so the intercept is at {offset:.10g}."
                )

    def _read(self, findings: Findings) -> dict[str, Samples]:
        own, table = self._design(), self.data
        frame, response = own.frame, self._cpue()
        density = self._identifiers(self.density)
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
        for name in own.formula.columns:
            if (
                pd.api.types.is_numeric_dtype(frame[name])
                and 2 < frame[name].nunique() <= 60
                and (frame[name] % 1 == 0).all()
            ):
                findings.note(f"'{name}' is fitted as a number. If it is a category, list it in `factors`.")
        self._note_slips(own, findings)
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
        return {"data": self.data.replace(**{self._cpue_heading(): drawn["records"]})}
