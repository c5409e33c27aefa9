"""The one reader that serves every table."""

import os
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from ..errors import Findings, InputError, require, unknown
from .cell_table import CellTable
from .cells import MISSING, cell_text, decimal_mark, number_in
from .columns import column_mark, merged_cells, other_column, parse_column
from .grid import Grid, frame_grid, read_grid
from .groups import UPPER
from .headings import UNITS, Headings, conversion, plain_name, split_unit
from .r_frames import LABELS, refuse_hidden_missing
from .records import Reading, Records, group_rows
from .schema import Column, Schema
from .totals import without_totals
from .wide import lengthened
from .workbooks import is_merged

_STANDARD_ERRORS = ("se", "s_e", "std_err", "stderr", "std_error", "standard_error")
_AMOUNTS = ("count", "proportion", "catch_t", "catch_kg", "value")
# A path, a DataFrame, a dict of columns, or a dict with `file` and options; see `read_table`.
Table = TypeAliasType("Table", str | os.PathLike[str] | pd.DataFrame | Mapping[Any, object] | Records)


class _Options(NamedTuple):
    file: object
    columns: Mapping[str, str] = {}
    where: Mapping[str, object] = {}
    sheet: str | None = None
    drop_incomplete: bool = False
    labels: Sequence[str] = ()


class _Typed(NamedTuple):
    """Headings of the columns whose type is known before their cells are read."""

    labels: Collection[str]
    text: Collection[str]


def _options(source: object) -> _Options:
    if not (isinstance(source, Mapping) and "file" in source):
        return _Options(source)
    for option in source:
        require(option in _Options._fields, unknown("table option", option, _Options._fields))
    for option in ("columns", "where"):
        require(isinstance(source.get(option, {}), Mapping), f"`{option}` must be a table of names.")
    require(
        isinstance(source.get("drop_incomplete", False), bool), "`drop_incomplete` must be true or false."
    )
    labels = source.get("labels", ())
    require(isinstance(labels, str | list | tuple), "`labels` must be a list of columns.")
    return _Options(**{**source, "labels": [labels] if isinstance(labels, str) else list(map(str, labels))})


def _of_kind(source: object, is_kind: Callable[[object], bool]) -> list[str]:
    """The headings of a DataFrame's columns whose type passes the test."""
    kinds = source.dtypes.items() if isinstance(source, pd.DataFrame) else ()
    return [cell_text(heading) for heading, kind in kinds if is_kind(kind)]


def read_table(source: object, schema: Schema, name: str = "table") -> Records:
    """Read and check a table.

    `source` is a path (CSV, TSV or a spreadsheet), a DataFrame, a dict of columns, or a dict with `file` and any
    of `columns` (our name to theirs), `where` (their column to the values to keep), `sheet`, `drop_incomplete` and
    `labels` (further columns to keep as text, as a DataFrame's categorical ones are).
    """
    if isinstance(source, Records):
        absent = [column for column in schema.columns if column.name not in source.columns]
        if all(
            column.optional and column.is_text for column in absent
        ):  # As in a file from an earlier release.
            return (
                source.replace(**{column.name: np.full(len(source), "") for column in absent})
                if absent
                else source
            )
        source = source.to_frame()
    options = _options(source)
    source, headings = options.file, Headings(schema, options.columns)
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        grid = read_grid(Path(source), headings, options.sheet)
    else:
        if isinstance(source, pd.DataFrame):
            refuse_hidden_missing(source, name)
        elif isinstance(source, Mapping) and source and all(map(np.isscalar, source.values())):
            source = [source]  # One row, as R's vectors of length one arrive.
        try:
            grid = frame_grid(source := source if isinstance(source, pd.DataFrame) else pd.DataFrame(source))
        except (ValueError, TypeError):
            raise InputError(f"{name} must be a file name, a DataFrame, or equal-length columns.") from None
    findings, delimiter = Findings(), grid.delimiter
    findings.notes += grid.notes
    for heading in options.labels:
        require(heading in grid.header, f"{name}: in `labels`, {unknown('column', heading, grid.header)}")
    labels = [*options.labels, *_of_kind(source, lambda kind: isinstance(kind, pd.CategoricalDtype))]
    labels += source.attrs.get(LABELS, []) if isinstance(source, pd.DataFrame) else []
    typed = _Typed(labels, _of_kind(source, pd.api.types.is_string_dtype))
    grid, filters = _filtered(grid, options.where, name, findings), set(map(plain_name, options.where))
    table = _named_columns(grid, headings, filters, name, findings)
    del grid  # Its rows are as large as the table.
    return _parsed(table, schema, delimiter, options.drop_incomplete, typed, findings)


def read_and_warn(source: object, schema: Schema, name: str) -> Records:
    """`read_table` for a function, which has no result to carry the table's notes."""
    table = read_table(source, schema, name)
    for note in table.notes:
        if "these columns are not used" not in note:
            warnings.warn(note, stacklevel=3)
    return table


