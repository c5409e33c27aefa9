"""Wide tables, which have a column for each fleet, bin or year."""

import re
from collections.abc import Mapping

from ..errors import Findings
from .cell_table import CellTable
from .cells import MISSING, UNKNOWN, looks_numeric, number_in
from .groups import parse_groups
from .headings import conversion, plain_name, split_unit
from .schema import Schema
from .totals import is_total

_REMARKS = re.compile(r"(notes?|comments?|remarks?|sources?|references?)")
_NOT_CATCHES = re.compile(r"(.*_)?(tac|quota|limit|effort|cpue|index|ssb|biomass|cv|mean|average)(_.*)?")
_OLDER = re.compile(r"\+ ?(gp|group)?|plus[ _.]?(gp|group)?|older|larger", re.IGNORECASE)
_COMPARISONS = {
    **dict.fromkeys(("lt", "under", "below"), "<"),
    **dict.fromkeys(("gt", "over", "above"), ">"),
    "le": "<=",
    "ge": ">=",
}
_SIZES = ("n", "nsamp", "n_samples", "neff", "ess", "effective_sample_size", "input_n")


def _bin_label(heading: str) -> str | None:
    """R and spreadsheets decorate numeric headings: X50, 50 cm, age_3, lt20, and X15. for 15+."""
    found = re.fullmatch(r"([A-Za-z_ ]*)((?<=[A-Za-z]{3})\.|(?<=[A-Za-z])-)?(.*)", heading)
    if not found:
        return None
    last_word = re.split("[_ ]", found[1].strip("_ ").casefold())[-1]
    label = _COMPARISONS.get(last_word, "") + re.sub(r"\s*(cm|mm)\b", "", found[3])
    if plus := re.fullmatch(r"\+(\d+)" + r"|(\d+)\." * bool(found[1]), label):
        return f"{plus[plus.lastindex or 1]}+"
    return label if looks_numeric(label) or parse_groups([label], False) else None


def _bin_labels(table: CellTable, name: str, findings: Findings) -> dict[str, str]:
    labels: dict[str, str] = {}
    for heading in table.others:
        label, before = heading if is_total(heading) else _bin_label(heading), [*labels.values()][-1:]
        if _OLDER.fullmatch(heading) and name == "age" and before and before[0].isdecimal():
            label = f"{int(before[0]) + 1}+"
        # A slip in one bin's heading must not lose its fish.
        if label is None and (re.search(r"\d", heading) or _OLDER.fullmatch(heading)):
            findings.error(
                f"{table.name}: the heading '{heading}' gives no {name}. Write it as 15, 15+ or 20-29."
            )
        elif label in labels.values():
            findings.error(
                f"{table.name}: '{heading}' is a second column for {name} {label}. If they are for sexes or "
                "fleets, give each its own rows, with a sex or fleet column."
            )
        elif label:
            labels[heading] = label
    return labels


def _labels(table: CellTable, schema: Schema, findings: Findings) -> dict[str, str]:
    """What each spread column's heading says. The rest are not used."""
    assert schema.wide is not None
    if not schema.column(schema.wide[0]).is_text:
        return _bin_labels(table, schema.wide[0], findings)
    labels = {}
    for heading in table.others:
        if _NOT_CATCHES.fullmatch(plain_name(heading)):
            findings.note(
                f"{table.name}: '{heading}' is read as a {schema.wide[0]}. If it is not one, delete it."
            )
        if not _REMARKS.fullmatch(plain_name(heading)):
            stem, unit = split_unit(heading)
            # A fleet may well be called line_t.
            labels[heading] = stem if stem and unit and (heading[-1] in ")]" or len(unit) > 1) else heading
    return labels


def _unknown_that_matter(
    table: CellTable, cells: list[str], label: str, spread: list[list[str]]
) -> list[int]:
    """The rows in which a column's NA stands where there could have been something."""
    unknown = [row for row, cell in enumerate(cells) if cell.casefold() in UNKNOWN]
    if "release_year" in table.ours and "year" not in table.ours:  # No tag is seen before its release.
        return [row for row in unknown if label[:4] > table.ours["release_year"][row][:4]]
    if looks_numeric(label):  # A row of nothing but NA is no sample.
        return [row for row in unknown if any(other[row].casefold() not in MISSING for other in spread)]
    years = table.ours.get("year", [""] * len(cells))
    fished = [
        year
        for year, cell in zip(years, cells, strict=True)
        if year[:1].isdigit() and re.search("[1-9]", cell)
    ]
    return [row for row in unknown if fished and min(fished) <= years[row] <= max(fished)]


