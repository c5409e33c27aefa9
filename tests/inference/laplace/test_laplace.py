import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.inference.laplace.marginal import Marginal
from jaxassess.inference.posterior.chains import _sampling_scale
from tests.stocks import grid, production

YEARS = range(2000, 2012)


@pytest.fixture(scope="module")
def gaussian():
    """Without growth or catch, log biomass is a random walk and the model is exactly linear and Gaussian."""
    steps = ja.Deviations(
        2000,
        2010,
        ja.Estimate(0.3, name="sd"),
        ja.Estimate(0.0, name="step", random=True),
        bias_correction=0,
        autocorrelation=0.4,
    )
    index = ja.Index(grid(year=YEARS, value=1), catchability=ja.Estimate(0.01, name="q"), sd=0.15)
    model = ja.ProductionModel(
        ja.Schaefer(1e-14, 1000), grid(year=YEARS, catch_t=0), deviations=steps, observations={"index": index}
    )
    return ja.fit(model.simulate({"step": np.random.default_rng(0).normal(0, 0.3, 11)}, seed=1))


def test_laplace_is_exact_for_a_gaussian_model(gaussian):
    logs = np.log(gaussian.model.observations["index"].data["value"])
    walk, correlation = np.tri(12, 11, -1), 0.4 ** abs(np.arange(11)[:, None] - np.arange(11))

    def covariance(sd):
        return sd**2 * walk @ correlation @ walk.T + 0.15**2 * np.eye(12)

    def marginal(x):
        return logs.sum() - stats.multivariate_normal.logpdf(
            logs, np.full(12, np.log(1000 * x[0])), covariance(x[1])
        )

    def steps(x):
        return (
            x[1] ** 2 * correlation @ walk.T @ np.linalg.solve(covariance(x[1]), logs - np.log(1000 * x[0]))
        )

    best = optimize.minimize(
        marginal, [0.01, 0.3], method="Nelder-Mead", options={"xatol": 1e-11, "fatol": 1e-14}
    )
    assert gaussian.converged
    assert gaussian.objective == pytest.approx(best.fun, abs=1e-8)
    np.testing.assert_allclose(
        [gaussian.values["q"], gaussian.values["sd"], *gaussian.values["step"]],
        [*best.x, *steps(best.x)],
        rtol=1e-4,
    )

    shifts = np.diag(1e-4 * best.x)
    hessian = [
        [sum(a * b * marginal(best.x + a * i + b * j) for a in (1, -1) for b in (1, -1)) / 4 for i in shifts]
        for j in shifts
    ]
    response = np.array([(steps(best.x + shift) - steps(best.x - shift)) / 2 for shift in shifts]).T
    conditional = np.linalg.inv(np.linalg.inv(best.x[1] ** 2 * correlation) + walk.T @ walk / 0.15**2)
    both_levels = conditional + response @ np.linalg.solve(hessian, response.T)
    np.testing.assert_allclose(
        gaussian.parameters["standard_error"][-11:], np.sqrt(np.diag(both_levels)), rtol=1e-3
    )
    final = gaussian.quantity("biomass")
    assert final["standard_error"] / final["estimate"] == pytest.approx(np.sqrt(both_levels.sum()), rel=1e-3)


@pytest.fixture(scope="module")
def nonlinear():
    steps = ja.Deviations(
        1990, 1998, ja.Estimate(0.15, 1e-3, 2, name="sd"), ja.Estimate(0.0, -3, 3, name="step", random=True)
    )
    return ja.fit(
        production().set({"deviations": steps}).simulate({"step": 0.2 * np.sin(np.arange(9))}, seed=2)
    )


def test_the_marginal_gradient_is_exact(nonlinear):
    problem = nonlinear.model._problem
    vector = problem.parameters.start
    marginal = Marginal(problem, problem.parameters.random, vector)
    gradient = marginal(vector).gradient
    for index in np.flatnonzero(~problem.parameters.random):
        step = 1e-5 * vector[index] * np.eye(len(vector))[index]
        assert gradient[index] * step[index] == pytest.approx(
            (marginal(vector + step).value - marginal(vector - step).value) / 2, rel=1e-5
        )


def test_influence_and_profiles_carry_the_laplace_term(nonlinear):
    table = ja.influence(nonlinear, "msy").query("kind == 'data set'")
    ends = [
        ja.fit(nonlinear.model.set({"observations.cpue.weight": weight}), nonlinear).outputs["msy"]
        for weight in (0.99, 1.01)
    ]
    assert table["derivative"].item() == pytest.approx((ends[1] - ends[0]) / 0.02, rel=0.01)
    point = ja.profile(nonlinear, "msy", [float(nonlinear.outputs["msy"])], progress=False).query(
        "component == 'total'"
    )
    assert point["objective"].item() == pytest.approx(nonlinear.objective, abs=1e-6)


