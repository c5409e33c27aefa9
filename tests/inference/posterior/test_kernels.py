"""NUTS and HMC, against exact answers and each other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import stats

import jaxassess as ja
from jaxassess.inference.posterior import chains, stopping
from jaxassess.inference.posterior.geometry import learned_factor
from jaxassess.inference.posterior.hamiltonian import Point
from jaxassess.inference.posterior.transitions import METHODS
from tests.stocks import grid


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["nuts", "hmc"])
def test_a_transition_leaves_its_target_as_it_is(name):
    """Exact draws of a skewed, a narrow and a wide variable stay exact, even with steps that are too long."""
    method, count = METHODS[name], 40_000
    laws = [stats.loggamma(1.2), stats.norm(0.5, 0.4), stats.norm(0, 4)]

    def at(z):
        def potential(z):
            return jnp.exp(z[0]) - 1.2 * z[0] + ((z[1] - 0.5) / 0.4) ** 2 / 2 + (z[2] / 4) ** 2 / 2

        return Point(z, *jax.value_and_grad(potential)(z), z[:1])

    def transition(z, key):
        path = jax.lax.while_loop(
            lambda path: ~path.finished,
            lambda path: method.advance(path, at(path.ahead.position)),
            method.begin(at(z), jnp.asarray(0.6), key),
        )
        return path.chosen, path.acceptance

    starts = np.stack([law.rvs(count, random_state=seed) for seed, law in enumerate(laws)], 1)
    chosen, acceptance = jax.jit(jax.vmap(transition))(starts, jax.random.split(jax.random.key(1), count))
    assert 0.4 < acceptance.mean() < 0.9
    assert (chosen.position != starts).any(1).mean() > 0.4
    np.testing.assert_array_equal(chosen.outputs, chosen.position[:, :1])
    for law, draws in zip(laws, chosen.position.T, strict=True):
        assert stats.kstest(draws, law.cdf).pvalue > 0.005


def test_gradients_give_a_normal_posteriors_covariance_from_few_draws():
    random = np.random.default_rng(0)
    root = np.eye(20) + 0.1 * random.normal(size=(20, 20))
    positions = random.normal(size=(150, 20)) @ root.T
    factor = learned_factor(positions, positions @ np.linalg.inv(root @ root.T))

    def error(covariance):
        return abs(np.log(np.linalg.eigvals(np.linalg.solve(root @ root.T, covariance)).real)).max()

    assert error(factor @ factor.T) < error(np.cov(positions.T)) / 3


def _skewed():
    """A short series hardly bounds the stock from above."""
    index = grid(year=range(2000, 2008), value=1.0, cv=0.1).assign(value=np.linspace(1, 0.8, 8))
    k = ja.Estimate(1500.0, 400, 60_000, prior=dist.LogNormal(np.log(2500), 1.0), name="k")
    model = ja.ProductionModel(
        ja.Schaefer(ja.Estimate(0.3, 0.05, 0.8, name="r"), k),
        grid(year=range(2000, 2008), catch_t=80.0),
        observations={"cpue": ja.Index(index)},
    )
    return model, "k", [np.linspace(0.05, 0.8, 150), np.linspace(400, 60_000, 3000)]


def _funnel():
    """The sd of two deviations that the data hardly see."""
    sd = ja.Estimate(0.1, 0.01, 1.0, prior=dist.LogNormal(np.log(0.1), 0.7), name="sd")
    index = grid(year=range(2000, 2004), value=1.0, cv=0.2).assign(value=[1.0, 1.2, 0.8, 0.9])
    model = ja.ProductionModel(
        ja.Schaefer(0.3, 1000.0),
        grid(year=range(2000, 2004), catch_t=20.0),
        deviations=ja.Deviations(2001, 2002, sd, ja.Estimate(0.0, random=True)),
        observations={"cpue": ja.Index(index, catchability=0.001)},
    )
    return model, "sd", [np.linspace(0.01, 1, 200), *[np.linspace(-0.8, 0.8, 129)] * 2]


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [_skewed, _funnel])
def test_every_sampler_matches_quadrature(shape):
    model, name, axes = shape()
    points = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))
    weights = np.asarray(jax.nn.softmax(-jax.jit(jax.vmap(model.objective))(points)))
    at = list(model.parameters["name"]).index(name)
    values, fit = points[:, at], ja.fit(model)
    mean = weights @ values
    assert weights @ (values - mean) ** 3 > (weights @ (values - mean) ** 2) ** 1.5
    # Midway between grid points, at about the 5%, 50% and 95% points.
    cuts = (
        np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
        + np.diff(axes[at])[0] / 2
    )
    wanted = weights @ (values[:, None] < cuts)
    for method in METHODS:
        posterior = ja.sample(fit, effective_size=3000, method=method, progress=False)
        assert posterior.converged
        size = posterior.parameters["ess_tail"].min()
        assert size >= 1200
        found = (posterior.draws[name].to_numpy().reshape(-1, 1) < cuts).mean(0)
        np.testing.assert_array_less(abs(found - wanted), 3.5 * np.sqrt(wanted * (1 - wanted) / size))


def test_the_host_and_the_device_make_the_same_draws(production_fit, monkeypatch):
    def draws():
        return ja.sample(production_fit, draws=20, warmup=40, chains=2, progress=False).draws["k"]

    on_device = draws()
    monkeypatch.setattr(chains, "_SMALL_MODEL", -1)
    np.testing.assert_allclose(draws(), on_device, rtol=1e-6)
    assert any(str(key).count("'advance'") for key in production_fit.model._problem.program._compiled)


def test_hmc_keeps_its_method_and_says_when_to_use_nuts(production_fit, tmp_path):
    ja.sample(production_fit, draws=60, method="hmc", progress=False).save(tmp_path / "posterior.nc")
    posterior = ja.sample(ja.load_result(tmp_path / "posterior.nc"), draws=40, progress=False)
    assert np.ptp(posterior._draws["n_steps"]) == 0
    assert not any("method='nuts'" in warning for warning in posterior.warnings)
    with pytest.raises(ja.InputError, match="tuned for hmc"):
        ja.sample(posterior, method="nuts")
    posterior._draws["diverging"][0, 0] = True
    assert any("method='nuts'" in warning for warning in posterior.warnings)


def test_an_accelerator_runs_many_chains_of_hmc_in_step(production_fit, production_posterior, monkeypatch):
    monkeypatch.setattr(stopping, "on_accelerator", lambda: True)
    posterior = ja.sample(production_fit, draws=30, progress=False)
    assert posterior._draws["n_steps"].shape == (64, 30)
    assert np.ptp(posterior._draws["n_steps"]) == 0
    table = posterior.parameters
    np.testing.assert_array_less(
        abs(table["mean"] - production_posterior.parameters["mean"]), 0.2 * table["sd"]
    )
