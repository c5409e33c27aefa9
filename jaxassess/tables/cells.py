"""What one cell means. Blank, unknown and zero are three things."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .r_frames import INTEGER_NA
from .schema import Column

UNKNOWN = frozenset({"na", "n/a", "#n/a", "n.a.", "nan", "null", "<na>", "nat"})
MISSING = UNKNOWN | {""}
UNCALCULATED = "=(no value)"  # Stands for a spreadsheet's formula that was saved without one.
CODES = frozenset({-9, -99, -999, -9999, -99999, -9.9, -9.99, -99.9, -99.99, -999.9, -999.99, -888, -8888})

_SEX_NAMES = {
    **dict.fromkeys(("f", "female", "females"), "female"),
    **dict.fromkeys(("m", "male", "males"), "male"),
    **dict.fromkeys(("u", "unsexed", "unknown", "both", "combined", "pooled", *MISSING), ""),
}
_MATURE_NAMES = {
    **dict.fromkeys(("mature", "mat", "yes", "y", "true"), 1.0),
    **dict.fromkeys(("immature", "imm", "no", "n", "false"), 0.0),
}
_SHARES = ("cv", "proportion", "count")  # Columns whose cells may be percentages.
_SEASON = re.compile(r"(\d{4})\s*[/\u2013-]\s*(\d{2}|\d{4})")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_LIKE_NUMBER = re.compile(r"[<>=\u2264\u2265\[(+\u2212-]*\s*[.,]?\d[\d\s.,'/:eE+%)\]\u2013-]*(?<!,)")


def cell_text(cell: object) -> str:
    """A value from a spreadsheet or a DataFrame as text."""
    if cell is None or cell is pd.NA or cell != cell:
        return "<NA>"
    if isinstance(cell, int | float | np.integer) and cell == INTEGER_NA:
        return "<NA>"
    if isinstance(cell, bool | float) and float(cell).is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell).strip()


def is_broken(text: str) -> bool:
    """Whether a cell is a spreadsheet's error, other than #N/A, or a formula without its value."""
    return text == UNCALCULATED or bool(re.fullmatch(r"#[A-Z/0]+[!?]|Err:\d+", text))


def looks_numeric(text: str) -> bool:
    """Whether a cell is a number, a season or a bin, however it is written."""
    return bool(_LIKE_NUMBER.fullmatch(text))


def number_in(text: str, decimal: str | None = "mixed") -> float | None:
    try:
        return parse_number(text, decimal)
    except ValueError:
        return None


def is_number(text: str, decimal: str | None = "mixed") -> bool:
    return number_in(text, decimal) is not None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark that a file's numbers show, or None if they do not settle it."""
    shown = set()
    for cell in cells:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
        if mark in shown or cell.count(mark) != 1 or _GROUPED[mark].fullmatch(cell):
            continue
        if re.fullmatch(r"[\s\d.,eE%+-]+", cell):
            shown.add(mark)
    if len(shown) == 1:
        return shown.pop()
    return "mixed" if shown else "." if delimiter in (",", "") else None


def parse_cell(text: str, column: Column, decimal: str | None) -> float | str:
    """One cell's value. Raises `ValueError` with the cause and the remedy."""
    word = text.casefold()
    if text == UNCALCULATED:
        raise ValueError(
            "is a formula that was saved without its value; open the file in a spreadsheet and save it again"
        )
    if is_broken(text):
        raise ValueError("is a spreadsheet's error; mend its formula")
    if column.kind == "sex":
        if word not in _SEX_NAMES:
            raise ValueError("is not a sex; write female, male or unsexed (or F, M, U)")
        return _SEX_NAMES[word]
    # "NA" can be a fleet's name, so a required label is missing only when blank.
    if word in ("", "<na>") or (word in MISSING and (column.optional or not column.is_text)):
        if not column.optional:
            raise ValueError("is missing; give a value, delete the row, or set drop_incomplete")
        return "" if column.is_text else np.nan
    if column.is_text:
        return as_label(text)
    if column.kind == "mature" and word in _MATURE_NAMES:
        return _MATURE_NAMES[word]
    if column.kind == "year" and (season := _SEASON.fullmatch(text)):
        if (int(season[1]) + 1) % 100 != int(season[2]) % 100:
            raise ValueError("is not a season of two successive years; write it as 1994/95")
        return float(season[1])
    if column.name in _SHARES and text.endswith("%"):
        return _checked(parse_number(text[:-1].strip(), decimal), column) / 100
    return _checked(parse_number(text, decimal), column)


def as_label(text: str) -> str:
    """With single spaces, and without the quote that keeps a spreadsheet from running it."""
    return " ".join(re.sub(r"^'(?=\s*[=+@-])", "", text).split())


def _checked(value: float, column: Column) -> float:
    if column.kind != "number" and value in CODES:
        raise ValueError(
            "is negative, and looks like a code for a missing value; leave out what was not observed"
        )
    if column.kind in ("year", "whole", "mature") and value != round(value):
        raise ValueError("is not a whole number")
    if column.kind in ("amount", "whole", "mature") and value < 0:
        raise ValueError("is negative; it must be zero or more (leave out what was not observed)")
    return value


def parse_number(text: str, decimal: str | None) -> float:
    if decimal == "." and _NUMBER.fullmatch(text) and abs(value := float(text)) < np.inf:
        return value
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(\D|$))", "", text.replace("\u2212", "-"))
    if decimal in (".", ","):
        grouping = "," if decimal == "." else "."
        whole, mark, fraction = text.partition(decimal)
        if _GROUPED[grouping].fullmatch(whole):
            text = whole.replace(grouping, "") + mark + fraction
        elif grouping in text:
            raise ValueError("is not a number")
    elif any(pattern.fullmatch(text) for pattern in _GROUPED.values()):
        raise ValueError(
            "could hold a decimal mark or a thousands separator; "
            "save the file comma-separated, with decimal points and no separators"
        )
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not np.isfinite(float(text)):
        raise ValueError("is not a number")
    return float(text)
