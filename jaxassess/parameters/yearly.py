"""Any number can vary by year. A curve or a growth model knows nothing of it, and sees one year's values."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, replace
from typing import Annotated, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, UInt32
from typing_extensions import TypeAliasType

from ..arrays import Array, Position
from ..errors import InputError, require
from ..tables import Column, Records, Schema, TableField
from .component import Expression, Tree, evaluated, start_of, with_unchecked
from .fields import Real
from .year_effects import YearEffects, effects_over

VALUES = Schema(
    (
        Column("year", "year", optional=True, aliases=("from_year",)),
        Column("fleet", "label", optional=True),
        Column("sex", "sex", optional=True),
        Column("age", "whole", optional=True),
        Column("length_cm", optional=True),
        Column("read_age", "whole", optional=True),
        Column("value", "number", optional=True, fallbacks=("m", "maturity")),
        Column("weight_t", optional=True),
        Column("proportion", optional=True),
    ),
    key=("year", "fleet", "sex", "age", "length_cm", "read_age"),
)
AMOUNTS = ("value", "weight_t", "proportion")
ValueTable = TypeAliasType("ValueTable", Annotated[TableField, VALUES])
CovariateTable = TypeAliasType(
    "CovariateTable", Annotated[TableField, Schema((Column("year", "year"),), ("year",), keep_others=True)]
)


class Varying(Expression):
    """A number that differs by year. It can stand in the numeric fields of biology, fleets and observations.

    Its level in year y is `base` times `table`, and its effect is x = the sum of slope times covariate, plus the
    deviation. The value is level exp(x) under the "log" `link`, level + x under "identity", and under "logit"
    the proportion whose odds are the level's times exp(x). There is no bias correction.

    The starting equilibrium and SSB0 have the values of the year before the model's first: no deviation, and
    that year's block, row and covariates if there are any, or else the first year's.

    Args:
        base: A number, one for each age, or a dict of either by the first year of each block.
        table: Columns year, sex, age and length_cm, as far as it has them, and one of value, weight_t (or
            weight_kg) and proportion. A year's rows hold until the next year that is listed. If a fleet
            column names several, each fleet that is given the table takes its own rows. The
            `probabilities` of an `AgeingErrorMatrix` take age, read_age and proportion.
        covariates: A table of year and a column for each covariate.
        slopes: By the covariate's column.
        deviations: `YearEffects`.
        future: What projections, closed loops and reference points use: the "last" year's value; the mean of the
            values from a first to a last year; or the "process" run on, with new deviations and any later rows
            and blocks. Reference points then use the value expected in the first year to come.
        future_from: The first year of that future; by default the one after the model's last.
    """

    base: Real | dict[str, Real] = 1.0
    _: KW_ONLY
    table: ValueTable | None = None
    covariates: CovariateTable | None = None
    slopes: dict[str, Real] | None = None
    deviations: YearEffects | None = None
    link: Literal["log", "identity", "logit"] = "log"
    future: tuple[int, int] | Literal["last", "process"] = "last"
    future_from: int | None = None

    _differs_by_year: ClassVar[bool] = True

    def _complete(self) -> None:
        require(
            not isinstance(self.base, Mapping) or (self.base and all(key.isdigit() for key in self.base)),
            "base must be a number, or a dict by the first year of each block. Give each sex a Varying of its own.",
        )
        require(
            (self.covariates is None) == (not self.slopes) and isinstance(self.slopes, dict | None),
            "`covariates` and `slopes` go together: a table, and a slope by the name of each column.",
        )
        require(
            not varyings_in((self.base, self.slopes, self.deviations)),
            "one Varying cannot hold another. Give the outer one both the table and the deviations.",
        )
        if self.table is not None:
            given = [name for name in AMOUNTS if self.table.has(name).any()]
            require(
                len(given) == 1 and self.table.has(given[0]).all(),
                f"{self.table.source} needs a number in every row, in one of the columns value, weight_kg, "
                'weight_t and proportion. Rename its column, or map it with columns = {value = "..."}.',
            )
        require(
            isinstance(self.future, str) or self.future[0] <= self.future[1],
            "future needs its first year, and then its last.",
        )

    def value(self) -> Array:
        raise InputError("a Varying has a value for each year. See the output `varying` of its model.")

    def _at_start(self) -> np.ndarray:
        """Only a typical level, for checks of the inputs."""
        base = self.base[min(self.base, key=int)] if isinstance(self.base, Mapping) else self.base
        return start_of(base) * (1.0 if self.table is None else np.median(amounts_in(self.table)))

    def _limits(self, lower: np.ndarray, upper: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        if self.link == "logit":
            lower, upper = np.maximum(lower, 0), np.minimum(upper, 1)
        return {"base": (lower, upper) if self.table is None else (np.zeros(()), np.array(np.inf))}

    def _until(self, year: int) -> Self:
        """A mean of years moves back with the model's end."""
        changes: dict[str, object] = {}
        for name in ("table", "covariates"):
            if (table := getattr(self, name)) is not None:
                changes[name] = table.take(rows_known_in(table, year))
        if not isinstance(self.future, str) and self.future[1] > year:
            changes["future"] = (self.future[0] - self.future[1] + year, year)
        if self.future_from is not None and self.future_from > year:
            changes["future_from"] = None
        return self._replace(**changes)


