"""Fits to the data up to some year, on the compiled objective of the whole model."""

import dataclasses

import numpy as np

from ..biology import SimplexStrengths
from ..model import Model, Problem
from ..model.outputs import Catalogue
from ..parameters import leaves
from .fitting import Search, fit
from .result import Fit


def masked_search(model: Model, year: int, start: object = None) -> Search:
    """A search that ignores data after `year`, and holds the parameters that a shorter model lacks."""
    parameters = model._problem.parameters
    shorter = model.until(year)._problem.parameters
    kept = np.isin(parameters.names, np.array(shorter.names, dtype=str)[shorter.free])
    search = Search(Problem(model, year, kept), start, held=~kept)
    search.start[~kept] = parameters.start[~kept]
    return search


def _maskable(model: Model, year: int) -> bool:
    """Whether masks give the shorter model's objective. A simplex or a penalty changes with its length."""
    simplex = any(
        isinstance(part, SimplexStrengths) and part.last_year > year for _, part, _ in leaves(model)
    )
    return not simplex and not model.penalties


def peel(whole: Fit, year: int) -> Fit:
    """The fit of `whole.model.until(year)`."""
    shorter = whole.model.until(year)
    if not _maskable(whole.model, year):
        return fit(shorter, whole)
    masked = masked_search(whole.model, year, whole).run()
    position = {name: index for index, name in enumerate(whole.model._problem.parameters.names)}
    order = [position[name] for name in shorter._problem.parameters.names]
    axes = {
        name: {
            axis: [each for each in labels if axis != "year" or each <= year] for axis, labels in own.items()
        }
        for name, own in masked._catalogue.axes.items()
    }
    rows = (masked._catalogue.table["year"].fillna(year) <= year).to_numpy()
    return dataclasses.replace(
        masked,
        model=shorter,
        _catalogue=Catalogue(axes),
        _notes=shorter._problem.notes + shorter._warnings(Catalogue(axes).unpack(masked._outputs[rows])),
        _vector=masked._vector[order],
        _covariance=masked._covariance[np.ix_(order, order)],
        _outputs=masked._outputs[rows],
        _errors=masked._errors[rows],
    )
