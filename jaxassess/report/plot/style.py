"""One look for every plot, in the colour-blind-safe palette of Okabe and Ito."""

import functools
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...errors import InputError, require, unknown
from ...inference import Fit, Posterior
from ...model import Model
from ...state_space import StateSpaceModel

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#555555"
LINE_STYLES = ["-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3))]
STYLE: Any = {
    "axes.prop_cycle": cycler(linestyle=LINE_STYLES) * cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 4,
    "text.parse_math": False,  # A dollar sign in a user's name is text.
}
LABELS = {
    "ssb": "Spawning biomass (t)",
    "ssb0": "Unfished spawning biomass (t)",
    "biomass": "Biomass (t)",
    "depletion": "Depletion (share of unfished)",
    "recruitment": "Recruits (fish)",
    "recruitment_multiplier": "Recruitment relative to the curve",
    "harvest_rate": "Harvest rate (per year)",
    "fbar": "Fbar (per year)",
    "catch": "Total removals (t)",
    "landed_catch": "Landed catch (t)",
    "discards": "Discards (t)",
    "dead_discards": "Dead discards (t)",
    "limit": "Limit on total removals (t)",
    "b_over_bmsy": "B/Bmsy",
    "f_over_fmsy": "F/Fmsy",
    "biomass_over_msy": "Biomass over the yield at MSY (years)",
    "escapement": "Escapement (t)",
    "index": "Index",
    "recaptures": "Recaptures (fish)",
    "length_cm": "Length (cm)",
    "weight_kg": "Weight (kg)",
    "age": "Age (years)",
    "r0": "Unfished recruits (fish)",
    "k": "Carrying capacity (t)",
    "msy": "MSY (t of total removals)",
    "day": "Day of the year",
    "year": "Year",
    "release_year": "Release year",
    "release_length_cm": "Length at release (cm)",
    "release_age": "Age at release (years)",
    "period": "Time at liberty (seasons)",
    "group": "Tag group",
    "years_at_liberty": "Time at liberty (years)",
}
_UNNAMED = re.compile(r"(_(child|container|line)\d+|_nolegend_|None)?")
_NAMING_FLEETS = ("Selectivity", "Landed catch (t)", "Discards (t)")  # Even one line needs its name.
_LEGEND_WIDTH, _LEGEND_LINES = 34, 16
_LEGEND_ROW = 45  # Letters across the narrowest panel.
Plot = TypeVar("Plot", bound=Callable[..., Axes])
Series: TypeAlias = np.ndarray | pd.Series
Option = TypeVar("Option")
NEW_AXES = cast(Axes, None)  # As a default: `styled` puts new axes in its place.


def in_own_units(text: str, model: Model | None) -> str:
    """A model with a `fecundity` may count eggs or pups, and a state-space model counts in its catch's units."""
    if getattr(model, "fecundity", None) is not None:
        return re.sub(r"(pawning) biomass([^(]*?)(?: \(t\)|$|(?= \())", r"\1 output\2", text)
    if isinstance(model, StateSpaceModel):
        return text.replace(LABELS["recruitment"], "Recruits (as the catch is counted)")
    return text


def label(name: str, model: Model | None = None) -> str:
    return in_own_units(LABELS.get(name, name), model)


def colour_and_line(index: int) -> dict[str, Any]:
    """The same as the plots' own cycle gives its line at this position."""
    style, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": LINE_STYLES[style % len(LINE_STYLES)]}


def styled(draw: Plot) -> Plot:
    """Gives a plot the style, new axes if it has none, and a legend if it has labels; returns the axes."""

    @functools.wraps(draw)
    def plot(*arguments: object, ax: Axes | None = None, **options: object) -> Axes:
        with mpl.rc_context(STYLE):
            if ax is None:
                from matplotlib import pyplot

                ax = pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
            ax.set_prop_cycle(STYLE["axes.prop_cycle"])
            draw(*arguments, ax=ax, **options)
            _finish(ax)
        return ax

    return cast(Plot, plot)


def _add_legend(ax: Axes) -> None:
    # Matplotlib's own search would leave out a fleet whose name begins with an underscore.
    drawn: list[Artist | Container] = [*ax.lines, *ax.collections, *ax.containers]
    named = [each for each in drawn if not _UNNAMED.fullmatch(str(each.get_label() or ""))]
    names = [textwrap.fill(str(each.get_label()), _LEGEND_WIDTH, break_on_hyphens=False) for each in named]
    entries, lines = len(names), sum(name.count("\n") + 1 for name in names)
    legend = functools.partial(ax.legend, named, [" " * name.startswith("_") + name for name in names])
    if lines > 5:
        columns = min(-(-lines // _LEGEND_LINES), entries)
        legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=7, ncols=columns, columnspacing=1)
    elif entries > 1 and (ax.get_title("left") or ax.get_xlabel() == "Year"):
        # Data often fill such a panel, so a short legend gets room of its own at the top.
        columns = max(_LEGEND_ROW // (max(map(len, names)) + 5), 1)
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.12 * -(-lines // columns) * (high - low))
        legend(loc="upper right", ncols=columns, borderaxespad=0, columnspacing=1, handlelength=1.4)
    elif entries > 1 or (entries and ax.get_ylabel() in _NAMING_FLEETS):
        legend()


def _finish(ax: Axes) -> None:
    _add_legend(ax)
    for axis in (ax.xaxis, ax.yaxis):
        text, (first, last) = axis.get_label_text(), axis.get_data_interval()
        is_whole = text.lower().endswith("year") or text == LABELS["age"]
        if is_whole and isinstance(axis.get_major_locator(), MaxNLocator):
            if first == last:  # Matplotlib would show a century on each side of a lone year.
                (ax.set_xlim if axis is ax.xaxis else ax.set_ylim)(first - 2, last + 2)
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        elif axis.get_scale() == "linear" and max(axis.get_view_interval()) >= 5000:
            if axis is ax.xaxis:
                axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))  # Long numbers would overlap.
            axis.set_major_formatter(
                FuncFormatter(lambda value, _: f"{value / 1e6:g}M" if abs(value) >= 1e6 else f"{value:,.0f}")
            )


def band(
    ax: Axes, x: Series, middle: Series, lower: Series, upper: Series, name: str | None = None, **line: Any
) -> None:
    x = np.asarray(x, dtype=float)
    (drawn,) = ax.plot(x, middle, label=name, **line)
    ax.fill_between(x, lower, upper, color=drawn.get_color(), alpha=0.2, linewidth=0)


def rule(ax: Axes, level: float) -> None:
    ax.axhline(level, color=GREY, linewidth=0.7, linestyle=":")


def interval(estimate: Series, error: Series) -> tuple[np.ndarray, np.ndarray]:
    """95%, lognormal for a positive quantity so that it stays positive."""
    estimate, error = np.asarray(estimate, dtype=float), np.asarray(error, dtype=float)
    factor = np.exp(1.96 * np.sqrt(np.log1p((error / np.where(estimate > 0, estimate, np.inf)) ** 2)))
    return np.where(estimate > 0, estimate / factor, estimate - 1.96 * error), np.where(
        estimate > 0, estimate * factor, estimate + 1.96 * error
    )


def mode_of(result: object) -> Fit:
    if not isinstance(result, Fit | Posterior):
        raise InputError(f"this plot needs a fit or a posterior, not a {type(result).__name__}.")
    return result.fit if isinstance(result, Posterior) else result


def choose(kind: str, name: Option | None, options: Iterable[Option]) -> Option:
    """`name` if it is among the options, or the first of them."""
    options = list(dict.fromkeys(options))
    require(options, f"there is no {kind} to plot.")
    require(name is None or name in options, unknown(kind, name, options))
    return options[0] if name is None else name
