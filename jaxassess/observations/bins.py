"""The bins that data come in, and how the model's bins add up to them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..arrays import Array
from ..errors import Findings, InputError, require
from ..tables import Records
from ..tables.groups import UPPER


class Bins(NamedTuple):
    """`lower` edges of the data's bins, and a `matrix` of the share of each model bin in each data bin."""

    lower: np.ndarray
    matrix: np.ndarray

    @property
    def is_identity(self) -> bool:
        return np.array_equal(self.matrix, np.eye(len(self.matrix)))

    @property
    def are_split(self) -> Bool[np.ndarray, " model_bin"]:
        """The model's bins that an edge of the data's cuts through."""
        return np.asarray(((self.matrix > 1e-9) & (self.matrix < 1 - 1e-9)).any(1))

    @property
    def _holds_largest(self) -> bool:
        return bool(self.matrix[-1].sum() > 1 - 1e-9)

    def as_grouped_in(self, table: Records, column: str, findings: Findings) -> tuple[Records, "Bins"]:
        """These bins, merged wherever the table has a group such as 20-29 or 10+; and the table in those bins."""
        if UPPER.get(column) not in table.columns:
            return table, self
        values, uppers, grouped = table[column], table[UPPER[column]], table.has(UPPER[column])
        table.reject(
            findings,
            np.isinf(uppers) & (values <= self.lower[-1]) & (not self._holds_largest),
            "is a plus group, but the observation has plus_group = false. Change one.",
        )
        merged = np.zeros(len(self.lower), dtype=bool)
        for lower, upper in np.unique(np.c_[values, uppers][grouped], axis=0):
            merged |= (self.lower > max(lower, self.lower[0]) + 1e-6) & (self.lower < upper - 1e-6)
        starts, owner = self.lower[~merged], np.cumsum(~merged) - 1
        # Samples that are finer than another's groups are pooled into them, since all share one set of bins.
        finer = np.isin(values, self.lower[merged])
        if finer.any():
            findings.note(
                f"{table.place(int(finer.argmax()))}: {column} {values[finer][0]:g} is pooled into a wider group that "
                "other rows have. To keep the detail, put those rows in an observation of their own."
            )
        pooled = np.where(finer, starts[np.searchsorted(starts, values, side="right") - 1], values)
        if self._holds_largest:  # A plus group that starts beyond the last bin is part of it.
            pooled = np.where(np.isinf(uppers), np.minimum(pooled, starts[-1]), pooled)
        return table.replace(**{column: pooled}), Bins(starts, self.matrix @ np.eye(len(starts))[owner])

    def _starts_of_groups(self, table: Records, column: str, findings: Findings) -> np.ndarray:
        """Each row's value, where a group that is open below starts with the first bin. A group must be one bin."""
        values = np.nan_to_num(table[column])
        if UPPER.get(column) not in table.columns:
            return values
        uppers = table[UPPER[column]]
        table.reject(
            findings,
            uppers <= self.lower[0],
            lambda row: (
                f"its {column} group lies below {uppers[row]:g}, and the first bin starts at {self.lower[0]:g}. "
                "Add its fish to the first bin, or start the bins lower."
            ),
        )
        values = np.where((values == 0) & table.has(UPPER[column]), self.lower[0], values)
        ends = np.append(self.lower, np.inf)[np.searchsorted(self.lower, values + 1e-6)]
        wrong = np.flatnonzero((uppers > self.lower[0]) & np.isfinite(ends) & ~np.isclose(ends, uppers))
        for row in wrong[np.unique(values[wrong], return_index=True)[1]][:10]:
            findings.error(
                f"{table.place(row)}: its {column} group ends at {uppers[row]:g}, but that bin ends at "
                f"{ends[row]:g}. Regroup the data, or change the bins."
            )
        return values

    def locate(self, table: Records, column: str, findings: Findings) -> np.ndarray:
        """Each row's bin; -1 where it has no value."""
        values, given = self._starts_of_groups(table, column, findings), table.has(column)
        index = np.clip(np.searchsorted(self.lower, values - 1e-6), 0, len(self.lower) - 1)
        wrong = np.flatnonzero(given & (abs(self.lower[index] - values) > 1e-6))
        for row in wrong[np.unique(values[wrong], return_index=True)[1]][:10]:
            hint = (
                " It looks like metres; use cm."
                if "length" in column and values.max() < 5 < self.lower[-1]
                else ""
            )
            findings.error(
                f"{table.place(row)}: {column} {values[row]:g} is not the lower edge of a bin "
                f"({self.lower[0]:g}, {self.lower[min(1, len(self.lower) - 1)]:g} ... {self.lower[-1]:g}). "
                f"Correct it, or change the bins.{hint}"
            )
        return np.where(given, index, -1)


