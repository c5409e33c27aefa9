"""A model's sets of year classes taken together: which are known, and which go on into later years."""

import itertools

import numpy as np

from .deviations import Deviations
from .year_classes import YearClasses

_SEEN_LATE = 3  # Years.


def known_years(variation: tuple[YearClasses, ...], first_year: int) -> dict[int, np.ndarray]:
    """For each set of year classes, by position, which of its years tell of the process of recruitment.

    They are the estimated years, or the given ones if none is estimated. Sets that end before the model's
    `first_year` only shape the initial population, so they count only if there is no other.
    """
    sets = dict(enumerate(variation))
    sets = {index: each for index, each in sets.items() if each.last_year >= first_year} or sets
    estimated = {index: each._estimated() for index, each in sets.items() if each._estimated().any()}
    return estimated or {index: np.ones(len(each.years), dtype=bool) for index, each in sets.items()}


def agree_in_early_years(whole: YearClasses, shorter: YearClasses) -> bool:
    """Whether the same values would give both the same multipliers in the years of `shorter`."""
    return whole._treats_years_as(shorter)


def continuing(variation: tuple[YearClasses, ...], first_year: int) -> list[int]:
    """The positions of the sets whose process goes on, the one known latest first.

    They are those known until within three years of the latest, since data see the last year classes late.
    Strengths that span under half of such a set of deviations are single events, not a process. Of two sets
    that follow one another, only the later goes on.
    """
    years = {
        index: variation[index].years[known] for index, known in known_years(variation, first_year).items()
    }
    order = sorted(years, key=lambda index: -years[index][-1])
    recent = [index for index in order if years[index][-1] >= years[order[0]][-1] - _SEEN_LATE]
    spans = {index: len(years[index]) for index in recent if isinstance(variation[index], Deviations)}
    recent = [
        index for index in recent if index in spans or 2 * len(years[index]) > max(spans.values(), default=0)
    ]
    replaced = {
        earlier
        for later, earlier in itertools.combinations(recent, 2)
        if years[later][0] >= years[earlier][-1] < years[later][-1]
    }
    return [index for index in recent if index not in replaced]


def _moving(variation: tuple[YearClasses, ...], first_year: int) -> list[int]:
    return [
        index
        for index in continuing(variation, first_year)
        if variation[index]._estimated().any() and variation[index].last_year >= first_year
    ]


def moved_on(variation: tuple[YearClasses, ...], years: int, first_year: int) -> tuple[YearClasses, ...]:
    """Year classes as an assessment would estimate them `years` later, in a model that starts in `first_year`."""
    moving = _moving(variation, first_year)
    return tuple(each._moved_on(years) if index in moving else each for index, each in enumerate(variation))


def moving_years(variation: tuple[YearClasses, ...], first_year: int) -> list[int]:
    """The estimated years of the sets that `moved_on` lengthens."""
    sets = [variation[index] for index in _moving(variation, first_year)]
    return [int(year) for each in sets for year in each.years[each._estimated()]]
