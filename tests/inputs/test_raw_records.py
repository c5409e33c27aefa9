"""Hauls and fish as they are saved. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja


@pytest.fixture
def hauls():
    random = np.random.default_rng(1)
    depth = random.integers(30, 90, 200) * 10.0
    return pd.DataFrame(
        {
            "year": random.integers(2010, 2014, 200),
            "area": random.choice(["north", "south"], 200),
            "depth": depth,
            "cpue": np.exp(0.002 * depth) * random.gamma(8, 1 / 8, 200),
        }
    )


def index(data, formula="cpue ~ year + area + depth", **options):
    fit = ja.fit(ja.CPUEModel(data, formula, "gamma", **options))
    assert fit.converged
    return fit.outputs["index"]


def test_names_cases_unused_columns_and_a_large_mean_change_nothing(hauls, tmp_path):
    saved = hauls.assign(
        area=np.where(hauls.index % 3, hauls["area"], hauls["area"].str.upper()),
        depth=hauls["depth"] + 3e6,
        division="58.5.2",
        date="24.02.2016",
    ).rename(columns={"year": "Year", "area": "Fishing area", "depth": "depth.m", "cpue": "kg/hook"})
    saved.to_csv(tmp_path / "hauls.csv", index=False)
    found = index(
        tmp_path / "hauls.csv", "`kg/hook` ~ Year + Fishing area + depth.m", density=("fishing area",)
    )
    np.testing.assert_allclose(found, index(hauls, density=("area",)), rtol=1e-5)


def test_incomplete_rows_are_dropped_only_on_request_and_only_for_columns_in_use(hauls):
    gappy = hauls.assign(depth=hauls["depth"].mask(hauls.index < 7), wind=np.nan)
    with pytest.raises(ja.InputError, match="drop_incomplete"):
        ja.CPUEModel(gappy, "cpue ~ year + depth")
    model = ja.CPUEModel({"file": gappy, "drop_incomplete": True}, "cpue ~ year + depth")
    np.testing.assert_array_equal(model.data["cpue"], hauls["cpue"][7:])
    assert "dropped 7 incomplete rows of 200" in str(model.check())


def test_a_code_gets_a_warning_and_stray_text_is_refused(hauls):
    coded = hauls.assign(depth=hauls["depth"].mask(hauls.index < 7, -9))
    assert "depth is -9 in 7 rows" in str(ja.CPUEModel(coded, "cpue ~ year + depth").check())
    assert "-9" not in str(ja.CPUEModel(coded, "cpue ~ year").check())
    with pytest.raises(ja.InputError, match=r"row 1: depth '\?' is text among numbers"):
        ja.CPUEModel(hauls.assign(depth=["?", *hauls["depth"][1:]]), "cpue ~ year + depth")


def test_maturity_in_words_lengths_in_millimetres_and_stages_that_disagree():
    fish = {"length_mm": [305, 410, 520], "Maturity": ["Immature", "mature", "MATURE"], "age": [2, "?", -9]}
    data = ja.MaturityModel(fish).data
    assert (data["length_cm"].tolist(), data["mature"].tolist()) == ([30.5, 41, 52], [0, 1, 1])
    assert "disagree in 1 rows" in str(ja.MaturityModel(fish | {"stage": [1, 2, 3]}).check())


def test_a_key_is_used_only_with_its_own_edges():
    fish = {"age": [4, 5, 6, 7], "length_cm": [42, 47, 53, 58]}
    measured = {"year": 2020, "haul": "a", "length_cm": [8, 45, 55], "catch_kg": 9, "sample_kg": 9}
    with pytest.warns(UserWarning, match="1 of 3 fish lie outside"):
        ja.catch_at_age(measured, ja.age_length_key(fish, [40, 50, 60]), [40, 50, 60])
    with pytest.raises(ja.InputError, match="bin from 45 cm"):
        ja.catch_at_age(
            measured | {"length_cm": [45]}, ja.age_length_key(fish, range(40, 61, 5)), [40, 50, 60]
        )


def test_growth_is_fitted_from_age_zero():
    random = np.random.default_rng(1)
    age = random.integers(0, 12, 600)
    fish = {"age": age, "length_cm": 80 * (1 - np.exp(-0.25 * (age + 0.8))) * random.normal(1, 0.08, 600)}
    curve = ja.fit(ja.ConditionalGrowthModel(fish, age_distribution="free")).estimated.growth
    np.testing.assert_allclose(curve.length(np.array([0, 3, 10])), [14.5, 49.1, 74.6], rtol=0.06)


@pytest.mark.parametrize(
    ("column", "cell", "said"), [("area", "#REF!", "spreadsheet's error"), ("depth", "-", "text among")]
)
def test_many_broken_cells_do_not_become_a_level(hauls, column, cell, said):
    with pytest.raises(ja.InputError, match=said):
        ja.CPUEModel(
            hauls.assign(**{column: [cell] * 60 + list(hauls[column][60:])}), "cpue ~ year + area + depth"
        )
