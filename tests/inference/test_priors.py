"""A prior's support bounds its parameter, and a prior counts once."""

import dataclasses

import numpy as np
import pytest
from numpyro import distributions as dist
from numpyro.distributions import transforms
from scipy import stats

import jaxassess as ja
from jaxassess.inference.mode.peeling import _masked_search
from jaxassess.inference.scales import Unconstrained
from tests.stocks import grid, population, production, simple

INFINITE = np.inf


def level(catchability, value=0.2, sd=0.5):
    """Four readings of a biomass of 1, so the likelihood of q is lognormal about `value`, with sd/2."""
    years = range(2000, 2004)
    index = ja.Index(grid(year=years, value=value), catchability=catchability, sd=sd)
    return ja.ProductionModel(ja.Schaefer(0.3, 1.0), grid(year=years, catch_t=0), observations={"i": index})


@pytest.mark.parametrize(
    ("prior", "bounds"),
    [
        (dist.Uniform(-1, 2), (-1, 2)),
        (dist.LogUniform(0.1, 2.0), (0.1, 2)),
        (dist.TruncatedNormal(0, 1, high=2.0), (-INFINITE, 2)),
        (dist.TruncatedCauchy(0, 1, low=-2.0), (-2, INFINITE)),
        (dist.Pareto(0.25, 2.0), (0.25, INFINITE)),
        (dist.Beta(2, 3), (0, 1)),
        (dist.LogNormal(), (0, INFINITE)),
        (ja.ScaledBeta(0.5, 0.1, 0.2, 0.9), (0.2, 0.9)),
        (dist.TransformedDistribution(dist.Beta(2, 2), transforms.AffineTransform(0.2, 0.5)), (0.2, 0.7)),
        (
            dist.TransformedDistribution(dist.Gamma(2, 2), transforms.AffineTransform(1.0, -2.0)),
            (-INFINITE, 1),
        ),
        (dist.TransformedDistribution(dist.Uniform(-1, 0), transforms.ExpTransform()), (np.exp(-1), 1)),
        (dist.Uniform(-np.arange(13.0), 1).to_event(1), (-np.arange(13), 1)),
        (dist.Uniform(0, 1).expand([13]), (0, 1)),
    ],
)
def test_the_support_is_the_bounds(prior, bounds):
    table = simple().set({"deviation": ja.Estimate(0.5, prior=prior)}).parameters
    table = table[table["name"].str.startswith("deviation")]
    np.testing.assert_allclose(table["lower"], bounds[0])
    np.testing.assert_allclose(table["upper"], bounds[1])


def test_a_shared_name_has_the_support_of_the_prior_given_anywhere():
    changes = {
        "natural_mortality": ja.Estimate(0.2, upper=0.25, name="x"),
        "growth.k": ja.Estimate(0.2, prior=dist.Uniform(0.1, 0.3), name="x"),
    }
    assert population().set(changes).parameters[["lower", "upper"]].values.tolist() == [[0.1, 0.25]]


def test_a_start_outside_the_support_is_moved_and_the_mode_stays_inside(tmp_path):
    model = ja.load(
        ja.save_model(level(ja.Estimate(0.5, prior=dist.Uniform(0.05, 0.15), name="q")), tmp_path)
    )
    assert "q: the start value 0.5 is outside what its prior allows" in model.check()[0]
    for fit in (ja.fit(model), ja.fit(model, {"q": 0.3}), ja.fit_many([model], batched=True)[0]):
        assert fit.converged and fit.at_bound == ["q"] and model.check()[0] in fit.warnings
        assert fit.values["q"] == pytest.approx(0.15)
    assert model.objective({"q": 0.2}) == np.inf


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        (
            ja.Estimate(0.3, 0.2, 0.4, dist.Uniform(0.05, 0.15), name="q"),
            "q: its bounds, 0.2 to 0.4, leave no room",
        ),
        (
            ja.Estimate(0.3, prior=dist.Normal(np.ones(3), 1), name="q"),
            r"q: its Normal prior has shape \(3,\)",
        ),
    ],
)
def test_an_impossible_prior_opens_but_is_not_fitted(estimate, message, tmp_path):
    model = ja.load(ja.save_model(level(estimate), tmp_path))
    assert len(model.check()) == 1
    with pytest.raises(ja.InputError, match=message):
        ja.fit(model)


