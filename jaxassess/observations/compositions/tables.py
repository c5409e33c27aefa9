"""From rows of counts or proportions to samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...errors import Findings, InputError, require
from ...fishery.fleet import PLACE
from ...tables import Column, Records, group_rows

SAMPLE = (
    Column("year", "year", aliases=("season",)),
    Column("fleet", "label", optional=True),
    *PLACE,
    Column("sex", "sex", optional=True),
)
AMOUNTS = (
    Column("count", optional=True, fallbacks=("n", "number", "numbers", "frequency")),
    Column("proportion", optional=True, fallbacks=("prop", "percent", "percentage")),
    Column("sample_size", optional=True),
)
LENGTH = Column("length_cm", aliases=("length",))
AGE = Column("age", "whole", aliases=("age_yr",))
LENGTH_BIN, AGE_BIN = replace(LENGTH, grouped=True), replace(AGE, grouped=True)


class Tabulated(NamedTuple):
    first: Int[np.ndarray, " sample"]  # Its first row in the table.
    proportions: Float[np.ndarray, "sample cell"]
    size: Float[np.ndarray, " sample"]


def tabulate(
    table: Records, findings: Findings, keys: tuple[np.ndarray, ...], cell: np.ndarray, cells: int
) -> Tabulated:
    """Rows that share their `keys` are a sample, and each adds to its `cell`. Empty samples are left out."""
    counted, sized = table.has("count"), table.has("sample_size")
    usable = counted | (table.has("proportion") & sized)
    if not usable.all():
        raise InputError(
            f"{table.place(int(usable.argmin()))}: needs a count, or a proportion and a sample_size."
        )
    first, sample = group_rows(*keys)
    amounts = np.zeros((len(first), cells))
    np.add.at(amounts, (sample, cell), np.where(counted, table["count"], table["proportion"]))
    total = amounts.sum(1)
    size = np.where(sized[first], _stated_sizes(table, first, sample, findings), total)
    _check_totals(table, first, amounts, size, findings)
    _note_unlikely_sizes(table, size[total > 0], amounts, bool(sized.any()), findings)
    kept = (total > 0) & (size > 0)
    return Tabulated(first[kept], amounts[kept] / total[kept, None], size[kept])


def _stated_sizes(table: Records, first: np.ndarray, sample: np.ndarray, findings: Findings) -> np.ndarray:
    stated = np.nan_to_num(table["sample_size"], nan=-1)
    table.reject(
        findings,
        stated != stated[first][sample],
        lambda row: (
            f"its sample_size differs from that of row {table.rows[first[sample[row]]]}, in the same "
            "sample. A sample has one size, over both sexes unless they are kept apart."
        ),
    )
    return stated[first]


def _check_totals(
    table: Records, first: np.ndarray, amounts: np.ndarray, size: np.ndarray, findings: Findings
) -> None:
    total = amounts.sum(1)
    for row in first[(total == 0) | (size == 0)]:
        findings.note(f"{table.place(row)}: the sample for {table['year'][row]} is empty, so is not fitted.")
    near_one, near_a_hundred = abs(total - 1) <= 0.03, abs(total - 100) <= 3
    for at in np.flatnonzero(~table.has("count")[first] & (total > 0) & ~near_one & ~near_a_hundred):
        findings.note(
            f"{table.place(first[at])}: the sample's proportions sum to {total[at]:.3g} and are rescaled to 1."
        )
    require(
        table.has("sample_size").any() or not near_one[total > 0].all() or np.all(amounts % 1 == 0),
        f"{table.source}: every sample sums to 1, so these are proportions. Add a sample_size column.",
    )


def _note_unlikely_sizes(
    table: Records, size: np.ndarray, amounts: np.ndarray, stated: bool, findings: Findings
) -> None:
    """A sample's size sets its weight, so it must count fish that were really measured or aged."""
    if not len(size):
        return
    remedy = "Give the number of fish, or the effective size, in a sample_size column."
    if np.median(size) > (10_000 if "age" in table.columns else 100_000):
        findings.note(
            f"{table.source}: a typical sample size is {np.median(size):,.0f}, which looks like numbers raised to "
            f"the catch, and would swamp other data. {remedy}"
        )
    rounded = np.any(amounts % 1) or len(set(size)) > 1
    if not stated and rounded and np.all(abs(size - 100) <= 2):
        findings.note(
            f"{table.source}: every sample sums to about 100, so these look like percentages, and each is given a "
            f"sample size of 100. {remedy}"
        )
