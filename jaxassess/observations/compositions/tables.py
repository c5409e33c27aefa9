"""From rows of counts or proportions to samples."""

from dataclasses import replace

import numpy as np

from ...errors import Findings, require
from ...tables import Column, Records, group_rows
from ..context import Context

SAMPLE = (
    Column("year", "year", aliases=("season",)),
    Column("fleet", "label", optional=True),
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


def tabulate(
    table: Records, context: Context, keys: tuple[np.ndarray, ...], cell: np.ndarray, cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group rows into samples: each one's first row, proportions of shape (sample, cell), and size."""
    findings = context.findings
    counted, sized = table.has("count"), table.has("sample_size")
    require(
        np.all(counted | (table.has("proportion") & sized)),
        f"{table.place(np.argmin(counted | (table.has('proportion') & sized))) if len(table) else ''}: "
        "needs a count, or a proportion and a sample_size.",
    )
    first, sample = group_rows(*keys)
    amounts = np.zeros((len(first), cells))
    np.add.at(amounts, (sample, cell), np.where(counted, table["count"], table["proportion"]))
    total = amounts.sum(1)
    stated = np.nan_to_num(table["sample_size"], nan=-1)
    table.reject(
        findings,
        stated != stated[first][sample],
        lambda row: (
            f"its sample_size differs from that of row {table.rows[first[sample[row]]]}, in the same "
            "sample. A sample has one size, over both sexes unless they are kept apart."
        ),
    )
    size = np.where(sized[first], stated[first], total)
    for at in np.flatnonzero((total == 0) | (size == 0)):
        findings.note(
            f"{table.place(first[at])}: the sample for {table['year'][first[at]]} is empty, so is not fitted."
        )
    for at in np.flatnonzero(
        ~counted[first] & (total > 0) & (abs(total - 1) > 0.03) & (abs(total - 100) > 3)
    ):
        findings.note(
            f"{table.place(first[at])}: the sample's proportions sum to {total[at]:.3g} and are rescaled to 1."
        )
    require(
        sized.any() or not len(first) or np.any(abs(total[total > 0] - 1) > 0.03) or np.all(amounts % 1 == 0),
        f"{table.source}: every sample sums to 1, so these are proportions. Add a sample_size column.",
    )
    _note_unlikely_sizes(table, size[total > 0], amounts, bool(sized.any()), findings)
    kept = (total > 0) & (size > 0)
    return first[kept], amounts[kept] / total[kept, None], size[kept]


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
