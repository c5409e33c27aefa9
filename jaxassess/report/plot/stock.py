"""The stock: its trajectories, biology, selectivity and data."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...errors import require
from ...inference import Fit, Posterior, solution_of
from ...model import Model, problem_of
from ...model.compiled.program import Inputs
from ...observations.fitted_catches import FittedCatches
from .style import COLOURS, NEW_AXES, band, choose, interval, label, mode_of, rule, styled

_HATCHES = (None, "////", "....", "\\\\\\\\", "xxxx", "----")


def with_intervals(result: Fit | Posterior) -> pd.DataFrame:
    """Quantities with `middle`, `lower` and `upper`: the posterior median or the mode, and 95% limits."""
    table = result.quantities
    if isinstance(result, Posterior):
        return table.assign(middle=table["median"])
    lower, upper = interval(table["estimate"], table["standard_error"])
    return table.assign(middle=table["estimate"], lower=lower, upper=upper)


def by_day(table: pd.DataFrame) -> pd.DataFrame:
    """`biomass[12]` becomes `biomass`, with day 12 in the place of its year."""
    parts = table["name"].str.extract(r"^(\w+)\[(\d+)\]$")
    return table.assign(name=parts[0], year=parts[1].astype(float)).dropna(subset="name")


@styled
def quantity(result: Fit | Posterior, name: str, by_area: bool = False, *, ax: Axes = NEW_AXES) -> Axes:
    """Any output through time, with its 95% interval."""
    table, axis = with_intervals(result), "Year"
    if name in set((daily := by_day(table))["name"]) and name not in set(table["name"]):
        table, axis = daily, label("day")
    table = table.dropna(subset="year")
    table = table[table["name"] == choose("quantity", name, table["name"])]
    for area, own in table[(table["area"] != "") == (by_area and (table["area"] != "").any())].groupby(
        "area", sort=False
    ):
        band(ax, own["year"], own["middle"], own["lower"], own["upper"], str(area))
    ax.set(xlabel=axis, ylabel=label(name, result.model), ylim=(0, None))
    return ax


def ssb(result: Fit | Posterior, by_area: bool = False, *, ax: Axes = NEW_AXES) -> Axes:
    """Spawning biomass."""
    return quantity(result, "ssb", by_area, ax=ax)


def biomass(result: Fit | Posterior, by_area: bool = False, *, ax: Axes = NEW_AXES) -> Axes:
    """Total biomass."""
    return quantity(result, "biomass", by_area, ax=ax)


def recruitment(result: Fit | Posterior, by_area: bool = False, *, ax: Axes = NEW_AXES) -> Axes:
    """Recruits."""
    return quantity(result, "recruitment", by_area, ax=ax)


def harvest_rate(result: Fit | Posterior, by_area: bool = False, *, ax: Axes = NEW_AXES) -> Axes:
    """Catch over vulnerable biomass, summed over fleets."""
    return quantity(result, "harvest_rate", by_area, ax=ax)


def thresholds(model: Model) -> list[float]:
    """The depletion levels of the model's own rule."""
    own = getattr(model.advice, "rule", None)
    return [
        getattr(own, name) for name in ("limit", "trigger", "upper_target", "target") if hasattr(own, name)
    ]


def depletion(result: Fit | Posterior, by_area: bool = False, *, ax: Axes = NEW_AXES) -> Axes:
    """Spawning biomass over its unfished level, with the levels of the model's advice rule."""
    ax = quantity(result, "depletion", by_area, ax=ax)
    for level in () if by_area else thresholds(result.model):
        rule(ax, level)
    return ax


def catches_of(result: Fit | Posterior) -> dict[str, np.ndarray]:
    """Each fleet's tonnes by year, over all its places. Those that are not given are the fit's."""
    fit = mode_of(result)
    problem, layout = problem_of(fit.model), problem_of(fit.model).layout
    if not layout.fleets:
        return {}
    tonnes = np.asarray(problem.call(Inputs.catch_by_fleet, solution_of(fit).vector)[1])
    return {
        name + " (discarded)" * (place in layout.bycatch): tonnes[:, np.array(layout.owners) == name].sum(1)
        for name, place in zip(layout.owners, layout.fleets, strict=True)
    }


