"""Rows of totals, which are checked against what they sum and then left out."""

import re
from collections import defaultdict
from collections.abc import Collection

from ..errors import Findings
from .cell_table import CellTable
from .cells import MISSING, parse_number
from .schema import Schema

_SURELY = re.compile(r"(grand |sub-? ?)?totals?( ?(catch|landings|\(.*\)))*:?|sum", re.IGNORECASE)
_PERHAPS = re.compile(
    r"(?:(.*?)[ _.])?(?:grand |sub-? ?)?totals?(?:[ _.](.*))?|sum|all(?:[ _.].*)?|combined", re.IGNORECASE
)
_AVERAGE = re.compile(r"(mean|average|median)\b.*", re.IGNORECASE)
_SUMMED = ("catch_t", "count", "proportion")


def is_total(text: str) -> bool:
    return bool(_PERHAPS.fullmatch(text))


def _value(table: CellTable, name: str, row: int, decimal: str | None) -> tuple[float, float]:
    """A cell's number, and how far rounding may have moved it."""
    text, scales = table.ours[name][row].rstrip("% "), table.scales.get(name, 1.0)
    scale = scales[row] if isinstance(scales, list) else scales
    try:
        number = parse_number(text, decimal)
    except ValueError:
        return 0.0, 0.0 if text.casefold() in MISSING else float("inf")
    places = len(f"{number:.9f}".rstrip("0").partition(".")[2])
    return scale * number, scale * 0.5 * 10.0**-places


class _Sums:
    """The rows that each marked row could be the total of."""

    def __init__(self, table: CellTable, keys: list[str], marked: Collection[int]) -> None:
        self.table, self.keys = table, keys
        self.plain = [row for row in range(len(table.numbers)) if row not in marked]
        self.labels = {name: {table.ours[name][row].casefold() for row in self.plain} for name in keys}
        self.grouped: dict[tuple[str, ...], dict[tuple[str, ...], list[int]]] = {}

    def parts_of(self, row: int) -> list[int]:
        """The rows that agree with it wherever it names something, as "2009 total" names a year."""
        named = {}
        for name in self.keys:
            cell = self.table.ours[name][row]
            found = _PERHAPS.fullmatch(cell)
            label = ((found[1] or found[2] or "") if found else cell).casefold()
            if label and (not found or label in self.labels[name]):
                named[name] = label
        if tuple(named) not in self.grouped:
            groups = self.grouped[tuple(named)] = defaultdict(list)
            for other in self.plain:
                groups[tuple(self.table.ours[name][other].casefold() for name in named)].append(other)
        return self.grouped[tuple(named)].get(tuple(named.values()), [])


def _adds_up(total: tuple[float, float], parts: list[tuple[float, float]]) -> bool:
    """To the rounding of the total, and that of the parts up to 1%. A part that is no number has its own error."""
    (stated, slack), rounding = total, sum(error for _, error in parts)
    gap = abs(sum(value for value, _ in parts) - stated)
    return rounding == float("inf") or gap <= slack + min(rounding, 0.01 * stated) + 1e-9 * stated


def _mismatches(
    table: CellTable, sums: _Sums, rows: list[int], summed: str, decimal: str | None
) -> dict[int, str]:
    """Of the rows with one label, those that are not their sum."""
    wrong = {}
    for row in rows:
        total, parts, here = _value(table, summed, row, decimal), sums.parts_of(row), table.numbers[row]
        # A subtotal may cover only the rows since the last one.
        since = max((table.numbers[each] for each in rows if table.numbers[each] < here), default=0)
        spans = (parts, [each for each in parts if since < table.numbers[each] <= here])
        values = [[_value(table, summed, each, decimal) for each in span] for span in spans]
        if not any(_adds_up(total, own) for own in values):
            wrong[row] = (
                f"is {total[0]:,.10g}, but the rows that it covers sum to {sum(value for value, _ in values[0]):,.10g}"
            )
    return wrong


def without_totals(table: CellTable, schema: Schema, decimal: str | None, findings: Findings) -> CellTable:
    """A label such as "All" or "Trawl total" may be a fleet's name, so it is a total only if it always adds up."""
    numeric = [column.name for column in schema.columns if not column.is_text]
    keys = [name for name in schema.key or numeric if name in table.ours]
    marked: dict[int, tuple[str, str]] = {}
    for name in sorted(
        keys, key=numeric.__contains__
    ):  # A mark among numbers, which is surer, has the last word.
        words = {
            cell
            for cell in set(table.ours[name])
            if is_total(cell) or (name in numeric and _AVERAGE.fullmatch(cell))
        }
        marked |= {
            row: (name, cell) for row, cell in enumerate(table.ours[name] if words else ()) if cell in words
        }
    if not marked:
        return table
    sums, dropped = _Sums(table, keys, marked), {}
    summed = next((name for name in _SUMMED if name in table.ours), None) if schema.key else None
    for name, word in dict.fromkeys(marked.values()):
        rows = [row for row, mark in marked.items() if mark == (name, word)]
        wrong = (
            _mismatches(table, sums, rows, summed, decimal) if summed and not _AVERAGE.fullmatch(word) else {}
        )
        could_be_one = summed and any(map(sums.parts_of, rows)) and (not wrong or _SURELY.fullmatch(word))
        if name in numeric or could_be_one:
            dropped[word] = rows
            remedy = (
                "Correct them, or delete the total"
                + ", or if it is the sample size, call it sample_size" * (summed != "catch_t")
            )
            for row, mismatch in wrong.items():
                findings.error(f"{table.place(row)}: '{word}' {mismatch}. {remedy}.")
        elif "total" in word.casefold() and any(map(sums.parts_of, rows)):
            findings.note(
                f"{table.name}: '{word}' is not the sum of the rest, so is read as a {name} of its own."
            )
    if dropped:
        findings.note(
            f"{table.name}: left out {', '.join(map(repr, list(dropped)[:5]))}, as a summary of the rest."
        )
    return table.without(row for row, (_, word) in marked.items() if word in dropped)
