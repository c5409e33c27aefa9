"""Bins written as groups equal the same data with those bins given as settings."""

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from tests.stocks import NO_RECAPTURES, population

EDGES = range(10, 131, 10)


def model_with(observation):
    return population(length_edges=EDGES, observations={"samples": observation})


def wide(headings, counts=(5, 30, 40, 25)):
    return {"year": [2005, 2010], **dict(zip(map(str, headings), counts, strict=True))}


def prepared(model):
    samples = model._problem.samples["samples"]
    return np.append(samples["observed"], samples["rebin"])


@pytest.mark.parametrize(
    "headings",
    [
        ["<40", "40-59", "60-79", "80+"],
        ["lt40", "40-59", "60-79", ">79"],
        ["10-40", "40-60", "60-80", ">80"],
        ["[10,40)", "[40,60)", "[60,80)", "[80,Inf)"],
        ["\u226439.9", "40-59.9 cm", "60-79.9 cm", "\u226580 cm"],
        ["100-399 mm", "400-599 mm", "600-799 mm", "800+ mm"],
    ],
)
def test_length_groups(headings):
    plain = ja.LengthCompositions(wide([10, 40, 60, 80]), length_edges=(10, 40, 60, 80, 130))
    np.testing.assert_array_equal(
        prepared(model_with(ja.LengthCompositions(wide(headings)))), prepared(model_with(plain))
    )


@pytest.mark.parametrize("last", ["4+", "X4.", ">3", "age 4+", "Age4.", "+gp", "over 3", "+4"])
def test_a_plus_group_survives_saving_and_simulation(last, tmp_path):
    model = model_with(ja.AgeCompositions(wide([1, 2, 3, last])))
    plain = prepared(model_with(ja.AgeCompositions(wide([1, 2, 3, 4]), max_age=4)))
    np.testing.assert_array_equal(prepared(model), plain)
    np.testing.assert_array_equal(prepared(ja.load(ja.save_model(model, tmp_path))), plain)
    np.testing.assert_array_equal(prepared(model.simulate(seed=1))[8:], plain[8:])


def test_simulated_lengths_keep_a_group_that_is_open_below():
    model = model_with(ja.LengthCompositions(wide(["<40", "40-59", "60-79", "80+"])))
    np.testing.assert_array_equal(prepared(model.simulate(seed=1))[8:], prepared(model)[8:])


def test_finer_samples_are_pooled_into_a_plus_group_with_a_warning():
    data = {"year": [2005, 2005, 2010, 2010], "age": [2, "3+", 2, 7], "count": [1, 3, 2, 2]}
    model = model_with(ja.AgeCompositions(data))
    np.testing.assert_array_equal(
        model._problem.samples["samples"]["observed"], [[0, 0.25, 0.75], [0, 0.5, 0.5]]
    )
    assert "age 7 is pooled" in str(model._problem.notes)


def abrupt_ends(observation):
    return [note for note in model_with(observation).check() if "the samples stop at" in note]


def test_a_plus_group_that_is_not_labelled_is_warned_of():
    (note,) = abrupt_ends(ja.AgeCompositions(wide([1, 2, 3, 4])))
    assert "age 4, which has 25% of their fish" in note and "write it as 4+" in note
    shares = {"year": 2005, "age": [1, 2, 3], "proportion": [0.02, 0.38, 0.6], "sample_size": 5}
    assert abrupt_ends(ja.AgeCompositions(shares))
    (note,) = abrupt_ends(ja.LengthCompositions(wide([30, 40, 50, 60])))
    assert "write it as 60+" in note
    readings = {"year": 2005, "length_cm": [40, 40, 60, 60], "age": [3, 4, 4, 5], "count": [20, 10, 10, 30]}
    (note,) = abrupt_ends(ja.AgeAtLength(readings))
    assert "age 5, which has 43%" in note


