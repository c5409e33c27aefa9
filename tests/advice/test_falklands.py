import numpy as np
import pytest

import jaxassess as ja
from jaxassess.inference.mode.peeling import fit_shorter
from tests.stocks import YEARS, grid, population

NO_NOISE = ja.LognormalRecruitment(0)


def figures(model):
    outputs = ja.evaluate(model).outputs
    msy = ja.reference_points(model)["estimate"][0]
    return {"msy": msy, "ssb": outputs["ssb"][-1], "depletion": outputs["depletion"][-1]}


def falklands(past_catch, current, previous=None, **settings):
    model = population(catch=grid(year=YEARS[2:], catch_t=past_catch))
    now = figures(model)
    earlier = {name: value / (previous or {}).get(name, 1) for name, value in now.items()}
    advice = ja.FalklandsRule(current, **settings).catch_limit(model, draws=1, previous=earlier)
    return advice, now["depletion"]


def test_expansion_needs_three_years_and_a_safe_decade():
    raised, depletion = falklands(300, 300)
    assert depletion > 0.45
    assert raised.projection.depletion[0, -10:].min() == pytest.approx(0.40, abs=1e-3)
    assert falklands(300, 1100)[0].catch_limit_t == 1100
    assert "has not been there for 17 years" in falklands(300, 300, years_above=17)[0].reason


def test_target_range_never_raises_the_catch():
    options = {"upper_target": 0.9, "trigger": 0.3}
    assert falklands(620, 100, **options)[0].catch_limit_t == 100
    assert falklands(620, 900, {"depletion": 1.02}, **options)[0].catch_limit_t == 900
    cut, depletion = falklands(620, 900, {"depletion": 0.98}, **options)
    assert cut.projection.depletion[0, -1] == pytest.approx(depletion - 0.005, abs=1e-3)


def test_trigger_takes_the_largest_cut_that_rebuilds_the_stock():
    trigger = falklands(620, 620)[1] + 0.002
    options = {"upper_target": 0.9, "trigger": trigger}
    advice, _ = falklands(620, 800, {"msy": 0.99, "ssb": 0.6, "depletion": 0.5}, **options)
    np.testing.assert_allclose(advice.table["catch_t"], [800, 792, 480, 400, 480])
    none_works, _ = falklands(620, 2000, **options)
    assert none_works.projection.depletion[0, -1] == pytest.approx(trigger, abs=1e-3)
    assert falklands(620, 620, upper_target=0.9, trigger=0.85, limit=0.8)[0].catch_limit_t == 0


@pytest.mark.parametrize("method", [None, "ssb"])
def test_one_good_year_class_does_not_pass_for_a_recovery(method):
    strengths = np.where(np.array(YEARS) == 2012, 2.5, 1.0)
    model = population(
        recruitment=ja.BevertonHolt(0.7, r0=7.5e5, deviations=ja.YearClassStrengths(2000, 2015, strengths))
    )
    now = figures(model)
    path = ja.project(model, 10, catch=800, recruitment=NO_NOISE, draws=1).depletion[0, -10:]
    trigger = now["depletion"] + 0.001
    assert path.max() > trigger > path[-1] + 0.1
    before = {name: 1.01 * value for name, value in now.items()}
    rule = ja.FalklandsRule(800, upper_target=0.9, trigger=trigger, limit=0.1, method=method, previous=before)
    advice = rule.catch_limit(model, recruitment=NO_NOISE, draws=1)
    advised = advice.projection.depletion[0, -10:]
    assert advice.catch_limit_t < now["msy"]
    assert advised[-1] >= max(trigger, advised[4] - 0.005)


def test_previous_comes_from_the_model_file(tmp_path):
    model = population()
    before = {name: value / 0.75 for name, value in figures(model).items()}
    advice = ja.Advice(ja.FalklandsRule(500, upper_target=0.95, trigger=0.9, previous=before), draws=1)
    opened = ja.load(ja.save_model(model.set({"advice": advice}), tmp_path))
    np.testing.assert_allclose(opened.advice.catch_limit(opened).table["catch_t"][1:4], 375)
    with pytest.raises(ja.InputError, match="needs the keys msy, ssb, depletion"):
        ja.FalklandsRule(previous={"ssb": 1.0})


def test_a_posterior_is_not_compared_with_a_mode(production_posterior):
    rule = ja.FalklandsRule(100, upper_target=0.99, trigger=0.98)
    earlier = {"msy": 200.0, "ssb": 2000.0, "depletion": 1.0}
    cuts = [
        rule.catch_limit(each, draws=50).table["catch_t"][1:4]
        for each in (production_posterior, production_posterior.fit)
    ]
    np.testing.assert_allclose(*cuts)
    table = rule.catch_limit(
        production_posterior, draws=production_posterior._draws["lp"].size, previous=earlier
    ).table
    assert table["catch_t"][3] == pytest.approx(100 * production_posterior.quantity("depletion")["median"])


