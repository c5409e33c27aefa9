"""Landed catch and total removals. The stock here lands 400 t a year, and loses half as much again unseen."""

import dataclasses

import numpy as np
import pytest

import jaxassess as ja
from tests.stocks import NO_RECAPTURES, YEARS, expected, grid, population

CURVE = ja.Logistic(3.5, 1.6, by="age")


def unreported(**changes):
    fleets = {"line": ja.Fleet(CURVE, illegal_catch=0.2, depredation=0.3)}
    return population(**{"fleets": fleets, "catch": grid(year=YEARS[:-1], catch_t=400.0)} | changes)


def test_the_last_catch_is_the_removals_of_the_last_year_with_catches():
    future = ja.project(unreported(), 3, rule=lambda status: status.last_catch, draws=1)
    loop = ja.closed_loop(unreported(), lambda seen: seen.last_catch, 3, 1, progress=False).table
    np.testing.assert_allclose([future.catch[0, -3:], loop["catch"], loop["limit"]], 600)
    np.testing.assert_allclose([future.landed_catch[0, -3:], loop["landed_catch"]], 400)


def test_advice_gives_both_amounts():
    advice = ja.CCAMLRRule().catch_limit(unreported(), draws=1)
    all_landed = population(catch=grid(year=YEARS[:-1], catch_t=600.0))
    total = ja.CCAMLRRule().catch_limit(all_landed, draws=1).catch_limit_t
    assert (advice.catch_limit_t, advice.total_removals_t) == pytest.approx((total, total))
    assert advice.landed_catch_limit_t == pytest.approx(total / 1.5)
    assert f"{total:,.0f} t of total removals, of which {total / 1.5:,.0f} t may be landed" in repr(advice)


def test_the_falklands_rule_starts_from_the_removals_and_says_how_it_read_a_given_catch():
    rule = ja.FalklandsRule(upper_target=0.4, years_above=30)
    advice = rule.catch_limit(unreported(), draws=1)
    assert (advice.catch_limit_t, advice.landed_catch_limit_t) == pytest.approx((600, 400))
    given = ja.FalklandsRule(400, upper_target=0.4, years_above=30).catch_limit(unreported(), draws=1)
    assert "If it is the landed limit, give 600" in given.warnings[-1]


@pytest.mark.parametrize("fishing", [ja.HarvestRates(), ja.Baranov()])
@pytest.mark.parametrize("kind", [ja.RecaptureCounts, ja.BrownieTags])
def test_fish_that_are_not_seen_return_no_tags(kind, fishing):
    tags = kind(grid(year=YEARS[5:8], fleet="line", count=1000), NO_RECAPTURES, max_years_at_liberty=3)
    shared = {"observations": {"tags": tags}, "fishing": fishing, "length_edges": range(0, 131, 10)}
    partly_seen = expected(unreported(**shared), "tags")
    all_seen = expected(
        unreported(**shared).set(
            {
                "fleets.line.illegal_catch": 0.0,
                "fleets.line.depredation": 0.0,
                "catch": grid(year=YEARS[:-1], catch_t=600.0),
            }
        ),
        "tags",
    )
    recaptured = all_seen["year"] > 0
    np.testing.assert_allclose(partly_seen["expected"][recaptured], all_seen["expected"][recaptured] / 1.5)


@pytest.mark.thorough
def test_a_rule_at_the_harvest_rate_of_msy_settles_at_msy_under_continuous_fishing():
    model = population(fishing=ja.Baranov())
    points = ja.reference_points(model).set_index("name")["estimate"]
    future = ja.project(model, 200, rule=ja.RampRule(points["harvest_rate_msy"], 0, 0), draws=1)
    assert (future.catch[0, -1], future.ssb[0, -1]) == pytest.approx(
        (points["msy"], points["ssb_msy"]), rel=1e-6
    )


def with_bycatch(line_years=YEARS):
    catch = [(year, "line", 400.0) for year in line_years] + [(year, "trawl", 100.0) for year in YEARS]
    return unreported(
        fleets={"line": ja.Fleet(CURVE, depredation=0.5), "trawl": ja.Fleet(CURVE)},
        catch=dict(zip(("year", "fleet", "catch_t"), zip(*catch, strict=True), strict=True)),
    )


def test_a_users_advice_lands_the_share_of_the_fleets_that_its_limit_covers():
    future = ja.project(with_bycatch(), 2, catch=300, fixed={"trawl": 300}, draws=1)
    advice = ja.CatchAdvice(300, {"line": 300, "trawl": 300}, "Mine.", future, None)
    assert advice.landed_catch_limit_t == pytest.approx(200)
    assert dataclasses.replace(advice, catch_limit_t=600).landed_catch_limit_t == pytest.approx(500)
    buffered = dataclasses.replace(advice, catch_limit_t=150, by_fleet={"line": 150, "trawl": 300})
    assert (buffered.landed_catch_limit_t, buffered.total_removals_t) == pytest.approx((100, 450))
    assert "landed part is unknown" in repr(dataclasses.replace(advice, projection=None))


@pytest.mark.parametrize(("last", "current", "said"), [(2014, 600, "the year before"), (2005, 0, "zero")])
def test_the_catch_in_force_is_not_that_of_a_fleet_long_gone(last, current, said):
    rule = ja.FalklandsRule(upper_target=0.4, years_above=30)
    advice = rule.catch_limit(with_bycatch(range(2000, last + 1)), fixed={"trawl": 100}, draws=1)
    assert advice.catch_limit_t == pytest.approx(current)
    assert any("caught nothing in 2015" in each and said in each for each in advice.warnings)
