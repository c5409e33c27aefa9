import jax
import numpy as np
import pytest
from scipy import optimize

import jaxassess as ja
from tests.stocks import population

NO_NOISE = ja.LognormalRecruitment(0)
AGES = np.arange(1, 12)
SPLIT = {"trawl": 0.2, "line": 0.3, "pot": 0.2, "net": 0.3}


def per_recruit(rate):
    """Yield and spawning biomass of the one-fleet stock, by hand."""
    weight = 1e-8 * (100 * (1 - np.exp(-0.22 * (AGES + 0.4)))) ** 3
    selected, mature = (np.asarray(ja.Logistic(*each)(AGES)) for each in ((3.5, 1.6), (4, 1.5)))
    survival = np.exp(-0.25) * (1 - rate * selected)
    numbers = np.cumprod(np.append(1, survival[:-1]))
    numbers[-1] /= 1 - survival[-1]
    return rate * np.exp(-0.125) * numbers @ (selected * weight), numbers @ (mature * weight)


@pytest.mark.thorough
def test_reference_points_match_a_calculation_by_hand():
    points = ja.reference_points(population()).set_index("name")["estimate"]

    def ratio(rate):
        return per_recruit(rate)[1] / per_recruit(0)[1]

    best = optimize.minimize_scalar(
        lambda u: -per_recruit(u)[0] * 1e6 * (2.8 * ratio(u) - 0.3) / (2.5 * ratio(u)), (0.1, 0.3), tol=1e-10
    )
    slope = lambda u: (per_recruit(u + 1e-7)[0] - per_recruit(u)[0]) / 1e-7  # noqa: E731
    wanted = {
        "msy": -best.fun,
        "harvest_rate_msy": best.x,
        "harvest_rate_spr40": optimize.brentq(lambda u: ratio(u) - 0.4, 0, 0.7),
        "harvest_rate_0.1": optimize.brentq(lambda u: slope(u) - 0.1 * slope(0), 0, 0.7),
    }
    np.testing.assert_allclose(points[list(wanted)], list(wanted.values()), rtol=1e-5)
    assert ja.yield_curve(population())["yield_t"].max() == pytest.approx(-best.fun, rel=2e-3)


@pytest.mark.thorough
def test_msy_is_differentiable():
    model = population(natural_mortality=ja.Estimate(0.25, name="m"))
    function = jax.jit(lambda m: ja.msy(model, {"m": m}))
    for name, slope in jax.jacfwd(function)(0.25).items():
        assert slope == pytest.approx(float(function(0.2501)[name] - function(0.2499)[name]) / 2e-4, rel=1e-3)


@pytest.mark.thorough
def test_fishing_at_msy_with_areas_reaches_msy_in_the_given_split(spatial_fit):
    points = ja.reference_points(spatial_fit, SPLIT).set_index("name")
    projection = ja.project(
        spatial_fit,
        300,
        harvest_rate=points.loc["harvest_rate_msy", "estimate"],
        split=SPLIT,
        recruitment=NO_NOISE,
        draws=1,
    )
    np.testing.assert_allclose(
        projection.catch_by_fleet[0, -1],
        points.loc["msy", "estimate"] * np.array(list(SPLIT.values())),
        rtol=1e-5,
    )
    assert projection.ssb[0, -1] == pytest.approx(points.loc["ssb_msy", "estimate"], rel=1e-5)
    assert (points["standard_error"] > 0).all()


def test_production_reference_points_have_a_posterior(production_posterior):
    points = ja.reference_points(
        production_posterior, draws=production_posterior._draws["lp"].size
    ).set_index("name")
    np.testing.assert_allclose(
        points.loc["msy", ["mean", "sd"]].astype(float),
        production_posterior.quantity("msy")[["mean", "sd"]].astype(float),
        rtol=1e-5,
    )


def test_a_projection_equals_the_model_run_for_longer(simple_fit):
    catches = [300.0, 0, 800]
    projection = ja.project(simple_fit, 3, catch={"line": catches}, recruitment=NO_NOISE, draws=1)
    longer = simple_fit.model.set(
        {"last_year": 2018, "catch": {"year": range(2002, 2019), "catch_t": [620] * 14 + catches}}
    )
    np.testing.assert_allclose(projection.ssb[0], longer.outputs(simple_fit.values)["ssb"], rtol=1e-12)


