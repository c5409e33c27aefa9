import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.optimize import brentq

import jaxassess as ja
from tests.stocks import population

TRUE = ja.VonBertalanffy(160, 0.07, -1.0, spread=ja.LognormalSpread(0.15))


def caught(random, size):
    ages = np.clip(np.round(random.lognormal(np.log(10), 0.45, size)), 1, 50)
    return pd.DataFrame(
        {"age": ages, "length_cm": np.asarray(TRUE.length(ages)) * random.lognormal(0, 0.15, size)}
    )


@pytest.mark.thorough
def test_the_conditional_fit_is_unbiased_on_length_stratified_samples_and_the_ordinary_one_is_not():
    random, ages = np.random.default_rng(0), np.array([5, 20])
    fish = caught(random, 300_000)
    chosen = fish.groupby(fish["length_cm"] // 10).head(350)
    read = chosen.assign(age=np.clip(np.round(chosen["age"] * random.normal(1, 0.05, len(chosen))), 1, 50))
    conditional = ja.fit(
        ja.ConditionalGrowthModel(
            read, ageing_error=ja.NormalAgeingError(0.05), lengths=fish[["length_cm"]][:20_000], max_age=50
        )
    )
    ordinary = ja.fit(ja.GrowthModel(read))
    assert conditional.converged
    np.testing.assert_allclose(conditional.estimated.growth.length(ages), TRUE.length(ages), rtol=0.02)
    assert ordinary.estimated.growth.length(20) > 1.1 * TRUE.length(20)
    assert ja.fit(conditional.model.simulate(conditional.values)).outputs["k"] == pytest.approx(
        conditional.outputs["k"], rel=0.2
    )
    assert population(growth=conditional.estimated.growth).growth.k == conditional.outputs["k"]


def test_the_ordinary_fit_and_its_likelihood_ratio_test_match_scipy():
    random = np.random.default_rng(1)
    fish = caught(random, 600).assign(group=np.repeat(["f", "m"], 300))
    fish.loc[300:, "length_cm"] *= 0.95

    def objective(curve, cv, rows):
        mean = curve[0] * 100 * (1 - np.exp(-curve[1] * (rows["age"].to_numpy() - curve[2])))
        return -stats.norm.logpdf(rows["length_cm"], mean, cv * mean).sum()

    def least(function, start):
        return optimize.minimize(
            function, start, method="Nelder-Mead", options={"fatol": 1e-10, "xatol": 1e-8, "maxiter": 9000}
        )

    apart = [
        least(lambda x, rows=rows: objective(x, x[3], rows), [1.6, 0.07, -1, 0.15])
        for rows in (fish[:300], fish[300:])
    ]
    together = least(
        lambda x: objective(x, x[3], fish[:300]) + objective(x, x[4], fish[300:]), [1.6, 0.07, -1, 0.15, 0.15]
    )
    statistic, table = 2 * (together.fun - apart[0].fun - apart[1].fun), ja.compare_growth(fish)
    np.testing.assert_allclose(table["l_inf"], [100 * each.x[0] for each in (*apart, together)], rtol=1e-4)
    assert table["p_value"][0] == pytest.approx(stats.chi2.sf(statistic, 3), rel=1e-4)
    assert table["performance_index"][0] == pytest.approx(
        np.log10(apart[0].x[1]) + 2 * np.log10(100 * apart[0].x[0]), rel=1e-5
    )


def test_length_weight_is_the_bias_corrected_log_regression_in_tonnes():
    random = np.random.default_rng(2)
    length = random.uniform(30, 150, 500)
    kilograms = 4.4e-6 * length**3.14 * random.lognormal(0, 0.12, 500)
    curve = ja.fit(
        ja.LengthWeightModel({"length_cm": length, "weight_kg": kilograms})
    ).estimated.length_weight
    line = sm.OLS(np.log(kilograms / 1000), sm.add_constant(np.log(length))).fit()
    assert (curve.a, curve.b) == pytest.approx(
        (np.exp(line.params[0] + line.ssr / 1000), line.params[1]), rel=1e-6, abs=0
    )


def test_maturity_matches_logistic_regression_with_and_without_the_two_year_adjustment():
    random, length = np.random.default_rng(3), np.arange(45.0, 150, 10)
    mature = random.binomial(400, ja.LogLogistic(98.9, 6.41)(length))
    second = np.round(mature * np.linspace(0.9, 0.1, len(length)))
    table = pd.DataFrame(
        {
            "length_cm": np.tile(length, 3),
            "stage": np.repeat([1, 2, 4], len(length)),
            "count": [*(400 - mature), *second, *(mature - second)],
        }
    )

    def regression(successes, x):
        return (
            sm.GLM(np.stack([successes, 400 - successes], 1), sm.add_constant(x), sm.families.Binomial())
            .fit()
            .params
        )

    plain, line = ja.fit(ja.MaturityModel(table)).estimated.maturity, regression(mature - second, length)
    assert (plain.at_50, plain.to_95) == pytest.approx((-line[0] / line[1], np.log(19) / line[1]), rel=1e-5)
    adjusted = ja.fit(ja.MaturityModel(table, growth=TRUE))
    line = regression(mature, np.log(length + second / mature * (160 - length) * (1 - np.exp(-0.14))))
    assert (adjusted.estimated.maturity.at_50, adjusted.estimated.maturity.exponent) == pytest.approx(
        (np.exp(-line[0] / line[1]), line[1]), rel=1e-5
    )
    assert ja.fit(adjusted.model.simulate(adjusted.values)).outputs["at_50"] == pytest.approx(
        adjusted.outputs["at_50"], rel=0.03
    )


def test_a_smooth_ogive_follows_skipped_spawning():
    ages = np.arange(1, 31)
    truth = 0.7 * np.asarray(ja.Logistic(9, 6)(ages))
    mature = np.random.default_rng(4).binomial(1500, truth)
    fit = ja.fit(
        ja.SmoothMaturityModel(
            {"age": np.tile(ages, 2), "mature": np.repeat([1, 0], 30), "count": [*mature, *(1500 - mature)]},
            by="age",
        )
    )
    assert fit.converged
    np.testing.assert_allclose(fit.estimated.maturity(ages), truth, atol=0.025)
    assert population(maturity=fit.estimated.maturity).maturity.by == "age"


def test_shedding_of_unlike_tags_and_the_published_single_tag_rate():
    random = np.random.default_rng(5)
    time = random.integers(1, 7, 200_000)
    first, second = (random.exponential(1 / rate, time.size) > time for rate in (0.0167, 0.034))
    table = pd.DataFrame(
        {
            "years_at_liberty": time,
            "both": first & second,
            "first": first & ~second,
            "second": ~first & second,
        }
    )
    table = table.groupby("years_at_liberty", as_index=False).sum()
    fit = ja.fit(ja.SheddingModel(table))
    np.testing.assert_allclose(fit.parameters["estimate"], [0.0167, 0.034], rtol=0.03)
    single, t = (
        fit.model.outputs({"rate": 0.0167, "second_rate": 0.034})["single_tag_rate"],
        np.linspace(0, 6, 9999),
    )
    both_lost = np.mean((1 - np.exp(-0.0167 * t)) * (1 - np.exp(-0.034 * t)))
    assert single == pytest.approx(
        brentq(lambda rate: np.mean(1 - np.exp(-rate * t)) - both_lost, 0, 1), rel=1e-3
    )
    assert single == pytest.approx(0.0021, abs=1e-4)  # Skeljo (2025), whose averaging is not stated.
    like = ja.fit(ja.SheddingModel({"years_at_liberty": [2], "both": [80], "one": [20]}))
    assert like.values["rate"] == pytest.approx(-np.log(160 / 180) / 2)


def test_emigration_has_its_closed_form():
    fit = ja.fit(
        ja.EmigrationModel(
            {"years_at_liberty": [3], "inside": [400], "outside": [30]}, relative_reporting=0.5
        )
    )
    assert fit.outputs["emigration"] == pytest.approx(np.log(1 + 30 / 400 / 0.5) / 3)


def test_catch_at_age_is_raised_by_haul():
    edges = [40, 50, 60, 70]
    key = ja.age_length_key({"age": [3, 3, 4, 4, 9], "length_cm": [41, 45, 49, 55, 52]}, edges, max_age=5)
    hauls = {
        "year": 2005,
        "haul": ["a", "a", "b"],
        "length_cm": [42, 57, 65],
        "count": [3, 1, 2],
        "catch_kg": [100, 100, 60],
        "sample_kg": [10, 10, 20],
    }
    with pytest.warns(UserWarning, match="no fish were aged at 60 cm"):
        table = ja.catch_at_age(hauls, key, edges)
    np.testing.assert_allclose(table["proportion"], np.array([20, 10 + 5 + 3, 5 + 3]) / 46)
    assert not population(observations={"ages": ja.AgeCompositions(table)})._problem.notes
    assert (
        ja.overlap_statistic({"length_cm": [41, 55]}, {"length_cm": [42, 65], "count": [3, 1]}, edges) == 50
    )


def test_the_effective_size_of_independent_fish_is_their_number():
    random, edges = np.random.default_rng(6), np.arange(0, 100, 10)
    key = ja.age_length_key({"age": range(1, 10), "length_cm": edges[:-1]}, edges)
    hauls = pd.DataFrame(
        {
            "year": 2005,
            "haul": np.repeat(range(200), 20),
            "length_cm": random.uniform(0, 90, 4000),
            "catch_kg": 5,
            "sample_kg": 5,
        }
    )
    clustered = hauls.assign(length_cm=np.repeat(hauls["length_cm"][:200].to_numpy(), 20))
    sizes = [
        ja.catch_at_age(each, key, edges, sample_size="effective")["sample_size"][0]
        for each in (hauls, clustered)
    ]
    assert sizes == pytest.approx([4000, 199], rel=0.1)
