"""Where an approximation fails, the result says so and names a remedy that works."""

import numpy as np
import pytest

import jaxassess as ja


def one_release(recaptured, **options):
    """100 tags, and a year later a catch of 200 fish of 1 t."""
    recaptures = {"release_year": [2019], "year": [2020], "count": [recaptured]}
    tables = {"year": [2019], "count": [100]}, recaptures, {"year": [2020], "catch_t": [200]}
    return ja.chapman(ja.ChapmanEstimator(*tables, mean_weight=1.0, natural_mortality=0.0, **options))


@pytest.mark.parametrize(
    ("recaptured", "phrases"),
    [
        (55, ["figures are impossible in 2020"]),
        (25, ["Over 10% of the tags"]),
        (8, []),
        (1, ["fewer than 7 recaptures in 2020", "lower end of the interval is impossible"]),
    ],
)
def test_chapman_says_where_it_fails(recaptured, phrases):
    warnings = one_release(recaptured).warnings
    assert len(warnings) == len(phrases)
    assert all(phrase in warning for phrase, warning in zip(phrases, warnings, strict=True))


def test_the_remedy_is_the_textbook_estimator():
    result = one_release(55, deduct_current_recaptures=False)
    assert not result.warnings
    assert result.table["biomass"].item() == pytest.approx(101 * 201 / 56 - 1)
    assert result.table["standard_error"].item() ** 2 == pytest.approx(101 * 201 * 45 * 145 / (56**2 * 57))


def aged_fish(weights):
    random = np.random.default_rng(1)
    age = 1 + random.choice(len(weights), 3000, p=weights / weights.sum())
    return {"age": age, "length_cm": 80 * (1 - np.exp(-0.25 * (age + 0.2))) * random.lognormal(0, 0.08, 3000)}


def test_ages_that_are_not_lognormal_are_reported_and_can_be_freed():
    model = ja.ConditionalGrowthModel(aged_fish(np.ones(12)))
    assert 'age_distribution = "free"' in str(ja.fit(model).warnings)
    free = ja.fit(model.set({"age_distribution": "free"}))
    assert free.converged and "distribution" not in str(free.warnings)
    assert free.outputs["l_inf"] == pytest.approx(80, rel=0.02)


def test_lognormal_ages_pass():
    ages = np.arange(1, 31)
    fit = ja.fit(ja.ConditionalGrowthModel(aged_fish(np.exp(-0.5 * (np.log(ages / 5) / 0.45) ** 2) / ages)))
    assert fit.converged and "distribution" not in str(fit.warnings)


@pytest.fixture
def hauls():
    random = np.random.default_rng(1)
    cpue = random.gamma(8, 1 / 8, 500) * (random.random(500) < 0.6)
    return {
        "year": random.integers(2010, 2014, 500),
        "vessel": random.choice(list("aaab"), 500),
        "cpue": cpue,
    }


def standardised(hauls, empty, formula):
    cpue = hauls["cpue"] * ~empty
    return ja.cpue_index(ja.fit(ja.CPUEModel(hauls | {"cpue": cpue}, formula, "delta_gamma")))


@pytest.mark.parametrize("year", [2010, 2012])
def test_a_year_of_zeros_is_left_out_of_the_index(hauls, year):
    with pytest.warns(UserWarning, match=f"Every haul in {year} caught nothing"):
        index = standardised(hauls, hauls["year"] == year, "cpue ~ year")
    means = {each: hauls["cpue"][hauls["year"] == each].mean() for each in range(2010, 2014) if each != year}
    assert dict(zip(index["year"], index["value"], strict=True)) == pytest.approx(means, rel=1e-5)


def test_so_is_a_year_whose_prediction_rests_on_zeros(hauls):
    with pytest.warns(UserWarning, match="left out in 2012"):
        index = standardised(
            hauls, (hauls["year"] == 2012) & (hauls["vessel"] == "a"), "cpue ~ year * vessel"
        )
    assert index["year"].tolist() == [2010, 2011, 2013]


def test_the_index_is_not_predicted_for_a_vessel_that_never_caught_anything(hauls):
    index, other = standardised(hauls, hauls["vessel"] == "a", "cpue ~ year + vessel"), hauls["vessel"] == "b"
    means = [hauls["cpue"][other & (hauls["year"] == year)].mean() for year in index["year"]]
    np.testing.assert_allclose(index["value"], means, rtol=1e-5)
