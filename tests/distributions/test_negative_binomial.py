import jax
import numpy as np
import pytest
from scipy import stats

from jaxassess.distributions.negative_binomial import NegativeBinomialCounts

MEAN, COUNTS = np.array([0.0, 1e-9, 0.4, 30.0]), np.array([0.0, 1, 0, 55])


@pytest.mark.parametrize(
    ("size", "law"), [(0.3, stats.nbinom(0.3, 0.3 / (0.3 + MEAN[2:]))), (1e14, stats.poisson(MEAN[2:]))]
)
def test_the_density_equals_scipys_and_tends_to_the_poisson(size, law):
    terms = NegativeBinomialCounts(MEAN, size).log_prob(COUNTS)
    np.testing.assert_allclose(terms[2:], law.logpmf(COUNTS[2:]), rtol=1e-10)
    assert terms[0] == 0


def test_draws_have_its_moments_and_uniform_quantiles():
    distribution = NegativeBinomialCounts(np.tile([0.0, 6.0], (20_000, 1)), 1.5)
    drawn = np.asarray(jax.jit(lambda key: distribution.sample(key))(jax.random.key(0)))
    np.testing.assert_allclose(drawn.mean(0), [0, 6], rtol=0.02)
    np.testing.assert_allclose(drawn.var(0), distribution.variance[0], rtol=0.05)
    low, high = distribution.cdf_bounds(drawn)
    assert np.isnan(low[:, 0]).all()
    assert stats.kstest(np.random.default_rng(0).uniform(low[:, 1], high[:, 1]), "uniform").pvalue > 0.01
