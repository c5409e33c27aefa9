"""Lowestoft files, in which ICES keeps tables by year and age, and surveys."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import InputError, require, unknown
from .schema import Schema

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CODES = {1: "a row for each year", 2: "one row", 3: "one number", 5: "one number for each year"}
_MOST_CELLS, _OLDEST = 10**6, 500


class _Line(NamedTuple):
    place: str
    number: int
    text: str

    @property
    def fields(self) -> list[str]:
        return self.text.partition("#")[0].split()

    def numbers(self, count: int, what: str) -> np.ndarray:
        """Its first `count`."""
        fields = self.fields[:count]
        require(
            len(fields) == count, f"{self.place}: needs {count} numbers, for {what}, and has {len(fields)}."
        )
        for text in fields:
            require(
                text == "NA" or (_NUMBER.fullmatch(text) and np.isfinite(float(text))),
                f"{self.place}: '{text}' is not a number. Use a decimal point, and blanks between the numbers.",
            )
        return np.array([np.nan if text == "NA" else float(text) for text in fields])

    def span(self, what: str) -> range:
        first, last = self.numbers(2, f"the first and last {what}")
        require(
            first % 1 == 0 and last % 1 == 0 and 0 <= first <= last < 10_000,
            f"{self.place}: the first and last {what} must be whole numbers, in that order.",
        )
        return range(int(first), int(last) + 1)


@dataclass(frozen=True)
class LowestoftTable:
    """A file's table, or one survey, whose values are over its effort. NA is NaN.

    Attributes:
        ages: None for an index of biomass.
        lines: The line of each year's row.
        time: For a survey, the middle of its share of the year.
    """

    file: str
    years: range
    ages: range | None
    values: np.ndarray
    lines: list[int]
    survey: str = ""
    time: float = 0.0
    notes: list[str] = field(default_factory=list)

    def long(self) -> dict[str, np.ndarray]:
        """Columns year, age (if it has ages), value and line."""
        year, age = np.indices(self.values.shape).reshape(2, -1)
        ages = {"age": age + self.ages[0]} if self.ages else {}
        return {
            "year": year + self.years[0],
            **ages,
            "value": self.values.ravel(),
            "line": np.array(self.lines)[year],
        }


def _lines(text: str, name: str) -> list[_Line]:
    """Those that hold anything, after the two of the title."""
    lines = [
        _Line(f"{name}, line {number}", number, own.strip()) for number, own in enumerate(text.split("\n"), 1)
    ]
    return [line for line in lines[2:] if line.text]


def _is_name(line: _Line) -> bool:
    return bool(re.match(r"[^\W\d_]|#", line.text)) and line.fields[:1] != ["NA"]


def is_lowestoft(text: str) -> bool:
    """Whether it opens as such a file does: with years, ages and a code; or a name, years, times and ages."""
    lines = _lines(text[:5000], "")
    counts = [len(line.fields) * all(map(_NUMBER.fullmatch, line.fields)) for line in lines[:20]]
    if counts[1:4] == [2, 4, 2] and _is_name(lines[0]):
        return True
    heading = [line.fields for line, count in zip(lines, counts, strict=False) if line.fields and count][:3]
    is_shaped = [count for line, count in zip(lines, counts, strict=False) if line.fields][:3] == [2, 2, 1]
    # Rows of a year and a value, the third with a blank, have that shape too. But a year is no age.
    return is_shaped and float(heading[1][0]) < _OLDEST


def _rows(
    lines: list[_Line], rows: int, columns: int, after: _Line, what: str
) -> tuple[np.ndarray, list[str]]:
    require(
        len(lines) == rows,
        f"{after.place}: {len(lines)} rows follow, where there should be {rows}. Correct the years or the rows.",
    )
    values = np.array([line.numbers(columns, what) for line in lines])
    longer = [line for line in lines if len(line.fields) > columns]
    return values, [
        f"{line.place}: has more columns than its ages. The rest are not used." for line in longer[:1]
    ]


def _table(lines: list[_Line], name: str) -> LowestoftTable:
    lines = [line for line in lines if line.fields]
    require(
        len(lines) > 3,
        f"{name}: needs two lines of title, the years, the ages, a format code and the values.",
    )
    years, ages, code = lines[0].span("year"), lines[1].span("age"), lines[2].numbers(1, "the format code")[0]
    require(code in _CODES, f"{lines[2].place}: the format code must be 1, 2, 3 or 5.")
    require(len(years) * len(ages) <= _MOST_CELLS, f"{name}: has too many years and ages. Check them.")
    rows, columns = len(years) if code in (1, 5) else 1, len(ages) if code in (1, 2) else 1
    values, notes = _rows(lines[3:], rows, columns, lines[2], _CODES[int(code)])
    require(
        code < 3 or not notes,
        f"{lines[2].place}: format {code:g} has {_CODES[int(code)]}, but rows are longer.",
    )
    numbers = np.broadcast_to([line.number for line in lines[3:]], len(years)).tolist()
    return LowestoftTable(name, years, ages, values * np.ones((len(years), len(ages))), numbers, notes=notes)


def _survey(lines: list[_Line], name: str) -> LowestoftTable:
    require(len(lines) > 4, f"{lines[0].place}: a survey needs its name, years, times, ages and rows.")
    years, (start, end) = lines[1].span("year"), lines[2].numbers(4, "two codes, the start and the end")[2:]
    require(
        0 <= start <= end <= 1, f"{lines[2].place}: the start and the end must be from 0 to 1, in that order."
    )
    is_total = lines[3].numbers(2, "the first and last age")[0] < 0
    ages = range(1) if is_total else lines[3].span("age")
    rows, notes = _rows(lines[4:], len(years), len(ages) + 1, lines[3], "the effort and each age")
    effort, values = rows[:, :1], rows[:, 1:]
    for row in np.flatnonzero((effort[:, 0] == 0) & (values > 0).any(1))[:1]:
        raise InputError(f"{lines[4 + row].place}: has values but no effort. Give the effort, or 1.")
    for row in np.flatnonzero(((effort < 0) & (values < 0)).any(1))[:1]:
        notes.append(
            f"{lines[4 + row].place}: negative values over a negative effort give a positive index, which is fitted, "
            "as in SAM. If the year is missing, make its effort 1."
        )
    values, numbers = values / np.where(effort, effort, np.nan), [line.number for line in lines[4:]]
    title = lines[0].text.lstrip("# ")
    return LowestoftTable(
        name, years, None if is_total else ages, values, numbers, title, (start + end) / 2, notes
    )


def read_lowestoft(text: str, name: str, surveys: bool | None = None) -> list[LowestoftTable]:
    """A file's one table, or its `surveys`; by default, whichever it opens with."""
    for number, line in enumerate(text.split("\n"), 1):
        require(
            not re.match(r"\s*#'\s*@", line),
            f"{name}, line {number}: an R expression, as for weights of observations, is not supported. Remove it.",
        )
    lines = _lines(text, name)
    if surveys is None:
        surveys = [len(line.fields) for line in lines if line.fields][:3] != [2, 2, 1]
    if not surveys:
        return [_table(lines, name)]
    starts = [at for at, line in enumerate(lines) if _is_name(line)]
    require(starts[:1] == [0], f"{name}: after two lines of title, each survey must start with its name.")
    return [
        _survey(lines[start:end], name) for start, end in zip(starts, [*starts[1:], len(lines)], strict=True)
    ]