def test_a_plus_group_of_the_early_years_alone_is_warned_of():
    by_age = [40, 30, 20, 12, 8, 5, 3, 1]
    rows = [(year, age, fish) for year in range(2003, 2010) for age, fish in enumerate(by_age, 1)]
    ages = pd.DataFrame(rows, columns=["year", "age", "count"])
    assert not abrupt_ends(ja.AgeCompositions(ages))
    ages["age"] = ages["age"].where(ages["year"] > 2005, ages["age"].clip(upper=4))
    (note,) = abrupt_ends(ja.AgeCompositions(ages.groupby(["year", "age"], as_index=False).sum()))
    assert "in 3 of 7 years the samples stop at age 4" in note


def test_a_fleet_that_takes_a_few_older_fish_in_some_years_is_not_warned_of():
    rows = [(year, age, 50) for year in range(2003, 2010) for age in (1, 2)] + [(2008, 3, 2), (2009, 3, 4)]
    assert not abrupt_ends(ja.AgeCompositions(pd.DataFrame(rows, columns=["year", "age", "count"])))


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (wide([1, 2, 3, "4+"]), {}),
        (wide([1, 2, 3, 4]), {"max_age": 4}),
        (wide([1, 2, 3, 4, 5], (5, 30, 40, 25, 0)), {}),
        (wide([1, 2, 3, 4], (500, 300, 60, 8)), {}),
        (wide([1, 2, 3, 4], (1, 3, 2, 2)), {}),
    ],
    ids=["labelled", "max_age", "a zero beyond", "tapering", "few fish"],
)
def test_samples_that_end_as_they_should_are_not_warned_of(data, settings):
    assert not abrupt_ends(ja.AgeCompositions(data, **settings))


def test_a_group_that_the_bins_cannot_hold_is_refused():
    with pytest.raises(ja.InputError, match="ends at 45"):
        model_with(ja.LengthCompositions({"year": [2005], "length_cm": ["40-44"], "count": [5]})).check()
    with pytest.raises(ja.InputError, match="ends at 60, but that bin ends at 50"):
        releases = {"year": [2005], "length_cm": ["40-59"], "count": [5]}
        model_with(ja.BrownieTags(releases, NO_RECAPTURES)).check()
    with pytest.raises(ja.InputError, match="needs single values"):
        ja.ConditionalGrowthModel({"age": [3, "10+"], "length_cm": [40, 80]})


@pytest.mark.parametrize(
    ("counts", "said"),
    [
        ((5e4, 3e5, 4e5, 2e5), "raised"),
        ((5.2, 29.9, 40.1, 24.9), "percentages"),
        ((5, "NA", 40, 25), "as zero"),
    ],
)
def test_likely_slips_in_samples(counts, said):
    assert said in str(model_with(ja.AgeCompositions(wide([1, 2, 3, 4], counts)))._problem.notes)


def test_a_blank_plus_group_and_ages_that_all_have_a_plus():
    plain = prepared(model_with(ja.AgeCompositions(wide([1, 2, 3, 4], (5, 3, 2, 0)), max_age=4)))
    for table in (wide([1, 2, 3, "4+"], (5, 3, 2, "")), wide(["1+", "2+", "3+", "4+"], (5, 3, 2, 0))):
        np.testing.assert_array_equal(prepared(model_with(ja.AgeCompositions(table))), plain)


def test_a_plus_group_does_not_hide_wider_bins():
    with pytest.raises(ja.InputError, match="probably wider"):
        model_with(ja.LengthCompositions(wide([20, 40, 60, "80+"]))).check()


def test_ages_at_length_with_groups_can_be_simulated(tmp_path):
    (tmp_path / "key.csv").write_text("Year,Length,Age,,\n,,1,2,3+\n2012,20-39,5,1,0\n2012,40-49,1,5,9\n")
    model = model_with(ja.AgeAtLength(tmp_path / "key.csv"))
    assert model._problem.samples["samples"]["observed"].tolist() == [[5, 1, 0], [1, 5, 9]]
    assert model.simulate(seed=1)._problem.samples["samples"]["observed"].shape == (2, 3)
