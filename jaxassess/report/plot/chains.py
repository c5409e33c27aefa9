"""The posterior's draws."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...errors import require
from ...inference import Posterior, chains_of, solution_of
from ...model import problem_of, variation_of
from ...parameters import leaves
from .style import BLUE, COLOURS, GREY, NEW_AXES, RED, choose, label, rule, styled


def _draws(result: Posterior, name: str | None) -> tuple[str, np.ndarray, int | None]:
    require(isinstance(result, Posterior), "this plot needs a posterior.")
    names = problem_of(result.model).parameters.names
    name = choose("parameter or quantity", name, [*result.parameters["name"], *result.quantities["name"]])
    if name in names:
        return name, chains_of(result).vectors[..., names.index(name)], names.index(name)
    return name, chains_of(result).outputs[..., solution_of(result.fit).catalogue.position(name)], None


@styled
def trace(result: Posterior, name: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """Each chain's path for a parameter, or for a quantity in the last year."""
    name, draws, _ = _draws(result, name)
    ax.plot(draws.T, linewidth=0.4, alpha=0.8)
    ax.set(xlabel="Draw", title=label(name))
    return ax


def _log_prior(result: Posterior, index: int, x: np.ndarray) -> np.ndarray | None:
    """None where the prior is the model's own process error."""
    parameters = problem_of(result.model).parameters
    name, slot = next(
        (name, slot) for name, slot in parameters.slots.items() if slot.span.start <= index < slot.span.stop
    )
    estimate = parameters.estimates[name]
    if estimate.prior is None:
        varying = any(
            getattr(part, "start", None) is estimate.start
            for each in variation_of(result.model)
            for _, part, _ in leaves(each)
        )
        return None if (varying and slot.shape) or estimate.random else np.zeros(len(x))
    values = x.reshape(-1, *[1] * len(slot.shape)) * np.ones(slot.shape)
    return np.asarray(estimate.prior.log_prob(values)).reshape(len(x), -1)[:, index - slot.offset]


@styled
def posterior(result: Posterior, name: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """A histogram of the draws, with the prior's shape (dashed) and the mode (dotted)."""
    name, draws, index = _draws(result, name)
    heights, edges, _ = ax.hist(draws.ravel(), 30, density=True, color=BLUE, alpha=0.6)
    if index is not None:
        parameters, reach = problem_of(result.model).parameters, 0.3 * np.ptp(edges)
        x = np.linspace(
            max(edges[0] - reach, parameters.lower[index]),
            min(edges[-1] + reach, parameters.upper[index]),
            200,
        )[1:-1]
        if (log_density := _log_prior(result, index, x)) is not None:
            shape = np.exp(np.nan_to_num(log_density - np.nanmax(log_density), nan=-np.inf))
            ax.plot(x, shape / np.trapezoid(shape, x), "--", color=RED)
        ax.axvline(solution_of(result.fit).vector[index], color=GREY, linestyle=":", linewidth=1)
    ax.set(title=label(name), yticks=[], ylim=(0, 1.15 * np.max(heights)), ylabel="Density")
    ax.locator_params("x", nbins=4)
    return ax


@styled
def chain_tests(table: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    """Geweke's score for each parameter and chain; crosses mark chains that fail the stationarity test."""
    position = pd.factorize(table["name"])[0] + 1
    for passed, marker, colour in ((True, "o", COLOURS[0]), (False, "x", RED)):
        own = table["stationary"] == passed
        ax.plot(
            position[own],
            table["geweke"][own],
            marker,
            color=colour,
            markersize=3 if passed else 5,
            label="stationary" if passed else "not stationary",
        )
    for level in (-1.96, 1.96):
        rule(ax, level)
    ax.set(xlabel="Parameter number", ylabel="Geweke z")
    return ax
