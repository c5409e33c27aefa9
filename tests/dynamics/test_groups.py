"""Stocks and groups, against the models that they must equal."""

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.simulation.process_error import with_deviations_freed
from tests import stocks
from tests.stocks import YEARS, grid, population

SEASONS = (ja.Step("spring", 0.5, recruitment=True, spawning=0.0), ja.Step("autumn", 0.5, ageing=True))


def assert_same(found, wanted, names=("ssb0", "ssb", "biomass", "recruitment", "harvest_rate")):
    found, wanted = found.outputs(), wanted.outputs()
    for name in names:
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-10, err_msg=name)


@pytest.mark.thorough
def test_identical_stocks_and_growth_groups_collapse_to_one():
    releases = grid(year=YEARS[3:6], area="west", length_cm=[40, 50], count=200)
    counts = ja.RecaptureCounts(releases, stocks.NO_RECAPTURES)
    one = stocks.spatial().set({"observations.counts": counts}).simulate()
    one = one.set(
        {"recruitment.deviations": ja.Deviations(1995, 2013, 0.3, 0.4 * np.sin(np.arange(19))), "r0": 1e6}
    )
    halves = {
        name: one.set({"recruitment.r0": r0}).recruitment for name, r0 in (("north", 3e5), ("south", 7e5))
    }
    groups = {"fast": ja.Group(1, stock="north"), "slow": ja.Group(3, stock="north"), "south": ja.Group()}
    split = one.set({"recruitment": halves, "groups": groups})
    assert_same(split, one, ("ssb0", "ssb_by_area", "biomass", "recruitment_multiplier", "harvest_rate"))
    for name in one.observations:
        assert float(split.components()[name]) == pytest.approx(float(one.components()[name]), rel=1e-9)
    np.testing.assert_allclose(split.outputs()["ssb_by_stock"], np.outer(one.outputs()["ssb"], [0.3, 0.7]))


@pytest.mark.thorough
def test_stocks_that_share_their_year_classes_collapse_in_the_objective_and_in_advice():
    values = ja.Estimate(0.4 * np.sin(np.arange(9)), name="classes")
    deviations = ja.Deviations(2001, 2009, 0.5, values, autocorrelation=0.4)
    one, two = (
        population(recruitment=curves)
        for curves in (
            ja.BevertonHolt(0.7, r0=1e6, deviations=deviations),
            {
                name: ja.BevertonHolt(0.7, r0=r0, deviations=deviations)
                for name, r0 in (("a", 3e5), ("b", 7e5))
            },
        )
    )
    assert float(two.objective()) == pytest.approx(float(one.objective()), rel=1e-10)
    assert float(two.until(2006).objective()) == pytest.approx(float(one.until(2006).objective()), rel=1e-10)
    given = two.set({"classes": values.start})
    assert float(given.objective()) == pytest.approx(float(one.objective()), rel=1e-10)
    assert len(with_deviations_freed(given).parameters) == len(values.start)
    assert any("draw them independently" in note for note in two.set({"classes": 0.0}).check())
    for recruitment in (None, ja.ResampledRecruitment(redraw_from=2007)):
        whole, split = (
            ja.project(each, 20, catch=60, recruitment=recruitment, draws=8) for each in (one, two)
        )
        np.testing.assert_allclose(split.ssb, whole.ssb, rtol=1e-9)
        assert whole.ssb[:, -1].std() > 0
        assert not any("independently" in warning for warning in split.warnings)


