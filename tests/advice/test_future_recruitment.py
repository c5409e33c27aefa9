"""Projections continue the model's own process of recruitment."""

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.biology.variation import moved_on
from tests.stocks import population


def multipliers(deviations, recruitment=None, **changes):
    model = population(recruitment=ja.MeanRecruitment(r0=1e6, deviations=deviations), **changes)
    return ja.project(model, 20, catch=0, recruitment=recruitment).recruitment[:, -20:] / 1e6


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_areas_keep_their_correlation(correlation):
    areas = ("a", "b", "c", "d")
    drawn = multipliers(
        ja.Deviations(2001, 2015, 0.5, areas=areas, area_correlation=correlation),
        areas=areas,
        fleets={"line": ja.Fleet(ja.Logistic(3.5, 1.6, by="age"), "a")},
        catch={"year": [2000], "catch_t": [1.0]},
    )
    variance = (np.expm1(0.25) + 3 * np.expm1(0.25 * correlation)) / 4
    assert (drawn.mean(), drawn.std()) == pytest.approx((1, np.sqrt(variance)), rel=0.03)


def test_autocorrelation_goes_on_from_the_last_estimate_with_the_models_bias_correction():
    values = ja.Estimate(np.append(np.zeros(12), 0.8))
    logs = np.log(
        multipliers(ja.Deviations(2001, 2013, 0.4, values, autocorrelation=0.7, bias_correction=0.5))
    )
    ahead = np.arange(3, 23)
    np.testing.assert_allclose(logs.mean(0), 0.8 * 0.7**ahead - 0.5 * 0.4**2 / 2, atol=0.04)
    np.testing.assert_allclose(logs.std(0), 0.4 * np.sqrt(1 - 0.49**ahead), rtol=0.08)


def test_year_classes_that_are_held_say_nothing_of_the_variation():
    estimated = np.exp(0.9 * np.sin(2.0 * np.arange(6)))
    free = np.pad(np.ones(6, dtype=bool), 5)
    values = ja.Estimate(
        np.pad(estimated, 5, constant_values=1), np.where(free, 0.01, 1), np.where(free, 20, 1)
    )
    classes = ja.YearClassStrengths(2000, 2015, values)
    assert np.log(multipliers(classes)).std() == pytest.approx(np.log(estimated).std(ddof=1), rel=0.02)
    np.testing.assert_allclose(
        np.unique(multipliers(classes, ja.ResampledRecruitment()).round(9)), np.sort(estimated)
    )


WIDE = np.exp(0.8 * np.sin(2.0 * np.arange(12)))
NARROW = np.array([1.02, 0.98, 1.01])


def strengths(first_year, values):
    return ja.YearClassStrengths(first_year, first_year + len(values) - 1, ja.Estimate(values, 0.01, 20))


@pytest.mark.parametrize(
    ("sets", "sd"),
    [
        ([strengths(2001, WIDE), strengths(2013, NARROW)], np.log(np.append(WIDE, NARROW)).std(ddof=1)),
        ([ja.Deviations(1990, 1999, 0.1), ja.Deviations(2000, 2015, 0.6, 0.0)], 0.6),
        ([ja.Deviations(2001, 2013, 0.6), ja.Deviations(2005, 2015, 0.2)], np.hypot(0.6, 0.2)),
        ([ja.Deviations(2000, 2005, 0.9), ja.Deviations(2005, 2015, 0.3)], 0.3),
        ([ja.Deviations(2000, 2013, 0.2), ja.Deviations(2007, 2012, 0.8)], np.hypot(0.8, 0.2)),
        ([ja.Deviations(2000, 2007, 0.8), ja.Deviations(2000, 2014, 0.3)], 0.3),
        ([ja.Deviations(2001, 2013, 0.8), strengths(2014, np.ones(1))], 0.8),
        ([ja.Deviations(2001, 2015, 0.8), strengths(2014, np.ones(1))], 0.8),
    ],
    ids=[
        "consecutive strengths",
        "initial cohorts",
        "side by side",
        "one after another",
        "short beside long",
        "ended long ago",
        "a last strength",
        "one strength beside",
    ],
)
def test_several_sets_of_year_classes(sets, sd):
    assert np.log(multipliers(sets)).std() == pytest.approx(sd, rel=0.02)


def test_a_set_that_stops_is_named_unless_an_sd_is_given():
    sets = [ja.Deviations(2000, 2007, 0.8), ja.Deviations(2000, 2014, 0.3)]
    model = population(recruitment=ja.MeanRecruitment(r0=1e6, deviations=sets))
    for result in (
        ja.project(model, 20, catch=0),
        ja.closed_loop(model, lambda seen: 0.0, years=2, replicates=2, progress=False),
    ):
        assert "year classes of 2000-2014, and not those of 2000-2007" in str(result.warnings)
    assert not ja.project(model, 20, catch=0, recruitment=ja.LognormalRecruitment(0.5)).warnings


def test_a_held_year_class_is_not_standardised_when_an_assessment_moves_on():
    values = ja.Estimate([1, 1, 1, 1.5], [0.1, 0.1, 0.1, 1.5], [9, 9, 9, 1.5])
    (later,) = moved_on((ja.YearClassStrengths(2010, 2013, values, (2010, 2011, 2012)),), 2, 2000)
    assert later.standardise == (2010, 2011, 2012, 2014, 2015)


def test_a_users_own_recruitment_draws_by_position():
    class Poor(ja.LognormalRecruitment):
        def _draw(self, basis, first, years, random):
            return np.tile(1 / (first + np.arange(years)), (len(basis.vectors), 1))

    np.testing.assert_allclose(multipliers(ja.Deviations(2001, 2013, 0.4), Poor())[0], 1 / np.arange(16, 36))
