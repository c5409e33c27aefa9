"""The stock: its trajectories, biology, selectivity and data."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...biology import Constant, Curve
from ...dynamics import Layout
from ...errors import require
from ...inference import Fit, Posterior, solution_of
from ...model import AgeStructuredModel, Model, problem_of
from ...model.compiled.program import Inputs
from ...parameters import leaves, pick
from .style import COLOURS, NEW_AXES, band, choose, interval, label, mode_of, rule, styled


def with_intervals(result: Fit | Posterior) -> pd.DataFrame:
    """Quantities with `middle`, `lower` and `upper`: the posterior median or the mode, and 95% limits."""
    table = result.quantities
    if isinstance(result, Posterior):
        return table.assign(middle=table["median"])
    lower, upper = interval(table["estimate"], table["standard_error"])
    return table.assign(middle=table["estimate"], lower=lower, upper=upper)


@styled
def quantity(result: Fit | Posterior, name: str, by_area: bool = False, *, ax: Axes = NEW_AXES) -> Axes:
    """Any output through time, with its 95% interval."""
    table, axis = with_intervals(result), "Year"
    daily = table["name"].str.extract(r"^(\w+)\[(\d+)\]$")
    if name in set(daily[0]) and name not in set(table["name"]):
        table, axis = table.assign(name=daily[0], year=daily[1].astype(float)), label("day")
    table = table.dropna(subset="year")
    table = table[table["name"] == choose("quantity", name, table["name"])]
    for area, own in table[(table["area"] != "") == (by_area and (table["area"] != "").any())].groupby(
        "area", sort=False
    ):
        band(ax, own["year"], own["middle"], own["lower"], own["upper"], str(area))
    ax.set(xlabel=axis, ylabel=label(name), ylim=(0, None))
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


def _catches(result: Fit | Posterior) -> dict[str, np.ndarray]:
    """Each fleet's tonnes by year, over all its places. Those that are not given are the fit's."""
    fit = mode_of(result)
    problem, layout = problem_of(fit.model), problem_of(fit.model).layout
    tonnes = np.asarray(problem.call(Inputs.catch_by_fleet, solution_of(fit).vector)[1])
    return {
        name + " (discarded)" * (place in layout.bycatch): tonnes[:, np.array(layout.owners) == name].sum(1)
        for name, place in zip(layout.owners, layout.fleets, strict=True)
    }


@styled
def catch(result: Fit | Posterior, *, ax: Axes = NEW_AXES) -> Axes:
    """Landed catch by fleet."""
    problem, below = problem_of(result.model), 0.0
    require(problem.layout.fleets, "this model has no yearly catch.")
    fished = [(fleet, tonnes) for fleet, tonnes in _catches(result).items() if tonnes.any()]
    for index, (fleet, tonnes) in enumerate(fished):
        ax.bar(
            problem.layout.years,
            tonnes,
            bottom=below,
            label=fleet,
            color=COLOURS[index % 7],
            alpha=1 if index < 7 else 0.5,
        )
        below = below + tonnes
    ax.set(xlabel="Year", ylabel="Landed catch (t)", ylim=(0, 1.05 * np.max(below) or 1))
    return ax


@styled
def coverage(result: Fit | Posterior, *, ax: Axes = NEW_AXES) -> Axes:
    """Which data there are in which years. A marker's area follows the amount, within its row."""
    problem, rows = problem_of(result.model), {}
    for fleet, tonnes in _catches(result).items():
        rows["catch", fleet] = pd.Series(tonnes, problem.layout.years)
    for name, samples in problem.samples.items():
        amount = samples.values.get("size", samples.values.get("total", np.ones(len(samples["year"]))))
        table = pd.DataFrame(
            {
                "fleet": np.ravel(samples.labels["fleet"]) if "fleet" in samples.labels else "",
                "year": samples["year"],
                "amount": amount,
            }
        )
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


def _population(result: Fit | Posterior) -> tuple[AgeStructuredModel, Layout, np.ndarray]:
    fit = mode_of(result)
    require(hasattr(fit.model, "fleets"), "this plot needs an age-structured model.")
    return fit.estimated, problem_of(fit.model).layout, np.array(problem_of(fit.model).layout.ages)


@styled
def growth(result: Fit | Posterior, *, ax: Axes = NEW_AXES) -> Axes:
    """Length at age, with the range of 95% of fish."""
    model, layout, ages = _population(result)
    for sex in layout.sexes:
        curve = pick(model.growth, "growth", sex=sex)
        lengths = curve.length(ages)
        law = curve.spread.distribution(lengths)
        band(ax, ages, lengths, law.icdf(0.025), law.icdf(0.975), sex)
    ax.set(xlabel=label("age"), ylabel=label("length_cm"), ylim=(0, None))
    return ax


@styled
def weight(result: Fit | Posterior, *, ax: Axes = NEW_AXES) -> Axes:
    """Weight at length."""
    model, layout, ages = _population(result)
    for sex in layout.sexes:
        lengths = np.linspace(0, pick(model.growth, "growth", sex=sex).length(ages[-1]))
        ax.plot(lengths, 1000 * pick(model.length_weight, "length_weight", sex=sex)(lengths), label=sex)
    ax.set(xlabel=label("length_cm"), ylabel=label("weight_kg"), ylim=(0, None))
    return ax


def curves_of(value: object, name: str) -> dict[str, Curve]:
    """By labels such as "trawl female from 2003"."""
    parts = {path: part for path, part, _ in leaves(value, name) if isinstance(part, Curve)}
    return {re.sub(r"\.(?=\d{4}\b)", " from ", path).replace(".", " "): part for path, part in parts.items()}


def _draw_curves(ax: Axes, curves: dict[str, Curve], by: str | None, layout: Layout, what: str) -> None:
    by = choose("basis", by, [curve.by for curve in curves.values()])
    x = np.array(layout.ages) if by == "age" else np.linspace(layout.edges[0], layout.edges[-1], 200)
    for name, curve in curves.items():
        if curve.by == by:
            ax.plot(x, curve(x), label=name)
    ax.set(xlabel=label("age" if by == "age" else "length_cm"), ylabel=what, ylim=(0, None))


@styled
def maturity(result: Fit | Posterior, by: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """The maturity ogive."""
    model, layout, _ = _population(result)
    _draw_curves(ax, curves_of(model.maturity, ""), by, layout, "Proportion mature")
    return ax


@styled
def selectivity(result: Fit | Posterior, by: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """The fleets' curves that are `by` "length" or "age"."""
    model, layout, _ = _population(result)
    curves: dict[str, Curve] = {}
    for name, fleet in model.fleets.items():
        for key, curve in curves_of(fleet.selectivity, name).items():
            # Equal curves share a line. A survey that only repeats one, or selects everything, needs none.
            twin = next(
                (each for each, other in curves.items() if type(curve) is type(other) and curve == other),
                None,
            )
            if twin and not fleet.survey:
                curves[f"{twin},\n{key}"] = curves.pop(twin)
            elif not twin and not (fleet.survey and isinstance(curve, Constant)):
                curves[key] = curve
    _draw_curves(ax, curves, by, layout, "Selectivity")
    return ax