def test_draws_follow_a_truncated_prior_and_older_ones_outside_it_are_replaced(tmp_path):
    wide = ja.sample(
        level(ja.Estimate(0.1, 0.01, 1, dist.Uniform(0.01, 1), name="q")), draws=20, chains=2, progress=False
    )
    narrow = level(ja.Estimate(0.1, 0.01, 1, dist.Uniform(0.05, 0.2), name="q"))
    # What format 1 holds: a mode and draws that took no notice of the prior's limits.
    dataclasses.replace(wide, fit=dataclasses.replace(wide.fit, model=narrow)).save(tmp_path / "old.nc")
    old = ja.load_result(tmp_path / "old.nc")
    assert old.draws["q"].max() > 0.2 and any("outside a prior's support" in each for each in old.warnings)
    draws = ja.sample(old, draws=1480, progress=False).draws["q"].to_numpy()
    q = np.linspace(0.05, 0.2, 2000)
    assert draws.shape == (2, 1500) and 0.05 < draws.min() < draws.max() < 0.2
    assert draws.mean() == pytest.approx(
        np.average(q, weights=stats.norm.pdf(np.log(q / 0.2), 0, 0.25)), abs=0.002
    )


@pytest.mark.parametrize("bounds", [(-INFINITE, INFINITE), (-3, INFINITE), (-INFINITE, 3), (-3, 3)])
def test_the_unconstrained_scale_has_an_inverse_for_every_kind_of_bound(bounds):
    parameters = simple().set({"deviation": ja.Estimate(0.4, *bounds)})._problem.parameters
    scale = Unconstrained.of(parameters, parameters.free, parameters.start)
    np.testing.assert_allclose(scale.constrain(scale.unconstrain(parameters.start))[0], parameters.start)


def test_an_expression_of_one_estimate_stays_in_its_field():
    changes = {
        "recruitment.steepness": ja.Exp(ja.Estimate(-0.3, name="log_h")),
        "natural_mortality": ja.WeightedSum(0.3, ja.Exp(ja.Estimate(-3.0, name="log_less")), (1, -2)),
    }
    table = population().set(changes).parameters.set_index("name")[["lower", "upper"]]
    np.testing.assert_allclose(table.loc[["log_h", "log_less"]], [[np.log(0.2), 0], [-np.inf, np.log(0.15)]])


def test_an_expression_of_two_estimates_cannot_leave_its_field():
    def estimate(start, name):
        return ja.Estimate(start, prior=dist.Normal(-1, 0.1), name=name)

    fit = ja.fit(population(natural_mortality=ja.WeightedSum(estimate(0.3, "a"), estimate(0.1, "b"))))
    assert fit.values["a"] + fit.values["b"] >= 0
    assert "natural_mortality must be at least 0" in fit.verdict


def test_the_multipliers_of_a_simplex_stay_in_their_prior_s_support():
    classes = ja.SimplexStrengths(2001, 2003, prior=dist.Uniform(0.5, 1.5))
    model, name = population().set({"recruitment.deviations": classes}), "recruitment.deviations.logits"
    assert model.objective() == pytest.approx(3 * np.log(3))
    assert model.objective({name: [1.0, 0.0]}) == np.inf  # The first multiplier is 3e/(2 + e) = 1.73.
    with pytest.raises(ja.InputError, match="within the support of its prior"):
        ja.fit(model, {name: [1.0, 0.0]})


STRENGTHS = np.linspace(0.7, 1.3, 5)
COVARIANCE = 0.09 * 0.6 ** abs(np.arange(5)[:, None] - np.arange(5))


