"""Tag recaptures, added up by the labels of their cells."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .style import NEW_AXES, label, styled


@styled
def totals(cells: pd.DataFrame, across: str, apart: str | None, title: str, *, ax: Axes = NEW_AXES) -> Axes:
    """Observed (points) and expected (lines) recaptures by one label, with a colour for each value of another."""
    groups = cells.groupby(apart, observed=False) if apart else [("", cells)]
    every = sorted(cells[across].dropna().unique())  # A line breaks where its group has no cells.
    for name, own in groups:
        sums = own.groupby(across)[["observed", "expected"]].sum().reindex(every)
        (line,) = ax.plot(sums.index, sums["expected"], label=str(name) if len(own) else None)
        ax.plot(sums.index, sums["observed"], "o", color=line.get_color(), markersize=3.5)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel=label(across), ylabel=label("recaptures"), ylim=(0, None), title=title)
    return ax