def overlaps(
    model_edges: Float[Array, "*batch model_edge"],
    edges: Float[np.ndarray, " edge"],
    minus_group: bool,
    plus_group: bool,
) -> Float[Array, "*batch model_bin bin"]:
    """The share of each model bin's width that lies in each of the data's bins. NumPy edges give a NumPy array."""
    lower, upper = model_edges[..., :-1, None], model_edges[..., 1:, None]
    below = ((edges - lower) / (upper - lower)).clip(0, 1)
    # An open end has none of any bin below it, or all.
    closed, ends = np.ones(len(edges)), np.zeros(len(edges))
    closed[0], closed[-1], ends[-1] = not minus_group, not plus_group, plus_group
    below = below * closed + ends
    return below[..., 1:] - below[..., :-1]


def _split_bins(model_edges: np.ndarray, edges: np.ndarray, minus_group: bool, plus_group: bool) -> Bins:
    nearest = model_edges[np.abs(edges[:, None] - model_edges).argmin(1)]
    snapped = np.where(abs(nearest - edges) > 1e-6, edges, nearest)
    matrix = np.asarray(overlaps(model_edges, snapped, minus_group, plus_group))
    require(
        matrix.any(0).all(),
        f"the bin from {edges[matrix.any(0).argmin()]:g} lies outside the model's {model_edges[0]:g}-"
        f"{model_edges[-1]:g}, so no fish could be in it. Widen the model's edges, or merge the data's end bins.",
    )
    return Bins(edges[:-1], matrix)


def make_bins(
    model_edges: np.ndarray,
    edges: tuple[float, ...],
    minus_group: bool,
    plus_group: bool,
    split: bool = False,
) -> Bins:
    """Bins with the given edges, by default the model's. Unless they may `split` its bins, each must be one of its."""
    wanted = np.array(edges or model_edges, dtype=float)
    require(
        len(wanted) > 1 and np.all(np.diff(wanted) > 0),
        "the bins' edges must rise and make at least one bin.",
    )
    index = np.abs(wanted[:, None] - model_edges).argmin(1)
    if plus_group and wanted[-1] > model_edges[-1] > wanted[-2]:
        wanted[-1] = model_edges[-1]
    stray = wanted[abs(model_edges[index] - wanted) > 1e-6]
    if len(stray) and split:
        return _split_bins(model_edges, wanted, minus_group, plus_group)
    if len(stray):
        raise InputError(
            f"the bin edge {stray[0]:g} is not one of the model's, so the model cannot be rebinned exactly. "
            "Add it to the model's edges, or regroup the data."
        )
    index[0], index[-1] = 0 if minus_group else index[0], len(model_edges) - 1 if plus_group else index[-1]
    rows = np.arange(len(model_edges) - 1)[:, None]
    return Bins(wanted[:-1], ((rows >= index[:-1]) & (rows < index[1:])).astype(float))


def length_bins(
    model_edges: np.ndarray,
    edges: tuple[float, ...],
    table: Records,
    minus_group: bool = True,
    plus_group: bool = True,
    split: bool = False,
) -> Bins:
    """Length bins for a table, refusing one that is plainly in wider bins than it says."""
    bins = make_bins(model_edges, edges, minus_group, plus_group, split)
    unstated = ~np.isfinite(table.columns.get(UPPER["length_cm"], np.full(len(table), np.nan)))
    seen = np.flatnonzero(np.isin(bins.lower, table["length_cm"][unstated]))
    require(
        edges or len(seen) < 4 or np.diff(seen).min() == 1,
        f"{table.source} never uses two neighbouring length bins of the model, so its own are probably wider. "
        "Give their edges as `length_edges` on the observation.",
    )
    return bins


def age_bins(
    ages: range, min_age: int | None, max_age: int | None, minus_group: bool, plus_group: bool
) -> Bins:
    first, last = ages[0] if min_age is None else min_age, ages[-1] if max_age is None else max_age
    require(
        ages[0] <= first <= last <= ages[-1], f"min_age and max_age must lie within {ages[0]}-{ages[-1]}."
    )
    return make_bins(
        np.arange(ages[0], ages[-1] + 2.0), tuple(range(first, last + 2)), minus_group, plus_group
    )