def test_refits_last_year_when_no_assessment_is_given(simple_fit):
    table = (
        ja.FalklandsRule(700, upper_target=0.95, trigger=0.9)
        .catch_limit(simple_fit, draws=1)
        .table.set_index("option")
    )
    earlier = (
        ja.retrospective(simple_fit, 1, progress=False)
        .query("run == 2014 and year == 2014 and name == 'ssb'")["estimate"]
        .item()
    )
    assert table.loc["ssb", "catch_t"] == pytest.approx(
        700 * min(simple_fit.outputs["ssb"][-1] / earlier, 1), rel=1e-5
    )


@pytest.mark.thorough
def test_the_previous_assessment_in_a_loop_keeps_the_penalties(simple_fit):
    smooth = {"smooth": ja.SmoothnessPenalty("recruitment.deviations.values", 1, multiplier=100)}
    fit = ja.fit(simple_fit.model.set({"penalties": smooth}))
    whole = fit.model.set({"penalties": {}})  # As a loop carries it through later years.
    found = fit_shorter(whole, fit.model.until(2014), fit).fit
    assert found.objective == pytest.approx(ja.fit(fit.model.until(2014)).objective, abs=1e-6)


@pytest.mark.thorough
def test_a_catch_above_msy_is_not_sustained_by_two_strong_year_classes():
    strengths = np.where(np.array(YEARS) >= 2014, 6.0, 1.0)
    model = population(
        natural_mortality=0.13,
        max_age=30,
        maturity=ja.Logistic(9.0, 2.0, by="age"),
        recruitment=ja.BevertonHolt(0.75, r0=3e5, deviations=ja.YearClassStrengths(2000, 2015, strengths)),
    )
    now = figures(model)
    rule = ja.FalklandsRule(
        1.3 * now["msy"], upper_target=0.9, trigger=now["depletion"] + 0.001, limit=0.05, previous=now
    )
    advice = rule.catch_limit(model, recruitment=NO_NOISE, draws=1)
    assert advice.table["final_depletion"][0] > rule.trigger
    assert advice.catch_limit_t == pytest.approx(now["msy"], rel=1e-3)
    assert "held to MSY" in advice.reason


def test_a_hump_in_the_second_half_is_not_a_rising_trend():
    rule = ja.FalklandsRule()
    rising = np.linspace(0.39, 0.48, 10)
    hump = np.append(rising[:7], [0.5, 0.47, 0.44])
    assert rule._rebuilding_margin(10, rising) > 0 > rule._rebuilding_margin(10, hump)


def test_the_reason_says_when_nothing_is_cut_and_a_warning_when_the_deadline_has_passed():
    trigger = falklands(620, 620)[1] + 0.002
    advice, _ = falklands(620, 300, {"msy": 1.1}, upper_target=0.9, trigger=trigger)
    assert advice.catch_limit_t == 300
    assert "has not fallen, and the catch stays, since it rebuilds the stock" in advice.reason
    assert "by 2025" in advice.reason
    late, _ = falklands(620, 300, upper_target=0.9, trigger=trigger + 0.1, horizon=5)
    assert any("5 years from now" in each for each in late.warnings)


def test_a_deadline_that_no_catch_could_meet_does_not_close_the_fishery():
    history = ja.evaluate(population()).outputs["depletion"]
    advice, _ = falklands(620, 100, upper_target=0.95, trigger=history[-10] + 1e-6)
    assert advice.catch_limit_t == 100
    assert any("10 years from now" in each for each in advice.warnings)


@pytest.mark.parametrize("strength", [4.0, 6.0])
def test_a_strong_year_class_on_its_way_does_not_cut_the_catch_below_msy(strength):
    years = np.arange(1990, 2016)
    classes = ja.YearClassStrengths(1990, 2015, np.where(years == 2014, strength, 1.0))
    model = population(
        first_year=1990,
        catch=grid(year=years.tolist(), catch_t=770.0),
        recruitment=ja.BevertonHolt(0.7, r0=1e6, deviations=classes),
    )
    now = figures(model)
    advice = ja.FalklandsRule(770, previous=now).catch_limit(model, recruitment=NO_NOISE, draws=1)
    assert now["depletion"] < 0.4 < advice.projection.depletion[0, -9:].min()
    assert advice.catch_limit_t == pytest.approx(now["msy"], rel=1e-3)