def _note_hidden_total(table: CellTable, labels: Mapping[str, str], findings: Findings) -> None:
    values = {
        heading: [number_in(cell) or number_in(cell, ".") or 0.0 for cell in table.others[heading]]
        for heading in labels
        if not is_total(heading)
    }
    sums = [sum(row) for row in zip(*values.values(), strict=True)]
    for heading, own in values.items():
        halves = all(abs(2 * part - whole) <= 1e-3 * whole for part, whole in zip(own, sums, strict=True))
        if halves and len(values) > 2 and len(set(own)) > 1:
            findings.note(
                f"{table.name}: '{heading}' is the sum of the other columns. If it is their total, delete it."
            )


def lengthened(
    table: CellTable, schema: Schema, units: Mapping[str, str | None], findings: Findings
) -> CellTable:
    """A row for each cell of the spread columns. A blank cell is no row. `units` are by heading."""
    assert schema.wide is not None
    spread_name, value_name = schema.wide
    labels = _labels(table, schema, findings)
    if not labels:
        return table
    rest = {heading: cells for heading, cells in table.others.items() if heading not in labels}
    ours, spread = dict(table.ours), [table.others[heading] for heading in labels]
    sizes = [heading for heading in rest if plain_name(heading) in _SIZES]
    if len(sizes) == 1 and "sample_size" in {column.name for column in schema.columns} - set(ours):
        ours["sample_size"] = rest.pop(sizes[0])
        findings.note(f"{table.name}: '{sizes[0]}' is read as the sample size.")
    for heading, label in labels.items():
        cells = table.others[heading]
        if not schema.zero_is_missing and (rows := _unknown_that_matter(table, cells, label, spread)):
            names = table.ours.get("year") or table.ours.get("release_year") or list(map(str, table.numbers))
            findings.note(
                f"{table.place(rows[0])}: '{heading}' is {cells[rows[0]]} in "
                f"{', '.join(names[row] for row in rows[:10])}, which is read as zero. If it is unknown, give your "
                "best value; if it is zero, write 0."
            )
    if schema.column(spread_name).is_text:
        _note_hidden_total(table, labels, findings)
    # A blank under a group is kept as a zero, since the heading says what the bins are.
    groups = parse_groups(labels.values(), False) if schema.column(spread_name).grouped else {}
    given = [[cell.casefold() not in MISSING for cell in row] for row in zip(*spread, strict=True)]
    entries = [
        (row, heading)
        for row, own in enumerate(given)
        for heading, is_given in zip(labels, own, strict=True)
        if is_given or (labels[heading] in groups and any(own))
    ]
    long = {name: [cells[row] for row, _ in entries] for name, cells in ours.items()}
    long[spread_name] = [labels[heading] for _, heading in entries]
    cells = [table.others[heading][row] for row, heading in entries]
    long[value_name] = ["0" if cell.casefold() in MISSING else cell for cell in cells]
    scales = dict(table.scales)
    unit_of = {heading: _unit_in(heading, label) or units[heading] for heading, label in labels.items()}
    for name in schema.wide:
        by_heading = {heading: conversion(unit, name) or 1.0 for heading, unit in unit_of.items()}
        if converted := [heading for heading, scale in by_heading.items() if scale != 1]:
            scales[name] = [by_heading[heading] for _, heading in entries]
            findings.note(
                f"{table.name}: converted {', '.join(converted[:10])} from {unit_of[converted[0]]}."
            )
    others = {heading: [cells[row] for row, _ in entries] for heading, cells in rest.items()}
    return CellTable(table.name, long, others, [table.numbers[row] for row, _ in entries], scales)


def _unit_in(heading: str, label: str) -> str | None:
    if re.search(r"^mm[ _]?\d|[\d+] ?mm$", heading):
        return "mm"
    return split_unit(heading)[1] if label != heading else None
