"""Finding the table in a file: its sheet, its header and its rows, without titles and footers."""

import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import Findings, InputError, require, unknown
from .cells import UNCALCULATED, cell_text, looks_numeric
from .headings import Headings
from .lowestoft import is_lowestoft, lowestoft_rows
from .margins import is_comment, is_footer, is_second_line, is_units, units_in_band, units_in_row
from .text import MAX_CELLS, Row, decode_text, read_bytes, split
from .workbooks import is_workbook, read_sheets

Numbered = tuple[int, Row]
_SEARCHED = 50  # The header is among this many rows.


class Grid(NamedTuple):
    """A header and its rows, with each row's number as an editor shows it.

    `units` are those that a band above the header, or a row below it, gives each column.
    """

    header: Row
    rows: list[Row]
    numbers: list[int]
    delimiter: str = ""
    units: tuple[str | None, ...] = ()
    title: str = ""
    notes: tuple[str, ...] = ()

    def keeping(self, positions: Sequence[int]) -> "Grid":
        return self._replace(
            rows=[self.rows[at] for at in positions], numbers=[self.numbers[at] for at in positions]
        )


class _Likeness(NamedTuple):
    """How like a header a row is. The fields are compared in order."""

    heads_data: bool
    covers_data: bool
    known_headings: int


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A DataFrame as text cells. A named index counts as columns."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    rows = [tuple(map(cell_text, row)) for row in frame.to_numpy(dtype=object).tolist()]
    grid = Grid(tuple(map(cell_text, frame.columns)), rows, list(range(1, len(rows) + 1)))
    return grid.keeping([at for at, row in enumerate(rows) if set(row) - {"", "<NA>"}])


def read_grid(path: Path, headings: Headings, sheet: str | None = None) -> Grid:
    """The table in a text file, a Lowestoft file or a spreadsheet."""
    content, name = read_bytes(path), path.name
    if is_workbook(content):
        return _from_workbook(content, name, headings, sheet)
    text = decode_text(content, name)
    del content
    if is_lowestoft(text):
        header, rows, notes = lowestoft_rows(text, name, headings.schema, sheet)
        numbers, cells = zip(*rows, strict=True)
        return Grid(header, list(cells), list(numbers), notes=tuple(notes))
    require(
        sum(map(text.count, ",;\t\n")) <= MAX_CELLS,
        f"{name}: has more than {MAX_CELLS:,} cells. Aggregate the records first.",
    )
    opening = "".join(line[0] for line in itertools.islice(re.finditer(r".+\n*", text), _SEARCHED + 2))
    delimiter = max(",;\t| ", key=lambda mark: _find_header(list(split(opening, mark, name)), headings)[0])
    return _below_header(list(split(text, delimiter, name)), headings, delimiter, name)


def _from_workbook(content: bytes, name: str, headings: Headings, wanted: str | None) -> Grid:
    sheets, findings = read_sheets(content, name), Findings()
    titles = [sheet.title for sheet in sheets]
    chosen = [sheet for sheet in sheets if sheet.title.casefold() == str(wanted).casefold()]
    if wanted is None:
        chosen = [sheet for sheet in sheets if not sheet.hidden]
        if not any(headings.perhaps(text) for sheet in chosen for text in set(sheet.cells.values())):
            chosen = sheets
    require(chosen, f"{name}: {unknown('sheet', wanted, titles)}")
    with findings.collecting(name):
        rows = {sheet.title: sheet.rows() for sheet in chosen}
    findings.raise_problems()
    ranks = {title: _rank(own, headings) for title, own in rows.items()}
    best = [title for title in ranks if ranks[title] == max(ranks.values())]
    require(
        len(best) == 1, f"{name}: sheets {', '.join(best)} could each be the table. Name one with `sheet`."
    )
    grid = _below_header(rows[best[0]], headings, "", name)
    others = [
        sheet.title + " (hidden)" * sheet.hidden for sheet in sheets if sheet.title != best[0] and sheet.cells
    ]
    if wanted is None and others:
        return grid._replace(
            notes=(f"{name}: read sheet '{best[0]}', and not {', '.join(others)}.", *grid.notes)
        )
    return grid


def _rank(rows: list[Numbered], headings: Headings) -> tuple[bool, int]:
    """Whether a sheet has all that the table needs, long or wide; and if not, how many known headings."""
    likeness, start = _find_header(rows, headings)
    if not likeness.heads_data:
        return False, likeness.known_headings
    header, schema = rows[start][1], headings.schema
    found = {headings.perhaps(cell) for cell in header}
    needed = {column.name for column in schema.columns if not column.optional}
    spread = any(
        cell and not headings.perhaps(cell) and looks_numeric(row[at])
        for _, row in rows[start + 1 : start + _SEARCHED]
        for at, cell in enumerate(header)
    )
    whole = needed <= found or bool(schema.wide and spread and needed - set(schema.wide) <= found)
    return (True, 0) if whole else (False, likeness.known_headings)