def test_future_recruitment_has_the_stated_distribution(simple_fit):
    model = simple_fit.model.set({"recruitment.steepness": 1.0}).with_start(simple_fit.values)
    r0, past = simple_fit.values["r0"], simple_fit.outputs["recruitment_multiplier"]

    def multipliers(recruitment):
        return ja.project(model, 30, catch=0, recruitment=recruitment).recruitment / r0

    usual, correlated = (
        multipliers(None)[:, -30:],
        np.log(multipliers(ja.LognormalRecruitment(0.5, 0.7))[:, -20:]),
    )
    assert (usual.mean(), np.log(usual).std()) == pytest.approx((1, 0.4), abs=0.01)
    assert (
        correlated.std(),
        np.corrcoef(correlated[:, 1:].ravel(), correlated[:, :-1].ravel())[0, 1],
    ) == pytest.approx((0.5, 0.7), abs=0.02)
    resampled = multipliers(ja.ResampledRecruitment(2003, 2006, redraw_from=2012))
    np.testing.assert_allclose(np.unique(resampled[:, 12:].round(10)), np.sort(past[3:7]))
    np.testing.assert_allclose(resampled[0, :12], past[:12])


def test_rules_set_each_years_catch(simple_fit):
    ramp = ja.project(
        simple_fit, 8, rule=ja.RampRule(0.2, trigger=0.9, limit=0.1), recruitment=NO_NOISE, draws=1
    )
    rates = 0.2 * (ramp.depletion[0, -8:] - 0.1) / 0.8
    np.testing.assert_allclose(
        ja.project(simple_fit, 8, harvest_rate={"line": rates}, recruitment=NO_NOISE, draws=1).catch,
        ramp.catch,
    )
    own = ja.project(simple_fit, 8, rule=lambda status: 0.9 * status.last_catch, draws=1)
    np.testing.assert_allclose(own.catch[0, -8:], 620 * 0.9 ** np.arange(1, 9))


@pytest.mark.parametrize(
    ("rule", "binding"),
    [(ja.CCAMLRRule(target=0.6), "escapement"), (ja.CCAMLRRule(0.2, 0.3, 0.05, 20), "depletion")],
)
def test_the_ccamlr_limit_is_the_largest_catch_that_meets_both_conditions(simple_fit, rule, binding):
    advice = rule.catch_limit(simple_fit)

    def meets(catch):
        projection = ja.project(simple_fit, rule.years, catch=catch)
        return (
            np.median(projection.depletion[:, -1]) >= rule.target
            and projection.risk([rule.limit])["ever"].iloc[-1] <= rule.risk
        )

    assert meets(advice.catch_limit_t)
    assert not meets(1.001 * advice.catch_limit_t)
    assert f"The {binding} condition binds" in advice.reason
    assert "each draw's own SSB0" in advice.reason


def test_a_table_of_catch_splits(spatial_fit):
    scenarios = [{"split": SPLIT}, {"fixed": {"trawl": 100}, "split": {"pot": 0.75, "net": 0.25}}]
    table = ja.CCAMLRRule().catch_table(spatial_fit, scenarios, draws=100)
    np.testing.assert_allclose(table[list(SPLIT)].sum(axis=1), table["catch_limit_t"])
    assert (table["trawl"][1], table["pot"][1]) == pytest.approx((100, 3 * table["net"][1]))
    impossible = ja.CCAMLRRule().catch_limit(
        spatial_fit, {"pot": 1}, fixed={"trawl": 5000, "net": 5000}, draws=100
    )
    assert impossible.catch_limit_t == 0
    assert "fails even with only the fixed catches" in " ".join(impossible.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"catch": 1, "split": {"lin": 1}}, "Did you mean 'line'"),
        ({"catch": 1, "split": {"line": 0.8}}, "sum to 0.8"),
        ({"catch": [1, 2]}, "3 of them"),
        ({}, "exactly one"),
    ],
)
def test_bad_projections_are_refused(simple_fit, options, message):
    with pytest.raises(ja.InputError, match=message):
        ja.project(simple_fit, 3, draws=1, **options)