@pytest.mark.thorough
def test_different_stocks_under_given_rates_are_each_on_their_own():
    curves = {
        "north": ja.BevertonHolt(
            0.9, r0=1e6, deviations=ja.Deviations(1998, 2010, 0.4, np.cos(np.arange(13)))
        ),
        "south": ja.Ricker(0.4, ssb0=3000),
    }
    mortality = {"north": 0.3, "south": 0.15}
    shared = {
        "fleets": {"line": ja.Fleet(ja.Logistic(3.5, 1.6, by="age"), rate=0.1)},
        "catch": None,
        "initial": ja.FishedStart({"line": 0.03}),
    }
    both = population(recruitment=curves, natural_mortality=mortality, **shared)
    alone = [
        population(recruitment=curves[name], natural_mortality=mortality[name], **shared) for name in curves
    ]
    np.testing.assert_allclose(both.outputs()["ssb_by_stock"].T, [each.outputs()["ssb"] for each in alone])
    steady = {"harvest_rate": {"line": 0.12}, "recruitment": ja.LognormalRecruitment(sd=0), "draws": 1}
    projection = ja.project(both, 2000, **steady)
    np.testing.assert_allclose(projection.ssb, sum(ja.project(each, 2000, **steady).ssb for each in alone))
    assert "Their own depletion is north 0." in projection.warnings[-1]
    varied = ja.project(both, 2000, **steady | {"recruitment": ja.LognormalRecruitment(sd=0.3)})
    for each, is_warned in ((varied, True), (projection, False)):
        assert any("drawn independently" in warning for warning in each.warnings) == is_warned
    assert not ja.reference_points(both)["name"].str.contains("spr").any()
    curve = ja.yield_curve(both, points=3000)
    assert np.interp(0.12, curve["harvest_rate"], curve["yield_t"]) == pytest.approx(
        projection.catch[0, -1], rel=1e-5
    )


def test_transitions_in_two_steps_give_the_chains_stationary_shares():
    """Fish move from a to b in spring and back in autumn, so the share in b follows a recursion over ages."""
    out, back, share, in_b = 0.3, 0.45, 0.0, []
    for _ in range(11):
        in_b.append(share := share + out * (1 - share))
        share *= 1 - back
    groups = {
        "a": ja.Group(transitions={"spring": {"b": out}}),
        "b": ja.Group(0, transitions={"autumn": {"a": back}}),
    }
    shared = {"cycle": SEASONS, "plus_group": False}
    moving = population(groups=groups, maturity={"a": 0.0, "b": 1.0}, **shared)
    assert_same(moving, population(maturity=np.array(in_b), **shared))


def test_maturing_fish_give_the_ogive():
    producing = ja.LogisticProducing(4.0, 1.5, 1, 11)
    staged = population(
        groups={"young": ja.Group(becomes="adult", rate=producing), "adult": ja.Group(0)},
        maturity={"young": 0.0, "adult": 1.0},
    )
    ogive = np.append(1 / (1 + 19 ** ((4 - np.arange(1, 11)) / 1.5)), 1)
    assert_same(staged, population(maturity=ogive))


@pytest.mark.thorough
def test_a_second_recruitment_misses_the_mortality_before_it():
    late = {"early": ja.Group(), "late": ja.Group(step="autumn")}
    fleets = {"line": ja.Fleet(ja.KnifeEdge(2, by="age"))}
    shared = {"cycle": SEASONS, "fleets": fleets, "maturity": ja.KnifeEdge(4, by="age")}
    twice = population(groups=late, **shared)
    once = population(recruitment=ja.BevertonHolt(0.7, r0=0.5e6 * (1 + np.exp(0.125))), **shared)
    assert_same(twice, once, ("ssb0", "ssb", "harvest_rate"))


@pytest.mark.thorough
def test_two_seasons_of_equal_f_are_one():
    def fished(rate, step=None, **cycle):
        fleet = ja.Fleet(ja.Logistic(3.5, 1.6, by="age"), step=step, rate=rate)
        return population(fleets={"line": fleet}, catch=None, fishing=ja.Baranov(), **cycle)

    assert_same(
        fished(0.1, ("spring", "autumn"), cycle=SEASONS), fished(0.2), ("ssb", "catch", "harvest_rate")
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups": {"a": ja.Group(stock="north")}}, "`stock` needs a `recruitment` that is a dict"),
        (
            {
                "recruitment": {
                    stock: ja.MeanRecruitment(
                        r0=1e6, deviations=ja.Deviations(2001, 2005, sd, ja.Estimate(0.0, name="e"))
                    )
                    for stock, sd in (("a", 0.3), ("b", 0.4))
                }
            },
            "a and b share the year classes 'e', so need the same",
        ),
        ({"groups": {"a": ja.Group(0)}}, "no group has a share"),
        ({"groups": {"male": ja.Group()}}, "cannot be called 'male'"),
        ({"groups": {"a": ja.Group(becomes="b", rate=0.1)}}, "group 'b'"),
        ({"groups": {"a": ja.Group()}, "natural_mortality": {"b": 0.2}}, "key 'b'"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ja.InputError, match=message):
        population().set(changes)
