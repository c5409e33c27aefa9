import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import jaxassess as ja


def test_length_weight_is_least_squares_and_prints_a_and_b():
    random = np.random.default_rng(0)
    length = random.uniform(60, 150, 300)
    kilograms = 1e-5 * length**3.05 + random.normal(0, 0.5, 300)
    fit = ja.fit(ja.LengthWeightModel({"length_cm": length, "weight_kg": kilograms}, error="additive"))
    (a, b), _ = curve_fit(lambda x, a, b: 1e-5 * a * x**b, length, kilograms, [1, 3], xtol=1e-13, ftol=1e-13)
    printed = [float(re.search(rf"length_weight\.{name} +(\S+)", repr(fit))[1]) for name in "ab"]
    assert printed == pytest.approx([1e-8 * a, b], rel=1e-4, abs=0)
    assert fit.values["sd"] == pytest.approx(
        np.sqrt(np.mean((kilograms - 1e-5 * a * length**b) ** 2)), rel=1e-5
    )
    assert "length_weight.b" in fit._repr_html_()


def test_growth_and_its_test_between_groups_are_least_squares():
    def curve(age, l_inf, k, t0):
        return l_inf * (1 - np.exp(-k * (age - t0)))

    def least_squares(rows):
        best, _ = curve_fit(curve, rows["age"], rows["length_cm"], [90, 0.2, 0], xtol=1e-13, ftol=1e-13)
        return best, np.sum((rows["length_cm"] - curve(rows["age"], *best)) ** 2)

    random = np.random.default_rng(1)
    fish = pd.DataFrame({"age": random.integers(2, 20, 400), "group": np.repeat(["f", "m"], 200)})
    fish["length_cm"] = curve(fish["age"], np.repeat([100, 96], 200), 0.15, -1) + random.normal(0, 5, 400)
    curves, sums = zip(*map(least_squares, (fish[:200], fish[200:], fish)), strict=True)
    table = ja.compare_growth(fish, error="additive")
    np.testing.assert_allclose(table[["l_inf", "k", "t0"]], curves, rtol=1e-4)
    assert table["statistic"][0] == pytest.approx(400 * np.log(sums[2] / (sums[0] + sums[1])), rel=1e-5)
    with pytest.raises(ja.InputError, match="`sd` is for additive error"):
        ja.GrowthModel(fish, sd=5)


def test_fish_younger_than_the_curve_are_named():
    fish = {"age": [0, 2, 4, 6], "length_cm": [5, 20, 45, 60]}
    notes = ja.GrowthModel(fish, ja.VonBertalanffy(ja.Estimate(90), 0.2, 1.0), error="additive").check()
    assert any(note.startswith("1 fish are younger") for note in notes)