def rows_known_in(table: Records, year: int) -> Bool[np.ndarray, " row"]:
    """Those up to `year`, and each fleet's first, which also serve for the years before them."""
    years = np.nan_to_num(table["year"])
    fleets = np.char.lower(table["fleet"].astype(str)) if "fleet" in table.columns else np.zeros(len(table))
    first = {fleet: years[fleets == fleet].min() for fleet in set(fleets)}
    return years <= np.maximum(year, [first[fleet] for fleet in fleets])


def amounts_in(table: TableField) -> np.ndarray:
    return next(table[name] for name in AMOUNTS if table.has(name).any())


class Timeline(eqx.Module):
    """What a model adds to a `Varying`: its years, and its tables as arrays.

    Attributes:
        years: From the year before the model's first to the first year to come, or a projection's last.
        table: By sex too, after the year, if `sexes` are given.
        key: For the deviations to come. Without one they are as expected.
        stream: Tells one set of deviations' draws from another's.
        values: By year, once the estimates have values.
    """

    years: range = eqx.field(static=True)
    ages: range = eqx.field(static=True)
    sexes: tuple[str, ...] = eqx.field(static=True)
    future_from: int = eqx.field(static=True)
    stream: int = eqx.field(static=True)
    table: Float[Array, "row ..."] | None
    covariates: Float[Array, "row covariate"] | None
    key: UInt32[Array, " 2"] | None = None
    values: Float[Array, "year ..."] | None = None


