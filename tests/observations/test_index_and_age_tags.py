import numpy as np
import pytest
from scipy import optimize, stats

import jaxassess as ja
from tests.stocks import EDGES, NO_RECAPTURES, YEARS, check_gradient, expected, grid, population

AGES = np.arange(1, 12)
VALUES = np.exp(np.random.default_rng(0).normal(0, 0.3, 16))
CURVE = np.asarray(ja.Logistic(3.5, 1.6)(AGES))


def test_indices_match_scipy_with_q_and_sd_free_or_solved():
    plain, with_cv = {"year": YEARS, "value": VALUES}, {"year": YEARS, "value": VALUES, "cv": 0.2}
    priors = {"none": None, "log": ja.UniformLog(), "lognormal": ja.LognormalByMean(1e-4, 0.3)}
    model = population(
        observations={
            "solved": ja.Index(plain, "line", weight={2000: 1, 2010: 3}),
            "blocks": ja.Index(
                with_cv, units="numbers", time=0, catchability={2000: 3e-7, 2008: 1e-7}, process_cv=0.1
            ),
            **{
                name: ja.Index(with_cv, "line", bias_corrected=True, catchability_prior=prior)
                for name, prior in priors.items()
            },
        }
    )
    terms, outputs, history = model.components(), model.outputs(), model.trajectory()
    biomass, weights = np.asarray(outputs["vulnerable_biomass_by_fleet"][:, 0]), np.repeat([1, 3], [10, 6])
    best = optimize.minimize(
        lambda x: -weights @ stats.lognorm.logpdf(VALUES, x[1], scale=np.exp(x[0]) * biomass),
        [-8, 0.5],
        method="Nelder-Mead",
        tol=1e-10,
    )
    np.testing.assert_allclose([terms["solved"], outputs["sd_solved"]], [best.fun, best.x[1]], rtol=1e-6)
    median = np.repeat([3e-7, 1e-7], 8) * history.numbers[:, 0].sum((1, 2, 3))
    assert terms["blocks"] == pytest.approx(
        -stats.lognorm.logpdf(VALUES, np.sqrt(np.log(1.05)), scale=median).sum()
    )
    sd = np.sqrt(np.log(1.04))
    for name, prior in priors.items():

        def objective(log_q, prior=prior):
            density = stats.lognorm.logpdf(VALUES, sd, scale=np.exp(log_q - sd**2 / 2) * biomass).sum()
            return -density - (float(prior.log_prob(np.exp(log_q))) if prior else 0)

        assert np.log(outputs[f"catchability_{name}"]) == pytest.approx(
            optimize.minimize_scalar(objective, (-9, -8)).x, abs=1e-6
        )


@pytest.fixture(scope="module")
def model():
    fate = {"tagging_mortality": 0.1, "shedding": 0.04, "emigration": 0.06, "max_years_at_liberty": 4}
    by_length = grid(year=2005, fleet="line", length_cm=[50, 60], count=[5000])
    scanned = grid(year=YEARS[6:], length_cm=EDGES[2:-1], count=4000.5)
    return population(
        length_edges=EDGES,
        natural_mortality=ja.Estimate(0.25),
        observations={
            "petersen": ja.PetersenTags(
                by_length, NO_RECAPTURES, scanned, detection=0.9, dispersion=2, no_growth_period=0.5, **fate
            ),
            "by_age": ja.RecaptureCounts(
                grid(year=2005, age=4, count=900),
                grid(release_year=2005, year=2006, age=5, count=30),
                reporting=0.8,
                **fate,
            ),
            "total": ja.RecaptureCounts(
                grid(year=[2005, 2006], fleet="line", count=700),
                {"year": [2007], "count": [60]},
                size=5.0,
                tags_per_fish=2,
                **fate,
            ),
        },
    )


def follow(history, year, tagged):
    """Tagged fish as fishing meets them in each of the next four years, before tag loss."""
    tagged, found = 0.9 * tagged, []
    for lag in range(1, 5):
        tagged = np.append(0, tagged[:-1]) + tagged * (AGES == 11)
        found.append(tagged := tagged * np.exp(-0.25))
        tagged = tagged * (1 - float(history.rates[year + lag, 0]) * CURVE)
    return np.array(found)


@pytest.mark.thorough
def test_petersen_tags_match_a_plain_loop(model):
    history = model.trajectory()
    numbers, bins = np.asarray(history.numbers[:, 0, 0, 0]), np.asarray(history.stock.length_at_age(0)[0])
    caught = (numbers[5] * CURVE)[:, None] * bins[:, 4:6]
    tagged = (
        follow(history, 5, 5000 * (caught / caught.sum(0)).sum(1)) * np.exp(-0.1 * np.arange(1, 5))[:, None]
    )
    delayed = ja.NormalSpread(0.12).probabilities(model.growth.length(AGES - 0.5), EDGES)
    chance = 0.9 * (tagged @ delayed / (numbers[6:10] * np.exp(-0.125) @ bins))[:, 2:]
    np.testing.assert_allclose(expected(model, "petersen")["expected"], 4000.5 * chance.ravel(), rtol=1e-9)
    assert model.components()["petersen"] == pytest.approx(-4000.5 * np.log1p(-chance).sum() / 2)


def test_recapture_counts_match_a_plain_loop(model):
    history, lags = model.trajectory(), np.arange(1, 5)
    rates, numbers = np.asarray(history.rates[:, 0]), np.asarray(history.numbers[:, 0, 0, 0])
    by_age = (
        follow(history, 5, 900.0 * (AGES == 4)) * CURVE * (0.8 * rates[6:10] * np.exp(-0.1 * lags))[:, None]
    )
    cells = expected(model, "by_age")
    np.testing.assert_allclose(cells["expected"], by_age.ravel(), atol=1e-9)
    assert model.components()["by_age"] == pytest.approx(
        -stats.poisson.logpmf(cells["observed"], by_age.ravel()).sum()
    )
    totals = np.zeros(5)
    for year in (5, 6):
        kept = (1 - (1 - np.exp(-0.04 * lags)) ** 2) * np.exp(-0.06 * lags)
        caught = numbers[year] * CURVE
        totals[year - 5 : year - 1] += (
            follow(history, year, 700 * caught / caught.sum()) @ CURVE * rates[year + lags] * kept
        )
    assert model.components()["total"] == pytest.approx(
        -stats.nbinom.logpmf([0, 60, 0, 0, 0], 5, 5 / (5 + totals)).sum()
    )


def test_age_tags_simulate_and_differentiate(model):
    simulated = model.simulate(seed=0)
    assert simulated._problem.program is model._problem.program
    for name in ("petersen", "by_age"):
        cells = expected(simulated, name)
        assert abs(cells["observed"].sum() - cells["expected"].sum()) < 4 * np.sqrt(cells["expected"].sum())
    check_gradient(simulated)


def test_more_recaptures_than_scanned_fish_are_refused():
    recaptures = grid(release_year=2005, year=2006, length_cm=50, count=3)
    tags = ja.PetersenTags(
        grid(year=2005, count=50), recaptures, grid(year=2006, length_cm=[50, 60], count=2)
    )
    with pytest.raises(ja.InputError, match="recaptures, row 1: has more recaptures than scanned"):
        population(length_edges=EDGES, observations={"tags": tags}).check()
