"""The one reader that serves every table."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Findings, InputError, require, unknown
from .grid import Grid, frame_grid, read_grid
from .records import Records, group_rows
from .schema import MISSING, Column, Schema, decimal_mark, parse_cell, plain_name

_OPTIONS = ("file", "columns", "where", "sheet")


def read_table(source: Any, schema: Schema, name: str = "table") -> Records:
    """Read and check a table.

    `source` is a path (CSV, TSV or Excel), a DataFrame, a dict of columns, or a dict with `file` and any of
    `columns` (our name to theirs), `where` (their column to the values to keep) and `sheet`.
    """
    if isinstance(source, Records):
        if all(column.name in source.columns for column in schema.columns):
            return source
        source = source.to_frame()
    options = dict(source) if isinstance(source, Mapping) and "file" in source else {"file": source}
    for option in options:
        require(option in _OPTIONS, unknown("table option", option, _OPTIONS))
    for option in ("columns", "where"):
        require(isinstance(options.get(option, {}), Mapping), f"`{option}` must be a table of names.")
    source = options["file"]

    headings = {plain_name(alias): column.name for column in schema.columns for alias in column.aliases}
    headings |= {plain_name(column.name): column.name for column in schema.columns}
    for ours, theirs in options.get("columns", {}).items():
        require(
            ours in headings.values(), unknown("column", ours, [column.name for column in schema.columns])
        )
        headings = {key: value for key, value in headings.items() if value != ours} | {
            plain_name(theirs): ours
        }

    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        grid = read_grid(
            Path(source), lambda row: sum(plain_name(cell) in headings for cell in row), options.get("sheet")
        )
    else:
        try:
            grid = frame_grid(source if isinstance(source, pd.DataFrame) else pd.DataFrame(source))
        except (ValueError, TypeError):
            raise InputError(f"{name} must be a file name, a DataFrame, or equal-length columns.") from None
    grid = _filter(grid, options.get("where", {}), name)
    filters = {plain_name(column) for column in options.get("where", {})}
    return _parse(grid, schema, headings, filters, name)


def _filter(grid: Grid, where: Mapping[str, Any], name: str) -> Grid:
    header = [plain_name(cell) for cell in grid.header]
    for column, wanted in where.items():
        require(plain_name(column) in header, f"{name}: {unknown('column', column, grid.header)}")
        index = header.index(plain_name(column))
        values = {
            str(value).casefold() for value in (wanted if isinstance(wanted, list | tuple) else [wanted])
        }
        kept = [at for at, row in enumerate(grid.rows) if row[index].casefold().removesuffix(".0") in values]
        require(kept, f"{name}: no row has {column} = {wanted}. Correct `where`.")
        grid = grid._replace(rows=[grid.rows[at] for at in kept], numbers=[grid.numbers[at] for at in kept])
    return grid


def _parse(grid: Grid, schema: Schema, headings: dict[str, str], filters: set[str], name: str) -> Records:
    findings = Findings()
    cells: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    for index, heading in enumerate(grid.header):
        values = [row[index] for row in grid.rows]
        ours = headings.get(plain_name(heading))
        if ours in cells or heading in others:
            findings.error(f"{name}: two columns give '{ours or heading}'. Delete or rename one.")
        elif ours:
            cells[ours] = values
        elif plain_name(heading) not in ("", "unnamed_0", *filters):
            others[heading] = values
        elif not heading and any(values) and any(grid.header[:index]):
            findings.error(f"{name}: column {index + 1} has values but no heading. Name it or delete it.")

    numbers = grid.numbers
    values_of = [schema.wide[1], "proportion"] if schema.wide else []
    if schema.wide and others and not {schema.wide[0], *values_of} & set(cells):
        cells, numbers = _lengthen(cells, others, numbers, schema)
        others = {}
    for column in schema.columns:
        if column.name not in cells and not column.optional:
            findings.error(
                f"{name}: no column '{column.name}' among {', '.join(filter(None, grid.header))}. "
                f'Rename one, or map it with columns = {{{column.name} = "..."}}.'
            )
    findings.raise_problems()

    columns = list(schema.columns)
    if schema.keep_others:
        cells |= others
        columns += [Column(heading, _kind(values), optional=True) for heading, values in others.items()]
    elif others:
        findings.note(f"{name}: these columns are not used: {', '.join(others)}.")
    numeric = [cell for column in columns if not column.is_text for cell in cells.get(column.name, [])]
    decimal = decimal_mark(numeric, grid.delimiter)
    parsed = {
        column.name: _parse_column(
            cells.get(column.name, [""] * len(numbers)), column, decimal, numbers, name, findings
        )
        for column in columns
    }
    findings.raise_problems()
    records = Records(parsed, name, numbers, findings.notes)
    _reject_duplicates(records, schema, findings)
    findings.raise_problems()
    return records


def _kind(values: list[str]) -> Any:
    numeric = all(
        value.casefold() in MISSING or re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?", value) for value in values
    )
    return "number" if numeric else "label"


def _lengthen(
    cells: dict[str, list[str]], spread: dict[str, list[str]], numbers: list[int], schema: Schema
) -> tuple[dict[str, list[str]], list[int]]:
    """Turn a column for each fleet or bin into a row for each. A blank cell is no row."""
    assert schema.wide is not None
    heading, value = schema.wide
    labels = {label: label for label in spread}
    if not schema.column(heading).is_text:
        # R and spreadsheets decorate numeric headings: X50, 50 cm, age_3, 31+.
        found = {label: re.fullmatch(r"[A-Za-z_ ]*(\d+(?:[.,]\d+)?)\s*(?:cm|\+)?", label) for label in spread}
        labels = {label: match[1] if match else label for label, match in found.items()}
    entries = [
        (row, label)
        for row in range(len(numbers))
        for label in spread
        if spread[label][row].casefold() not in MISSING
    ]
    long = {name: [values[row] for row, _ in entries] for name, values in cells.items()}
    long[heading] = [labels[label] for _, label in entries]
    long[value] = [spread[label][row] for row, label in entries]
    return long, [numbers[row] for row, _ in entries]


def _parse_column(
    texts: list[str], column: Column, decimal: str | None, numbers: list[int], name: str, findings: Findings
) -> np.ndarray:
    known: dict[str, Any] = {}
    causes = {}
    for text in set(texts):
        try:
            known[text] = parse_cell(text, column, decimal)
        except ValueError as error:
            known[text], causes[text] = "" if column.is_text else 0.0, error
    for number, text in zip(numbers, texts, strict=True):
        if text in causes and len(findings.problems) < 200:
            shown = f" '{text[:40]}'" if text else ""
            findings.error(f"{name}, row {number}: {column.name}{shown} {causes[text]}.")
    whole = column.kind in ("year", "whole") and not column.optional
    values = np.array([known[text] for text in texts], dtype=str if column.is_text else float)
    return np.clip(values, -1e15, 1e15).astype(int) if whole else values


def _reject_duplicates(records: Records, schema: Schema, findings: Findings) -> None:
    if not schema.key or not len(records):
        return
    keys = [np.char.lower(records[key]) if schema.column(key).is_text else records[key] for key in schema.key]
    first, group = group_rows(*keys)
    shown = ", ".join(key for key in schema.key if records.has(key).any())
    records.reject(
        findings,
        first[group] != np.arange(len(records)),
        lambda row: (
            f"repeats the {shown} of row {records.rows[first[group[row]]]}. Merge the rows or delete one."
        ),
    )
