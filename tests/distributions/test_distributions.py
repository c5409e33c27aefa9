import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.special import gammaln
from scipy import special, stats

import jaxassess as ja
from jaxassess.distributions.counts import CountDistribution, RobustBinomial, log_rising

SHARES = np.array([[0.5, 0.3, 0.15, 0.05]])
rising = jax.jit(log_rising)


@given(st.floats(1e-12, 1), st.floats(0, 500), st.floats(1e-4, 1))
def test_log_rising_equals_the_gamma_ratio(probability, count, spread):
    a = probability / spread
    plain = special.gammaln(a + count) - special.gammaln(a) + count * np.log(spread)
    assert rising(probability, count, spread) == pytest.approx(plain, rel=1e-11, abs=1e-10)


@pytest.mark.parametrize("a", [1e-4, 0.7, 30.0])
def test_log_rising_has_the_gamma_ratios_derivatives(a):
    first = jax.grad(lambda a: log_rising(a, 2.5, 1.0))
    assert first(a) == pytest.approx(special.digamma(a + 2.5) - special.digamma(a), rel=1e-11)
    assert jax.grad(first)(a) == pytest.approx(
        special.polygamma(1, a + 2.5) - special.polygamma(1, a), rel=1e-10
    )


@pytest.mark.parametrize("point", [(1e-5, 3.0, 0.2), (0.3, 0.0, 0.05), (0.3, 0.4, 2.0), (0.9, 250.0, 1e-3)])
def test_log_rising_has_them_in_all_three_arguments(point):
    def plain(probability, count, spread):
        a = probability / spread
        return gammaln(a + count) - gammaln(a) + count * jnp.log(spread)

    def derivatives(function):
        def of_logs(logs):
            return function(point[0] * jnp.exp(logs[0]), point[1] + logs[1], point[2] * jnp.exp(logs[2]))

        return jax.jit(lambda at: (jax.grad(of_logs)(at), jax.hessian(of_logs)(at)))(np.zeros(3))

    for found, wanted in zip(derivatives(log_rising), derivatives(plain), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-10)


def test_log_rising_has_a_slope_in_one_spread_for_many_cells():
    counts = np.array([[0.0, 1, 2, 3]])
    wanted = sum(k / (p + 0.1 * k) for p, n in zip(SHARES[0], counts[0], strict=True) for k in range(int(n)))
    assert jax.grad(lambda spread: log_rising(SHARES, counts, spread).sum())(0.1) == pytest.approx(wanted)


@pytest.mark.parametrize("spread", [1e-3, 1e-12, 1e-20, 1e-30])
def test_log_rising_keeps_its_slope_as_the_spread_vanishes(spread):
    slope = jax.grad(log_rising)
    for each in (slope, jax.jit(slope)):
        assert each(0.3, 2.0, spread) == pytest.approx(1 / 0.3 + 1 / (0.3 + spread), rel=1e-12)


@pytest.mark.parametrize("spread", [1e-5, 1e-7, 1e-8, 1e-12, 1e-16, 1e-30])
def test_log_rising_keeps_its_slope_in_a_vanishing_spread(spread):
    """As when phi nears 1."""
    slope, k = jax.jit(jax.grad(log_rising, 2)), np.arange(40)
    assert slope(0.3, 40.0, spread) == pytest.approx((k / (0.3 + k * spread)).sum(), rel=1e-9)
    curvature = jax.grad(slope, 2)(0.3, 40.0, spread)
    assert curvature == pytest.approx(-((k / (0.3 + k * spread)) ** 2).sum(), rel=1e-4)


def test_counts_match_scipy():
    counts, total = np.array([[9.0, 0, 8, 3]]), np.array([20.0])
    mixed = stats.dirichlet_multinomial.logpmf(counts[0], SHARES[0] * (20 - 3) / 2, 20)
    assert CountDistribution(total, SHARES, np.array([3.0])).log_prob(counts)[0] == pytest.approx(
        mixed, rel=1e-13
    )
    for phi in (None, np.array([1.0])):
        plain = stats.multinomial.logpmf(counts[0], 20, SHARES[0])
        assert CountDistribution(total, SHARES, phi).log_prob(counts)[0] == pytest.approx(plain, rel=1e-13)
    assert RobustBinomial(30.0, 0.1).log_prob(4.0) == pytest.approx(stats.binom.logpmf(4, 30, 0.1))
    assert RobustBinomial(1.0, 0.0).log_prob(1.0) == pytest.approx(np.log(0.5e-11))


def test_drawing_the_rest_of_a_sample_keeps_its_distribution():
    distribution = CountDistribution(np.full(20000, 40.0), np.repeat(SHARES, 20000, 0), np.full(20000, 4.0))
    first = distribution.sample(jax.random.key(0))
    completed = np.asarray(
        distribution.sample(jax.random.key(1), np.array([True, False, False, False]), first)
    )
    np.testing.assert_array_equal(completed[:, 0], first[:, 0])
    np.testing.assert_array_equal(completed.sum(1), 40)
    np.testing.assert_allclose(completed.var(0), distribution.variance[0], rtol=0.06)


def test_priors_match_scipy():
    sd = np.sqrt(np.log(1.36))
    assert ja.LognormalByMean(2, 0.6).log_prob(1.5) == pytest.approx(
        stats.lognorm.logpdf(1.5, sd, scale=2 * np.exp(-(sd**2) / 2))
    )
    beta = stats.beta(3, 5, loc=0.2, scale=0.8)
    assert ja.ScaledBeta(beta.mean(), beta.std(), 0.2, 1).log_prob(0.6) == pytest.approx(beta.logpdf(0.6))
    assert ja.UniformLog().log_prob(24813.0) == pytest.approx(-10.1, abs=0.05)  # Skeljo (2025), Table A.3
