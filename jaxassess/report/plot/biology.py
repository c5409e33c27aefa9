"""Growth, weight, maturity and selectivity. Whatever varies by year is shown as in the last."""

import re

import numpy as np
from matplotlib.axes import Axes

from ...biology import Constant, Curve
from ...biology.curves import curves_in
from ...dynamics import Layout
from ...dynamics.size import Size
from ...dynamics.sized_curves import reduced_to_age
from ...errors import require
from ...inference import Fit, Posterior
from ...model import AgeStructuredModel, problem_of
from ...parameters import in_year, pick
from ...parameters.later_options import options_of
from .style import COLOURS, NEW_AXES, band, choose, label, mode_of, styled


def _population(result: Fit | Posterior) -> tuple[AgeStructuredModel, Layout, np.ndarray]:
    fit = mode_of(result)
    require(hasattr(fit.model, "fleets"), "this plot needs an age-structured model.")
    layout = problem_of(fit.model).layout
    model = reduced_to_age(in_year(fit.estimated, layout.years[-1]), layout)
    return model, layout, np.array(layout.ages)


def fish_name(fish: str) -> str:
    return fish.removesuffix("/all").replace("/", " ")


@styled
def growth(result: Fit | Posterior, *, ax: Axes = NEW_AXES) -> Axes:
    """Length at age, with the range of 95% of fish."""
    model, layout, ages = _population(result)
    for sex in layout.sexes:
        size = Size(model, layout, sex, 0.0)
        if options_of(model).length_at_age is None:
            law = size.spread.distribution(size.lengths)
            lower, upper = law.icdf(0.025), law.icdf(0.975)
        else:
            below = np.pad(np.cumsum(size.bins(), 1), ((0, 0), (1, 0)))
            lower, upper = np.transpose([np.interp([0.025, 0.975], each, layout.edges) for each in below])
        band(ax, ages, size.lengths, lower, upper, fish_name(sex))
    ax.set(xlabel=label("age"), ylabel=label("length_cm"), ylim=(0, None))
    return ax


@styled
def weight(result: Fit | Posterior, *, ax: Axes = NEW_AXES) -> Axes:
    """Weight at length; or at age, if the model is given that."""
    model, layout, ages = _population(result)
    for sex in layout.sexes:
        size = Size(model, layout, sex, 0.0)
        if options_of(model).weight_at_age is None:
            lengths = np.linspace(0, size.lengths[-1])
            ax.plot(lengths, 1000 * size.length_weight(lengths), label=fish_name(sex))
        else:
            ax.plot(ages, 1000 * size.weight(), label=fish_name(sex))
    basis = "length_cm" if options_of(model).weight_at_age is None else "age"
    ax.set(xlabel=label(basis), ylabel=label("weight_kg"), ylim=(0, None))
    return ax


def curves_of(value: object, name: str) -> dict[str, Curve]:
    """By labels such as "trawl female from 2003"."""
    parts = curves_in(value, name)
    return {re.sub(r"\.(?=\d{4}\b)", " from ", path).replace(".", " "): part for path, part in parts.items()}


def _draw_curves(ax: Axes, curves: dict[str, Curve], by: str | None, layout: Layout, what: str) -> None:
    by = choose("basis", by, [curve.by for curve in curves.values()])
    x = np.array(layout.ages) if by == "age" else np.linspace(layout.edges[0], layout.edges[-1], 200)
    shown = {name: curve for name, curve in curves.items() if curve.by == by}
    for name, curve in shown.items():
        (line,) = ax.plot(x, curve(x), label=name)
        if name.endswith(" retention") and len(shown) <= len(COLOURS):
            line.set_linestyle("--")
    ax.set(xlabel=label("age" if by == "age" else "length_cm"), ylabel=what, ylim=(0, None))


@styled
def maturity(result: Fit | Posterior, by: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """The maturity ogive; or spawning output at age, if the maturity is 1 and the fecundity holds both."""
    model, layout, ages = _population(result)
    if (
        model.fecundity is not None
        and isinstance(model.maturity, float | np.ndarray)
        and np.all(model.maturity == 1)
    ):
        ax.plot(ages, Size(model, layout, layout.sexes[0], 0.0).spawning_output())
        ax.set(xlabel=label("age"), ylabel="Spawning output of a fish", ylim=(0, None))
        return ax
    curves = curves_of(model.maturity, "")
    for sex in layout.sexes:
        if not isinstance(given := pick(model.maturity, "maturity", sex=sex), Curve):
            curves[fish_name(sex) if isinstance(model.maturity, dict) else ""] = Constant(
                scale=np.asarray(given)
            )
    _draw_curves(ax, curves, by, layout, "Proportion mature")
    return ax


def _shared_label(users: dict[str, list[str]]) -> str:
    """From the fleets that use a curve for each kind of fish or block, as "trawl, line: female from 2003"."""
    return "; ".join(
        f"{', '.join(fleets)}{':' * (len(fleets) > 1)} {when}" if when else ", ".join(fleets)
        for when, fleets in users.items()
    )


def fleet_curves(result: Fit | Posterior) -> dict[str, Curve]:
    """Selectivity and retention, by label."""
    shared: list[tuple[Curve, dict[str, list[str]]]] = []  # Equal curves have one line, for all their fleets.
    retention: dict[str, Curve] = {}
    for name, fleet in _population(result)[0].fleets.items():
        for key, curve in curves_of(fleet.selectivity, name).items():
            if key != name and isinstance(curve, Constant) and not np.any(curve.scale):
                continue  # Fish that this fleet never meets.
            users = next((own for other, own in shared if type(curve) is type(other) and curve == other), {})
            if not users:
                shared.append((curve, users))
            users.setdefault(key[len(name) :].strip(), []).append(name)
        retention |= {
            f"{key} retention": curve for key, curve in curves_of(options_of(fleet).retention, name).items()
        }
    return {_shared_label(users): curve for curve, users in shared} | retention


@styled
def selectivity(result: Fit | Posterior, by: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """The fleets' curves that are `by` "length" or "age". Retention is dashed."""
    curves = fleet_curves(result)
    # A survey of all the fish has a level curve by age, which is not the one to show first.
    bases = [curve.by for curve in sorted(curves.values(), key=lambda curve: isinstance(curve, Constant))]
    _draw_curves(ax, curves, choose("basis", by, bases), _population(result)[1], "Selectivity")
    return ax


@styled
def some_selectivities(curves: dict[str, Curve], layout: Layout, *, ax: Axes = NEW_AXES) -> Axes:
    """Some of `fleet_curves`, all by length or all by age."""
    _draw_curves(ax, curves, None, layout, "Selectivity")
    return ax
