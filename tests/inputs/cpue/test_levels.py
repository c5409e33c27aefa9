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


def test_factor_in_a_formula_is_predicted_at_its_commonest_level():
    hauls = drifting([1, 2, 9]).query("zone != 2 or index % 5 == 0")
    hauls = pd.concat([hauls, hauls.query("zone == 9")[:20]])
    commonest = hauls["zone"].mode()[0]
    assert commonest != hauls["zone"].median()
    index = ja.cpue_index(ja.fit(ja.CPUEModel(hauls, "fish ~ year * factor(zone)", "poisson")))
    means = hauls[hauls["zone"] == commonest].groupby("year")["fish"].mean()
    np.testing.assert_allclose(index["value"], means, rtol=1e-5)


def test_a_categorical_of_numbers_serves_where_only_numbers_can():
    hauls = drifting([1, 2, 9]).assign(hooks=lambda table: 100.0 * table["zone"])
    formula = "fish ~ year + I((zone - 1)^2) + I(log(zone)^2) + offset(log(hooks))"
    plain, labelled = (
        ja.CPUEModel(table, formula, "poisson")._design()
        for table in (hauls, hauls.astype(dict.fromkeys(["fish", "zone", "hooks"], "category")))
    )
    np.testing.assert_array_equal(labelled.matrix.toarray(), plain.matrix.toarray())
    np.testing.assert_allclose(labelled.matrix.toarray()[:, -2], (hauls["zone"] - 1) ** 2)
    np.testing.assert_allclose(labelled.offset, np.log(hauls["hooks"]))


SPELLINGS = {
    "numbers": lambda cells: cells,
    "categorical": lambda cells: cells.astype("category"),
    "padded text": lambda cells: cells.map("{:02d}".format),
    "padded categorical": lambda cells: cells.map("{:02d}".format).astype("category"),
}


def raided_lines():
    """Whales take 60% from most lines in cells 1 and 2, and seldom come to the rest."""
    random = np.random.default_rng(1)
    lines = pd.DataFrame({"year": random.integers(2011, 2013, 900), "cell": random.integers(1, 7, 900)})
    lines["depredated"] = 1 * (random.random(900) < np.where(lines["cell"] <= 2, 0.7, 0.02))
    return lines.assign(kg=random.gamma(10, 0.1, 900) * (1 - 0.6 * lines["depredated"]) * 6 / lines["cell"])


@pytest.mark.parametrize("observed", SPELLINGS)
@pytest.mark.parametrize("commercial", SPELLINGS)
def test_levels_meet_however_two_tables_type_them(observed, commercial):
    lines = raided_lines()
    model, other = (
        ja.CPUEModel(lines.assign(cell=SPELLINGS[each](lines["cell"])), "kg ~ year + (1 | cell)", "gamma")
        for each in (observed, commercial)
    )
    frame = model._columns().frame(other.data, ["cell"])
    rows = model._rows(model._design(), frame, np.zeros(len(frame)))
    np.testing.assert_array_equal(rows.levels[0], lines["cell"] - 1)


@pytest.mark.thorough
def test_depredation_follows_the_cell_means_and_names_unseen_levels():
    lines = raided_lines()
    commercial = lines[lines["cell"] <= 2]
    labelled = lines.astype({"cell": "category", "depredated": "category"})
    model = ja.CPUEModel(labelled, "kg ~ year + (1 | cell)", "gamma")
    ratio = lines.query("depredated == 0").groupby("cell")["kg"].mean() / lines.groupby("cell")["kg"].mean()
    lost = commercial["kg"] * (commercial["cell"].map(ratio) - 1)
    assert ja.depredation(model, commercial)["lost"].sum() == pytest.approx(lost.sum(), rel=0.02)
    with pytest.warns(UserWarning, match="no observed line has this cell"):
        ja.depredation(model, commercial.assign(cell=7))


def test_a_number_that_could_be_either_of_two_labels_is_refused():
    hauls = drifting(["5.1", "5.10", "6"]).assign(depredated=0)
    model = ja.CPUEModel(hauls.astype({"zone": "category"}), "fish ~ year + zone", "poisson")
    with pytest.raises(ja.InputError, match=r"could be 5\.1 or 5\.10"):
        ja.depredation(model, hauls)


def test_gaps_in_several_columns_are_named_together():
    hauls = drifting([1.0, 2.0, 3.0]).assign(depth=500.0)
    hauls.loc[0, "zone"] = hauls.loc[1, "depth"] = np.nan
    with pytest.raises(ja.InputError, match=r"(?s)depth is missing.*zone is missing"):
        ja.CPUEModel(hauls, "fish ~ year + zone + depth", "poisson")


