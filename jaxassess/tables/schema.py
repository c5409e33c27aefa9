"""What a table must hold, and how its cells are understood."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

SEXES = ("female", "male")
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat"})

_SEX_NAMES = {
    **dict.fromkeys(("f", "female", "females"), "female"),
    **dict.fromkeys(("m", "male", "males"), "male"),
    **dict.fromkeys(("u", "unsexed", "unknown", "both", "combined", "pooled", *MISSING), ""),
}
_SEASON = re.compile(r"(\d{4})\s*[/\u2013-]\s*(\d{2}|\d{4})")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Column:
    """One column. An optional one may be absent or have blanks, which become NaN or an empty label."""

    name: str
    kind: Literal["year", "whole", "number", "amount", "label", "sex"] = "amount"
    optional: bool = False
    aliases: tuple[str, ...] = ()

    @property
    def is_text(self) -> bool:
        return self.kind in ("label", "sex")


@dataclass(frozen=True)
class Schema:
    """A table's columns.

    `key` names the columns that identify a row. `wide` is (heading, value): the column that a wide table
    spreads across its header, and the one that its cells hold. `keep_others` retains further columns.
    """

    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    wide: tuple[str, str] | None = None
    keep_others: bool = False

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)


def plain_name(text: object) -> str:
    """A header without case, punctuation or spacing: `Catch (t)` is `catch_t`."""
    return re.sub(r"[\W_]+", "_", str(text).casefold()).strip("_")


def decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """The decimal mark that a file's numbers show, or None if they do not settle it."""
    shown = set()
    for cell in set(cells):
        marks = re.findall("[.,]", cell)
        if marks and not _GROUPED[marks[-1]].fullmatch(cell) and re.fullmatch(r"[\s\d.,eE+-]+", cell):
            shown.add(marks[-1])
    if len(shown) == 1:
        return shown.pop()
    return "mixed" if shown else "." if delimiter in (",", "") else None


def parse_cell(text: str, column: Column, decimal: str | None) -> float | str:
    """One cell's value. Raises `ValueError` with the cause and the remedy."""
    if column.kind == "sex":
        if text.casefold() not in _SEX_NAMES:
            raise ValueError("is not a sex; write female, male or unsexed (or F, M, U)")
        return _SEX_NAMES[text.casefold()]
    # "NA" can be a fleet's name, so a required label is missing only when blank.
    if text == "" or (text.casefold() in MISSING and (column.optional or not column.is_text)):
        if not column.optional:
            raise ValueError("is missing; give a value or delete the row")
        return "" if column.is_text else np.nan
    if column.is_text:
        return " ".join(
            re.sub(r"^'(?=\s*[=+@-])", "", text).split()
        )  # The quote keeps spreadsheets from running it.
    if column.kind == "year" and (season := _SEASON.fullmatch(text)):
        if (int(season[1]) + 1) % 100 != int(season[2]) % 100:
            raise ValueError("is not a season of two successive years; write it as 1994/95")
        return float(season[1])
    value = _parse_number(text, decimal)
    if column.kind in ("year", "whole") and value != round(value):
        raise ValueError("is not a whole number")
    if column.kind in ("amount", "whole") and value < 0:
        raise ValueError("is negative; it must be zero or more (leave out what was not observed)")
    return value


def _parse_number(text: str, decimal: str | None) -> float:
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
