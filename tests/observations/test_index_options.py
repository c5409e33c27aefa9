"""An index's power, errors and choice of abundance."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.dynamics import Layout
from jaxassess.errors import Findings
from jaxassess.observations import Context, with_values
from jaxassess.observations.base import prepare_samples, solved_by
from tests.stocks import YEARS, check_gradient, population, production, spatial_population

RANDOM = np.random.default_rng(0)
BIOMASS = np.linspace(9000, 3000, 16)
VALUES, CV = 2e-3 * BIOMASS**0.8 * RANDOM.lognormal(0, 0.3, 16), RANDOM.uniform(0.1, 0.4, 16)
PLAIN = {"year": YEARS, "value": VALUES}
WITH_CV = PLAIN | {"cv": CV}
WEIGHT, WEIGHTS = {2000: 1, 2005: 0, 2007: 3}, np.repeat([1, 0, 3], [5, 2, 9])
STUDENT = {"error": "student_t", "degrees_of_freedom": 4.0}


class Known:
    """A stock whose abundance is given."""

    def __init__(self, biomass=BIOMASS):
        self.biomass = biomass

    def abundance(self, years, *_):
        return self.biomass[years]


def prepared(index):
    findings = Findings()
    samples = prepare_samples(index, Context(Layout(YEARS), findings))
    findings.raise_problems()
    return samples


LAWS = {
    "lognormal": (WITH_CV, {}, lambda mean: stats.lognorm(np.sqrt(np.log1p(CV**2)), scale=mean)),
    "cv": (
        WITH_CV,
        {"error": "normal", "process_cv": 0.1},
        lambda mean: stats.norm(mean, mean * np.hypot(CV, 0.1)),
    ),
    "sd": (PLAIN, {"error": "normal", "sd": 0.5}, lambda mean: stats.norm(mean, 0.5)),
    "solved": (
        PLAIN,
        {"error": "normal"},
        lambda mean: stats.norm(mean, np.sqrt(np.average((VALUES - mean) ** 2, weights=WEIGHTS))),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_solved_catchability_has_the_greatest_likelihood(name):
    table, options, law = LAWS[name]
    index = ja.Index(table, power=0.8, weight=WEIGHT, **options)
    samples = prepared(index)
    best = optimize.minimize_scalar(
        lambda log_q: -WEIGHTS @ law(np.exp(log_q) * BIOMASS**0.8).logpdf(VALUES), (-6.3, -6.1)
    )
    solved = solved_by(index, samples, Known())
    assert np.log(solved.outputs["catchability"]) == pytest.approx(best.x, abs=1e-6)
    assert -index.log_likelihood(samples, Known()) == pytest.approx(best.fun, rel=1e-10)
    # A simulation holds the solution whatever the data are.
    held = with_values(samples, held_solution=solved.held, observed=2 * VALUES)
    np.testing.assert_allclose(index.expected(held, Known()), index.expected(samples, Known()))
    bounded = ja.Index(table, power=0.8, catchability_bounds=(0, 1e-3), **options)
    assert solved_by(bounded, samples, Known()).outputs["catchability"] == pytest.approx(1e-3)


def test_normal_errors_may_have_both_parts_and_a_zero():
    values, mean = np.append(0, VALUES[1:]), 3e-4 * BIOMASS
    index = ja.Index(WITH_CV | {"value": values}, error="normal", sd=0.3, catchability=3e-4)
    wanted = stats.norm.logpdf(values, mean, np.hypot(CV * mean, 0.3))
    np.testing.assert_allclose(index.pointwise(prepared(index), Known()), wanted)


def test_student_errors_match_scipy():
    index = ja.Index(PLAIN | {"sd_log": CV}, catchability=3e-4, **STUDENT)
    found, law = index.distribution(prepared(index), Known()), stats.t(4, np.log(3e-4 * BIOMASS), CV)
    np.testing.assert_allclose(found.log_prob(VALUES), law.logpdf(np.log(VALUES)) - np.log(VALUES))
    np.testing.assert_allclose(found.cdf_bounds(VALUES)[1], law.cdf(np.log(VALUES)))
    np.testing.assert_allclose(found.variance / found.mean**2, law.var())
    draws = jax.jit(jax.vmap(found.sample))(jax.random.split(jax.random.key(0), 1000))
    assert stats.kstest(law.cdf(np.log(draws)).ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (WITH_CV, STUDENT, "catchability cannot be solved for under student_t"),
        (PLAIN, STUDENT | {"catchability": 1}, "sd cannot be solved for under student_t"),
        (WITH_CV, {"error": "student_t", "catchability": 1}, "degrees_of_freedom"),
        (WITH_CV, {"degrees_of_freedom": 4}, "degrees_of_freedom"),
        (WITH_CV, {"error": "normal", "sd": 1}, "both a cv and an `sd`"),
        (WITH_CV, {"error": "normal", "bias_corrected": True}, "for lognormal errors"),
        (WITH_CV, {"error": "normal", "catchability_prior": ja.UniformLog()}, "for lognormal errors"),
        (PLAIN | {"sd_log": 0.1}, {"error": "normal"}, "not on the log scale"),
        (WITH_CV, {"units": "ssb", "time": 0}, "its own time"),
        (WITH_CV, {"units": "recruits", "ages": (1, 1)}, "its own time"),
    ],
)
def test_what_cannot_be_done_is_refused(table, options, message):
    with pytest.raises(ja.InputError, match=message):
        prepared(ja.Index(table, **options))


def test_the_model_must_have_the_ages():
    for ages in ((0, 3), (4, 3), (3, 12)):
        with pytest.raises(ja.InputError, match="within the model's, 1-11"):
            population(observations={"survey": ja.Index(WITH_CV, ages=ages)}).check()


@pytest.mark.thorough
def test_a_production_model_has_no_ages_or_recruits():
    for options in ({"ages": (1, 2)}, {"units": "recruits"}, {"units": "ssb"}):
        with pytest.raises(ja.InputError, match=r"age-structured|biomass only"):
            production().set({"observations.cpue": ja.Index(WITH_CV, **options)}).check()


@pytest.mark.thorough
def test_an_index_follows_the_fish_that_it_names():
    history = spatial_population().trajectory()
    numbers, years = np.asarray(history.numbers_at(0, 0.3)), np.arange(16)

    def followed(fleet, **options):
        index = ja.Index(WITH_CV, fleet, catchability=1, **options)
        context = Context(history.layout, Findings(), model=spatial_population())
        return np.exp(index.expected(prepare_samples(index, context), history)[0])

    np.testing.assert_allclose(followed(None, units="ssb"), history.ssb.sum(1))
    np.testing.assert_allclose(followed("pot", units="recruits"), history.numbers[:, 0, 1, :, 0].sum(1))
    np.testing.assert_allclose(
        followed(None, units="numbers", time=0.3, ages=(3, 4)), numbers[..., 2:4].sum((1, 2, 3))
    )
    for fleet in (None, "net"):
        parts = sum(followed(fleet, time=0.3, ages=ages) for ages in ((1, 4), (5, 5), (6, 11)))
        np.testing.assert_allclose(parts, history.abundance(years, fleet, time=0.3))


@pytest.mark.thorough
def test_indices_share_a_catchability_and_have_gradients_files_and_residuals(tmp_path):
    shared = ja.Estimate(2e-3, name="q")
    power = ja.Estimate(0.8, name="b")
    model = population(
        natural_mortality=ja.Estimate(0.25),
        observations={
            "first": ja.Index(WITH_CV, "line", catchability=shared, power=power, ages=(2, 9)),
            "second": ja.Index(
                WITH_CV, catchability=shared, power=power, **STUDENT | {"degrees_of_freedom": ja.Estimate(4)}
            ),
            "cv": ja.Index(WITH_CV, units="ssb", error="normal", power=power),
            "sd": ja.Index(PLAIN, "line", error="normal"),
            "off": ja.Index(WITH_CV, "line", error="normal", weight=0),
        },
    )
    assert list(model.parameters["name"]).count("q") == 1
    check_gradient(model)
    before, after = (model.components({"q": q}) for q in (2e-3, 3e-3))
    assert [name for name in model.observations if before[name] != after[name]] == ["first", "second"]
    ja.save_model(model, tmp_path)
    np.testing.assert_allclose(list(ja.load(tmp_path).components().values()), list(before.values()))
    table = ja.residuals(ja.evaluate(model)).query("observation != 'off'")
    assert np.isfinite(table[["expected", "sd", "quantile"]]).all(axis=None)


@pytest.mark.thorough
def test_a_solved_sd_that_vanishes_is_named_as_the_cause():
    years = range(2000, 2008)
    model = ja.ProductionModel(
        ja.Schaefer(0.4, 1200),
        {"year": years, "catch_t": np.full(8, 50.0)},
        deviations=ja.Deviations(2000, 2007, 0.5, ja.Estimate(0.0)),
        observations={"cpue": ja.Index({"year": years, "value": 1 + 0.1 * np.sin(np.arange(8))})},
    )
    assert "the sd of cpue is solved for and has gone to zero" in ja.fit(model).verdict
