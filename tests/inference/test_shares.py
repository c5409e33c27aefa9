"""Shares of recruits and rows of movement stay on a simplex."""

import jax
import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import jaxassess as ja
from jaxassess.inference.planes import step_by_duality, step_within
from jaxassess.inference.scales import Unconstrained
from tests.stocks import grid, population, spatial_population

AREAS = ("a", "b", "c")
SD = 0.1


def three_areas(**changes):
    fields = {
        "areas": AREAS,
        "last_year": 2001,
        "max_age": 5,
        "fleets": {area: ja.Fleet(ja.Constant(), area) for area in AREAS},
        "catch": grid(year=2000, fleet="a", catch_t=0.0),
        "recruitment": ja.MeanRecruitment(r0=1.0),
        "natural_mortality": 0.0,
        "plus_group": False,
    }
    return population(**fields | changes)


def surveyed(a, b, random=False, **recruitment):
    """Two areas hold 5 fish for each share of recruits, and surveys say that those shares are `a` and `b`."""
    shares = {area: ja.Estimate(0.3, 0.01, 0.95, name=area, random=random) for area in "ab"}
    surveys = {
        area: ja.Index(grid(year=2000, value=5 * share), area, catchability=1.0, sd=SD, units="numbers")
        for area, share in (("a", a), ("b", b))
    }
    return three_areas(
        recruitment=ja.MeanRecruitment(r0=1.0, area_shares=shares, **recruitment), observations=surveys
    )


def misfit(a, b):
    return (np.log(a / 0.9) ** 2 + np.log(b / 0.5) ** 2) / (2 * SD**2)


@pytest.fixture(scope="module")
def crowded():
    return ja.fit(surveyed(0.9, 0.5))


def test_shares_that_the_data_push_past_one_stop_at_the_best_point_that_sums_to_one(crowded):
    best = optimize.minimize_scalar(lambda a: misfit(a, 1 - a), bounds=(0.1, 0.9), options={"xatol": 1e-10}).x
    bend = (
        misfit(best + 1e-4, 1 - best - 1e-4)
        + misfit(best - 1e-4, 1 - best + 1e-4)
        - 2 * misfit(best, 1 - best)
    )
    model = crowded.model
    for fit in (crowded, ja.fit(model, {"a": 0.95, "b": 0.9}), ja.fit_many([model], batched=True)[0]):
        assert fit.converged and "leave c with no recruits" in str(fit.warnings)
        np.testing.assert_allclose(fit.parameters["estimate"], [best, 1 - best], rtol=1e-6)
        np.testing.assert_allclose(fit.parameters["standard_error"], 1e-4 / np.sqrt(bend), rtol=1e-3)


def test_shares_with_room_to_spare_are_free():
    fit = ja.fit(surveyed(0.6, 0.3))
    assert fit.converged and not fit.warnings
    np.testing.assert_allclose(
        fit.parameters[["estimate", "standard_error"]], [[0.6, 0.06], [0.3, 0.03]], rtol=1e-5
    )


def test_profiles_and_jitter_stay_on_the_simplex(crowded):
    table = ja.profile(crowded, "a", [0.4, 0.8, 0.995], progress=False).query("component == 'total'")
    assert table["converged"].tolist() == [True, True, False]
    assert np.diff(table["objective"])[0] == pytest.approx(misfit(0.8, 0.2) - misfit(0.4, 0.5), rel=1e-6)
    runs = ja.jitter(crowded, 6, progress=False)
    assert runs["same_optimum"].all() and runs["converged"].all()


def test_a_dirichlet_prior_has_its_density_and_is_saved(tmp_path):
    model = surveyed(0.9, 0.5, area_shares_dirichlet={"c": 4, "a": 2, "b": 3})
    movement = ja.Movement({"b": {"c": 0.1, "a": 0.3}}, dirichlet={"b": {"a": 2, "b": 9, "c": 1.5}})
    model = ja.load(ja.save_model(model.set({"movement": movement}), tmp_path))
    expected = stats.dirichlet.logpdf([0.2, 0.3, 0.5], [2, 3, 4]) + stats.dirichlet.logpdf(
        [0.3, 0.6, 0.1], [2, 9, 1.5]
    )
    assert model.components({"a": 0.2})["priors"] == pytest.approx(-expected)


@pytest.mark.thorough
def test_draws_of_shares_follow_their_dirichlet_prior_and_continue_from_a_file(tmp_path):
    shares = {area: ja.Estimate(0.3, name=area) for area in "ab"}
    recruitment = ja.MeanRecruitment(
        r0=1.0, area_shares=shares, area_shares_dirichlet={"a": 2, "b": 3, "c": 1}
    )
    ja.sample(three_areas(recruitment=recruitment), draws=1000, chains=2, progress=False).save(
        tmp_path / "p.nc"
    )
    posterior = ja.sample(ja.load_result(tmp_path / "p.nc"), draws=1000, progress=False)
    table, truth = posterior.parameters, stats.dirichlet([2, 3, 1])
    assert not posterior.adaptations and (posterior.draws["a"] + posterior.draws["b"]).max() < 1
    np.testing.assert_allclose(table["mean"], truth.mean()[:2], atol=0.012)
    np.testing.assert_allclose(table["sd"], np.sqrt(truth.var()[:2]), atol=0.012)


