"""Finding the table in a file: its sheet, its header and its rows, without titles and footers."""

import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import Findings, InputError, require, unknown
from .cells import UNCALCULATED, UNKNOWN, cell_text, looks_numeric
from .headings import Headings, split_unit
from .text import MAX_CELLS, Row, decode_text, read_bytes, split
from .workbooks import is_merged, is_workbook, read_sheets

Numbered = tuple[int, Row]
_SEARCHED = 50  # The header is among this many rows.
_REMARK = re.compile(r"(sources?|notes?|data from|updated|compiled)\b|[*\u2020]", re.IGNORECASE)
_UNIT_WORD = re.compile(
    r"[(\[].*[)\]]|years?|yrs?|yyyy|n|no\.?|numbers?|-|units?:?|km2|h|hours|days", re.IGNORECASE
)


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
    """The table in a text file or a spreadsheet."""
    content, name = read_bytes(path), path.name
    if is_workbook(content):
        return _from_workbook(content, name, headings, sheet)
    text = decode_text(content, name)
    del content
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
        chosen = [sheet for sheet in sheets if not sheet.hidden] or sheets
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


def _is_comment(row: Row) -> bool:
    if not row[0].startswith("#") or re.fullmatch(r"#[A-Z/0]+[!?]?", row[0]):
        return False
    return bool(re.match(r"#+\s|#\d{4}", row[0])) or not any(map(looks_numeric, row[1:]))


def _is_units(row: Row) -> bool:
    words = [cell for cell in row if cell and not is_merged(cell)]
    return bool(words) and all(not split_unit(cell)[0] or _UNIT_WORD.fullmatch(cell) for cell in words)


def _find_header(rows: list[Numbered], headings: Headings) -> tuple[_Likeness, int]:
    """The first row that names the most columns and has data under them. A title may have the words alone."""

    def likeness(at: int) -> _Likeness:
        header = rows[at][1]
        known = len({headings.perhaps(cell) for cell in header} - {None})
        later = (row for _, row in rows[at + 1 : at + _SEARCHED] if not (_is_comment(row) or _is_units(row)))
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


def _is_footer(row: Row, width: int) -> bool:
    cells = [cell for cell in row if cell]
    if _REMARK.match(cells[0]) and (":" in cells[0] or " " in cells[0] or cells[0][0] in "*\u2020"):
        return len(cells) < width or not all(map(looks_numeric, cells[1:]))
    data = any(looks_numeric(cell) or cell.casefold() in UNKNOWN or cell == UNCALCULATED for cell in cells)
    return not data and bool(re.search(r"[^\W\d]{3}", cells[0])) and (len(cells) < width or " " in cells[0])


def _units_of(header: Row, band: Row, below: Row) -> tuple[str | None, ...]:
    """A band's unit runs on to the right, as its merged cell does. In the first column it is a title."""
    units, running = [], None
    for at in range(len(header)):
        if at and at < len(band) and band[at]:
            running = split_unit(band[at])[1]
        units.append((split_unit(below[at])[1] if at < len(below) else None) or running)
    return tuple(units)


def _rows_named(numbers: Iterable[int]) -> str:
    first, *rest = numbers
    return f"rows {first}-{rest[-1]}" if rest else f"row {first}"


def _below_header(rows: list[Numbered], headings: Headings, delimiter: str, name: str) -> Grid:
    require(rows, f"{name}: is empty. It needs a header and rows.")
    likeness, start = _find_header(rows, headings)
    header, above = rows[start][1], [each for each in rows[:start] if not _is_comment(each[1])]
    body = [each for each in rows[start + 1 :] if each[1] != header and not _is_comment(each[1])]
    band, skipped = above[-1][1] if above else (), []
    below: Row = ()
    if above:
        skipped.append(f"{_rows_named(number for number, _ in above)}, above the header")
    if body and _is_units(body[0][1]):
        number, below = body.pop(0)
        skipped.append(f"the units in row {number}")
    elif body and not likeness.covers_data and _is_second_line(header, body[0][1], headings):
        band, header = header, tuple(low or high for high, low in zip(header, body.pop(0)[1], strict=True))
    footer = list(itertools.takewhile(lambda each: _is_footer(each[1], len(header)), reversed(body)))
    if footer and len(footer) < len(body):
        del body[-len(footer) :]
        skipped.append(f"the footer in {_rows_named(number for number, _ in reversed(footer))}")
    if struck := [str(number) for number, row in rows[start + 1 :] if re.fullmatch(r"#\s*\d{4}", row[0])]:
        skipped.append(f"the data after a # in row {', '.join(struck[:10])}")
    if _has_row_names(header, body):
        header = ("", *header)
    used = max(index for index, cell in enumerate(header) if cell) + 1
    if not delimiter and not headings.schema.key:  # Raw records may have jottings beside them.
        used = len(header)
    _check_widths(body, len(header), used, name)
    return Grid(
        header[:used],
        [row[:used] for _, row in body],
        [number for number, _ in body],
        delimiter,
        _units_of(header[:used], band, below),
        " ".join(cell for _, row in rows[:start] + footer for cell in row),
        (f"{name}: skipped {'; '.join(skipped)}.",) if skipped else (),
    )


def _is_second_line(header: Row, row: Row, headings: Headings) -> bool:
    """Whether a header goes on in this row, as with "Year" beside a band over the fleets' names."""
    if len(row) != len(header) or all(header) or not headings.perhaps(header[0]):
        return False
    return not row[0] and all(low for high, low in zip(header, row, strict=True) if not high)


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
