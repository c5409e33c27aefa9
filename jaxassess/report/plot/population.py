"""Stock and recruits, and what goes by both year and age."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...arrays import Array
from ...inference import Fit
from ...model import problem_of
from ..stock_arrays import stock_arrays
from .style import GREY, NEW_AXES, label, styled


@styled
def stock_recruit(fit: Fit, stock: int = 0, *, ax: Axes = NEW_AXES) -> Axes:
    """Each year's recruits against their parents' SSB, coloured by year, with the curve."""
    layout, pairs = problem_of(fit.model).layout, stock_arrays(fit).stock_recruits
    if pairs.curve_recruits is not None:
        ax.plot(pairs.curve_ssb[:, stock], pairs.curve_recruits[:, stock], color=GREY)
    points = ax.scatter(pairs.parents[:, stock], pairs.recruits[:, stock], 18, layout.years, zorder=3)
    ax.figure.colorbar(points, ax=ax, label="Year of recruitment", ticks=MaxNLocator(5, integer=True))
    ax.set(
        xlabel=label("ssb", fit.model), ylabel=label("recruitment", fit.model), xlim=(0, None), ylim=(0, None)
    )
    ax.set_title(layout.stocks[stock] if layout.stocks else "")
    return ax


@styled
def surface(
    years: Sequence[int],
    bins: Sequence[float] | np.ndarray,
    values: Float[Array, "year bin"],
    axis: str,
    measure: str,
    title: str = "",
    *,
    ax: Axes = NEW_AXES,
) -> Axes:
    """Values by year and age, or year and length, as colours. `bins` are the middles."""
    cells = ax.pcolormesh(years, bins, np.transpose(values), shading="nearest", vmin=0)
    ax.figure.colorbar(cells, ax=ax, label=measure)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="Year", ylabel=label(axis), title=title)
    return ax


@styled
def by_age(ages: Sequence[int], values: Float[Array, " age"], measure: str, *, ax: Axes = NEW_AXES) -> Axes:
    ax.plot(ages, values, ".-")
    ax.set(xlabel=label("age"), ylabel=measure, ylim=(0, None))
    return ax
