import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxassess as ja
from tests.stocks import population

EDGES = np.array([10.0, 20, 30, 35, 40, 50, 70, 100])


@pytest.mark.parametrize(
    ("curve", "x", "values"),
    [
        (ja.Logistic(50, 10), [40, 50, 60], [0.05, 0.5, 0.95]),
        (ja.LogLogistic(98.9, 6.41), [98.9, 156.56], [0.5, 0.95]),
        (ja.DoubleLogistic(50, 10, 60, 10), [50, 60], [0.475, 0.475]),
        (ja.GeneralisedGamma(60, 3), [60, 120], [1, (2 / np.e) ** 3]),
        (ja.DoubleNormal(8, 2, 5, scale=2), [6, 8, 13], [1, 2, 1]),
        (ja.DoubleNormal(8, 2), [6, 30], [0.5, 1]),
        (ja.DecliningLogistic(2, 0.01, 0.1, 8), [7, 10], [1, np.exp(-0.2)]),
        (ja.Values((2, 4), [0.2, 0.6], below=0), [1, 3, 9], [0, 0.4, 0.6]),
        (ja.KnifeEdge(13), [12, 13], [0, 1]),
    ],
)
def test_curves_at_known_points(curve, x, values):
    np.testing.assert_allclose(curve(x), values, atol=1e-5)


def test_the_producing_rate_gives_back_its_logistic():
    ages = np.arange(1, 12)
    produced = 1 - np.cumprod(1 - ja.LogisticProducing(5, 2, 2, 10)(ages))
    np.testing.assert_allclose(produced[1:9], ja.Logistic(5, 2)(ages[1:9]), rtol=1e-10)
    assert (produced[0], produced[9]) == (0, 1)


@pytest.mark.parametrize(
    ("curve", "l_inf", "t0"), [((49.4, 116, 0.055), 168, -1.3), ((48.8, 102, 0.067), 133, -1.86)]
)
def test_schnute_gives_the_published_von_bertalanffy_curve(curve, l_inf, t0):
    growth = ja.Schnute(*curve, 5, 20)
    assert growth.l_inf == pytest.approx(l_inf, abs=0.5)
    assert growth.t0 == pytest.approx(t0, abs=0.05)
    same = ja.VonBertalanffy(growth.l_inf, growth.k, growth.t0)
    np.testing.assert_allclose(growth.length(np.arange(30)), same.length(np.arange(30)))


@pytest.mark.parametrize("growth", [ja.VonBertalanffy(90, 0.2, -1), ja.Schnute(24, 100, 0.13, 1, 20, 1.7)])
def test_an_increment_is_a_year_along_the_curve(growth):
    lengths = growth.length(np.arange(1, 15))
    np.testing.assert_allclose(growth.increment(lengths[:-1]), np.diff(lengths), rtol=1e-10)


def test_length_at_age_matches_scipy():
    means = np.array([22.0, 60.0])
    normal = stats.norm.cdf(EDGES, means[:, None], [[2.2], [12]])
    spread = ja.NormalSpread(0.1, 0.2)
    np.testing.assert_allclose(spread.probabilities(means, EDGES, "drop"), np.diff(normal), atol=1e-15)
    np.testing.assert_allclose(spread.probabilities(means, EDGES, "plus_group").sum(1), 1 - normal[:, 0])
    cut = stats.truncnorm.cdf(EDGES, -3, 3, means[:, None], 0.1 * means[:, None])
    np.testing.assert_allclose(
        ja.NormalSpread(0.1, truncation=3).probabilities(means, EDGES), np.diff(cut), atol=1e-14
    )
    sd = np.sqrt(np.log(1.04))
    for spread, median in (
        (ja.LognormalSpread(sd), means),
        (ja.LognormalSpread(cv=0.2), means / np.sqrt(1.04)),
    ):
        logged = stats.lognorm.cdf(EDGES, sd, scale=median[:, None])
        np.testing.assert_allclose(spread.probabilities(means, EDGES, "drop"), np.diff(logged), atol=1e-14)


transition = jax.jit(lambda growth: growth.transition(EDGES))


@given(st.floats(30, 200), st.floats(0.01, 1), st.sampled_from([None, 0.05, 0.6]))
def test_transitions_keep_every_fish_and_shrink_none(l_inf, k, cv):
    matrix = np.asarray(transition(ja.VonBertalanffy(l_inf, k, increment_cv=cv)))
    np.testing.assert_allclose(matrix.sum(1), 1, atol=1e-7)
    assert matrix.min() >= 0
    assert not np.tril(matrix, -1).any()


