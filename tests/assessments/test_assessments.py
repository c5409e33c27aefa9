import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxassess as ja
from tests.stocks import ROOT, check_gradient, grid, production


@pytest.mark.parametrize(
    "curve", [ja.Schaefer(0.3, 1000), ja.Fox(0.3, 1000), ja.PellaTomlinson(0.3, 1000, 0.4)]
)
def test_production_curves_know_their_peak_and_equilibrium(curve):
    peak = optimize.minimize_scalar(lambda biomass: -float(curve(biomass)), (100, 500), tol=1e-12)
    assert curve.biomass_msy == pytest.approx(peak.x, rel=1e-6)
    assert curve(curve.equilibrium(0.1)) == pytest.approx(0.1 * float(curve.equilibrium(0.1)))


def test_pella_tomlinson_holds_schaefer_and_fox():
    assert ja.PellaTomlinson(0.3, 1000, 1)(400.0) == pytest.approx(0.3 * 400 * 0.6)
    assert ja.PellaTomlinson(0.3, 1000, 1e-9)(400.0) == pytest.approx(0.3 * 400 * np.log(2.5))


def test_a_production_model_and_its_projection_match_a_plain_loop():
    biomass = [1200.0]
    for catch in [*production().catch["catch_t"], 70, 70]:
        biomass.append(biomass[-1] + 0.4 * biomass[-1] * (1 - biomass[-1] / 1200) - catch)
    np.testing.assert_allclose(ja.project(production(), 3, catch=70, draws=1).biomass[0], biomass, rtol=1e-12)
    check_gradient(production())


def test_a_gear_change_is_a_block_in_q():
    blocks = {1990: ja.Estimate(0.01, name="q"), 2005: ja.WeightedSum(ja.Estimate(0.0038, name="later"), 0)}
    fit = ja.fit(production().set({"observations.cpue.catchability": blocks}).simulate(seed=1))
    factor, error = fit.derive(lambda values: values["later"] / values["q"])
    assert abs(factor - 0.38) < 2.5 * error < 0.15


def test_petersens_estimator_is_an_option():
    tables = (
        {"year": [2000], "count": [100]},
        {"release_year": [2000], "year": [2001], "count": [10]},
        {"year": [2001], "catch_t": [50]},
    )
    estimate = ja.chapman(
        ja.ChapmanEstimator(*tables, mean_weight=0.04, natural_mortality=0, method="petersen")
    )
    assert estimate.table["biomass"].item() == pytest.approx(90 * 50 / 10)


def test_depletion_follows_the_reports_equations():
    daily = grid(day=[10, 11, 12, 14], catch_t=20.0, effort=4, mean_weight_kg=0.02)
    season = ja.DailyCatch(
        daily, {10: 5e7, 12: 2e7}, 3e-2, sd=0.3, effort_exponent=1.2, abundance_exponent=0.9
    )
    model = ja.DepletionModel(0.01, observations={"south": season})
    days, catch = np.arange(10, 15), np.array([1, 1, 1, 0, 1]) * 1e6
    removed = [sum(catch[k] * np.exp(-0.01 * (day - k - 0.5)) for k in range(day)) for day in range(5)]
    numbers = 5e7 * np.exp(-0.01 * (days - 10)) + (days >= 12) * 2e7 * np.exp(-0.01 * (days - 12)) - removed
    predicted = (3e-2 * 4**1.2 * numbers**0.9 * np.exp(-0.005))[catch > 0]
    assert model.objective() == pytest.approx(-stats.lognorm.logpdf(1e6, 0.3, scale=predicted).sum())
    outputs = model.outputs()
    assert (outputs["escapement"], outputs["immigration"]) == pytest.approx(
        (numbers[-1] * 2e-5 * np.exp(-0.005), 400)
    )


@pytest.fixture(scope="module")
def calamari():
    return ja.fit(ja.load("falklands_calamari"))


