"""Checks each `Varying` against its model, and lays its tables out over the model's years and ages."""

import re
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from ..biology import Curve, LengthWeight, Lorenzen
from ..dynamics import Layout
from ..errors import Findings, require, unknown
from ..observations import Context
from ..parameters import Component, Domain, Estimate, Expression, leaves, lookup, start_of
from ..parameters.component import Tree
from ..parameters.yearly import Timeline, Varying, amounts_in, is_timed, on_timeline, varyings_in
from ..tables import Records

_OF_FISH = "natural_mortality|maturity|fecundity|weight_at_age|length_at_age"
_OF_OBSERVATIONS = "catchability|reporting|shedding|emigration|tagging_mortality|detection|ageing_error"
_CAN_VARY = re.compile(
    rf"({_OF_FISH}|growth|length_weight|groups|fleets|fishing\.catch_sd|movement(\.\d+)?\.rates|observations\..+\.({_OF_OBSERVATIONS})"
    r"|recruitment(?!.*\.(r0|ssb0|deviations|area_shares_dirichlet)\b))(\..*)?"
)
_BY_SEX = re.compile(rf"({_OF_FISH}|fleets\..+\.weight_at_age)(\.(?!(fe)?male\b)[^.]+)*")
_BY_AGE = re.compile(
    rf"({_OF_FISH}|fleets\..+\.(weight_at_age|retention|discard_mortality))(\.[^.]+)*|groups\..+\.rate|movement.*|.*\.ageing_error\.(cv|sd|bias)"
    r"|growth.*\.lengths"
)
_YEARLY = 0.5  # A table that lists this share of the years in its span is meant to list them all.


class Place(NamedTuple):
    """A `Varying`, and the field that it stands in, alone or inside another expression."""

    path: str
    varying: Varying
    field: str
    domain: Domain


def places_in(model: Component) -> list[Place]:
    """In the order in which JAX meets them."""
    if not varyings_in(model):
        return []
    found = [(path, part, field) for path, part, field in leaves(model) if isinstance(part, Expression)]
    return [
        next(
            Place(path, part, outer, field.domain or Domain())
            for outer, _, field in found
            if f"{path}.".startswith(f"{outer}.")
        )
        for path, part, _ in found
        if isinstance(part, Varying)
    ]


def name_of_effects(place: Place) -> str:
    """Deviations that share a name are one process."""
    values = getattr(place.varying.deviations, "values", None)
    return (values.name if isinstance(values, Estimate) else None) or place.path


def can_leave(place: Place) -> bool:
    """Whether its effects could take it out of its field's limits."""
    varying, (lower, upper, _) = place.varying, place.domain
    if varying.deviations is None and varying.covariates is None:
        return False
    reach = {"log": (0, np.inf), "logit": (0, 1), "identity": (-np.inf, np.inf)}[varying.link]
    if place.path != place.field:  # A sum of positive parts is positive, and so is an exponential.
        reach = (min(reach[0], 0), np.inf)
    return reach[0] < lower or reach[1] > upper


def _goes_by_age(model: Component, field: str) -> bool:
    owner, _, name = field.rpartition(".")
    if isinstance(curve := lookup(model, owner), Curve):
        return name == "scale" and curve.by == "age"
    return bool(_BY_AGE.fullmatch(field)) and not isinstance(curve, Lorenzen | LengthWeight)


def _check_place(model: Component, place: Place) -> None:
    varying, table = place.varying, place.varying.table
    owner = next(
        (
            each
            for name, each in getattr(model, "observations", {}).items()
            if place.path.startswith(f"observations.{name}.")
        ),
        None,
    )
    require(
        _CAN_VARY.fullmatch(place.field) and type(owner).__module__.startswith(("jaxassess.", "builtins")),
        "cannot vary by year. Biology, movement, fleets, the shape and shares of recruitment, and built-in "
        f"observations' {_OF_OBSERVATIONS.replace('|', ', ')} can. For a change in R0, give the recruitment "
        "YearClassStrengths.",
    )
    holder = lookup(model, place.path.rpartition(".")[0])
    in_part = isinstance(holder, Curve | Lorenzen | LengthWeight | Expression)
    by_age = (table and table.has("age").any()) or (varying.deviations and varying.deviations.ages)
    require(
        not by_age or _goes_by_age(model, place.field),
        "takes one number a year, so cannot vary by age. Put the Varying in the `scale` of a curve by age.",
    )
    require(
        not (table and table.has("sex").any()) or (_BY_SEX.fullmatch(place.path) and not in_part),
        "cannot take both sexes from one table. Give each sex its own, picking the rows with `where` and "
        "leaving out the sex column.",
    )
    require(
        bool(table and table.has("length_cm").any())
        == (table is not None and place.field.startswith("length_at_age")),
        "a table has the column length_cm for `length_at_age`, and for nothing else.",
    )
    require(
        varying.future == "last" or not {"illegal_catch", "depredation"} & set(place.field.split(".")),
        "keeps its last value in the future. Remove `future`.",
    )
    require(
        not (varying.future == "process" and varying.deviations and can_leave(place)),
        f"must be {place.domain}, which deviations to come would not keep to under the {varying.link} link. "
        "Choose another `link` or `future`.",
    )