def with_strengths(prior):
    classes = ja.YearClassStrengths(2001, 2005, ja.Estimate(STRENGTHS, prior=prior, name="ycs"))
    return population().set({"recruitment.deviations": classes})


@pytest.mark.parametrize(
    ("prior", "first"),
    [
        (
            dist.MultivariateNormal(np.ones(5), COVARIANCE),
            lambda n: stats.multivariate_normal.logpdf(STRENGTHS[:n], np.ones(n), COVARIANCE[:n, :n]),
        ),
        (
            dist.Normal(np.arange(5.0), 2).to_event(1),
            lambda n: stats.norm.logpdf(STRENGTHS, np.arange(5), 2)[:n].sum(),
        ),
        (
            dist.TruncatedNormal(np.arange(5.0), 1.0, low=0.5),
            lambda n: stats.truncnorm.logpdf(STRENGTHS, 0.5 - np.arange(5), np.inf, np.arange(5))[:n].sum(),
        ),
    ],
)
def test_a_prior_counts_once_in_the_model_its_file_and_its_peels(prior, first, tmp_path):
    model = ja.load(ja.save_model(with_strengths(prior), tmp_path))
    assert with_strengths(prior).components()["priors"] == pytest.approx(-first(5))
    assert model.components()["priors"] == pytest.approx(-first(5))
    assert with_strengths(prior).until(2003).components()["priors"] == pytest.approx(-first(3))
    masked = _masked_search(model, model.until(2003), None)
    assert masked.problem.evaluate(STRENGTHS).value == pytest.approx(-first(3))


def test_free_elements_are_conditional_on_one_that_is_held():
    model = with_strengths(dist.MultivariateNormal(np.ones(5), COVARIANCE)).set({"ycs[2003]": 1.5})
    np.testing.assert_allclose(ja.fit(model).values["ycs"], 1 + 0.5 * COVARIANCE[2] / 0.09, rtol=1e-6)


def test_priors_that_cannot_be_used_are_refused_by_name():
    with pytest.raises(ja.InputError, match="ycs: a Dirichlet prior ties its values"):
        with_strengths(dist.Dirichlet(np.ones(5)))
    with pytest.raises(ja.InputError, match="ycs: its GaussianRandomWalk prior is on all its elements"):
        with_strengths(dist.GaussianRandomWalk(1.0, 5)).until(2003)


@pytest.mark.parametrize(
    ("make", "numbers"),
    [
        (dist.Normal, {"loc": 0.1, "scale": 0.05}),
        (dist.Beta, {"concentration1": 3, "concentration0": 20}),
        (ja.LognormalByMean, {"mu": 0.1, "cv": 0.4}),
        (dist.Uniform, {"low": 0.05, "high": 0.15}),
    ],
)
def test_the_influence_of_a_prior_is_that_of_refitting(make, numbers):
    def fitted(**changes):
        return ja.fit(level(ja.Estimate(0.1, prior=make(**numbers | changes), name="q")))

    table = ja.influence(fitted(), "q").query("kind == 'prior'").set_index("input")
    assert len(table) == 2
    for name, value in numbers.items():
        high, low = (fitted(**{name: value * factor}).values["q"] for factor in (1.001, 0.999))
        assert table.loc[f"q.prior.{name}", "value"] == value
        assert table.loc[f"q.prior.{name}", "derivative"] == pytest.approx(
            (high - low) / (0.002 * value), rel=1e-3, abs=1e-6
        )


def test_the_influence_of_the_prior_on_a_solved_catchability():
    def fitted(mu):
        prior = ja.LognormalByMean(mu, 0.2)
        return ja.fit(production().set({"q": None, "observations.cpue.catchability_prior": prior}))

    table = ja.influence(fitted(0.012), "msy").set_index("input")
    change = (fitted(0.01201).outputs["msy"] - fitted(0.01199).outputs["msy"]) / 2e-5
    assert table.loc["observations.cpue.catchability_prior.mu", "derivative"] == pytest.approx(
        change, rel=1e-3
    )
