"""Gradients, peels, simulated data and closed loops of an imported model."""

import re

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.inference.posterior.holding import as_fitted, as_sampled, changes_for_sampling, sampled_model
from tests.formats.ss3.example import EXAMPLE, written
from tests.generated.properties.score import assert_mean_zero

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def fit():
    return ja.fit(ja.load(EXAMPLE))


def test_the_gradient_agrees_with_differences(fit):
    start, objective = fit.model.parameters["start"].to_numpy() + 0.01, fit.model.objective_and_gradient
    differences = [
        (objective(start + step)[0] - objective(start - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(start))
    ]
    np.testing.assert_allclose(objective(start)[1], differences, rtol=1e-5, atol=1e-5)


def test_simulated_data_have_a_mean_score_of_zero(fit):
    assert fit.converged
    mode, scores = fit.parameters["estimate"].to_numpy(), {name: [] for name in fit.model.observations}
    steps = 1e-4 * np.random.default_rng(0).choice([-1, 1], (3, len(mode)))
    for seed in range(30):
        simulated = fit.model.simulate(fit.values, seed=seed)
        ends = [(simulated.components(mode + step), simulated.components(mode - step)) for step in steps]
        for name, own in scores.items():
            own.append([up[name] - down[name] for up, down in ends])
    for name, own in scores.items():
        for direction in np.transpose(own):
            assert_mean_zero(direction, name)


def test_a_peel_is_the_model_without_its_last_years(tmp_path):
    whole = ja.load(written(tmp_path))
    data = tmp_path / "data.ss"
    data.write_text(re.sub("2001 2020 #", "2001 2016 #", data.read_text()))
    shorter, peeled = ja.load(tmp_path), whole.until(2016)
    np.testing.assert_allclose(peeled.outputs()["ssb"], shorter.outputs()["ssb"], rtol=1e-10)
    assert float(peeled.objective()) == pytest.approx(float(shorter.objective()), abs=1e-8)


def test_a_loop_with_perfect_information_is_a_projection(fit):
    rule, steady = ja.RampRule(0.1), ja.LognormalRecruitment(0.0)
    loop = ja.closed_loop(fit, ja.PerfectInformation(rule), 3, 1, recruitment=steady, progress=False)
    future = ja.project(fit, 3, rule=rule, recruitment=steady, draws=1)
    np.testing.assert_allclose(loop.table["ssb"], future.ssb[0, -3:], rtol=1e-6)


def test_sampling_has_the_whole_bias_correction_unless_the_ramp_is_asked_for(fit):
    model = sampled_model(fit.model, fit)
    deviations = model.at(fit.values).recruitment.deviations
    np.testing.assert_allclose(deviations.multipliers(), np.exp(deviations.effects() - 0.5**2 / 2))
    assert "whole bias correction" in changes_for_sampling(model)[0]
    sampled = as_sampled(fit)
    assert sampled.outputs["ssb0"] > 1.01 * fit.outputs["ssb0"]
    assert as_fitted(sampled).objective == pytest.approx(fit.objective, abs=1e-6)
    ramped = fit.model.set({"recruitment.deviations.sampling": "ramp"})
    assert sampled_model(ramped, fit) is ramped and not changes_for_sampling(ramped)


def test_a_refit_refuses_ss3s_forecast_by_name(fit):
    with pytest.raises(ja.InputError, match="Refit cannot follow Ss3Forecast"):
        ja.closed_loop(fit, ja.Refit(), 3, 1, progress=False)
