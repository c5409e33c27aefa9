"""What a report draws of a state-space model alone."""

import numpy as np
from matplotlib.axes import Axes

from ...inference import Fit
from ...model import problem_of
from .fits import tables_of
from .style import BLUE, NEW_AXES, RED, label, styled


@styled
def f_at_age(fit: Fit, *, ax: Axes = NEW_AXES) -> Axes:
    """A line for each F, with the ages that share it."""
    layout, f = problem_of(fit.model).layout, fit.outputs["f_at_age"]
    _, first, state = np.unique(f, axis=1, return_index=True, return_inverse=True)
    for column in sorted(first[f[0, first] > 0]):
        ages = np.array(layout.ages)[state.ravel() == state.ravel()[column]]
        ax.plot(layout.years, f[:, column], label=f"age {', '.join(map(str, ages))}")
    ax.set(xlabel="Year", ylabel="F (per year)", ylim=(0, None))
    return ax


@styled
def one_step_bubbles(fit: Fit, observation: str, *, ax: Axes = NEW_AXES) -> Axes:
    """One-step-ahead residuals by year and age."""
    table = tables_of(fit)[0].dropna(subset="quantile")
    table = table[table["observation"] == observation]
    ages = table["age"].fillna(0) if "age" in table else 0 * table["year"]
    colours = np.where(table["quantile"] > 0, BLUE, RED).tolist()
    ax.scatter(table["year"], ages, 30 * table["quantile"].abs(), colours, alpha=0.6, linewidths=0)
    has_ages = bool("age" in table and table["age"].notna().any())
    ax.set(
        title=observation,
        xlabel="Year",
        ylabel=label("age") * has_ages,
        yticks=np.unique(ages)[: has_ages * len(ages)],
    )
    ax.margins(y=0.1)
    return ax
