"""The linear Dirichlet-multinomial and the logistic-normal."""

import jax
import numpy as np
import pytest
from scipy import linalg, special, stats

import jaxassess as ja
from jaxassess.diagnostics.residuals import _cdf_bounds
from jaxassess.diagnostics.weighting import _refuse_fixed_weights
from jaxassess.observations.compositions.likelihoods import CompositionSamples
from tests.stocks import YEARS, check_gradient, grid, population

RANDOM = np.random.default_rng(0)
# Two fleets' samples with joined sexes, of three bins each, and an unsexed one.
PRESENT = np.array([[True] * 6, [True] * 6, [True] * 3 + [False] * 3])
SAMPLES = CompositionSamples(
    present=PRESENT, mix=np.ones((3, 2, 2)), sampled_fleets=("line", "pot"), sampled_fleet=np.array([0, 1, 0])
)
EXPECTED, OBSERVED = (
    each / each.sum(1, keepdims=True) for each in RANDOM.uniform(0.2, 1, (2, 3, 6)) * PRESENT
)
SIZE = np.array([40.0, 10.0, 90.0])


def draws_of(distribution, count):
    return np.asarray(jax.jit(jax.vmap(distribution.sample))(jax.random.split(jax.random.key(0), count)))


def test_the_linear_dirichlet_multinomial_matches_scipy():
    """The second concentration is below 1, which `phi` cannot reach."""
    likelihood = ja.DirichletMultinomial(theta={"line": 0.7, "pot": 0.05})
    found = likelihood.distribution(SAMPLES, EXPECTED, SIZE)
    counts = RANDOM.multinomial(SIZE.astype(int), OBSERVED)
    density, variance = jax.jit(lambda each: (each.log_prob(counts), each.variance))(found)
    below = _cdf_bounds(found, counts)[1]
    for row, (theta, size, own) in enumerate(zip((0.7, 0.05, 0.7), SIZE, PRESENT, strict=True)):
        shapes = theta * size * EXPECTED[row, own]
        law = stats.dirichlet_multinomial(shapes, int(size))
        assert density[row] == pytest.approx(law.logpmf(counts[row, own]), rel=1e-10)
        np.testing.assert_allclose(variance[row, own], law.var())
        first = stats.betabinom(int(size), shapes[0], shapes[1:].sum())
        assert below[row, 0] == pytest.approx(first.cdf(counts[row, 0]))


def test_the_logistic_normal_is_a_normal_of_log_ratios():
    likelihood = ja.LogisticNormal(
        {"line": 0.4, "pot": 0.2}, autocorrelation={"line": 0.6, "pot": -0.3}, reference_size=40
    )
    found = likelihood.distribution(SAMPLES, EXPECTED, SIZE)
    density, variance = jax.jit(lambda each: (each.log_prob(OBSERVED), each.variance))(found)
    below = _cdf_bounds(found, OBSERVED)[1]
    for row, (sd, link) in enumerate([(0.4, 0.6), (0.2, -0.3), (0.4, 0.6)]):
        observed, expected = OBSERVED[row, PRESENT[row]], EXPECTED[row, PRESENT[row]]
        cells, of_a_sex = len(observed), sd**2 * 40 / SIZE[row] * linalg.toeplitz(link ** np.arange(3))
        covariance = linalg.block_diag(*[of_a_sex] * (cells // 3))
        contrasts = np.eye(cells)[1:] - np.eye(cells)[0]
        ratios, of_ratios = contrasts @ np.log(observed / expected), contrasts @ covariance @ contrasts.T
        wanted = stats.multivariate_normal(cov=of_ratios).logpdf(ratios) - np.log(observed).sum()
        assert density[row] == pytest.approx(wanted, rel=1e-10)
        scores = np.linalg.solve(np.linalg.cholesky(of_ratios), ratios)
        np.testing.assert_allclose(below[row, :cells], [np.nan, *special.ndtr(scores)])
        slopes = np.diag(expected) - np.outer(expected, expected)
        np.testing.assert_allclose(variance[row, :cells], np.diag(slopes @ covariance @ slopes))


@pytest.mark.thorough
def test_draws_have_their_distributions():
    linear = ja.DirichletMultinomial(theta=0.3).distribution(SAMPLES, EXPECTED, SIZE)
    np.testing.assert_allclose(draws_of(linear, 20_000).var(0), linear.variance, rtol=0.07)
    draws = draws_of(
        ja.LogisticNormal(0.5, autocorrelation=0.6).distribution(SAMPLES, EXPECTED, SIZE), 20_000
    )
    np.testing.assert_allclose(draws.sum(2), 1)
    assert not draws[:, ~PRESENT].any()
    contrasts, of_a_sex = np.eye(6)[1:] - np.eye(6)[0], 0.25 * linalg.toeplitz(0.6 ** np.arange(3))
    ratios = np.log(draws[:, 0] / EXPECTED[0]) @ contrasts.T
    np.testing.assert_allclose(ratios.mean(0), 0, atol=0.02)
    wanted = contrasts @ linalg.block_diag(of_a_sex, of_a_sex) @ contrasts.T
    np.testing.assert_allclose(np.cov(ratios.T), wanted, atol=0.02)


def aged(**likelihoods):
    data = grid(year=YEARS, age=range(1, 12), count=20)
    return population(
        observations={name: ja.AgeCompositions(data, each) for name, each in likelihoods.items()}
    )


def test_what_cannot_be_done_is_refused():
    for fields in ({}, {"phi": 2, "theta": 1}):
        with pytest.raises(ja.InputError, match="either `phi` or `theta`"):
            ja.DirichletMultinomial(**fields)
    for likelihood in (ja.LogisticNormal(0.3), ja.DirichletMultinomial(theta={"line": 0.5})):
        with pytest.raises(ja.InputError, match=r"observations.ages.likelihood.(sd|theta) is fixed"):
            _refuse_fixed_weights(aged(ages=likelihood))
    _refuse_fixed_weights(aged(ages=ja.DirichletMultinomial(2.0)))


@pytest.mark.thorough
def test_a_model_has_gradients_files_and_residuals(tmp_path):
    model = aged(
        linear=ja.DirichletMultinomial(theta=ja.Estimate(0.5)),
        logistic=ja.LogisticNormal(ja.Estimate(0.3), autocorrelation=ja.Estimate(0.4), reference_size=100),
    ).set({"natural_mortality": ja.Estimate(0.25)})
    check_gradient(model)
    _refuse_fixed_weights(model)
    ja.save_model(model, tmp_path)
    check_gradient(ja.load(tmp_path))
    table = ja.residuals(ja.evaluate(model)).query("observation == 'logistic'")
    assert list(table["quantile"].isna()) == list(table["age"] == 1)
