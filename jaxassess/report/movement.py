"""Movement between areas and between groups, as tables and plots."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes

from ..arrays import Array
from ..biology.movement import movement_matrix
from ..inference import Fit, solution_of
from ..inference.mode.result import with_errors
from ..model import AgeStructuredModel, problem_of
from ..model.compiled.program import Inputs
from ..parameters import fill, in_year
from .items import Item, Picture, Table
from .plot.biology import fish_name
from .plot.style import NEW_AXES, band, label, styled


def _at_mode(fit: Fit, array_of: Callable[[Inputs, Array], Array]) -> list[np.ndarray]:
    """The array, and its standard errors."""
    at = partial(problem_of(fit.model).call, array_of, hastily=True)
    shape = at(solution_of(fit).vector).shape
    return [each.reshape(shape) for each in with_errors(fit, at)]


def _chances(inputs: Inputs, vector: Array) -> Float[Array, "area area #sex #age"]:
    layout, model = inputs.history.layout, cast(AgeStructuredModel, fill(inputs.template, vector))
    movement = in_year(model.movement, layout.years[-1])
    assert movement is not None  # Only a model with movement has this section.
    return movement_matrix(movement, layout.areas, layout.sexes, layout.ages)


def movement_table(fit: Fit) -> pd.DataFrame:
    """The chance of going from each area to each in the last year, with its standard error.

    There is a row for each sex, and for each run of ages, only where they differ.
    """
    layout, (chances, errors) = problem_of(fit.model).layout, _at_mode(fit, _chances)
    shape = chances.shape
    by_sex = not np.allclose(chances, chances[:, :, :1])
    rows = []
    for sex in range(shape[2] if by_sex else 1):
        changes = np.flatnonzero(abs(np.diff(chances[:, :, sex])).max((0, 1), initial=0) > 1e-9) + 1
        for ages in np.split(np.arange(len(layout.ages)), changes):
            rows += [
                {
                    "fish": fish_name(layout.sexes[sex]) if by_sex else "all",
                    "first_age": layout.ages[ages[0]],
                    "last_age": layout.ages[ages[-1]],
                    "from": layout.areas[origin],
                    "to": layout.areas[destination],
                    "chance": chances[origin, destination, sex, ages[0]],
                    "standard_error": errors[origin, destination, sex, ages[0]],
                }
                for origin, destination in np.ndindex(shape[:2])
            ]
    return pd.DataFrame(rows)


@styled
def _matrix(rows: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    areas = rows["from"].unique()
    chances = rows["chance"].to_numpy().reshape(len(areas), len(areas))
    ax.imshow(chances, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (origin, destination), chance in np.ndenumerate(chances):
        colour, size = "white" if chance > 0.6 else "black", min(9, 60 / len(areas))
        ax.text(destination, origin, f"{chance:.3f}", ha="center", va="center", color=colour, fontsize=size)
    ax.set_xticks(range(len(areas)), areas, rotation=45 * (sum(map(len, areas)) > 40))
    ax.set_yticks(range(len(areas)), areas)
    fish, first, last = rows.iloc[0][["fish", "first_age", "last_age"]]
    ax.set(xlabel="To", ylabel="From", title=f"{'' if fish == 'all' else fish + ', '}ages {first}-{last}")
    return ax


@styled
def _by_age(rows: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    fish, origin = rows.iloc[0][["fish", "from"]]
    for destination, own in rows.groupby("to", sort=False):
        ages, chances = own[["first_age", "last_age"]].to_numpy().ravel(), np.repeat(own["chance"], 2)
        ax.plot(ages, chances, label="stays" if destination == origin else f"to {destination}")
    title = f"From {origin}" + ("" if fish == "all" else f": {fish}")
    ax.set(xlabel=label("age"), ylabel="Chance", ylim=(0, 1.02), title=title)
    return ax


def movement_items(fit: Fit) -> Iterator[Item]:
    layout = problem_of(fit.model).layout
    if not getattr(fit.model, "movement", None) or len(layout.areas) < 2:
        return
    table, steps = movement_table(fit), [step.name for step in layout.cycle if step.movement]
    when = "a year" if len(steps) == 1 else f"in each of the steps {', '.join(steps)}"
    when += f", as in {layout.years[-1]}" * ("movement" in layout.varying)
    kinds = [own for _, own in table.groupby(["fish", "first_age"], sort=False)]
    if len(kinds) <= 4:
        draws = [partial(_matrix, own) for own in kinds]
    else:
        draws = [partial(_by_age, own) for _, own in table.groupby(["fish", "from"], sort=False)]
    yield Picture(f"Movement: the chance {when}, at the mode.", draws)
    telling = table.drop(columns=[name for name in ("fish", "first_age", "last_age") if len(kinds) == 1])
    yield Table(f"Movement: the chance {when}, with standard errors.", telling, folded=len(table) > 9)


def _group_changes(inputs: Inputs, vector: Array) -> Float[Array, "step sex sex age"]:
    trajectory = inputs.run(vector)[1]
    return trajectory.stock.in_period(trajectory.layout.periods[-1]).group_changes


def transition_table(fit: Fit) -> pd.DataFrame:
    """The share of each group's fish that join another in each step of the last year, with its standard error."""
    layout, (shares, errors) = problem_of(fit.model).layout, _at_mode(fit, _group_changes)
    rows = [
        {
            "step": layout.cycle[step].name,
            "from": fish_name(layout.sexes[origin]),
            "to": fish_name(layout.sexes[destination]),
            "age": age,
            "share": shares[step, origin, destination, index],
            "standard_error": errors[step, origin, destination, index],
        }
        for step, origin, destination in np.argwhere(shares.any(-1))
        if origin != destination
        for index, age in enumerate(layout.ages)
    ]
    return pd.DataFrame(rows, columns=["step", "from", "to", "age", "share", "standard_error"])


@styled
def _transition(rows: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    step, origin, destination = rows.iloc[0][["step", "from", "to"]]
    lower, upper = (np.clip(rows["share"] + z * rows["standard_error"], 0, 1) for z in (-1.96, 1.96))
    band(ax, rows["age"], rows["share"], lower, upper)
    title = f"From {origin}\nto {destination}" + f", in {step}" * bool(step)
    ax.set(xlabel=label("age"), ylabel="Share", ylim=(0, 1.02), title=title)
    return ax


def transition_items(fit: Fit) -> Iterator[Item]:
    """Migration or maturation, in a model that states it as a change of group."""
    layout = problem_of(fit.model).layout
    if not layout.change_steps or (table := transition_table(fit)).empty:
        return
    what = "Changes of group: the share that move" + f", as in {layout.years[-1]}" * bool(layout.varying)
    draws = [partial(_transition, own) for _, own in table.groupby(["step", "from", "to"], sort=False)]
    yield Picture(f"{what}, with 95% intervals.", draws, 3, 2.6)
    yield Table(f"{what}, with standard errors.", table, folded=True)
