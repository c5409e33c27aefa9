import dataclasses
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

import jaxassess as ja
from jaxassess.inference.mode.on_device import Region, device_search
from jaxassess.inference.mode.search import Search
from jaxassess.inference.posterior.chains import Sampler
from jaxassess.inference.posterior.mixing import import_arviz
from jaxassess.inference.posterior.transitions import METHODS, device_runner
from jaxassess.inference.posterior.warp import Warp
from tests.stocks import ROOT, YEARS, grid, population


def test_draws_match_the_posterior_on_a_grid(production_posterior):
    model, table = production_posterior.model, production_posterior.parameters
    axes = [
        np.linspace(max(row.mean - 6 * row.sd, 1e-4), row.mean + 7 * row.sd, 70) for row in table.itertuples()
    ]
    points = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    weights = jax.nn.softmax(-jax.jit(jax.vmap(model.objective))(points))
    assert production_posterior.converged
    assert production_posterior.min_ess_bulk >= 400
    np.testing.assert_array_less(abs(weights @ points - table["mean"].to_numpy()), 0.15 * table["sd"])
    np.testing.assert_allclose(np.sqrt(np.diag(np.cov(points.T, aweights=weights))), table["sd"], rtol=0.12)


@pytest.mark.thorough
def test_a_weakly_identified_selectivity_limb_is_sampled_by_re_adapting():
    """The data rule out a short right limb but not a flat one, so there is a peak and a long plateau.

    One run's share of draws on the plateau has a Monte Carlo sd of 0.018, so six runs are pooled.
    """
    dome = ja.DoubleNormal(
        ja.Estimate(4.0, 1, 10, name="mode"), 1.5, ja.Estimate(7.0, 1, 500, name="right"), by="age"
    )
    ages = ja.AgeCompositions(grid(year=YEARS[2:], age=4, count=25))
    model = population(fleets={"line": ja.Fleet(dome)}, observations={"ages": ages}).simulate(seed=0)
    fit = ja.fit(model)
    posteriors = [ja.sample(fit, seed=seed, progress=False) for seed in range(6)]
    modes, rights = np.meshgrid(np.linspace(3, 5, 50), np.geomspace(1, 500, 200))
    density = rights.ravel() * jax.nn.softmax(
        -jax.jit(jax.vmap(model.objective))(np.stack([modes.ravel(), rights.ravel()], 1))
    )
    plateau = float(density[rights.ravel() > 30].sum() / density.sum())
    assert 0.03 < plateau < 0.97
    assert all(each.converged and each.min_ess_bulk >= 1000 for each in posteriors)
    assert np.median([np.ptp(np.log(each._geometry.warp.slopes[1])) for each in posteriors]) > 1
    shares = [float((each.draws["right"] > 30).mean()) for each in posteriors]
    assert np.mean(shares) == pytest.approx(plateau, abs=0.03)


@pytest.mark.thorough
def test_an_estimate_that_is_not_sampled_is_held_at_its_mode():
    def model(right):
        dome = ja.DoubleNormal(ja.Estimate(4.0, 1, 10, name="mode"), 1.5, right, by="age")
        ages = ja.AgeCompositions(grid(year=YEARS[2:], age=4, count=25))
        return population(fleets={"line": ja.Fleet(dome)}, observations={"ages": ages})

    fit = ja.fit(model(ja.Estimate(3.0, 1, 50, name="right", sampled=False)).simulate(seed=0))
    posterior, modes = ja.sample(fit, progress=False), np.linspace(2, 6, 800)
    assert fit.parameters.set_index("name").loc["right", "standard_error"] > 0
    assert posterior.converged
    assert "right" in " ".join(posterior.warnings)
    points = np.column_stack([modes, np.full_like(modes, fit.values["right"])])
    weights = jax.nn.softmax(-jax.jit(jax.vmap(fit.model.objective))(points))
    mean, sd = weights @ modes, np.sqrt(np.cov(modes, aweights=weights))
    assert float(posterior.draws["mode"].mean()) == pytest.approx(mean, abs=0.15 * sd)
    assert float(posterior.draws["mode"].std()) == pytest.approx(sd, rel=0.1)


def test_a_warp_removes_most_of_a_skew_and_has_the_right_jacobian():
    points = np.random.default_rng(0).gamma(1.0, size=(4000, 1))
    warp = Warp.fitted(points)
    scores = warp.inverse(points)
    assert abs(stats.skew(scores[:, 0])) < stats.skew(points[:, 0]) / 3
    np.testing.assert_allclose(warp(scores)[0], points, atol=1e-10)
    assert warp(scores[0])[1] == pytest.approx(
        np.log(float(jax.jacobian(lambda each: warp(each)[0])(scores[0])[0, 0]))
    )


