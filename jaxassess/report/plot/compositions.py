"""Compositions year by year, and the residuals of ages at length."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from .style import BLUE, COLOURS, GREY, NEW_AXES, RED, label, styled

COLUMNS = 6  # Of years.
_FILLED = 0.88  # The share of a year's cell that its curves take up, each way.


@styled
def year_by_year(cells: pd.DataFrame, axis: str, title: str, *, ax: Axes = NEW_AXES) -> Axes:
    """One fleet's observed (shaded) and expected (lines) proportions. A second sex hangs below the first.

    The years are cells of one pair of axes, which is many times quicker to draw than a pair for each.
    """
    sums = cells.groupby(["year", "sex", axis])[["observed", "expected"]].sum()
    sizes = sums["observed"].groupby("year").sum()
    shares = sums.div(sizes.where(sizes > 0), axis=0, level="year").fillna(0)
    years, sexes = list(sizes.index), sorted(cells["sex"].unique())
    low, span = cells[axis].min(), np.ptp(cells[axis].to_numpy(dtype=float)) or 1.0
    is_mirrored = "male" in sexes and len(sexes) > 1
    are_proportions = np.allclose(cells.groupby("sample")["observed"].sum(), 1)
    shaded, lines, colours = [], [], []
    for (year, sex), own in shares.groupby(["year", "sex"]):
        row, column = divmod(years.index(year), COLUMNS)
        x = column + _FILLED * (own.index.get_level_values(axis).to_numpy(dtype=float) - low) / span
        reach = _FILLED / (1 + is_mirrored) * 0.85
        base = -row - 1 + is_mirrored * reach
        scale = (-1 if is_mirrored and sex == "male" else 1) * reach / (shares.loc[year].max().max() or 1)
        seen, due = (np.column_stack([x, base + scale * own[name]]) for name in ("observed", "expected"))
        shaded.append(np.vstack([[x[0], base], seen, [x[-1], base]]))
        lines.append(due)
        colours.append(COLOURS[sexes.index(sex)])
    ax.add_collection(PolyCollection(shaded, facecolors="#cccccc", edgecolors=GREY, linewidths=0.4))
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=1.1))
    for index, year in enumerate(years):
        row, column = divmod(index, COLUMNS)
        size = f"{sizes[year]:,.0f}" if sizes[year] >= 10 else f"{sizes[year]:.2g}"
        heading = f"{year:.0f}" if are_proportions else f"{year:.0f}, n = {size}"
        ax.text(column + _FILLED, -row - 0.12, heading, ha="right", va="top", fontsize=7.5)
    for colour, sex in zip(COLOURS, sexes, strict=False):
        ax.plot([], [], color=colour, label=sex)
    marks = [
        each for each in MaxNLocator(4, integer=True).tick_values(low, low + span) if 0 <= each - low <= span
    ]
    used = range(min(COLUMNS, len(years)))
    ax.set_xticks(
        [column + _FILLED * (mark - low) / span for column in used for mark in marks],
        [f"{mark:g}" for _ in used for mark in marks],
        fontsize=7,
    )
    ax.set(xlim=(-0.03, COLUMNS), ylim=(-((len(years) - 1) // COLUMNS) - 1.03, 0), yticks=[])
    ax.set(xlabel=label(axis), title=title)
    ax.spines["left"].set_visible(False)
    return ax


def pearson_bubbles(ax: Axes, cells: pd.DataFrame, across: str, up: str) -> None:
    """(O - E)/sd of the totals by two labels. Filled circles are more fish than expected."""
    sums = (
        cells.assign(gap=cells["observed"] - cells["expected"], variance=cells["sd"] ** 2)
        .groupby([across, up], as_index=False)[["gap", "variance"]]
        .sum()
    )
    residual = np.clip(sums["gap"] / np.sqrt(sums["variance"]), -5, 5).fillna(0)
    unit = min(14, 500 / max(sums[up].nunique(), sums[across].nunique()))
    for sign, scatter in (
        (1, partial(ax.scatter, color=BLUE, alpha=0.7, linewidths=0)),
        (-1, partial(ax.scatter, facecolors="none", edgecolors=RED, linewidths=0.7)),
    ):
        own = sign * residual > 0
        scatter(sums[across][own], sums[up][own], unit * abs(residual[own]))
        scatter([], [], 2 * unit, label=f"{2 * sign:+d}")
    low, high = sums[up].min(), sums[up].max()
    margin = 0.04 * (high - low) or 1
    ax.set(xlabel=label(across), ylabel=label(up), ylim=(low - margin, high + margin))


@styled
def age_at_length_bubbles(cells: pd.DataFrame, title: str, *, ax: Axes = NEW_AXES) -> Axes:
    """Pearson residuals by length and age, over all years and sexes."""
    if cells["length_cm"].nunique() > 60:
        cells = cells.assign(length_cm=cells["length_cm"] // 10 * 10)
    pearson_bubbles(ax, cells, "length_cm", "age")
    ax.set_title(title)
    return ax