def _filtered(grid: Grid, where: Mapping[str, object], name: str, findings: Findings) -> Grid:
    def comparable(text: str) -> str | float:
        number = number_in(text)
        return text.casefold() if number is None or re.match(r"0\d", text) else number

    header = [plain_name(cell) for cell in grid.header]
    for column, wanted in where.items():
        require(plain_name(column) in header, f"{name}: {unknown('column', column, grid.header)}")
        index = header.index(plain_name(column))
        values = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
        allowed = {comparable(text) for value in values for text in (cell_text(value), str(value))}
        cells = [row[index] for row in grid.rows]
        matching = {cell for cell in set(cells) if comparable(cell) in allowed}
        require(matching, f"{name}: no row has {column} = {wanted}. Correct `where`.")
        # 1 and 1.0 are one value, but 5.1 and 5.10 may be two areas.
        decimals = sorted(cell for cell in matching if (number_in(cell) or 0) % 1)
        if merged := merged_cells(decimals, np.array([comparable(cell) for cell in decimals], dtype=object)):
            findings.note(
                f"{name}: `where` keeps both '{merged[0]}' and '{merged[1]}' of {column}. If they differ, rename one."
            )
        # A label that is typed once for a run of rows, as merged cells are saved in a CSV file.
        runs = [at for at in range(1, len(cells)) if cells[at] in ("", "<NA>") and cells[at - 1] in matching]
        if runs:
            findings.note(
                f"{name}, row {grid.numbers[runs[0]]}: {column} is blank, so `where` drops the row. "
                "If the label above is meant for it too, fill the label down."
            )
        grid = grid.keeping([at for at, cell in enumerate(cells) if cell in matching])
    return grid


def _assign(grid: Grid, headings: Headings, filters: set[str]) -> list[str | None]:
    """Our name for each column. A looser heading counts only for a column that has no surer one."""
    names, schema = [headings.surely(heading) for heading in grid.header], headings.schema
    is_wide = schema.wide and any(re.search(r"\d\W*$", heading) for heading in grid.header)
    for index, heading in enumerate(grid.header):
        ours = None if names[index] or plain_name(heading) in filters else headings.perhaps(heading)
        # Beside proportions, or the columns of a wide table, `n` is not the count.
        has_amounts = is_wide or "proportion" in names
        if ours and ours not in names and not (ours == "count" and has_amounts):
            names[index] = ours
    return names


def _scale(
    table: CellTable, ours: str, heading: str, stated: str | None, title: str, findings: Findings
) -> float:
    """What turns a column into our unit."""
    scales = {unit: scale for unit in (split_unit(heading)[1], stated) if (scale := conversion(unit, ours))}
    if len(set(scales.values())) > 1:
        findings.error(f"{table.name}: '{heading}' is also said to be in {stated}. Make the two agree.")
    if not scales:
        _note_unit_in_title(table.name, ours, title, findings)
    unit, scale = next(iter(scales.items()), (None, 1.0))
    if scale != 1 and scale != conversion("%", ours):
        findings.note(f"{table.name}: converted '{heading}' from {unit}, to give {ours}.")
    return scale


def _note_unit_in_title(name: str, ours: str, title: str, findings: Findings) -> None:
    for unit in UNITS:
        if (
            len(unit) > 1
            and conversion(unit, ours) not in (None, 1, conversion("%", ours))
            and re.search(rf"\b{unit}\b", title.casefold())
        ):
            findings.note(
                f"{name}: its title or footer mentions {unit}, but the values are read as {ours}. "
                f"If they are in {unit}, add ({unit}) to their headings."
            )


def _named_columns(
    grid: Grid, headings: Headings, filters: set[str], name: str, findings: Findings
) -> CellTable:
    """The grid's columns by our names, as a long table."""
    schema, table = headings.schema, CellTable(name, {}, {}, grid.numbers)
    units, stated = {}, grid.units or (None,) * len(grid.header)
    for index, (heading, ours) in enumerate(zip(grid.header, _assign(grid, headings, filters), strict=True)):
        cells = [row[index] for row in grid.rows]
        if ours in table.ours or (heading in table.others and schema.wide):
            findings.error(f"{name}: two columns give '{ours or heading}'. Delete or rename one.")
        elif ours:
            table.ours[ours] = cells
            table.scales[ours] = _scale(table, ours, heading, stated[index], grid.title, findings)
        elif heading in table.others:
            findings.note(f"{name}: two columns are called '{heading}'. The second is not used.")
        elif plain_name(heading) not in ("", "unnamed_0", *filters):
            table.others[heading], units[heading] = cells, stated[index]
        elif not heading and any(cells) and any(grid.header[:index]):
            report = findings.error if schema.key else findings.note
            report(f"{name}: column {index + 1} has values but no heading. Name it or delete it.")
    if schema.wide and table.others and not {*schema.wide, "proportion"} & set(table.ours):
        if not any(units.values()) and not any(split_unit(heading)[1] for heading in units):
            _note_unit_in_title(name, schema.wide[1], grid.title, findings)
        table = lengthened(table, schema, units, findings)
    for column in schema.columns:
        if column.name not in table.ours and not column.optional:
            findings.error(
                f"{name}: no column '{column.name}' among {', '.join(filter(None, grid.header))}. "
                f'Rename one, or map it with columns = {{{column.name} = "..."}}.'
            )
    for amount in set(_AMOUNTS if schema.key else ()) & set(table.ours):
        merged = [row for row, cell in enumerate(table.ours[amount]) if cell and is_merged(cell)]
        findings.each_row(
            name,
            merged,
            lambda row: f"{table.place(row)}: one amount is merged over several rows. Share it out.",
        )
    findings.raise_problems()
    return table


