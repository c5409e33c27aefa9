"""The model beside the data, at the mode."""

import weakref
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...diagnostics.residuals import residuals
from ...diagnostics.series import cell_axis
from ...diagnostics.series import series as yearly_series
from ...errors import require
from ...inference import Fit, Posterior, solution_of
from ...model import problem_of
from ...observations import Discards, MeanWeights, Tags
from ...observations.fitted_catches import FittedCatches
from ...parameters.later_options import options_of
from ...state_space import CatchAtAge
from .compositions import pearson_bubbles
from .style import (
    BLUE,
    COLOURS,
    GREY,
    NEW_AXES,
    band,
    choose,
    colour_and_line,
    interval,
    label,
    mode_of,
    styled,
)

_TABLES: weakref.WeakKeyDictionary[Fit, tuple[pd.DataFrame, pd.DataFrame]] = weakref.WeakKeyDictionary()
TAG_SUMMARIES = ("liberty", "release_year", "year", "area")


def tables_of(result: Fit | Posterior) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A fit's residuals and yearly series, worked out once for all its plots."""
    fit = mode_of(result)
    if fit not in _TABLES:
        _TABLES[fit] = residuals(fit), yearly_series(problem_of(fit.model), solution_of(fit).vector)
    return _TABLES[fit]


def panel_title(observation: str, fleet: str | None) -> str:
    return observation if fleet in (None, "", observation) else f"{observation}: {fleet}"


def _rows(table: pd.DataFrame, observation: str | None, fleet: str | None, ax: Axes) -> pd.DataFrame:
    observation = choose("observation", observation, table["observation"])
    table = table[table["observation"] == observation].dropna(axis=1, how="all")
    if "fleet" in table:
        fleet = choose("fleet", fleet, table["fleet"])
        table = table[table["fleet"] == fleet]
    ax.set_title(panel_title(observation, fleet))
    return table


def _binned(
    result: Fit | Posterior, observation: str | None, fleet: str | None, ax: Axes, conditional: bool = False
) -> tuple[pd.DataFrame, str]:
    samples, table = problem_of(result.model).samples, tables_of(result)[0]
    kinds = [
        name
        for name, each in samples.items()
        if cell_axis(each) and (not conditional or {"age", "length_cm"} <= set(each.labels))
    ]
    table = _rows(table[table["observation"].isin(kinds)], observation, fleet, ax)
    return table.assign(sex=table.get("sex", "")), str(cell_axis(samples[table["observation"].iloc[0]]))


def _index_label(observation: object, model: object) -> str:
    """What a series of single values measures."""
    units = getattr(observation, "units", "")
    if isinstance(observation, FittedCatches):
        amounts = {"t": "catch", "fish": "catch_numbers"}
        return f"Catch ({' or '.join(unit for unit, name in amounts.items() if getattr(options_of(model), name))})"
    if isinstance(observation, CatchAtAge):
        return "Numbers caught"
    if isinstance(observation, Discards):
        return {"biomass": "Discards (t)", "numbers": "Discards (fish)", "share": "Share discarded"}[units]
    if isinstance(observation, MeanWeights):
        return "Mean weight (kg)"
    return "Effort" if units == "rate" else label("index")


def _draw_series(
    ax: Axes, table: pd.DataFrame, colour: str, names: tuple[str | None, str], line: dict[str, Any]
) -> None:
    """`colour` is that of the observed, and `line` the style of the expected. Each has one of the `names`."""
    observed = table["observed"].to_numpy(dtype=float)
    scale = observed / table["expected"] if table["measure"].iloc[0] == "index" else 1
    lower, upper = interval(observed, table["sd"] * scale if "sd" in table else 0 * observed)
    ax.errorbar(
        table["year"],
        observed,
        np.nan_to_num([observed - lower, upper - observed]),
        fmt="o",
        color=colour,
        markersize=None if names[0] else 2.5,
        linewidth=0.8,
        label=names[0],
    )
    ax.plot(table["year"], table["expected"], label=names[1], **line)


@styled
def series(
    result: Fit | Posterior, observation: str | None = None, fleet: str | None = None, *, ax: Axes = NEW_AXES
) -> Axes:
    """An index, or a composition's mean length or age, by year. Bars are 95% intervals from the assumed error.

    An index or catches from several fleets or places have a colour for each, unless `fleet` picks one.
    """
    every = tables_of(result)[1]
    table = _rows(every, observation, fleet, ax)
    name, measure = table["observation"].iloc[0], table["measure"].iloc[0]
    places = every[every["observation"] == name].groupby("fleet", sort=False)
    if measure == "index" and fleet is None and len(places) > 1:
        ax.set_title(f"{name}: observed (points) and expected (lines)")
        in_order = dict.fromkeys([*problem_of(result.model).layout.fleets, *places.groups])
        for index, place in enumerate(each for each in in_order if each in places.groups):
            line = colour_and_line(index)
            _draw_series(ax, places.get_group(place), line["color"], (None, str(place)), line)
    else:
        _draw_series(ax, table, GREY, ("observed", "expected"), {"color": BLUE, "marker": "."})
    amounts = {"index": _index_label(result.model.observations[name], result.model)}
    amounts["recaptures"] = label("recaptures")
    ax.set(xlabel="Year", ylabel=amounts.get(measure, f"Mean {label(measure).lower()}"))
    ax.set_ylim(0 if measure in amounts else None)
    return ax