class _Timed(Varying):
    """A `Varying` in a model that is ready to run. Each table has a row for every year up to its last."""

    timeline: Timeline = eqx.field(kw_only=True)

    def _evaluated(self) -> Self:
        values = self._in_future(self._linked(self._level(), self._effect()))
        return with_unchecked(self, timeline=replace(self.timeline, values=values))

    def _by_year(self, rows: Array) -> Array:
        return rows[np.minimum(np.arange(len(self.timeline.years)), len(rows) - 1)]

    def _level(self) -> Float[Array, "year ..."]:
        timeline = self.timeline
        blocks = self.base if isinstance(self.base, Mapping) else {"0": self.base}
        starts = sorted(blocks, key=int)
        block = np.maximum(np.searchsorted(list(map(int, starts)), timeline.years, side="right") - 1, 0)
        base = jnp.stack(jnp.broadcast_arrays(*(blocks[start] for start in starts)))[block]
        return (
            base if timeline.table is None else jnp.multiply(*_aligned(base, self._by_year(timeline.table)))
        )

    def _effect(self) -> Float[Array, "year ..."] | None:
        timeline, parts = self.timeline, []
        if self.slopes and timeline.covariates is not None:
            parts.append(self._by_year(timeline.covariates) @ jnp.stack(list(self.slopes.values())))
        if effects := self.deviations:
            key = None
            if timeline.key is not None and self.future == "process":
                key = jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(timeline.key)), timeline.stream)
            by_age = effects_over(effects, timeline.years, key, timeline.future_from)
            own_age = np.clip(timeline.ages, *effects.ages) - effects.ages[0] if effects.ages else 0
            parts.append(by_age[:, own_age])
        return jnp.add(*_aligned(*parts)) if len(parts) == 2 else next(iter(parts), None)

    def _linked(self, level: Array, effect: Array | None) -> Array:
        if effect is None:
            return level
        level, effect = _aligned(level, effect)
        if self.link == "identity":
            return level + effect
        scaled = level * jnp.exp(effect)
        return scaled if self.link == "log" else scaled / (1 - level + scaled)

    def _in_future(self, values: Array) -> Array:
        if self.future == "process":
            return values
        years, known = np.array(self.timeline.years), self.timeline.future_from - 1
        first, last = (known, known) if self.future == "last" else self.future
        mean = values[(years >= max(first, years[1])) & (years <= last)].mean(0)
        return jnp.where(np.reshape(years > known, (-1, *[1] * mean.ndim)), mean, values)

    def _in(self, year: Position | Array) -> Array | dict[str, Array]:
        timeline = self.timeline
        value = jnp.asarray(timeline.values)[year - timeline.years[0]]
        return dict(zip(timeline.sexes, value, strict=True)) if timeline.sexes else value


def _aligned(one: Array, other: Array) -> tuple[Array, Array]:
    """Two arrays by year, whose other axes then broadcast from the last."""
    axes = max(one.ndim, other.ndim)
    first, second = (
        each.reshape(len(each), *[1] * (axes - each.ndim), *each.shape[1:]) for each in (one, other)
    )
    return first, second


def on_timeline(varying: Varying, timeline: Timeline) -> Varying:
    timed = object.__new__(_Timed)
    vars(timed).update(vars(varying), timeline=timeline)
    return timed


def _is_varying(node: object) -> bool:
    return isinstance(node, Varying)


def varyings_in(tree: object) -> list[Varying]:
    return [node for node in jax.tree.leaves(tree, is_leaf=_is_varying) if isinstance(node, Varying)]


def is_timed(varying: Varying) -> bool:
    return isinstance(varying, _Timed)


def timeline_of(varying: Varying) -> Timeline:
    assert isinstance(varying, _Timed)
    return varying.timeline


def in_year(tree: Tree, year: Position) -> Tree:
    """A part of a running model with that year's numbers in place of each `Varying`."""
    if not varyings_in(tree):
        return tree
    return evaluated(
        jax.tree.map(
            lambda node: node._in(year) if isinstance(node, _Timed) else node, tree, is_leaf=_is_varying
        )
    )


def in_each_year(tree: Tree, years: Sequence[int] | Array) -> Tree:
    """The same, with a first axis of years on every number."""
    return jax.vmap(lambda year: in_year(tree, year))(np.asarray(years))


def run_into_future(template: Tree, key: UInt32[Array, " 2"] | None, last_year: int) -> Tree:
    """A model whose values go on at least to `last_year`, with deviations to come that are drawn from any `key`."""

    def longer(node: object) -> object:
        if not isinstance(node, _Timed):
            return node
        years = range(node.timeline.years[0], max(last_year, node.timeline.years[-1]) + 1)
        return with_unchecked(node, timeline=replace(node.timeline, years=years, key=key))

    return jax.tree.map(longer, template, is_leaf=_is_varying)


def change_years(tree: object, years: range) -> set[int]:
    """Those of `years` in which something may differ from the year before."""
    changes: set[int] = set()
    for each in varyings_in(tree):
        changes |= set(map(int, each.base)) if isinstance(each.base, Mapping) else set()
        changes |= set(np.nan_to_num(each.table["year"]).astype(int).tolist()) if each.table else set()
        changes |= set(years) if each.covariates is not None else set()
        changes |= set(range(each.deviations.first_year, years[-1] + 1)) if each.deviations else set()
        changes |= {each.future_from or 0}
    return changes & set(years)
