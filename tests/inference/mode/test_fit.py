import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import jaxassess as ja
from jaxassess.inference.optimiser import curvature, minimise
from jaxassess.model.compiled.problem import Evaluation
from tests.stocks import production, simple


def test_the_hessian_is_right_beside_a_bend_narrower_than_the_usual_step():
    """A gentle bowl, and a wall across it that is rounded over 1e-6."""
    across, width = np.array([1.0, 0.2]), 1e-6

    def function(x):
        gradient = x + 50 * across / (1 + np.exp(-across @ x / width))
        return Evaluation(0.0, gradient, x, x)

    hessian, _ = curvature(function, np.zeros(2), np.full(2, -1.0), np.full(2, 1.0))
    exact = np.eye(2) + 50 / (4 * width) * np.outer(across, across)
    np.testing.assert_allclose(hessian, exact, rtol=1e-3)


def test_the_hessian_is_right_along_a_narrow_valley():
    across, steepness = np.array([1.0, -2.0]), 5e3

    def function(x):
        return Evaluation(0.0, 10 * x + 1e5 * across * np.sinh(steepness * across @ x) / steepness, x, x)

    hessian, _ = curvature(function, np.zeros(2), np.full(2, -1.0), np.full(2, 1.0))
    exact = 10 * np.eye(2) + 1e5 * np.outer(across, across)
    np.testing.assert_allclose(np.linalg.inv(hessian), np.linalg.inv(exact), rtol=0.02)


@given(st.integers(0, 10_000))
def test_the_optimiser_finds_scipys_bounded_minimum(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(9, 5)) * np.exp(random.normal(0, 2, 5)), random.normal(0, 5, 9)

    def function(x):
        return Evaluation(np.sum((matrix @ x - target) ** 2) / 2, matrix.T @ (matrix @ x - target), x, x)

    found = minimise(function, np.zeros(5), np.full(5, -1.0), np.full(5, 2.0))
    np.testing.assert_allclose(
        found.point, optimize.lsq_linear(matrix, target, (-1, 2), "bvls", tol=1e-14).x, atol=1e-5
    )


def test_the_optimiser_follows_a_curved_valley_past_impossible_points():
    def function(x):
        return Evaluation(optimize.rosen(x) if x[1] > -0.2 else np.nan, optimize.rosen_der(x), x, x)

    np.testing.assert_allclose(
        minimise(function, np.array([-1.2, 1]), np.full(2, -np.inf), np.full(2, np.inf)).point, 1, atol=1e-6
    )


def test_standard_errors_equal_those_from_automatic_differentiation(production_fit):
    model, vector = production_fit.model, production_fit._vector
    covariance = np.linalg.inv(jax.jit(jax.hessian(model.objective))(vector))
    np.testing.assert_allclose(production_fit.covariance, covariance, rtol=1e-5)
    slopes = jax.jit(jax.jacobian(lambda vector: model.outputs(vector)["biomass"]))(vector)
    errors = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    np.testing.assert_allclose(
        production_fit.quantities.query("name == 'biomass'")["standard_error"], errors, rtol=1e-5
    )
    msy = production_fit.derive(lambda values: values["r"] * values["k"] / 4)
    np.testing.assert_allclose(
        msy, production_fit.quantity("msy")[["estimate", "standard_error"]].astype(float), rtol=1e-5
    )


def test_a_fit_recovers_the_truth_with_errors_by_area(spatial_fit):
    table = spatial_fit.parameters.merge(spatial_fit.model.parameters[["name", "start"]])
    assert spatial_fit.verdict.startswith("Converged")
    assert (abs(table["estimate"] - table["start"]) < 3.5 * table["standard_error"]).all()
    model, mode = spatial_fit.model, table["estimate"].to_numpy()
    steps = np.diag(1e-4 * table["standard_error"])
    pairs = [(model.outputs(mode + step), model.outputs(mode - step)) for step in steps]
    for name in ("ssb", "depletion", "biomass", "recruitment", "harvest_rate"):
        changes = [up[f"{name}_by_area"][10, 2] - down[f"{name}_by_area"][10, 2] for up, down in pairs]
        slopes = np.array(changes) / (2 * steps.diagonal())
        error = np.sqrt(slopes @ spatial_fit.covariance.to_numpy() @ slopes)
        assert spatial_fit.quantity(name, 2010, "east")["standard_error"] == pytest.approx(error, rel=1e-3)
    np.testing.assert_allclose(spatial_fit.outputs["ssb_by_area"].sum(1), spatial_fit.outputs["ssb"])


def test_a_poor_start_reaches_the_same_mode(simple_fit):
    poor = ja.fit(simple(), {"r0": 2.01e5, "a50": 8.9, "to_95": 0.31})
    assert poor.objective == pytest.approx(simple_fit.objective, abs=1e-7)


def test_new_data_and_new_fixed_values_compile_nothing(simple_fit, compilations):
    simulated = simple().simulate(seed=9)
    before = compilations()
    refits = [
        ja.fit(simulated),
        ja.fit(simple().set({"natural_mortality": 0.3, "growth.k": 0.25, "title": "Another"})),
    ]
    assert compilations() == before
    assert all(each.converged and each.objective != simple_fit.objective for each in refits)


def test_a_scale_that_the_data_cannot_determine_fails_by_name():
    fit = ja.fit(production().set({"catch": production().catch.replace(catch_t=np.zeros(26))}))
    assert not fit.converged
    assert {"r", "k", "q"} <= set(fit.flat)
    assert "do not determine k" in fit.verdict
    assert np.isnan(fit.quantity("biomass")["standard_error"])


def test_an_estimated_sd_without_random_effects_is_called_out():
    fit = ja.fit(production().set({"deviations": ja.Deviations(1990, 2014, ja.Estimate(0.1, 1e-3, 1))}))
    assert not fit.converged
    assert "deviations.sd is estimated, but its deviations are not integrated out" in fit.verdict
