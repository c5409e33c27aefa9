"""Columns that were kept as labels, where a model needs numbers."""

from collections.abc import Iterable

import numpy as np

from .cells import number_in
from .records import Records


def with_numbers(table: Records, names: Iterable[str]) -> Records:
    """Those of these columns whose labels are all numbers, such as a categorical of 0 and 1, as numbers."""
    columns = dict(table.columns)
    for name in (each for each in names if each in columns and columns[each].dtype.kind == "U"):
        labels, label_of_row = np.unique(columns[name], return_inverse=True)
        numbers = [number_in(label) if label else np.nan for label in labels.tolist()]
        if None not in numbers:
            columns[name] = np.array(numbers, dtype=float)[label_of_row]
    if all(columns[name] is table[name] for name in columns):
        return table
    return Records(columns, table.source, table.rows, table.notes, table.drop_incomplete, table.readings)
