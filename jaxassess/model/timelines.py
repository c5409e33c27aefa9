"""Lays each `Varying`'s tables out over its model's years and ages."""

import zlib

import jax
import numpy as np

from ..dynamics import Layout
from ..errors import Findings, require, unknown
from ..observations import Context
from ..parameters import Component
from ..parameters.component import Tree
from ..parameters.yearly import Timeline, Varying, amounts_in, on_timeline
from ..tables import Records, with_numbers
from .varying_places import Place, check_shared_effects, check_varying, name_of_effects, places_in

_YEARLY = 0.5  # A table that lists this share of the years in its span is meant to list them all.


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
    for name in ("year", "sex", "age", "length_cm", "read_age"):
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
    if table.has("read_age").any():
        require(table.has("age").any(), f"{table.source} needs an age column.")
        axes.append((table.offsets("read_age", layout.ages, findings), np.array(layout.ages)))
    findings.raise_problems()
    return axes


def _rows_of_fleet(place: Place, table: Records, context: Context) -> Records:
    """Of a table for several fleets, those of the fleet that holds it."""
    labels = np.char.lower(table["fleet"]) if "fleet" in table.columns else np.array([""])
    fleets = {name.lower() for name in context.layout.owners}
    # A name may hold a dot, so of those that begin the path the longest is the holder's.
    holder = max(
        (name for name in fleets if place.path.lower().startswith(f"fleets.{name}.")), key=len, default=""
    )
    if len(set(labels)) == 1:
        if holder and labels[0] not in ("", holder):
            context.findings.note(
                f"{place.path}: it takes the rows of the fleet '{labels[0]}' in {table.source}."
            )
        return table
    require(
        holder in labels[labels != ""],
        f"{table.source} has rows for several fleets, and none is for {holder or 'the whole stock'}. "
        "Choose rows with `where`.",
    )
    for label in sorted(set(labels) - fleets - {""}):
        context.findings.note(
            f"{table.place(np.argmax(labels == label))}: the model has no fleet '{label}', so its rows are not "
            "used. Correct the name if it is misspelt."
        )
    require(
        all(labels),
        f"{table.place(np.argmin(labels != ''))}: names no fleet, though other rows do. Fill it in.",
    )
    return table.take(labels == holder)


def _table_by_year(
    place: Place, table: Records, context: Context, years: range, future_from: int
) -> np.ndarray:
    findings, amounts, axes = context.findings, amounts_in(table), _cells(table, context)
    listed = _listed_years(table, years, future_from, findings)
    values = np.full((len(listed), *(len(labels) for _, labels in axes)), np.nan)
    values[np.searchsorted(listed, np.nan_to_num(table["year"])), *(at for at, _ in axes)] = amounts
    # Absent lengths and readings are zero, and each age's are proportions.
    if table.has("length_cm").any() or table.has("read_age").any():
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
    table = with_numbers(table, table.columns)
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


def _timeline(model: Component, place: Place, context: Context) -> Timeline:
    varying, layout = place.varying, context.layout
    years = range(layout.years[0] - 1, layout.years[-1] + 2)
    future_from = varying.future_from or years[-1]
    check_varying(model, place, layout, future_from)
    if not isinstance(varying.future, str) and varying.future[0] < layout.years[0]:
        context.findings.note(
            f"{place.path}: its future is the mean from {layout.years[0]}, the model's first year."
        )
    table, covariates = varying.table and _rows_of_fleet(place, varying.table, context), varying.covariates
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
    timelines, places = [], places_in(model)
    with findings.collecting():
        check_shared_effects(places)
    for place in places:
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