@pytest.mark.thorough
def test_a_profile_counts_what_the_effects_leave_uncertain(gaussian):
    """With the rest fixed, the log of the last biomass is normal, so two standard errors cost 2."""
    fit = ja.fit(gaussian.model.set({"sd": 0.3, "q": 0.01}))
    last = fit.quantity("biomass")
    value = last["estimate"] * np.exp(2 * last["standard_error"] / last["estimate"])
    table = ja.profile(fit, "biomass", [value], progress=False).query("component == 'total'")
    assert table["objective"].item() - fit.objective == pytest.approx(2, rel=1e-4)


@pytest.mark.slow
def test_nuts_samples_the_same_model_jointly(gaussian):
    """The sd's posterior under its flat prior is the exact marginal likelihood, integrated over q."""
    model = gaussian.model.set({"q": 0.01, "sd": ja.Estimate(0.3, 0.01, 2)})
    posterior = ja.sample(model, effective_size=1500, progress=False)
    logs = np.log(model.observations["index"].data["value"] / 10)
    walk, correlation = np.tri(12, 11, -1), 0.4 ** abs(np.arange(11)[:, None] - np.arange(11))
    sds = np.linspace(0.01, 2, 400)
    density = [
        stats.multivariate_normal.pdf(logs, cov=sd**2 * walk @ correlation @ walk.T + 0.15**2 * np.eye(12))
        for sd in sds
    ]
    row = posterior.parameters.set_index("name").loc["sd"]
    assert posterior.converged
    assert posterior._geometry.scale.power.max() > 0.05
    assert row["mean"] == pytest.approx(np.average(sds, weights=density), abs=0.1 * row["sd"])


@pytest.mark.parametrize("bounds", [(-3, 3), (-5, np.inf), (-np.inf, 2)])
def test_bounds_that_are_not_reached_change_nothing(gaussian, bounds):
    fit = ja.fit(gaussian.model.set({"step": ja.Estimate(0.0, *bounds, random=True)}))
    assert not fit.warnings
    assert fit.objective == pytest.approx(gaussian.objective, abs=1e-8)
    columns = ["estimate", "standard_error"]
    np.testing.assert_allclose(fit.parameters[columns], gaussian.parameters[columns], rtol=1e-4)


def test_bounds_that_are_reached_hold_the_effects_and_are_reported(gaussian):
    limit = 0.8 * abs(gaussian.values["step"]).max()
    fit = ja.fit(gaussian.model.set({"step": ja.Estimate(0.0, -limit, limit, random=True)}))
    assert abs(fit.values["step"]).max() == pytest.approx(limit)
    assert fit.converged and fit.at_bound and "reached their bounds" in str(fit.warnings)
    problem, vector = fit.model._problem, fit._vector * 1.01
    marginal = Marginal(problem, problem.parameters.random, fit._vector)
    step = 1e-6 * (np.array(problem.parameters.names) == "sd")
    assert marginal(vector).gradient @ step == pytest.approx(
        (marginal(vector + step).value - marginal(vector - step).value) / 2, rel=1e-5
    )


@pytest.mark.parametrize(
    "sd", [ja.Exp(ja.Estimate(-1.0, -5, 1, name="x")), ja.WeightedSum(0.01, ja.Estimate(0.3, 0, 2, name="x"))]
)
def test_an_sd_has_no_joint_mode_however_it_is_written(gaussian, sd):
    fit = ja.fit(gaussian.model.set({"sd": sd, "step": ja.Estimate(0.0)}))
    assert "x is estimated, but its deviations are not integrated out" in fit.verdict


def test_a_correlation_estimated_with_its_deviations_is_reported(gaussian):
    changes = {"sd": 0.3, "step": ja.Estimate(0.0), "deviations.autocorrelation": ja.Estimate(0.0)}
    warnings = ja.fit(gaussian.model.set(changes)).warnings
    assert "autocorrelation is estimated, but its deviations are not integrated out" in str(warnings)


@pytest.mark.thorough
def test_deviations_are_non_centred_by_a_log_sd_too(gaussian):
    fit = ja.fit(gaussian.model.set({"sd": ja.Exp(ja.Estimate(-1.0, name="log_sd"))}))
    scale, plain = _sampling_scale(fit), _sampling_scale(gaussian)
    point = scale.unconstrain(fit._vector)
    np.testing.assert_allclose(point, plain.unconstrain(gaussian._vector), rtol=1e-3)
    jacobian = jax.jacfwd(lambda point: scale.constrain(point)[0])(point)
    assert scale.constrain(point)[1] == pytest.approx(np.linalg.slogdet(jacobian)[1])