def rows_of(model, table, column):
    frame = model._columns().frame(ja.CPUEModel(table, "fish ~ year", "poisson").data, [column])
    return frame[column].tolist()


@pytest.mark.parametrize("terms", ["I(zone * 2)", "zone + I(zone^2)"])
def test_a_categorical_with_three_decimals_is_its_numbers_in_arithmetic(terms):
    hauls = drifting([1.125, 2.375, 4.625])
    model = ja.CPUEModel(hauls.astype({"zone": "category"}), f"fish ~ year + {terms}", "poisson")
    right = [2 * hauls["zone"]] if "*" in terms else [hauls["zone"], hauls["zone"] ** 2]
    np.testing.assert_allclose(model._design().matrix.toarray()[:, 4:].T, right)


@pytest.mark.parametrize("observed", [float, "category"])
@pytest.mark.parametrize("commercial", [float, "category"])
def test_levels_with_three_decimals_meet(observed, commercial):
    hauls = drifting([58.441, 58.442, 58.51])
    model = ja.CPUEModel(hauls.astype({"zone": observed}), "fish ~ year + (1 | zone)", "poisson")
    assert list(map(str, rows_of(model, hauls.astype({"zone": commercial}), "zone"))) == list(
        map(str, hauls["zone"])
    )


def test_a_new_label_does_not_take_the_level_of_one_with_its_number():
    commercial = drifting(["5.1", "5.10", "6"]).astype({"zone": "category"})
    hauls, formula = drifting([5.1, 5.2, 6]), "fish ~ year + (1 | zone)"
    labelled = ja.CPUEModel(hauls.astype({"zone": "category"}), formula, "poisson")
    assert rows_of(labelled, commercial, "zone") == commercial["zone"].tolist()
    with pytest.raises(ja.InputError, match="would be one level of zone"):
        rows_of(ja.CPUEModel(hauls, formula, "poisson"), commercial, "zone")


def test_a_polynomial_of_the_year_spans_its_powers():
    hauls = drifting([1, 2, 3])
    matrix = ja.CPUEModel(hauls, "fish ~ poly(year, 2)", "poisson")._design().matrix.toarray()
    powers = np.vander(hauls["year"] - 2001.0, 3)
    assert matrix.shape[1] == np.linalg.matrix_rank(np.c_[matrix, powers], tol=1e-8) == 3


def test_stray_text_is_seen_among_numbers_with_three_decimals():
    hauls = drifting([1, 2, 3]).assign(depth=[f"{400.125 + row}" for row in range(599)] + ["?"])
    with pytest.raises(ja.InputError, match=r"depth '\?' is text among numbers"):
        ja.CPUEModel(hauls, "fish ~ year + depth", "poisson")


def test_points_that_may_separate_thousands_are_not_taken_for_decimals(tmp_path):
    drifting(["950", "1.125", "2.250"]).to_csv(path := tmp_path / "hauls.csv", sep=";", index=False)
    with pytest.raises(ja.InputError, match="thousands separator"):
        ja.CPUEModel(path, "fish ~ year + log(zone)", "poisson")
    assert "thousands separator" in " ".join(ja.CPUEModel(path, "fish ~ year + zone", "poisson").check())


@pytest.mark.parametrize("metres", [1, 10])
def test_a_covariate_in_large_units_converges_to_least_squares(metres):
    random = np.random.default_rng(1)
    hauls = drifting([1, 5, 9]).assign(depth=random.uniform(400, 1600, 600) * metres)
    hauls["cpue"] = np.exp(
        0.2 * hauls["zone"] + hauls["depth"] / (1000 * metres) + random.normal(0, 0.3, 600)
    )
    fit = ja.fit(ja.CPUEModel(hauls, "cpue ~ year + C(zone) + zone:depth"))
    assert fit.converged, fit.verdict
    right = smf.ols("np.log(cpue) ~ C(year) + C(zone) + zone:depth", hauls).fit()
    slope = fit.parameters.set_index("name").loc["positive.coefficients[zone:depth]"]
    assert slope["estimate"] == pytest.approx(right.params["zone:depth"], rel=1e-6)
    assert slope["standard_error"] == pytest.approx(
        right.bse["zone:depth"] * np.sqrt(right.df_resid / 600), rel=1e-3
    )
