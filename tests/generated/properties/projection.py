"""A projection under the last years' removals and year classes equals the history."""

import dataclasses

import numpy as np

import jaxassess as ja
from jaxassess.advice.basis import Basis
from jaxassess.advice.recruits import FutureRecruitment

from ..case import assert_close
from ..make.axes import LAST
from ..make.models import DRAWS, HORIZON
from ..options import aged

YEARS = range(LAST - HORIZON + 1, LAST + 1)


class GivenRecruitment(FutureRecruitment):
    """The same multipliers, shape (year, area or 1), in every draw."""

    values: ja.Positive

    def _draw(self, basis, first, years, random):
        return np.tile(self.values, (len(basis.vectors), 1, 1))


def check(case):
    history = case.history()
    by_fleet = {fleet: [history.wanted[year][fleet] for year in YEARS] for fleet in history.wanted[LAST]}
    classes = np.array(
        np.broadcast_arrays(*(np.atleast_1d(history.multipliers.get(year, 1.0)) for year in YEARS))
    )
    plan = {"catch": by_fleet, "recruitment": GivenRecruitment(classes), "draws": DRAWS}
    names = {"ssb": "ssb" if aged(case.options) else "biomass", "biomass": "biomass", "catch": "catch"}
    names |= {"recruitment": "recruitment"} if aged(case.options) else {}

    # From an earlier year, as far as that year's selectivity holds.
    earlier = dataclasses.replace(Basis.of(case.model, DRAWS), last_year=YEARS[0] - 1)
    again = ja.project(earlier, HORIZON, **plan)
    same = slice(-1 if case.options.selectivity_varies == "last_year" else None)
    for name, output in names.items():
        assert_close(
            getattr(again, name)[:, same], case.at_start.outputs[output][same], f"{name} projected again"
        )

    # From the last year, where the history to compare with is the plain loop's.
    future = ja.project(case.model, HORIZON, **plan)
    for year, multiplier in zip(YEARS, classes, strict=True):
        history.advance(history.wanted[year], multiplier.squeeze())
    outputs = history.outputs()
    landed = "landed_catch" if aged(case.options) else "catch"
    for name, output in (names | {"depletion": "depletion", "landed_catch": landed}).items():
        assert_close(getattr(future, name), outputs[output], f"projected {name}")
    taken = [[history.removals(year + HORIZON).get(fleet, 0) for fleet in future.fleets] for year in YEARS]
    assert_close(future.catch_by_fleet, taken, "projected catch by fleet")