def _other(table: CellTable, names: tuple[str, ...]) -> str | None:
    return next((heading for heading in table.others if plain_name(split_unit(heading)[0]) in names), None)


def _parsed(
    table: CellTable, schema: Schema, delimiter: str, dropping: bool, typed: _Typed, findings: Findings
) -> Records:
    columns, names = list(schema.columns), {column.name for column in schema.columns}
    if (
        "cv" in names
        and not {"cv", "sd_log"} & set(table.ours)
        and (heading := _other(table, _STANDARD_ERRORS))
    ):
        if share := conversion(split_unit(heading)[1], "cv"):
            table.ours["cv"], table.scales["cv"] = table.others.pop(heading), share
        else:
            table.ours["standard_error"] = table.others.pop(heading)
            columns.append(Column("standard_error", optional=True))
            findings.note(
                f"{table.name}: the cv is '{heading}' over the value. If it is on the log scale, call it sd_log."
            )
    if (
        "sample_size" in names - set(table.ours)
        and "proportion" in table.ours
        and (heading := _other(table, ("n",)))
    ):
        table.ours["sample_size"] = table.others.pop(heading)
        findings.note(f"{table.name}: '{heading}' is read as the sample size.")
    numeric = [table.ours.get(column.name, []) for column in columns if not column.is_text]
    decimal = decimal_mark(chain(*numeric), delimiter)
    table = without_totals(table, schema, decimal, findings)
    if dropping:
        needed = [table.ours[column.name] for column in columns if not column.optional]
        rows = {row for cells in needed for row, cell in enumerate(cells) if cell.casefold() in MISSING}
        if rows:
            findings.note(f"{table.name}: dropped {len(rows):,} incomplete rows of {len(table.numbers):,}.")
        table = table.without(rows)
    parsed: dict[str, np.ndarray] = {}
    for column in columns:
        parsed |= parse_column(table, column, decimal, findings)
        if column.grouped and UPPER[column.name] in table.others:
            parsed[UPPER[column.name]] = _upper_edges(table, UPPER[column.name], decimal, findings)
    if "standard_error" in table.ours:
        parsed["cv"] = parsed.pop("standard_error") / np.where(parsed["value"] > 0, parsed["value"], np.nan)
    readings = {}
    if schema.keep_others:
        usual = decimal_mark(chain(*numeric, *table.others.values()), delimiter)
        for heading, cells in table.others.items():
            mark = column_mark(cells, usual, delimiter)
            parsed[heading] = other_column(cells, mark, heading in typed.labels)
            readings[heading] = Reading(merged_cells(cells, parsed[heading]), heading in typed.text, mark)
    elif table.others:
        findings.note(f"{table.name}: these columns are not used: {', '.join(table.others)}.")
    findings.raise_problems()
    records = Records(parsed, table.name, table.numbers, findings.notes, dropping, readings)
    _reject_duplicates(records, schema, table.others, findings)
    findings.raise_problems()
    return records


def _upper_edges(table: CellTable, name: str, decimal: str | None, findings: Findings) -> np.ndarray:
    """The column in which a saved model keeps its groups. A plus group has no end."""
    cells = table.others.pop(name)
    endless = np.array([cell.casefold() == "inf" for cell in cells], dtype=bool)
    table.ours[name] = ["" if cell.casefold() == "inf" else cell for cell in cells]
    return np.where(
        endless, np.inf, parse_column(table, Column(name, optional=True), decimal, findings)[name]
    )


def _reject_duplicates(
    records: Records, schema: Schema, unused: Mapping[str, list[str]], findings: Findings
) -> None:
    if not schema.key or not len(records):
        return
    first, group = group_rows(*(records[key] for key in schema.key))
    shown = ", ".join(key for key in schema.key if records.has(key).any())

    def message(row: int) -> str:
        earlier = first[group[row]]
        repeats = f"repeats the {shown} of row {records.rows[earlier]}"
        if differing := [name for name, cells in unused.items() if cells[row] != cells[earlier]]:
            return (
                f"{repeats}, and differs in '{differing[0]}', a column that this table cannot have. "
                "Choose rows with `where`, map it to one of ours with `columns`, or sum over it."
            )
        return f"{repeats}. Merge the rows or delete one."

    records.reject(findings, first[group] != np.arange(len(records)), message)