def _chosen(tables: list[LowestoftTable], wanted: str | None) -> LowestoftTable:
    file, names = tables[0].file, [table.survey for table in tables]
    if wanted is None:
        require(len(tables) == 1, f"{file}: holds the surveys {', '.join(names)}. Name one with `sheet`.")
        return tables[0]
    chosen = [table for table in tables if table.survey.casefold() == wanted.casefold()]
    require(
        len(chosen) == 1,
        f"{file}: {unknown('survey', wanted, names)}"
        if not chosen
        else f"{file}: has two surveys called {wanted}. Rename one.",
    )
    return chosen[0]


def lowestoft_rows(
    text: str, name: str, schema: Schema, survey: str | None
) -> tuple[tuple[str, ...], Iterator[tuple[int, tuple[str, ...]]], list[str]]:
    """As a long table for a schema: its header, each row with its line, and notes. Negative values are blank."""
    table = _chosen(read_lowestoft(text, name), survey)
    columns, notes = table.long(), list(table.notes)
    is_total = (table.values == table.values[:, :1]).all()
    if table.ages and is_total and all(column.name != "age" for column in schema.columns):
        columns = {key: values[:: len(table.ages)] for key, values in columns.items() if key != "age"}
    if missing := int((~(columns["value"] >= 0)).sum()):
        notes.append(f"{name}: {missing:,} values are negative or NA, and count as missing.")
    if table.time:
        notes.append(
            f"{name}: the time of {table.survey} is not read from it. Check that `time` is {table.time:g}."
        )
    lines, values = columns.pop("line").tolist(), columns.pop("value").tolist()
    cells = zip(
        *(map(str, each) for each in columns.values()),
        (repr(each) * (each >= 0) for each in values),
        strict=True,
    )
    return (*columns, schema.wide[1] if schema.wide else "value"), zip(lines, cells, strict=True), notes