def test_the_calamari_fit_recovers_the_simulated_truth(calamari):
    table = calamari.parameters.merge(pd.read_csv(ROOT / "models/falklands_calamari/truth.csv"))
    assert calamari.converged
    assert len(table) == 16
    assert (abs(table["estimate"] - table["value"]) < 2.5 * table["standard_error"]).all()


def test_cv_weighting_gives_each_part_the_others_cv(calamari):
    alone = ja.fit(calamari.model.set({"q_north": ja.Estimate(3.681e-3, 1e-4, 0.05)}))
    cells = ja.residuals(alone).query("observation == 'north'")
    errors = cells["expected"] / np.exp(alone.values["sd_north"] ** 2 / 2) - cells["observed"]
    cv = np.hypot(np.sqrt(np.mean(errors**2)) / cells["observed"].mean(), 0.04)
    weighted = ja.cv_weighted_fit(calamari.model, 0.04)
    assert weighted.converged
    assert weighted.model.observations["north"].weight == pytest.approx(59 / 61 * 0.493 / cv, rel=1e-3)


@pytest.mark.thorough
def test_escapement_is_summed_over_correlated_areas(calamari):
    posterior = ja.sample(calamari, draws=300, progress=False)
    areas = posterior.draws["escapement_by_area"].to_numpy().reshape(-1, 2)
    apart, together = (ja.escapement(posterior, 22_000, correlation).iloc[0] for correlation in (0, 1))
    assert apart["sd"] == pytest.approx(np.hypot(*areas.std(0)), rel=0.05)
    assert together["risk"] == np.mean(np.sort(areas, 0).sum(1) < 22_000)
    assert ja.escapement(posterior)["mean"][0] == pytest.approx(areas.sum(1).mean())


def test_swept_area_biomass_by_strata_and_by_kriging():
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 120))
    stations = pd.DataFrame(
        {"x_km": x, "y_km": y, "swept_area_km2": 0.2, "stratum": np.where(x < 40, "west", "east")}
    )
    stations["catch_kg"] = 200 * (2 + np.sin(x / 16) + random.normal(0, 0.2, 120))
    density, areas = (
        (stations["catch_kg"] / 200).groupby(stations["stratum"]),
        pd.Series({"east": 6000, "west": 4000}),
    )
    strata = ja.swept_area_biomass(stations, areas.to_dict()).iloc[0]
    assert strata["value"] == pytest.approx(density.mean() @ areas)
    assert strata["value"] * strata["cv"] == pytest.approx(np.linalg.norm(density.sem() * areas), rel=0.04)
    kriged = ja.swept_area_biomass(
        stations, 10_000, grid=grid(x_km=np.arange(2.5, 100, 5), y_km=np.arange(2.5, 100, 5))
    ).iloc[0]
    assert kriged["lower"] < 20_000 + 1600 * (1 - np.cos(100 / 16)) < kriged["upper"]
    assert kriged["cv"] < strata["cv"]


def test_vessel_units_and_fishing_time():
    fleet = grid(year=[2014, 2015], grt=[700, 1200, 1700, 2200], licence="G", effort_h=1000, days=100)
    fleet = fleet.assign(vessel=fleet["grt"], catch_t=fleet["grt"] * np.where(fleet["year"] == 2014, 2, 1))
    units = ja.vessel_units(fleet, {2014: 4e5, 2015: 2e5, 2016: 1e5}).sort_values("grt")
    np.testing.assert_allclose(units["units_per_month"], units["grt"] / 1000 / 2e5 * 305 * 1e5 / 1000)
    np.testing.assert_allclose(
        ja.fishing_time(units, {"G": 18})["vessel_months"],
        18 / (np.array([750, 1250, 1750, 2250]) * 1.525e-4),
    )
    level = ja.fishing_time(units.assign(units_per_month=[1, 3, 3, 1]), {"G": 18})
    np.testing.assert_allclose(level["vessel_months"], 9)
