"""What people write around a table: comments, footers, and units above or below its header."""

import re

from ..errors import require
from .cells import UNCALCULATED, UNKNOWN, looks_numeric
from .headings import Headings, own_unit, split_unit
from .text import Row
from .workbooks import is_merged

_REMARK = re.compile(r"(sources?|notes?)\s*:", re.IGNORECASE)
_UNIT_WORD = re.compile(
    r"[(\[].*[)\]]|years?|yrs?|yyyy|n|no\.?|numbers?|-|units?:?|km2|h|hours|days", re.IGNORECASE
)


def _numeric_cells(row: Row, header: Row, headings: Headings) -> list[str]:
    """Those under headings that need numbers."""
    return [cell for heading, cell in zip(header, row, strict=False) if headings.is_numeric(heading)]


def is_comment(row: Row, header: Row, headings: Headings) -> bool:
    """A # may also begin a haul's or a fish's number, in a row of data."""
    if not row[0].startswith("#") or re.fullmatch(r"#[A-Z/0]+[!?]?", row[0]):
        return False
    return headings.is_numeric(header[0]) or not any(
        map(looks_numeric, _numeric_cells(row, header, headings))
    )


def is_footer(row: Row, header: Row, headings: Headings) -> bool:
    """Words with no data. A row that is in doubt is left to be judged as data, so that none is lost."""
    cells = [cell for cell in row if cell]
    if _REMARK.match(row[0]) and headings.is_numeric(header[0]):
        return True
    if len(cells) == 1:
        return bool(re.search(r"[^\W\d]{3}", cells[0])) and cells[0].casefold() not in UNKNOWN | {
            UNCALCULATED
        }
    if any(re.match(r"\W?\d", cell) for cell in _numeric_cells(row, header, headings)):
        return False
    data = any(looks_numeric(cell) or cell.casefold() in UNKNOWN | {UNCALCULATED} for cell in cells)
    return bool(_REMARK.match(row[0])) or not data


def is_units(row: Row) -> bool:
    words = [cell for cell in row if cell and not is_merged(cell)]
    return bool(words) and all(not split_unit(cell)[0] or _UNIT_WORD.fullmatch(cell) for cell in words)


def is_second_line(header: Row, row: Row, headings: Headings) -> bool:
    """Whether a header goes on in this row, as with "Year" beside a band over the fleets' names."""
    if len(row) != len(header) or all(header) or not headings.perhaps(header[0]):
        return False
    return not row[0] and all(low for high, low in zip(header, row, strict=True) if not high)


def units_in_band(header: Row, band: Row, headings: Headings) -> list[str | None]:
    """A band's unit covers its merged cells, or in a text file the fleets or bins to its right."""
    units: list[str | None] = [None] * len(header)
    # A line that starts in the first column is a title, or a remark such as "Mesh size, 40 mm".
    if not band or (band[0] and band[0] != header[0]):
        return units
    merged = any(is_merged(cell) and not cell for cell in band)
    for at, cell in enumerate((band + ("",) * len(header))[1 : len(header)], 1):
        if cell:
            stem, unit = split_unit(cell)
            units[at] = None if re.search(r"\d$", stem) else unit
        elif is_merged(cell) if merged else not headings.perhaps(header[at]):
            units[at] = units[at - 1]
    return units


def units_in_row(header: Row, row: Row, headings: Headings, place: str) -> list[str | None]:
    """A unit that is not understood is refused, if its column has one."""
    units, wide = [], headings.schema.wide
    for heading, cell in zip(header, row + ("",) * len(header), strict=False):
        units.append(split_unit(cell)[1])
        ours = headings.perhaps(heading) or (
            wide[1] if wide and wide[1] not in map(headings.perhaps, header) else ""
        )
        wanted = own_unit(ours)
        require(
            units[-1] or cell in ("", "-") or is_merged(cell) or not wanted or wanted.measures == "share",
            f"{place}: the unit '{cell}' under '{heading}' is not known. Use t, kg, cm or mm.",
        )
    return units