def _check_years(varying: Varying, layout: Layout, future_from: int) -> None:
    first, last = layout.years[0], layout.years[-1]
    require(first < future_from <= last + 1, f"future_from must be from {first + 1} to {last + 1}.")
    if isinstance(varying.base, Mapping):
        starts = sorted(map(int, varying.base))
        require(starts[0] <= first, f"its first block starts in {starts[0]}. Add one from {first}.")
        require(
            starts[-1] < future_from or varying.future == "process",
            f"its block from {starts[-1]} would never apply. Remove it, or set future = 'process'.",
        )
    if not isinstance(varying.future, str):
        require(
            first <= varying.future[1] < future_from,
            f"future must be a mean of years from {first} to {future_from - 1}.",
        )
    if effects := varying.deviations:
        require(
            first <= effects.first_year and effects.last_year < future_from,
            f"its deviations must lie within {first}-{future_from - 1}. Shorten them.",
        )
        require(
            not effects.ages or set(effects.ages) <= set(layout.ages),
            f"the ages of its deviations must lie within {layout.ages[0]}-{layout.ages[-1]}.",
        )


def _listed_years(table: Records, years: range, future_from: int, findings: Findings) -> np.ndarray:
    listed = np.unique(np.nan_to_num(table["year"]).astype(int))
    if listed[0] > years[1]:
        findings.note(f"{table.source} starts in {listed[0]}, so the earlier years take that year's values.")
    missing = np.setdiff1d(np.arange(max(listed[0], years[1]), future_from), listed)
    if len(missing) and len(listed) > max(_YEARLY * (np.ptp(listed) + 1), 2):
        findings.note(
            f"{table.source} has no rows for {', '.join(map(str, missing[:10]))}, which take the last values before."
        )
    return listed


