"""What is a category and what a number, on simulated hauls."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import jaxassess as ja


def drifting(labels, mean=5, size=600):
    """A level stock, whose fleet drifts into the middle one of three zones, which is the best."""
    random = np.random.default_rng(0)
    year = random.integers(4, size=size)
    zone = np.where(random.random(size) < 0.2 * year, 1, random.integers(3, size=size))
    fish = random.poisson(mean * np.array([1, 3, 1.2])[zone])
    return pd.DataFrame({"year": 2001 + year, "zone": np.array(labels)[zone], "fish": fish})


def levels(model):
    return [label for label in model.positive.coefficients.labels if "zone" in label]


def test_a_categorical_of_numbers_has_the_index_of_a_factor():
    hauls = drifting(["48.1", "48.10", "48.3"])
    index = ja.cpue_index(
        ja.fit(ja.CPUEModel(hauls.astype({"zone": "category"}), "fish ~ year + zone", "poisson"))
    )
    theirs = smf.glm("fish ~ C(year) + zone", hauls, family=sm.families.Poisson()).fit().params
    np.testing.assert_allclose(index["value"][1:] / index["value"][0], np.exp(theirs.iloc[1:4]), rtol=1e-5)


@pytest.mark.parametrize("labels", [["5.1", "5.10", "007"], ["37E1", "37E2", "38E1"]])
def test_labels_that_look_like_numbers_survive_saving(labels, tmp_path):
    model = ja.CPUEModel(drifting(labels).astype({"zone": "category"}), "fish ~ year + zone", "poisson")
    saved = ja.save_model(model, tmp_path)
    assert "coefficients" not in saved.read_text()
    assert levels(ja.load(saved)) == levels(model) == [f"zone[T.{each}]" for each in sorted(labels)[1:]]


def test_rectangles_and_long_codes_in_a_file_keep_their_levels(tmp_path):
    for labels, factors in ((["37E1", "37E2", "38E1"], ()), (10**13 + np.arange(3), ("zone",))):
        drifting(labels).to_csv(tmp_path / "hauls.csv")
        model = ja.CPUEModel(tmp_path / "hauls.csv", "fish ~ year + zone", "poisson", factors=factors)
        assert levels(model) == [f"zone[T.{each}]" for each in labels[1:]]


@pytest.mark.parametrize(
    ("labels", "factors", "words"),
    [
        ([48.1, 48.2, 48.3], (), "fitted as a number"),
        (["5.1", "5.10", "6"], ("zone",), "are one level of zone"),
        (["a", "A", "b"], (), "are one level of zone"),
    ],
)
def test_a_doubtful_reading_is_named(labels, factors, words):
    model = ja.CPUEModel(drifting(labels), "fish ~ year + zone", "poisson", factors=factors)
    assert words in " ".join(model.check())
    assert not ja.CPUEModel(drifting(labels), "fish ~ year", "poisson").check()


def test_many_codes_that_were_text_are_not_fitted_as_a_number_in_silence():
    hauls = drifting([1, 2, 3]).assign(vessel=[str(100 + row % 80) for row in range(600)])
    assert "fitted as a number" in " ".join(ja.CPUEModel(hauls, "fish ~ year + vessel", "poisson").check())


def test_an_offset_is_not_taken_for_a_log_by_the_start_of_its_name():
    hauls = drifting([1, 2, 3]).assign(logbook_hours=2.0, log_hours=0.7)
    notes = [
        ja.CPUEModel(hauls, f"fish ~ year + offset({name})", "poisson").check() for name in hauls.columns[-2:]
    ]
    assert [len(each) for each in notes] == [1, 0]


@pytest.mark.thorough
def test_poisson_terms_are_chosen_by_deviance_and_overdispersion_is_named():
    hauls = drifting(["a", "b", "c"], mean=100)
    base = ja.CPUEModel(hauls, "fish ~ year", "poisson")
    best, steps = ja.select_terms(base, ["zone"], progress=False)
    theirs = smf.glm("fish ~ C(year) + zone", hauls, family=sm.families.Poisson()).fit()
    assert steps["pseudo_r2"][0] == pytest.approx(1 - theirs.deviance / theirs.null_deviance, rel=1e-6)
    assert steps["added"][0]
    assert not best.warnings
    assert "times the Poisson's variance" in " ".join(ja.fit(base).warnings)