@styled
def composition(
    result: Fit | Posterior,
    observation: str | None = None,
    fleet: str | None = None,
    year: int | None = None,
    *,
    ax: Axes = NEW_AXES,
) -> Axes:
    """Observed (points) and expected (line) proportions, over all years or in one."""
    table, axis = _binned(result, observation, fleet, ax)
    table = table if year is None else table[table["year"] == choose("year", year, table["year"])]
    for colour, (sex, own) in zip(COLOURS, table.groupby("sex"), strict=False):
        sums = own.groupby(axis)[["observed", "expected"]].sum() / table["observed"].sum()
        ax.plot(
            sums.index, sums["observed"], "o", color=colour, markersize=3, label=f"{sex} observed".strip()
        )
        ax.plot(sums.index, sums["expected"], "-", color=colour, label=f"{sex} expected".strip())
    ax.set(xlabel=label(axis), ylabel="Proportion", ylim=(0, None))
    return ax


@styled
def bubbles(
    result: Fit | Posterior, observation: str | None = None, fleet: str | None = None, *, ax: Axes = NEW_AXES
) -> Axes:
    """Pearson residuals by year and bin, sexes together. Filled circles are more fish than expected."""
    table, axis = _binned(result, observation, fleet, ax)
    pearson_bubbles(ax, table, "year", axis)
    return ax


@styled
def age_at_length(
    result: Fit | Posterior, observation: str | None = None, fleet: str | None = None, *, ax: Axes = NEW_AXES
) -> Axes:
    """Mean age in each length bin over all years: observed (points), and expected with its 95% range."""
    table, _ = _binned(result, observation, fleet, ax, conditional=True)
    if table["length_cm"].nunique() > 60:
        table = table.assign(length_cm=table["length_cm"] // 10 * 10)
    moments = table.assign(
        seen=table["observed"] * table["age"],
        first=table["expected"] * table["age"],
        second=table["expected"] * table["age"] ** 2,
    )
    for colour, (sex, own) in zip(COLOURS, moments.groupby("sex"), strict=False):
        sums = own.groupby("length_cm")[["observed", "seen", "first", "second"]].sum()
        means = sums.div(sums["observed"], axis=0)
        half = 1.96 * np.sqrt(np.maximum(means["second"] - means["first"] ** 2, 0) / sums["observed"])
        band(
            ax,
            sums.index,
            means["first"],
            means["first"] - half,
            means["first"] + half,
            str(sex),
            color=colour,
        )
        ax.plot(sums.index, means["seen"], "o", color=colour, markersize=3)
    ax.set(xlabel=label("length_cm"), ylabel="Mean age (years)", ylim=(0, None))
    return ax


@styled
def tags(
    result: Fit | Posterior,
    by: Literal["liberty", "release_year", "year", "area"] = "year",
    observation: str | None = None,
    *,
    ax: Axes = NEW_AXES,
) -> Axes:
    """Observed (points) and expected (lines) recaptures, in the four summaries of Hillary and Day (2021).

    `by` is "liberty" (each release year's successive recaptures), "release_year", "year" (of recapture) or
    "area" (year and area of recapture).
    """
    table = tables_of(result)[0]
    table = _rows(
        table[
            table["observation"].isin(
                [name for name, each in result.model.observations.items() if isinstance(each, Tags)]
            )
        ],
        observation,
        None,
        ax,
    )
    choose("summary", by, TAG_SUMMARIES)
    require(
        "release_year" in table or by in ("year", "area"), "these recaptures are pooled over release years."
    )
    axis = "release_year" if by == "release_year" else "year"
    groups, order = np.full(len(table), ""), [""]
    if by == "liberty":
        groups, order = table["release_year"], sorted(set(table["release_year"]))
    elif by == "area" and "area" in table:  # An area has the same colour in every plot.
        groups, order = (
            table["area"],
            list(dict.fromkeys([*problem_of(result.model).layout.areas, *table["area"]])),
        )
    for index, name in enumerate(order):
        if (own := table[groups == name]).empty:
            continue
        sums, colour = own.groupby(axis)[["observed", "expected"]].sum(), COLOURS[index % 7]
        named = by != "liberty"
        ax.plot(
            sums.index,
            sums["observed"],
            "o",
            color=colour,
            markersize=4 if named else 2.5,
            label="observed" if named and not name else None,
        )
        ax.plot(
            sums.index,
            sums["expected"],
            "-",
            color=colour,
            linewidth=1.5 if named else 0.9,
            label=(name or "expected") if named else None,
        )
    ax.set(
        xlabel="Release year" if by == "release_year" else "Recapture year",
        ylabel=label("recaptures"),
        ylim=(0, None),
    )
    if by == "liberty":
        ax.set_title(f"{ax.get_title('left')}: a line for each release year")
    return ax


@styled
def records(
    result: Fit | Posterior, observation: str | None = None, fleet: str | None = None, *, ax: Axes = NEW_AXES
) -> Axes:
    """Observed and expected values against their first label, as for growth, maturity or daily catches."""
    table = _rows(tables_of(result)[0], observation, fleet, ax)
    samples = problem_of(result.model).samples[table["observation"].iloc[0]]
    axis, *others = samples.labels
    name = samples.values.get("response") or getattr(result.model, "_response", "Observed")
    if "trials" in samples.values:
        trials = samples["trials"][table["sample"]]
        table, name = (
            table.assign(observed=table["observed"] / trials, expected=table["expected"] / trials),
            "Proportion",
        )
    table = table.iloc[:: max(len(table) // 5000, 1)]
    for index, (group, own) in enumerate(
        table.groupby(table[others[0]] if others else np.full(len(table), ""))
    ):
        line = colour_and_line(index)
        ax.plot(
            own[axis],
            own["observed"],
            "o",
            color=line["color"],
            markersize=3,
            alpha=min(1, 0.15 + 50 / len(own)),
            markeredgewidth=0,
        )
        means = own.groupby(axis)["expected"].mean()
        ax.plot(means.index, means, label=str(group), **line)
    ax.set(xlabel=label(axis), ylabel=label(name), ylim=(0, None))
    return ax
