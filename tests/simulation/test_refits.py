"""What a `Refit` takes from the model, and how its assessment moves on."""

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.inference.mode.peeling import fit_shorter
from jaxassess.simulation.refits import with_later_year_classes
from tests.stocks import YEARS, grid, population, simple

CURVE = ja.Logistic(3.5, 1.6, by="age")


class Steady(ja.CCAMLRRule):
    def catch_limit(self, result, split=None, **options):
        return ja.CatchAdvice(300.0, dict.fromkeys(split, 300.0 / len(split)), "", None, None)


@pytest.mark.thorough
def test_the_truth_is_the_same_for_every_procedure_and_a_split_leaves_the_fixed_catches():
    classes = ja.Deviations(2001, 2013, 0.4, 0.0)
    model = population(
        recruitment=ja.BevertonHolt(
            0.7, r0=ja.Estimate(1e6, prior=ja.LognormalByMean(1e6, 0.1)), deviations=classes
        ),
        fleets={"line": ja.Fleet(CURVE), "trawl": ja.Fleet(CURVE)},
        catch=grid(year=YEARS, fleet=["line", "trawl"], catch_t=200.0),
        advice=ja.Advice(Steady(), fixed={"trawl": 50}, recruitment=ja.LognormalRecruitment(0.0)),
    )
    options = {"years": 6, "replicates": 2, "interval": 6, "split": {"line": 1}, "progress": False}
    refitted = ja.closed_loop(model, ja.Refit(), **options)
    plain = ja.closed_loop(model, lambda seen: 300.0, fixed={"trawl": 50}, **options)
    np.testing.assert_allclose(refitted.table["catch"], 350)
    np.testing.assert_allclose(refitted.table["ssb"], plain.table["ssb"])
    assert any("`fixed`" in each for each in ja.closed_loop(model, lambda seen: 300.0, **options).warnings)


def later(classes, years):
    model = population(recruitment=ja.BevertonHolt(0.7, r0=1e6, deviations=classes))
    return with_later_year_classes(model, model, years)._variation()[0]


def test_a_held_strong_year_class_keeps_its_year_and_unseen_ones_stay_last():
    values = ja.Estimate([1.2, 0.9, 4, 1], [0.01, 0.01, 4, 1], [9, 9, 4, 1])
    moved = later(ja.YearClassStrengths(2005, 2008, values), 2).values
    assert moved.start.tolist() == [1.2, 0.9, 4, 1, 1, 1]
    assert (moved.lower < moved.upper).tolist() == [True, True, False, True, True, False]


def test_a_ramp_and_the_standardised_years_move_on():
    assert later(ja.Deviations(2001, 2012, 0.4, ramp=(2001, 2003, 2009, 2012)), 2).ramp == (
        2001,
        2003,
        2011,
        2014,
    )
    for last, moved in ((2012, 2014), (2008, 2008)):
        classes = ja.YearClassStrengths(2001, 2012, ja.Estimate(1.0, 0.01, 9), range(2001, last + 1))
        assert later(classes, 2).standardise == tuple(range(2001, moved + 1))


@pytest.mark.slow
def test_a_refit_within_a_longer_model_has_its_own_ramp():
    today = simple().set({"recruitment.deviations.ramp": (2001, 2003, 2009, 2013)})
    within = fit_shorter(with_later_year_classes(today, today, 2), today, None).fit
    assert within.objective == pytest.approx(ja.fit(today).objective, abs=1e-6)
