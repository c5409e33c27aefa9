"""Columns that were kept as labels, where a model needs numbers."""

from collections.abc import Iterable

import numpy as np

from .cells import number_in
from .records import Reading, Records


def numbers_of_labels(table: Records, name: str) -> dict[str, float | None]:
    """Each label's number, or None. 1.125 has none in a file whose points may separate thousands."""
    has_points = table.readings.get(name, Reading()).decimal == "."
    return {
        label: number_in(label, "." if has_points and "," not in label else "mixed")
        for label in np.unique(table[name]).tolist()
    }


def with_numbers(table: Records, names: Iterable[str]) -> Records:
    """Those of these columns whose labels are all numbers, such as a categorical of 0 and 1, as numbers."""
    columns = dict(table.columns)
    for name in (each for each in names if each in columns and columns[each].dtype.kind == "U"):
        numbers = numbers_of_labels(table, name) | {"": np.nan}
        if None not in numbers.values():
            columns[name] = np.array([numbers[label] for label in columns[name].tolist()], dtype=float)
    if all(columns[name] is table[name] for name in columns):
        return table
    return Records(columns, table.source, table.rows, table.notes, table.drop_incomplete, table.readings)