@styled
def stacked(
    years: Sequence[int], by_fleet: Mapping[str, np.ndarray], name: str, *, ax: Axes = NEW_AXES
) -> Axes:
    """Tonnes by year, one fleet above another."""
    below = np.zeros(len(years))
    for index, (fleet, tonnes) in enumerate(by_fleet.items()):
        pattern, colour = divmod(index, len(COLOURS))
        hatch = _HATCHES[pattern % len(_HATCHES)]
        bars = ax.bar(
            years, tonnes, bottom=below, color=COLOURS[colour], hatch=hatch, edgecolor="white", linewidth=0
        )
        bars.set_label(fleet)
        below = below + tonnes
    ax.set(xlabel="Year", ylabel=label(name), ylim=(0, 1.05 * np.max(below) or 1))
    return ax


def catch(result: Fit | Posterior, *, ax: Axes = NEW_AXES) -> Axes:
    """Landed catch by fleet."""
    layout = problem_of(mode_of(result).model).layout
    require(layout.fleets, "this model has no yearly catch.")
    fished = {fleet: tonnes for fleet, tonnes in catches_of(result).items() if tonnes.any()}
    return stacked(layout.years, fished, "landed_catch", ax=ax)


@styled
def coverage(result: Fit | Posterior, *, ax: Axes = NEW_AXES) -> Axes:
    """Which data there are in which years. A marker's area follows the amount, within its row."""
    problem, rows = problem_of(result.model), {}
    for fleet, tonnes in catches_of(result).items():
        rows["catch", fleet] = pd.Series(tonnes, problem.layout.years)
    owners = dict(zip(problem.layout.fleets, problem.layout.owners, strict=True))
    for name, samples in problem.samples.items():
        if isinstance(result.model.observations[name], FittedCatches):
            continue
        is_shown = np.broadcast_to(samples.shown, samples["observed"].shape).reshape(len(samples["year"]), -1)
        amount = samples.values.get("size", samples.values.get("total", 1.0 * is_shown.any(1)))
        table = pd.DataFrame(
            {
                "fleet": np.ravel(samples.labels["fleet"]) if "fleet" in samples.labels else "",
                "year": samples["year"],
                "amount": amount,
            }
        )
        table["fleet"] = table["fleet"].replace(owners)
        rows |= {
            (name, fleet): own.groupby("year")["amount"].sum()
            for fleet, own in table.groupby("fleet", sort=False)
        }
    rows = {key: amounts for key, amounts in rows.items() if amounts.any()}
    kinds = list(dict.fromkeys(kind for kind, _ in rows))
    for row, ((kind, _), amounts) in enumerate(rows.items()):
        sizes = np.where(amounts > 0, 4 + 50 * amounts / amounts.max(), 0)
        ax.scatter(
            amounts.index, [row] * len(amounts), sizes, color=COLOURS[kinds.index(kind) % 7], linewidths=0
        )
    ax.set_yticks(
        range(len(rows)), [kind if fleet in ("", kind) else f"{kind}: {fleet}" for kind, fleet in rows]
    )
    ax.set(xlabel="Year", ylim=(len(rows) - 0.3, -0.7))
    return ax


@styled
def varying(result: Fit | Posterior, name: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """A `Varying` that is estimated, by its path, with its 95% interval; or if it is by age, a line for each."""
    table = varying_table(result)
    require(len(table), "this model estimates nothing that varies by year.")
    name = choose("parameter", name, table["path"])
    for age, own in table[table["path"] == name].groupby("age", sort=False):
        if age:
            ax.plot(own["year"], own["middle"], label=f"age {age}")
        else:
            band(ax, own["year"], own["middle"], own["lower"], own["upper"], "")
    ax.set(xlabel="Year", ylabel=name.rpartition(".")[2].replace("_", " "))
    ax.set_title(name, fontsize=9)
    return ax


def varying_table(result: Fit | Posterior) -> pd.DataFrame:
    table = with_intervals(result)
    parts = table["name"].str.extract(r"^varying\[(?P<path>.*?)(?:,(?P<age>\d+))?\]$")
    return table.assign(path=parts["path"], age=parts["age"].fillna("")).dropna(subset="path")


@styled
def by_stock(result: Fit | Posterior, name: str, *, ax: Axes = NEW_AXES) -> Axes:
    """Each stock's ssb, depletion or recruitment, with its 95% interval."""
    table = with_intervals(result)
    for stock in problem_of(result.model).layout.stocks:
        own = table[table["name"] == f"{name}[{stock}]"]
        band(ax, own["year"], own["middle"], own["lower"], own["upper"], stock)
    ax.set(xlabel="Year", ylabel=label(name, result.model), ylim=(0, None))
    return ax
