"""From a column of text to its values, with warnings of what is probably a slip."""

import contextlib
import re
from collections import Counter

import numpy as np

from ..errors import Findings
from .cell_table import CellTable
from .cells import CODES, MISSING, UNCALCULATED, as_label, decimal_mark, is_number, parse_cell, parse_number
from .groups import UPPER, parse_groups
from .schema import Column

_LONGEST_LABEL = 200
_ICES_RECTANGLE = re.compile(r"\d\dE\d")  # 37E1 is not 370.


def parse_column(
    table: CellTable, column: Column, decimal: str | None, findings: Findings
) -> dict[str, np.ndarray]:
    """The column by its name; and its upper edges too, if it holds groups."""
    texts = table.ours.get(column.name)
    if texts is None:
        return {column.name: np.full(len(table.numbers), "" if column.is_text else np.nan)}
    groups = parse_groups(texts, column.name == "age") if column.grouped else {}
    known: dict[str, float | str] = {text: lower for text, (lower, _) in groups.items()}
    causes: dict[str, str] = {}
    for text in set(texts) - set(groups):
        try:
            known[text] = parse_cell(text, column, decimal)
            if len(text) > _LONGEST_LABEL:
                raise ValueError("is too long; look for a stray quote")
        except ValueError as error:
            known[text], causes[text] = "" if column.is_text else np.nan, str(error)
            if column.name in UPPER and parse_groups([text], False):
                causes[text] = "is a group, but this table needs single values"

    def problem(row: int) -> str:
        shown = f" '{texts[row][:40]}'" if texts[row] not in ("", "<NA>", UNCALCULATED) else ""
        return f"{table.place(row)}: {column.name}{shown} {causes[texts[row]]}."

    wrong = [row for row, text in enumerate(texts) if text in causes] if causes else []
    if wrong and column.lenient:
        findings.note(f"{problem(wrong[0])} {len(wrong):,} such cells are read as blank.")
    else:
        findings.each_row(table.name, wrong, problem)
    if column.is_text:
        return {column.name: _one_spelling([str(known[text]) for text in texts])}
    values = np.fromiter((known[text] for text in texts), float, len(texts))
    scale = _scale_of(table, column.name, values, findings)
    values = _scaled(values, scale)
    if column.blank and 0 < (blank := np.isnan(values)).sum() < len(values):
        findings.note(
            f"{table.place(int(blank.argmax()))}: {column.name} is missing in {blank.sum():,} rows, which count as "
            f"{column.blank}. Fill them in if that is wrong."
        )
    if column.name != "count" and (note := code_warning(values, column.name)):
        findings.note(f"{table.name}: {note}")
    if column.kind in ("year", "whole") and not column.optional:
        values = np.clip(np.nan_to_num(values), -1e15, 1e15).astype(int)
    parsed = {column.name: values}
    if groups:
        parsed[UPPER[column.name]] = _scaled(
            np.array([groups.get(text, (0, np.nan))[1] for text in texts]), scale
        )
    return parsed


def _scale_of(table: CellTable, name: str, values: np.ndarray, findings: Findings) -> np.ndarray:
    scale = np.asarray(table.scales.get(name, 1.0))
    if name not in ("cv", "proportion") or np.all(scale == 1):
        return scale
    # A spreadsheet shows 0.15 as 15%, and no index has a cv of a few tenths of a percent.
    if np.nanmax(values, initial=0) < 1:
        findings.note(
            f"{table.name}: {name} is headed as a percentage, but is below 1 throughout, so 0.2 is read as 20%."
        )
        return np.ones(())
    return np.where([text.endswith("%") for text in table.ours[name]], 1.0, scale)


def _scaled(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Dividing by 10 gives the same number as typing it in the larger unit. Multiplying by 0.1 may not."""
    return np.where(scale < 1, values / np.round(1 / scale, 9), values * scale)


def _one_spelling(labels: list[str]) -> np.ndarray:
    """Labels that differ only in letter case are one, in its commonest spelling."""
    usual: dict[str, str] = {}
    counted = Counter(labels)
    for label, _ in counted.most_common():
        usual.setdefault(label.casefold(), label)
    spelling = {label: usual[label.casefold()] for label in counted}
    return np.array([spelling[label] for label in labels], dtype=str)


def column_mark(texts: list[str], decimal: str | None, delimiter: str) -> str | None:
    """The decimal mark that a column shows, or else its file's."""
    own = decimal_mark(set(texts), "?")
    return own if own in (".", ",") else decimal or decimal_mark((), delimiter)


def other_column(texts: list[str], mark: str | None, is_labels: bool) -> np.ndarray:
    """A column that the schema does not name is never judged: it is numbers if it can be, and otherwise labels."""
    distinct = {text for text in set(texts) if text.casefold() not in MISSING}
    if not is_labels and not (distinct and all(map(_ICES_RECTANGLE.fullmatch, distinct))):
        with contextlib.suppress(ValueError):
            numbers = {text: parse_number(text, mark) for text in distinct}
            return np.fromiter((numbers.get(text, np.nan) for text in texts), float, len(texts))
    labels = {text: as_label(text)[:_LONGEST_LABEL] for text in distinct}
    return _one_spelling([labels.get(text, "") for text in texts])


def merged_cells(texts: list[str], values: np.ndarray) -> tuple[str, str] | None:
    """Two cells that differ, such as 5.1 and 5.10, but were read as one value."""
    first: dict[object, str] = {}
    for text, value in dict(zip(texts, values.tolist(), strict=True)).items():
        if text.casefold() not in MISSING and first.setdefault(value, text) != text:
            return first[value], text
    return None


def code_warning(values: np.ndarray, name: str) -> str | None:
    """For a value such as -9 or 999, which may be real but often stands for a missing one."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2:
        return None
    codes = [value for value in distinct[distinct < 0][:1000] if value in CODES]
    if distinct[0] == -1 and len(distinct) > 3 and distinct[1] > 0:
        codes.append(-1)
    if (
        distinct[-1] in (99, 999, 9999, 99999, 999.9)
        and len(distinct) > 3
        and distinct[-1] > 3 * distinct[-2]
    ):
        codes.append(distinct[-1])
    if not codes:
        return None
    return (
        f"{name} is {codes[0]:g} in {np.sum(values == codes[0]):,} rows, and is used as that number. "
        "If it is a code for a missing value, make those cells blank."
    )


def stray_text(labels: np.ndarray) -> np.ndarray:
    """Marks the few cells that keep a column from being numbers."""
    distinct, inverse = np.unique(labels, return_inverse=True)
    numeric = np.array(
        [is_number(each, ".") or is_number(each, ",") for each in distinct.tolist()], dtype=bool
    )
    stray = ~numeric[inverse] & (labels != "")
    few = stray.mean() < 0.2 or (numeric.sum() > 12 and np.sum(~numeric) <= 4)
    return stray & (numeric.sum() > 2) & few