def test_it_opens_in_arviz_with_named_dimensions(production_posterior):
    data, arviz = production_posterior.to_arviz(log_likelihood=True, predictive=True), import_arviz()
    assert data.posterior["biomass"].dims == ("chain", "draw", "year")
    assert (
        float(arviz.ess(data, var_names=["r"])["r"])
        == production_posterior.parameters.set_index("name").loc["r", "ess_bulk"]
    )
    np.testing.assert_allclose(
        data.log_likelihood["cpue"].sum("cpue_sample"), data.sample_stats["lp"], rtol=1e-9
    )
    loo = arviz.loo(data)
    assert 1 < (loo.p_loo if hasattr(loo, "p_loo") else loo.p) < 6
    assert float(data.posterior_predictive["cpue"].mean()) == pytest.approx(
        float(data.observed_data["cpue"].mean()), rel=0.05
    )


def test_a_seed_fixes_the_draws_and_extending_continues_the_chains(production_fit):
    short, long = (ja.sample(production_fit, draws=draws, seed=3, progress=False) for draws in (20, 50))
    extended = ja.sample(short, draws=30, progress=False)
    np.testing.assert_allclose(extended.draws["k"], long.draws["k"], rtol=1e-6)
    assert not short.converged
    assert "effective size is below" in short.verdict


def test_an_interrupt_keeps_the_draws_so_far(production_fit, monkeypatch):
    run = Sampler.run

    def interrupted(self, transitions, adapt, advance):
        run(self, transitions if adapt else 30, adapt, advance)
        if not adapt:
            raise KeyboardInterrupt

    monkeypatch.setattr(Sampler, "run", interrupted)
    posterior = ja.sample(production_fit, draws=1000, progress=False)
    assert posterior.draws.sizes["draw"] == 30
    assert "interrupted" in " ".join(posterior.warnings)


def test_vectorised_chains_give_the_same_posterior(production_posterior):
    table = ja.sample(
        production_posterior.fit, effective_size=400, chain_method="vectorised", progress=False
    ).parameters
    np.testing.assert_array_less(
        abs(table["mean"] - production_posterior.parameters["mean"]), 0.2 * table["sd"]
    )


@pytest.mark.slow
def test_chains_spread_over_several_devices(production_fit):
    script = """
import jax, jaxassess as ja
from tests.stocks import production
posterior = ja.sample(production(), draws=20, chains=2, chain_method="devices", progress=False)
compiled = production()._problem.program._compiled
print(sum(str(key[0]).startswith("('chain'") for key in compiled), float(posterior.draws["k"].mean()))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    used, mean = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=ROOT, capture_output=True, text=True, check=True
    ).stdout.split()
    assert used == "2"
    assert float(mean) == pytest.approx(
        float(ja.sample(production_fit, draws=20, chains=2, progress=False).draws["k"].mean()), rel=1e-6
    )


@pytest.mark.thorough
def test_gradient_fit_and_samplers_lower_for_cuda_without_host_callbacks(spatial_fit):
    problem, vector = spatial_fit.model._problem, spatial_fit._vector
    program, scale = problem.program, Search(problem).scale
    sampler = Sampler.at_mode(spatial_fit, 1, jax.random.key(0), 0.8, "nuts", "threads")
    for function, arguments in (
        (program.evaluation, (vector,)),
        (device_search(program), (scale.point(vector), Region.of(scale))),
        *(
            (device_runner(program, each), (sampler.chains[0], np.asarray(True), sampler.geometry))
            for each in METHODS.values()
        ),
    ):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments, problem.constants)
        assert exported.platforms == ("cuda",)
        assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


def test_a_posterior_says_how_many_of_its_draws_could_not_give_the_catch(production_posterior):
    outputs = production_posterior._draws["outputs"].copy()
    outputs[..., production_posterior.fit._catalogue.spans["catch_shortfall"]] = 0
    outputs[0, :, production_posterior.fit._catalogue.spans["catch_shortfall"]] = 1
    short = dataclasses.replace(
        production_posterior, _draws=production_posterior._draws | {"outputs": outputs}
    )
    assert any(each.startswith("In 25.0% of draws the stock was too small") for each in short.warnings)