@pytest.mark.parametrize("cv", [None, 0.3])
def test_transition_matches_growing_individuals(cv):
    random, growth = np.random.default_rng(0), ja.VonBertalanffy(110, 0.15, increment_cv=cv)
    lengths = random.uniform(30, 35, 400_000)
    grown = lengths + np.asarray(growth.increment(lengths)) * (
        1 + (cv or 0) * random.normal(size=lengths.size)
    )
    np.testing.assert_allclose(
        growth.transition(EDGES)[2], np.histogram(np.maximum(grown, 30), EDGES)[0] / 4e5, atol=0.004
    )


def test_ageing_error_is_a_folded_normal():
    matrix = ja.NormalAgeingError(0.2, exact_below=3).matrix(np.arange(1, 8))
    np.testing.assert_allclose(
        matrix[5], np.diff([0, *stats.norm.cdf(np.arange(1.5, 7), 6, 1.2), 1]), atol=1e-15
    )
    np.testing.assert_array_equal(matrix[:2], np.eye(7)[:2])
    with pytest.raises(ja.InputError, match="transpose"):
        ja.AgeingErrorMatrix([[0.9, 0.3], [0.1, 0.7]])


@pytest.mark.parametrize("curve", [ja.BevertonHolt(0.7, r0=1), ja.Ricker(0.7, r0=1)])
def test_steepness_and_equilibrium(curve):
    np.testing.assert_allclose(curve.relative(np.array([0.2, 1])), [0.7, 1])
    recruits = curve.equilibrium(0.45)
    assert curve.relative(0.45 * recruits) == pytest.approx(recruits)
    assert curve.equilibrium(0.01) == 0


def test_correlated_deviations_are_multivariate_normal():
    values = np.random.default_rng(1).normal(size=(5, 3))
    deviations = ja.Deviations(
        2000, 2004, 0.6, values, autocorrelation=0.5, areas=("a", "b", "c"), area_correlation=0.3
    )
    covariance = 0.36 * np.kron(0.5 ** abs(np.arange(5)[:, None] - np.arange(5)), 0.3 + 0.7 * np.eye(3))
    assert deviations.log_density() == pytest.approx(
        stats.multivariate_normal.logpdf(values.ravel(), cov=covariance)
    )
    assert deviations.log_density(2002) == pytest.approx(
        stats.multivariate_normal.logpdf(values[:3].ravel(), cov=covariance[:9, :9])
    )
    draws = jax.vmap(deviations.sample)(jax.random.split(jax.random.key(0), 40000))
    np.testing.assert_allclose(np.cov(draws.reshape(-1, 15).T), covariance, atol=0.012)


def test_the_bias_correction_follows_its_ramp():
    deviations = ja.Deviations(2000, 2007, 1.0, 0.0, ramp=(2000, 2002, 2004, 2006), bias_correction=0.8)
    np.testing.assert_allclose(
        -2 * np.log(deviations.multipliers()[:, 0]), [0, 0.4, 0.8, 0.8, 0.8, 0.4, 0, 0], atol=1e-5
    )


def test_haist_and_simplex_strengths_average_one():
    haist = ja.YearClassStrengths(2000, 2003, [1.0, 2, 6, 5], (2000, 2001, 2002))
    np.testing.assert_allclose(haist.multipliers()[:, 0], [1 / 3, 2 / 3, 2, 5])
    np.testing.assert_allclose(ja.SimplexStrengths(2000, 2003, 0.0).multipliers(), 1)
    logits = np.array([0.5, -1, 2])

    def shares(logits):
        return ja.SimplexStrengths(2000, 2003, logits).multipliers()[:, 0] / 4

    assert shares(logits).sum() == pytest.approx(1)
    simplex = ja.SimplexStrengths(2000, 2003, logits, ja.UniformLog())
    jacobian = np.linalg.slogdet(jax.jacobian(shares)(logits)[:3])[1]
    assert simplex.log_density() == pytest.approx(jacobian - np.log(4 * shares(logits)).sum())


def test_a_users_recruitment_curve_is_checked_against_its_own_equilibrium():
    class Cushing(ja.Recruitment):
        height: ja.Positive
        exponent: ja.Positive

        def relative(self, depletion):
            return self.height * depletion**0.2

        def equilibrium(self, spawning_ratio):
            return spawning_ratio**self.exponent

    def doubts(*fields):
        return [
            each for each in population(recruitment=Cushing(*fields, r0=1e6)).check() if "Cushing" in each
        ]

    assert not doubts(1.0, 0.25)
    assert "does not solve" in doubts(1.0, 0.2)[0]
    assert "relative(1) is 1.1" in doubts(1.1, 0.25)[0]