def _cells(table: Records, context: Context) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each of sex, age and length that the table has: each row's position, and the axis's labels."""
    layout, findings, axes = context.layout, context.findings, []
    for name in ("year", "sex", "age", "length_cm"):
        table.reject(
            findings, table.has(name) != table.has(name).any(), f"has no {name}, though other rows do."
        )
    if table.has("sex").any():
        axes.append((context.sexes(table), np.array(layout.table_sexes)))
    if table.has("age").any():
        axes.append(
            (table.offsets("age", layout.ages, findings), np.array([f"age {age}" for age in layout.ages]))
        )
    if table.has("length_cm").any():
        require(table.has("age").any(), f"{table.source} needs an age column.")
        gaps = abs(table["length_cm"][:, None] - layout.edges[:-1])
        table.reject(
            findings, gaps.min(1) > 1e-6, "its length_cm is not the lower edge of one of the model's bins."
        )
        axes.append((gaps.argmin(1), layout.edges[:-1]))
    findings.raise_problems()
    return axes


def _table_by_year(
    place: Place, table: Records, context: Context, years: range, future_from: int
) -> np.ndarray:
    findings, amounts, axes = context.findings, amounts_in(table), _cells(table, context)
    listed = _listed_years(table, years, future_from, findings)
    values = np.full((len(listed), *(len(labels) for _, labels in axes)), np.nan)
    values[np.searchsorted(listed, np.nan_to_num(table["year"])), *(at for at, _ in axes)] = amounts
    if table.has("length_cm").any():  # Absent lengths are zero, and each age's lengths are proportions.
        totals = np.nansum(values, -1, keepdims=True)
        values = np.nan_to_num(values) / np.where(totals > 0, totals, np.nan)
        if (abs(totals - 1) > 0.02).any():
            findings.note(f"{table.source}: some ages' proportions do not sum to 1, and are rescaled to it.")
    for year, *cell in np.argwhere(np.isnan(values))[:1]:
        where = [
            str(labels[at])
            for at, (_, labels) in zip(cell[:2], axes, strict=False)
            if labels.dtype.kind == "U"
        ]
        findings.error(
            f"{table.source} has no value for {', '.join(where)}{f' in {listed[year]}' * bool(listed[year])}. "
            "Give every age and sex of the model."
        )
    base = place.varying.base
    if place.path == place.field and isinstance(base, float):
        wrong = [not place.domain.holds(np.array(base * amount)) for amount in amounts]
        table.reject(findings, wrong, f"its value must be {place.domain}.")
    wanted = np.arange(years[0], max(years[0], listed[-1]) + 1)
    return values[np.maximum(np.searchsorted(listed, wanted, side="right") - 1, 0)]


def _covariates_by_year(varying: Varying, table: Records, years: range, future_from: int) -> np.ndarray:
    columns = {name.casefold(): name for name in table.columns if name != "year"}
    for name in varying.slopes or ():
        require(name.casefold() in columns, f"{table.source}: {unknown('covariate', name, columns.values())}")
        require(
            table[columns[name.casefold()]].dtype.kind != "U", f"{table.source}: {name} must hold numbers."
        )
    values = np.stack([table[columns[name.casefold()]] for name in varying.slopes or ()], 1).astype(float)
    known = {
        int(year): row for year, row in zip(table["year"], values, strict=True) if np.isfinite(row).all()
    }
    last = max(future_from - 1, *known) if varying.future == "process" else future_from - 1
    missing = [year for year in range(years[1], last + 1) if year not in known]
    require(
        not missing,
        f"{table.source} has no value for {', '.join(map(str, missing[:10]))}. Give every year one.",
    )
    return np.stack([known.get(year, known[years[1]]) for year in range(years[0], last + 1)])


def _check_levels(place: Place) -> None:
    varying = place.varying
    blocks = varying.base.values() if isinstance(varying.base, Mapping) else [varying.base]
    starts = [start_of(each) for each in blocks]
    require(
        len({each.shape for each in starts} - {()}) <= 1, "its blocks must have the same number of values."
    )
    require(
        all(not start_of(each).ndim for each in (varying.slopes or {}).values()), "a slope is one number."
    )
    if varying.table is None and place.path == place.field:
        require(all(map(place.domain.holds, starts)), f"each block must be {place.domain}.")
        require(
            varying.link != "logit" or all(map(Domain(0, 1).holds, starts)),
            "the logit link needs a base from 0 to 1.",
        )
    has_effects = varying.deviations is not None or varying.covariates is not None
    require(
        varying.link == "identity" or not has_effects or any(each.any() for each in starts),
        f"a base of zero stays zero under the {varying.link} link. Set link = 'identity'.",
    )


def _timeline(model: Component, place: Place, context: Context) -> Timeline:
    varying, layout = place.varying, context.layout
    years = range(layout.years[0] - 1, layout.years[-1] + 2)
    future_from = varying.future_from or years[-1]
    require(
        not is_timed(varying),
        "comes from a model that holds only numbers, and has lost its tables. Take it from "
        "fit.model.with_start(fit.values).",
    )
    _check_place(model, place)
    _check_years(varying, layout, future_from)
    _check_levels(place)
    table, covariates = varying.table, varying.covariates
    return Timeline(
        years=years,
        ages=layout.ages,
        sexes=layout.table_sexes if table and table.has("sex").any() else (),
        future_from=future_from,
        stream=zlib.crc32(name_of_effects(place).encode()),
        table=None if table is None else _table_by_year(place, table, context, years, future_from),
        covariates=None
        if covariates is None
        else _covariates_by_year(varying, covariates, years, future_from),
    )


def with_timelines(template: Tree, model: Component, layout: Layout, findings: Findings) -> Tree:
    """The `template` of a model, with each `Varying` ready to give its values by year."""
    timelines = []
    for place in places_in(model):
        own = Findings()
        with findings.collecting(place.path):
            timelines.append(_timeline(model, place, Context(layout, own)))
            own.raise_problems()
        findings.notes += own.notes
    findings.raise_problems()
    if not timelines:
        return template
    order = iter(timelines)
    return jax.tree.map(
        lambda node: on_timeline(node, next(order)) if isinstance(node, Varying) else node,
        template,
        is_leaf=lambda node: isinstance(node, Varying),
    )
