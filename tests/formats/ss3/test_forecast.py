"""Benchmarks and forecasts against a plain calculation, with settings that no stock with SS3's results uses."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.special import expit

import jaxassess as ja
from tests.formats.ss3.example import AGES, KILOGRAMS, LENGTHS, Plain, forecast, survey_curve, written

R0, M = np.exp(7.5), 0.22


class TwoFleets:
    """The survey fishes in the forecast alone. The trawl's curve is the mean of some years' two."""

    def __init__(self, share_of_old_curve):
        self.plain = plain = Plain().run()
        old, new = (expit(np.log(19) * (LENGTHS - inflection) / 10) for inflection in (42, 47))
        curves = (share_of_old_curve * old + (1 - share_of_old_curve) * new, survey_curve())
        self.selected, self.weight = (
            np.array([plain.key(0.5) @ (curves[0] * x), (AGES > 0) * (plain.key(0.5) @ (curves[1] * x))])
            for x in (1, KILOGRAMS)
        )

    def year(self, numbers, f):
        total = M + np.tensordot(f, self.selected, 1)
        survivors = numbers * np.exp(-total)
        older = np.pad(survivors[:, :-1], ((0, 0), (1, 0)))
        older[:, -1] += survivors[:, -1]
        return older, f * (self.weight * (numbers - survivors) / total).sum((1, 2))

    def steady(self, f):
        """Yield per recruit, the spawning ratio, and recruits."""
        numbers = np.zeros((2, 16))
        for _ in range(200):
            numbers[:, 0] = 0.5
            older, catch = self.year(numbers, f * np.array([0.75, 0.25]))
            ratio, numbers = numbers[0] @ self.plain.output * R0 / self.plain.ssb0, older
        return catch.sum(), ratio, R0 * (3 * ratio - 0.25) / (2.75 * ratio)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    edits = {
        "3 1 1 1 0 survey": "1 1 1 1 0 survey",
        "benchmarks; MSY": "2 2",
        "1        # relative F": "2 #",
        "1 2001 2018 2": "2 2001 2020 2",
        **forecast(
            kind=4,
            rule="4 0.9 0.1 0.8",
            recruits="2 0.6",
            first_cap=2023,
            relative_f="2 2  1 1 3  1 2 1  -9999 0 0",
            limits="1 40 -9999 0  -9999 0  1 1 2 2 -9999 0  2021 0.6 0.4 -9999 0 0",
            given="2021 1 1 300 2  2021 1 2 0.05 99",
        ),
    }
    return ja.load(written(tmp_path_factory.mktemp("forecast"), edits))


@pytest.mark.thorough
def test_benchmarks_with_a_given_relative_f(model):
    steady, points = TwoFleets(0).steady, ja.reference_points(model).set_index("name")["estimate"]

    def slope(f):
        return (steady(f + 1e-6)[0] - steady(f - 1e-6)[0]) / 2e-6

    best = minimize_scalar(lambda f: -steady(f)[0] * steady(f)[2], bounds=(0.01, 1), options={"xatol": 1e-7})
    expected = {
        "msy": -best.fun,
        "harvest_rate_msy": best.x,
        "harvest_rate_spr40": brentq(lambda f: steady(f)[1] - 0.4, 0, 2),
        "harvest_rate_0.1": brentq(lambda f: slope(f) - 0.1 * slope(0), 0.01, 2),
    }
    assert points[list(expected)].to_dict() == pytest.approx(expected, rel=2e-5)


@pytest.mark.thorough
def test_the_recent_f_rule_4_recruits_from_r0_given_catches_a_cap_and_an_allocation(model):
    stock = TwoFleets(2 / 6)
    numbers, limit, rows = stock.plain.numbers, np.mean(stock.plain.rates[9:15]) * np.array([0.75, 0.25]), []
    for year in (2021, 2022, 2023):
        numbers[:, 0], ssb = 0.3 * R0, numbers[0] @ stock.plain.output

        def catch_at(f, numbers=numbers):
            return stock.year(numbers, np.array(f))[1]

        f = limit * (1e-4 + 0.9999 * (ssb / stock.plain.ssb0 - 0.1) / 0.8)
        if year == 2021:
            f = [brentq(lambda f: catch_at([f, 0.05])[0] - 300, 0, 2), 0.05]
        catch = 0.8 * catch_at(f)
        if year == 2023:
            assert catch[0] > 45
            catch = (40 + catch[1]) * np.array([0.6, 0.4])
        rows.append((ssb, catch_at(limit).sum(), catch.sum()))
        numbers = stock.year(numbers, fsolve(lambda f, catch=catch: catch_at(f) - catch, limit))[0]
    advice = model.advice.catch_limit(model)
    np.testing.assert_allclose(advice.table[["ssb", "ofl_t", "catch_t"]], rows, rtol=1e-5)
    np.testing.assert_allclose(advice.projection.catch_by_fleet[0, -1], catch, rtol=1e-5)
    assert advice.catch_limit_t == advice.landed_catch_limit_t == pytest.approx(rows[1][2], rel=1e-5)
    assert "2022" in advice.reason


def test_the_advice_is_saved_whole_and_says_what_it_cannot_do(model, tmp_path):
    assert ja.load(ja.save_model(model, tmp_path)).advice.rule.limits == model.advice.rule.limits
    with pytest.raises(ja.InputError, match="takes no `split`"):
        model.advice.rule.catch_limit(model, {"trawl": 1})
    said = " ".join(model.check())
    assert all(each in said for each in ("F0.1", "relative F", "caps and allocations", "rule 4", "recent F"))


def test_a_forecast_that_is_not_supported_leaves_the_benchmarks(tmp_path):
    model = ja.load(written(tmp_path, forecast(rule="1 0.4 -0.1 0.2 1")))
    assert model.advice.rule is None and model.advice.benchmarks.spawning_ratio == 0.4
    assert any("forecast.ss, line 5: a ramp with a cut-off" in each for each in model.check())
