"""A projection under the last years' removals and year classes equals the history."""

import dataclasses

import numpy as np

import jaxassess as ja
from jaxassess.advice.basis import Basis
from jaxassess.advice.recruits import FutureRecruitment

from ..case import assert_close
from ..make.axes import LAST
from ..make.models import DRAWS, HORIZON
from ..options import aged, random_future, stock_varies

YEARS = range(LAST - HORIZON + 1, LAST + 1)


class GivenRecruitment(FutureRecruitment):
    """The same multipliers, shape (year, area or 1), in every draw. They are by stock, or under "all"."""

    values: dict[str, ja.Positive]

    def _draw(self, basis, first, years, random):
        return np.tile(self.values[basis.stock or "all"], (len(basis.vectors), 1, 1))


def check(case):
    history = case.history()
    by_fleet = {fleet: [history.wanted[year][fleet] for year in YEARS] for fleet in history.wanted[LAST]}
    classes = {
        name or "all": np.array(
            np.broadcast_arrays(*(np.atleast_1d(history.classes_in(year)[name]) for year in YEARS))
        )
        for name in history.classes_in(LAST)
    }
    plan = {"catch": by_fleet, "recruitment": GivenRecruitment(classes), "draws": DRAWS}
    names = {"ssb": "ssb" if aged(case.options) else "biomass", "biomass": "biomass", "catch": "catch"}
    names |= {"recruitment": "recruitment"} if aged(case.options) else {}

    if stock_varies(case.options):
        case.leave_out("the last years again: numbers vary in them, and a projection has their future")
    else:
        from_an_earlier_year(case, plan, names)
    if random_future(case.options):
        case.leave_out("the years to come: their deviations are drawn, and the plain loop cannot know them")
    else:
        from_the_last_year(case, plan, names, history)


def from_an_earlier_year(case, plan, names):
    """As far as that year's selectivity and retention hold."""
    earlier = dataclasses.replace(Basis.of(case.model, DRAWS), last_year=YEARS[0] - 1)
    again = ja.project(earlier, HORIZON, **plan)
    same = slice(-1 if case.options.selectivity_varies == "last_year" else None)
    for name, output in names.items():
        assert_close(
            getattr(again, name)[:, same], case.at_start.outputs[output][same], f"{name} projected again"
        )


def from_the_last_year(case, plan, names, history):
    """The history to compare with is the plain loop's."""
    future = ja.project(case.model, HORIZON, **plan)
    for year in YEARS:
        history.advance(history.wanted[year], history.classes_in(year))
    outputs = history.outputs()
    landed = "landed_catch" if aged(case.options) else "catch"
    for name, output in (names | {"depletion": "depletion", "landed_catch": landed}).items():
        assert_close(getattr(future, name), outputs[output], f"projected {name}")
    taken = [[history.removals(year + HORIZON).get(fleet, 0) for fleet in future.fleets] for year in YEARS]
    assert_close(future.catch_by_fleet, taken, "projected catch by fleet")
