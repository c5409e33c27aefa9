"""A checked table that remembers where each row came from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from ..errors import Findings, unknown


class Reading(NamedTuple):
    """What was lost in reading a column that no schema names. It matters only to a model that uses the column."""

    merged: tuple[str, str] | None = None  # Two different cells that have become one value.
    was_text: bool = False  # In a DataFrame.
    decimal: str | None = "."  # The column's decimal mark, or None if the file does not settle it.


class Records:
    """Named, read-only columns of equal length. `to_frame()` gives a DataFrame to edit and pass back."""

    def __init__(
        self,
        columns: Mapping[str, npt.ArrayLike],
        source: str = "table",
        rows: npt.ArrayLike | None = None,
        notes: Sequence[str] = (),
        drop_incomplete: bool = False,
        readings: Mapping[str, Reading] | None = None,
    ) -> None:
        self.columns = {name: np.array(values) for name, values in columns.items()}
        for values in self.columns.values():
            values.flags.writeable = False
        self.source = source
        self.rows = np.arange(1, len(self) + 1) if rows is None else np.asarray(rows)
        self.notes = tuple(notes)
        self.drop_incomplete = drop_incomplete
        self.readings = dict(readings or {})

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise TypeError(
                "a table cannot be edited in place. Edit its to_frame(), and give that to model.set."
            )
        super().__setattr__(name, value)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __repr__(self) -> str:
        return f"<{self.source}: {len(self)} rows of {', '.join(self.to_frame().columns)}>"

    def has(self, name: str) -> np.ndarray:
        """Which rows give a value in an optional column."""
        values = self.columns[name]
        return values != "" if values.dtype.kind == "U" else ~np.isnan(values)

    def to_frame(self) -> pd.DataFrame:
        """A copy as a DataFrame, without the optional columns that are wholly blank."""
        return pd.DataFrame(
            {name: values for name, values in self.columns.items() if self.has(name).any() or not len(self)}
        )

    def take(self, keep: np.ndarray) -> "Records":
        columns = {name: values[keep] for name, values in self.columns.items()}
        return Records(columns, self.source, self.rows[keep], self.notes)

    def replace(self, **columns: npt.ArrayLike) -> "Records":
        return Records({**self.columns, **columns}, self.source, self.rows, self.notes)

    def complete_in(self, names: Iterable[str]) -> "Records":
        """Without the rows that lack any of these columns, if the user asked for that."""
        if not self.drop_incomplete:
            return self
        keep = np.all([self.has(name) for name in names], 0)
        notes = (
            [f"{self.source}: dropped {np.sum(~keep):,} incomplete rows of {len(self):,}."]
            if not keep.all()
            else []
        )
        kept = self.take(keep)
        return Records(kept.columns, self.source, kept.rows, (*self.notes, *notes), readings=self.readings)

    def place(self, index: int | np.integer) -> str:
        return f"{self.source}, row {self.rows[index]}"

    def reject(self, findings: Findings, wrong: npt.ArrayLike, message: str | Callable[[int], str]) -> None:
        """Record a mistake for each row where `wrong` holds."""
        findings.each_row(
            self.source,
            np.flatnonzero(wrong).tolist(),
            lambda row: f"{self.place(row)}: {message if isinstance(message, str) else message(row)}",
        )

    def positions(self, name: str, labels: Iterable[str], findings: Findings, blank: int = -1) -> np.ndarray:
        """Each row's position among `labels`, ignoring case; `blank` where it has no value."""
        labels = list(labels)
        lookup = {"": blank, **{label.casefold(): index for index, label in enumerate(labels)}}
        distinct, first, inverse = np.unique(self[name], return_index=True, return_inverse=True)
        for label, index in zip(distinct, first, strict=True):
            if label.casefold() not in lookup:
                findings.error(f"{self.place(index)}: {unknown(name.replace('_', ' '), label, labels)}")
        return np.array([lookup.get(label.casefold(), 0) for label in distinct], dtype=int)[inverse]

    def offsets(self, name: str, values: range, findings: Findings) -> np.ndarray:
        """Each row's position in a range of years or ages; -1 where it has no value."""
        given = self.has(name)
        self.reject(
            findings,
            given & ((self[name] < values[0]) | (self[name] > values[-1])),
            lambda row: (
                f"{name.replace('_', ' ')} {self[name][row]:g} is outside the model's "
                f"{values[0]}-{values[-1]}. Correct the row, or widen the model."
            ),
        )
        return np.where(given, np.clip(np.nan_to_num(self[name]) - values[0], 0, len(values) - 1), -1).astype(
            int
        )


def group_rows(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct combination of keys, in sorted order, and each row's group."""
    code = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        distinct, inverse = np.unique(key, return_inverse=True)
        code = code * len(distinct) + inverse
    _, first, group = np.unique(code, return_index=True, return_inverse=True)
    return first, group
