import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxassess.distributions import Tweedie

MEAN, SEEN = np.array([0.3, 2.0, 2.0, 40.0, 900.0]), np.array([0.0, 0.01, 5.0, 31.0, 1000.0])


def poisson_gamma(dispersion, power):
    """The log chance of each number of amounts, and the distribution of their sum."""
    amounts = np.arange(1, 6000)[:, None]
    rate = MEAN ** (2 - power) / (dispersion * (2 - power))
    total = stats.gamma(
        amounts * (2 - power) / (power - 1), scale=dispersion * (power - 1) * MEAN ** (power - 1)
    )
    return rate, stats.poisson.logpmf(amounts, rate), total


def plain_log_density(dispersion, power):
    rate, chances, total = poisson_gamma(dispersion, power)
    return np.where(SEEN > 0, special.logsumexp(chances + total.logpdf(np.maximum(SEEN, 1e-9)), 0), -rate)


@pytest.mark.parametrize(("dispersion", "power"), [(0.2, 1.05), (1.5, 1.5), (0.05, 1.7), (8.0, 1.95)])
def test_density_slopes_and_distribution_function_match_the_whole_series(dispersion, power):
    tweedie = Tweedie(MEAN, dispersion, power)
    np.testing.assert_allclose(tweedie.log_prob(SEEN), plain_log_density(dispersion, power), rtol=1e-8)
    slopes = jax.jacfwd(lambda each: Tweedie(MEAN, *each).log_prob(SEEN))(np.array([dispersion, power]))
    for slope, step in zip(slopes.T, 1e-6 * np.eye(2), strict=True):
        above, below = (plain_log_density(*([dispersion, power] + sign * step)) for sign in (1, -1))
        np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-5, atol=1e-5)
    rate, chances, total = poisson_gamma(dispersion, power)
    wanted = np.exp(-rate) + (np.exp(chances) * total.cdf(SEEN)).sum(0)
    np.testing.assert_allclose(tweedie.cdf_bounds(SEEN)[1], wanted, atol=1e-9)


def test_draws_have_the_mean_variance_and_zeros():
    drawn = np.asarray(Tweedie(np.full(100_000, 2.0), 1.5, 1.4).sample(jax.random.key(0)))
    assert (drawn.mean(), drawn.var(), np.mean(drawn == 0)) == pytest.approx(
        (2, 1.5 * 2**1.4, np.exp(-(2**0.6) / 0.9)), rel=0.02
    )
