"""Rows of totals, which are checked against what they sum and then left out."""

import re
from collections import defaultdict

from ..errors import Findings
from .cell_table import CellTable
from .cells import MISSING, parse_number
from .schema import Schema

_SURELY = re.compile(r"(grand |sub-? ?)?totals?:?|sum", re.IGNORECASE)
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


def without_totals(table: CellTable, schema: Schema, decimal: str | None, findings: Findings) -> CellTable:
    """A label such as "All" or "Trawl total" may also be a fleet's name, so it is a total only if it adds up."""
    numeric = [column.name for column in schema.columns if not column.is_text]
    keys = [name for name in schema.key or numeric if name in table.ours]
    marks = {
        name: {
            cell
            for cell in set(table.ours[name])
            if is_total(cell) or (name in numeric and _AVERAGE.fullmatch(cell))
        }
        for name in keys
    }
    marked = sorted(
        {
            row
            for name in keys
            if marks[name]
            for row, cell in enumerate(table.ours[name])
            if cell in marks[name]
        }
    )
    summed = next((name for name in _SUMMED if name in table.ours), None) if schema.key else None
    labels = {
        name: {cell.casefold() for cell in set(table.ours[name]) - marks[name]} for name in keys if marked
    }
    parts: dict[tuple[str, ...], dict[tuple[str, ...], list[int]]] = {}

    def parts_of(row: int) -> list[int]:
        """The rows that agree with it wherever it names something, as "2009 total" names a year."""
        named = {}
        for name in keys:
            cell = table.ours[name][row]
            found = _PERHAPS.fullmatch(cell)
            label = ((found[1] or found[2] or "") if found else cell).casefold()
            if label and (not found or label in labels[name]):
                named[name] = label
        if tuple(named) not in parts:
            groups = parts[tuple(named)] = defaultdict(list)
            for other in sorted(set(range(len(table.numbers))) - set(marked)):
                groups[tuple(table.ours[name][other].casefold() for name in named)].append(other)
        return parts[tuple(named)].get(tuple(named.values()), [])

    dropped: list[int] = []
    words: dict[str, None] = {}
    for row in marked:
        name = min(
            (name for name in keys if table.ours[name][row] in marks[name]),
            key=lambda name: name not in numeric,
        )
        word = table.ours[name][row]
        if summed and not _AVERAGE.fullmatch(word):
            rows = parts_of(row)
            stated, slack = _value(table, summed, row, decimal)
            # A subtotal may cover only the rows since the last one.
            since = max(
                (table.numbers[each] for each in dropped if table.numbers[each] < table.numbers[row]),
                default=0,
            )
            spans = [rows, [each for each in rows if since < table.numbers[each] <= table.numbers[row]]]
            sums = [[_value(table, summed, each, decimal) for each in span] for span in spans]
            agrees = any(
                abs(sum(value for value, _ in own) - stated)
                <= slack + min(sum(error for _, error in own), 0.01 * stated) + 1e-9 * stated
                or any(error == float("inf") for _, error in own)
                for own in sums
            )
            if name not in numeric and not (rows and (agrees or _SURELY.fullmatch(word))):
                continue
            if not agrees:
                findings.error(
                    f"{table.place(row)}: '{word}' is {stated:,.10g}, but the rows that it covers sum to "
                    f"{sum(value for value, _ in sums[0]):,.10g}. Correct them, or delete the total"
                    + (", or if it is the sample size, call it sample_size." if summed != "catch_t" else ".")
                )
        elif name not in numeric:
            continue
        dropped.append(row)
        words[word] = None
    if dropped:
        findings.note(
            f"{table.name}: left out {', '.join(map(repr, list(words)[:5]))}, as a summary of the rest."
        )
    return table.without(dropped)