def _find_header(rows: list[Numbered], headings: Headings) -> tuple[_Likeness, int]:
    """The first row that names the most columns and has data under them. A title may have the words alone."""

    def likeness(at: int) -> _Likeness:
        header = rows[at][1]
        known = len({headings.perhaps(cell) for cell in header} - {None})
        later = (
            row
            for _, row in rows[at + 1 : at + _SEARCHED]
            if not (is_comment(row, header, headings) or is_units(row))
        )
        below = next(later, ())
        # R writes no heading over its row names.
        below = below[1:] if len(below) == len(header) + 1 and below[-1] else below
        under = [cell for heading, cell in zip(header, below, strict=False) if headings.is_numeric(heading)]
        data = any(looks_numeric(cell) or cell == UNCALCULATED for cell in under)
        covered = sum(map(bool, header)) + 1 >= sum(map(bool, below))
        heads = data and not any(map(headings.perhaps, under))
        return _Likeness(heads, heads and covered, known)

    return max(
        ((likeness(at), at) for at in range(min(len(rows), _SEARCHED))),
        key=lambda pair: pair[0],
        default=(_Likeness(False, False, 0), 0),
    )


def _rows_named(numbers: Iterable[int]) -> str:
    first, *rest = numbers
    return f"rows {first}-{rest[-1]}" if rest else f"row {first}"


def _above(rows: list[Numbered], headings: Headings, name: str, skipped: list[str]) -> Row:
    """Of the rows above the header, the last, which may be a band."""
    rows = [each for each in rows if not each[1][0].startswith("#")]
    likeness, start = _find_header(rows, headings)
    require(
        not (likeness.covers_data and likeness.known_headings > 1),
        f"{name}: has a table at row {rows[start][0] if rows else 0}, and one below. Join them under one header.",
    )
    if rows:
        skipped.append(f"{_rows_named(number for number, _ in rows)}, above the header")
    return rows[-1][1] if rows else ()


def _data_rows(rows: list[Numbered], header: Row, headings: Headings, skipped: list[str]) -> list[Numbered]:
    """Without comments, repeats of the header and the footer."""
    comments = {number: row for number, row in rows if is_comment(row, header, headings)}
    if struck := [str(number) for number, row in comments.items() if any(map(looks_numeric, row[1:]))]:
        skipped.append(f"the data after a # in row {', '.join(struck[:10])}")
    body = [each for each in rows if each[1] != header and each[0] not in comments]
    footer = [
        number
        for number, _ in itertools.takewhile(lambda each: is_footer(each[1], header, headings), body[::-1])
    ]
    if 0 < len(footer) < len(body):
        skipped.append(f"the footer in {_rows_named(footer[::-1])}")
        return body[: -len(footer)]
    return body


def _below_header(rows: list[Numbered], headings: Headings, delimiter: str, name: str) -> Grid:
    require(rows, f"{name}: is empty. It needs a header and rows.")
    start, skipped = _find_header(rows, headings)[1], list[str]()
    band, header, body = _above(rows[:start], headings, name, skipped), rows[start][1], rows[start + 1 :]
    if body and not is_units(body[0][1]) and is_second_line(header, body[0][1], headings):
        band, header = header, tuple(low or high for high, low in zip(header, body.pop(0)[1], strict=True))
    units = units_in_band(header, band, headings)
    if body and is_units(body[0][1]):
        number, row = body.pop(0)
        stated = units_in_row(header, row, headings, f"{name}, row {number}")
        units = [below or above for below, above in zip(stated, units, strict=True)]
        skipped.append(f"the units in row {number}")
    body = _data_rows(body, header, headings, skipped)
    margins = rows[:start] + [each for each in rows[-_SEARCHED:] if body and each[0] > body[-1][0]]
    if _has_row_names(header, body):
        header, units = ("", *header), [None, *units]
    used = max(index for index, cell in enumerate(header) if cell) + 1
    if not delimiter and not headings.schema.key:  # Raw records may have jottings beside them.
        used = len(header)
    _check_widths(body, len(header), used, name)
    return Grid(
        header[:used],
        [row[:used] for _, row in body],
        [number for number, _ in body],
        delimiter,
        tuple(units[:used]),
        " ".join(cell for _, row in margins for cell in row),
        (f"{name}: skipped {'; '.join(skipped)}.",) if skipped else (),
    )


def _has_row_names(header: Row, body: list[Numbered]) -> bool:
    """R writes no heading over its row names, which are distinct and count from about 1."""
    if not body or not all(len(row) == len(header) + 1 and row[-1] for _, row in body):
        return False
    names = [row[0] for _, row in body]
    return len(set(names)) == len(names) and all(map(str.isdecimal, names)) and min(map(int, names)) < 1000


def _check_widths(body: list[Numbered], width: int, used: int, name: str) -> None:
    def split_at_thousands(row: Row) -> bool:
        """A number such as 1,400 without quotes pushes its row into a last column that is usually blank."""
        return (
            len(row) > width
            and bool(row[used - 1])
            and bool(re.search(r"(^|\0)\d{1,3}\0\d{3}\b", "\0".join(row)))
        )

    all_longer = all(len(row) > width for _, row in body) and len({len(row) for _, row in body}) == 1
    wrong = [
        (number, len(row))
        for number, row in body
        if len(row) < used or any(row[used:]) or (not all_longer and split_at_thousands(row))
    ]
    findings = Findings()
    findings.each_row(
        name,
        wrong,
        lambda each: (
            f"{name}, row {each[0]}: has {each[1]} cells under a header of {used}. "
            "Look for a missing value, a stray separator, a decimal comma or a comma between thousands."
        ),
    )
    if findings.problems:
        raise InputError(*findings.problems)
