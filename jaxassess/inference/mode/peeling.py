"""Fits to the data up to some year. Where masks can do it, they use the compiled objective of the whole model."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...biology import SimplexStrengths
from ...biology.variation import agree_in_early_years
from ...model import Model, Problem, problem_of, variation_of
from ...model.base import with_year_classes_of
from ...model.outputs import Catalogue
from ...model.shortening import with_blocks_until
from ...parameters import varyings_in
from .result import Fit
from .search import Search


class Peel(NamedTuple):
    """The `fit` of a shorter model, and that stock carried through the whole model's later catches.

    `problem` has all the whole model's years, and `vector` holds the fit's values in its order.
    """

    fit: Fit
    problem: Problem
    vector: np.ndarray


def _classes_until(shorter: Model) -> int:
    """The last year that has a year class of its own."""
    first = problem_of(shorter).layout.years[0]
    return max((each.last_year for each in variation_of(shorter)), default=first - 1)


def _maskable(whole: Model, shorter: Model) -> bool:
    """Whether masks on the whole model give the shorter one's objective and outputs."""
    carried = with_blocks_until(whole, problem_of(shorter).layout.years[-1])
    ends = [(each.first_year, each.last_year) for each in variation_of(shorter)]
    masked_ends = [
        (each.first_year, min(each.last_year, _classes_until(shorter))) for each in variation_of(whole)
    ]
    # A simplex's shares, and a penalty, change with the number of years.
    simplex = any(
        isinstance(each, SimplexStrengths) and each.last_year > _classes_until(shorter)
        for each in variation_of(whole)
    )
    # A mask would condition a joint prior on later elements that are held, which the shorter model lacks.
    conditioned = any(
        getattr(each.prior, "event_shape", ()) and (each.lower == each.upper).any()
        for each in problem_of(whole).parameters.estimates.values()
    )
    return (
        not conditioned
        and not problem_of(whole).has_states
        and ends == masked_ends
        and all(
            agree_in_early_years(each, own)
            for each, own in zip(variation_of(whole), variation_of(shorter), strict=True)
        )
        and not simplex
        and not any(each.deviations for each in varyings_in(whole))
        and not (whole.penalties or shorter.penalties)
        and list(whole.observations) == list(shorter.observations)
        and all(carried.observations[name] is each for name, each in whole.observations.items())
        and set(problem_of(shorter).parameters.names) <= set(problem_of(whole).parameters.names)
    )


def _masked_search(whole: Model, shorter: Model, start: Fit | None) -> Search:
    """A search that ignores the later data, and holds the parameters that the shorter model does not estimate."""
    parameters, own = problem_of(whole).parameters, problem_of(shorter).parameters
    kept = np.isin(parameters.names, np.array(own.names, dtype=str)[own.free])
    problem = Problem(whole, problem_of(shorter).layout.years[-1], kept)
    problem.inputs = problem.inputs.with_data(classes_until=np.array(float(_classes_until(shorter))))
    search = Search(problem, start, held=~kept)
    given = dict(zip(parameters.names, parameters.start, strict=True)) | dict(
        zip(own.names, own.start, strict=True)
    )
    search.start[~kept] = np.array([given[name] for name in parameters.names])[~kept]
    return search


def _as_fit_of(shorter: Model, masked: Fit) -> Fit:
    year = problem_of(shorter).layout.years[-1]
    position = {name: index for index, name in enumerate(problem_of(masked.model).parameters.names)}
    order = [position[name] for name in problem_of(shorter).parameters.names]
    catalogue = Catalogue(
        {
            name: {
                axis: [each for each in labels if axis != "year" or int(each) <= year]
                for axis, labels in own.items()
            }
            for name, own in masked._catalogue.axes.items()
        }
    )
    rows = (masked._catalogue.table["year"].fillna(year) <= year).to_numpy()
    # The whole model's cautions are on the same biology, and need no new compilation.
    cautions = problem_of(masked.model).cautions(masked._vector)
    return dataclasses.replace(
        masked,
        model=shorter,
        _catalogue=catalogue,
        _notes=problem_of(shorter).warnings(catalogue.unpack(masked._outputs[rows]), cautions),
        _vector=masked._vector[order],
        _covariance=masked._covariance[np.ix_(order, order)],
        _outputs=masked._outputs[rows],
        _errors=masked._errors[rows],
    )


def fit_shorter(
    whole: Model,
    shorter: Model,
    start: Fit | None,
    standard_errors: bool = False,
    stated_from: int | None = None,
) -> Peel:
    """Fit `shorter`, which is `whole` up to some year and may estimate fewer of its year classes.

    What a `Varying` states of the years from `stated_from` stays in the stock that is carried on.
    """
    carried = with_blocks_until(whole, problem_of(shorter).layout.years[-1], stated_from)
    if _maskable(whole, shorter):
        search = _masked_search(whole, shorter, start)
        masked = search.run(standard_errors)
        fit = _as_fit_of(shorter, masked)
        if carried is whole:  # Otherwise its later years would have blocks that the shorter model lacks.
            return Peel(fit, search.problem, masked._vector)
    else:
        fit = Search(problem_of(shorter), start).run(standard_errors)
    problem = problem_of(with_year_classes_of(carried, shorter, penalties={}))
    return Peel(fit, problem, problem.parameters.match(problem_of(shorter).parameters, fit._vector))


def peel(whole: Fit, year: int, standard_errors: bool = True) -> Peel:
    """The fit of `whole.model.until(year)`, starting from `whole`."""
    return fit_shorter(whole.model, whole.model.until(year), whole, standard_errors)
