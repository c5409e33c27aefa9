import numpy as np
import pytest

import jaxassess as ja
from tests.stocks import NO_RECAPTURES, YEARS, grid, population, production

QUIET = {"progress": False}
NO_NOISE = ja.LognormalRecruitment(0)


def series(loop, name):
    return loop.table.pivot(index="replicate", columns="year", values=name).to_numpy()


def test_a_constant_harvest_rate_with_perfect_information_reaches_the_equilibrium_yield():
    row = ja.yield_curve(population()).iloc[100]
    loop = ja.closed_loop(
        population(),
        ja.PerfectInformation(ja.RampRule(row["harvest_rate"], 0, 0)),
        150,
        1,
        recruitment=NO_NOISE,
        **QUIET,
    )
    assert series(loop, "catch")[0, -1] == pytest.approx(row["yield_t"], rel=1e-7)


def test_a_constant_catch_equals_the_projection(simple_fit):
    loop = ja.closed_loop(simple_fit, lambda seen: 500.0, 12, 25, seed=3, **QUIET)
    np.testing.assert_allclose(
        series(loop, "ssb"), ja.project(simple_fit, 12, catch=500, draws=25, seed=3).ssb[:, -12:], rtol=1e-12
    )


def test_interval_lag_limit_on_change_and_implementation_error(production_fit):
    def newest_year(seen):
        return seen.years[0] + (seen.index("cpue") > 0).sum() - 1.0 - 1950

    lagged = ja.closed_loop(
        production_fit, newest_year, 7, 400, interval=3, lag=2, implementation_sd=0.1, **QUIET
    )
    np.testing.assert_array_equal(series(lagged, "limit")[0] + 1950, [2014] * 3 + [2017] * 3 + [2020])
    ratio = series(lagged, "catch") / series(lagged, "limit")
    assert (ratio.mean(), np.log(ratio).std()) == pytest.approx((1, 0.1), abs=0.007)
    held = ja.closed_loop(production_fit, lambda seen: 0.0, 4, 1, max_change=0.2, **QUIET)
    np.testing.assert_allclose(series(held, "limit")[0], 55 * 0.8 ** np.arange(1, 5))
    assert held.summary()["catch_variability"] == pytest.approx(0.25)


def test_a_cpue_rule_steers_the_index_to_its_target_and_can_be_tuned():
    def rule(target):
        return ja.CPUERule("cpue", target, gain=0.3, trend_gain=1.0)

    options = {"years": 40, "replicates": 100, **QUIET}
    loop = ja.closed_loop(production(), rule(9.0), **options)
    assert np.median(0.01 * series(loop, "ssb")[:, -10:]) == pytest.approx(9, rel=0.05)
    target, tuned = ja.tune(production(), rule, (3, 9), risk=0.1, limit=0.4, **options)
    assert (
        tuned.summary(0.4)["risk"]
        <= 0.1
        < ja.closed_loop(production(), rule(target - 0.02), **options).summary(0.4)["risk"]
    )
    table = ja.trade_off({"cautious": loop, "tuned": tuned}, 0.4)
    assert table["mean_catch"][1] > table["mean_catch"][0]


@pytest.mark.thorough
def test_a_tag_rule_takes_about_its_share_of_the_vulnerable_biomass():
    tags = ja.BrownieTags(
        grid(year=YEARS[8:], fleet="line", count=3000), NO_RECAPTURES, max_years_at_liberty=3
    )
    model = population(
        length_edges=range(0, 131, 10),
        fleets={"line": ja.Fleet(ja.Logistic(50, 3))},
        observations={"tags": tags},
    ).simulate()
    rule = ja.TagRule("tags", 0.1, mean_weight=0.0036, natural_mortality=0.25)
    loop = ja.closed_loop(model, rule, 15, 10, **QUIET)
    perfect = ja.project(model, 15, harvest_rate=0.1, draws=1)
    assert series(loop, "catch")[:, -5:].mean() == pytest.approx(perfect.catch[0, -5:].mean(), rel=0.15)
    assert series(loop, "catch")[:, -1].std() > 0


# The thresholds put this stock where the Falklands rule works out a new catch. It keeps one that still rebuilds.
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("rule", "distinct"), [(ja.CCAMLRRule(), 3), (ja.FalklandsRule(upper_target=0.8, trigger=0.7), 2)]
)
def test_refits_start_from_todays_advice_and_then_follow_their_own_data(simple_fit, rule, distinct):
    loop = ja.closed_loop(simple_fit, ja.Refit(rule), 7, 3, interval=3, **QUIET)
    limits = series(loop, "limit")
    assert loop.failed_fits == 0
    np.testing.assert_allclose(limits[:, 0], rule.catch_limit(simple_fit, draws=200).catch_limit_t, rtol=1e-3)
    assert len(set(limits[:, -1])) >= distinct


@pytest.mark.slow
def test_refits_with_brownie_tags_and_areas(spatial_fit):
    loop = ja.closed_loop(
        spatial_fit,
        ja.Refit(ja.CCAMLRRule(), draws=100),
        5,
        2,
        interval=2,
        design={"tags": {"per_year": 900}},
        **QUIET,
    )
    assert loop.failed_fits == 0
    np.testing.assert_allclose(
        series(loop, "limit"), ja.CCAMLRRule().catch_limit(spatial_fit, draws=100).catch_limit_t, rtol=0.15
    )
