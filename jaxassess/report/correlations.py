"""The correlations between parameters."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..inference import Fit, solution_of
from ..model import problem_of
from .items import Item, Picture, Table
from .plot.style import NEW_AXES, styled

_MOST_DRAWN, _MOST_LISTED = 30, 15
_LONGEST_NAME = 44


def correlations(fit: Fit) -> pd.DataFrame:
    """From the inverse Hessian, without random effects or the parameters that have no standard error."""
    parameters, covariance = problem_of(fit.model).parameters, solution_of(fit).covariance
    names = np.array(parameters.names, dtype=str)
    kept = (np.diag(covariance) > 0) & ~parameters.random & ~np.isin(names, fit.at_bound + fit.flat)
    errors = np.sqrt(np.diag(covariance)[kept])
    return pd.DataFrame(covariance[np.ix_(kept, kept)] / np.outer(errors, errors), names[kept], names[kept])


@styled
def _matrix(table: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    numbers = np.arange(1, len(table) + 1)
    names = [
        name if len(name) <= _LONGEST_NAME else "..." + name[3 - _LONGEST_NAME :] for name in table.index
    ]
    cells = ax.imshow(table, cmap="RdBu", vmin=-1, vmax=1, aspect="auto")
    ax.figure.colorbar(cells, ax=ax, label="Correlation")
    ax.set_xticks(numbers - 1, map(str, numbers), fontsize=7)
    ax.set_yticks(numbers - 1, [f"{name}  {number}" for number, name in enumerate(names, 1)], fontsize=8)
    return ax


def correlation_items(fit: Fit) -> Iterator[Item]:
    if len(table := correlations(fit)) < 2:
        return
    values = table.to_numpy()
    strongest = abs(values - np.eye(len(table))).max(1)
    drawn = np.sort(np.argsort(-strongest, kind="stable")[:_MOST_DRAWN])
    which = f", for the {len(drawn)} of {len(table)} that have the strongest" * (len(drawn) < len(table))
    yield Picture(
        f"Correlations between parameters at the mode{which}.",
        [partial(_matrix, table.iloc[drawn, drawn])],
        1 if len(drawn) > 8 else 2,
        1.4 + 0.15 * len(drawn),
    )
    first, second = np.triu_indices(len(table), 1)
    listed = np.argsort(-abs(values[first, second]), kind="stable")[:_MOST_LISTED]
    first, second = first[listed], second[listed]
    pairs = {
        "parameter": table.index[first],
        "with": table.index[second],
        "correlation": values[first, second],
    }
    yield Table("The strongest correlations.", pd.DataFrame(pairs), folded=True)