@pytest.mark.thorough
def test_random_shares_are_integrated_over_the_simplex():
    """Against Laplace's formula by hand, on the logits of a and of b's part of the rest."""

    def shares(logits):
        first, second = special.expit(logits)
        return np.array([first, (1 - first) * second])

    def joint(logits):
        a, b = shares(logits)
        log_jacobian = np.log(a * b * (1 - a - b))
        surveys = stats.lognorm.logpdf([2.5, 1.0], SD, scale=[5 * a, 5 * b]).sum()
        return -surveys - stats.dirichlet.logpdf([a, b, 1 - a - b], [2, 3, 4]) - log_jacobian

    mode = optimize.minimize(joint, [0.0, 0.0], method="Nelder-Mead", tol=1e-12).x
    hessian, jacobian = approx_hess(mode, joint), approx_fprime(mode, shares, centered=True)
    fit = ja.fit(surveyed(0.5, 0.2, random=True, area_shares_dirichlet={"a": 2, "b": 3, "c": 4}))
    assert fit.objective == pytest.approx(
        joint(mode) + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2, abs=1e-5
    )
    errors = np.sqrt(np.diag(jacobian @ np.linalg.inv(hessian) @ jacobian.T))
    np.testing.assert_allclose(fit.parameters["standard_error"], errors, rtol=1e-4)


def test_rows_that_share_names_are_all_kept_with_the_right_jacobian():
    ab, ac, bc = (ja.Estimate(0.2, 0.05, 0.8, name=name) for name in ("ab", "ac", "bc"))
    rates = {"a": {"b": ab, "c": ac}, "b": {"a": ab, "c": bc}, "c": {"a": ac, "b": bc}}
    parameters = three_areas(movement=ja.Movement(rates))._problem.parameters
    scale = Unconstrained.of(parameters, parameters.free, parameters.start)
    points = np.random.default_rng(0).normal(0, 3, (200, 3))
    vectors, log_jacobians = map(np.asarray, jax.jit(jax.vmap(scale.constrain))(points))
    assert 0.999 < (vectors.sum(1, keepdims=True) - vectors).max() <= 1
    jacobians = jax.jit(jax.vmap(jax.jacfwd(lambda point: scale.constrain(point)[0])))(points)
    np.testing.assert_allclose(log_jacobians, np.linalg.slogdet(jacobians)[1], atol=1e-8)
    np.testing.assert_allclose([scale.unconstrain(each) for each in vectors], points, atol=1e-6)


@pytest.mark.parametrize(
    ("row", "upper"),
    [
        ({"b": ja.Estimate(0.1, name="x"), "c": 0.3}, 0.7),
        ({"b": ja.Estimate(0.1, name="x"), "c": ja.Estimate(0.1, name="x")}, 0.5),
        ({"b": ja.Estimate(0.1, name="x"), "c": ja.KnifeEdge(3, by="age", scale=0.4)}, 0.6),
        ({"b": ja.Logistic(5, 1, by="age", scale=ja.Estimate(0.1, name="x")), "c": 0.6}, 0.8),
    ],
)
def test_one_estimated_share_is_bounded_by_what_the_others_leave(row, upper):
    assert three_areas(movement=ja.Movement({"a": row})).parameters["upper"].item() == pytest.approx(upper)


def test_curves_cannot_sum_past_one_in_silence():
    def moving(middle):
        row = {"b": ja.Logistic(middle, 1, by="age", scale=0.8), "c": ja.Constant(scale=0.5)}
        return three_areas(movement=ja.Movement({"a": row}))

    assert not moving(5.0).check()
    assert "movement.rates.a: the shares sum to 1.26 at age 5" in moving(4.0).check()[0]
    fit = ja.fit(moving(ja.Estimate(5.0, prior=dist.Normal(3, 1), name="middle")))
    assert fit.estimated.movement.rates["a"]["b"](5.0) <= 0.5 + 1e-8
    assert "movement.rates.a must sum to at most 1" in fit.verdict


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recruitment.area_shares_dirichlet": {"a": 1, "b": 1}}, "one number for each of a, b, c"),
        (
            {"recruitment.area_shares_dirichlet": dict.fromkeys(AREAS, 1), "recruitment.area_shares.c": 0.1},
            "not on relative weights",
        ),
        ({"movement": ja.Movement({"a": {"b": 0.1}}), "movement.dirichlet": {"a": {"b": 1}}}, "for staying"),
    ],
)
def test_a_dirichlet_prior_that_does_not_fit_its_shares_is_refused(changes, message):
    with pytest.raises(ja.InputError, match=message):
        surveyed(0.5, 0.2).set(changes)


def test_a_concentration_below_one_gets_a_warning():
    model = spatial_population().set({"movement.dirichlet": {"east": {"east": 5, "west": 0.5}}})
    assert "movement.dirichlet.east is below 1 for west" in str(ja.evaluate(model).warnings)


@pytest.mark.parametrize("seed", range(10))
def test_the_step_for_many_parameters_is_the_step_for_few(seed):
    random = np.random.default_rng(seed)
    root, gradient = random.normal(size=(12, 12)), 5 * random.normal(size=12)
    normals = np.concatenate([random.uniform(size=(2, 12)), np.eye(12), -np.eye(12)])
    problem = (root @ root.T + 0.1 * np.eye(12), gradient, normals, random.uniform(0, 0.5, 26))
    np.testing.assert_allclose(step_by_duality(*problem), step_within(*problem), atol=1e-8)
