"""Third-party data. Run with `-s` to see the figures that docs/validation.md quotes."""

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist

import jaxassess as ja
from tests.stocks import shared


def ranged(low, high):
    """A movement rate whose prior has this 95% range."""
    middle = np.sqrt(low * high)
    return ja.Estimate(middle, 1e-4, 0.5, dist.LogNormal(np.log(middle), np.log(high / low) / 3.92))


def macquarie_2017():
    folder, base = shared("real/macquarie_2017"), ja.load("macquarie")
    detection = pd.read_csv(folder / "tag_detection_trawl_digitised.csv")
    trawl = {
        1900 + int(label[:2]) + 100 * (label < "50"): rate
        for label, rate in detection.itertuples(index=False)
    } | {2006: 0.94}
    lengths = {
        "file": folder / "length_comps_digitised.csv",
        "columns": {"length_cm": "length_lower_cm", "sample_size": "n_shots"},
    }
    return base.set(
        {
            "title": "Macquarie Island toothfish: real data to 2016",
            "description": "",
            "last_year": 2016,
            "length_edges": (*base.length_edges, 200),
            "catch": pd.read_csv(folder / "catch.csv").query("year <= 2016"),
            "growth.female": ja.VonBertalanffy(165, 0.057, 0.19, spread=ja.NormalSpread(0.16)),
            "growth.male": ja.VonBertalanffy(165, 0.052, -0.34, spread=ja.NormalSpread(0.14)),
            "maturity": ja.Logistic(139.6, 185.8 - 139.6),
            "recruitment.deviations": ja.Deviations(1986, 2012, 0.27),
            "move_north_to_south": ranged(0.007, 0.014),
            "move_south_to_north": ranged(0.02, 0.08),
            "observations.age_at_length": None,
            "observations.lengths.data": lengths,
            "observations.tags": ja.BrownieTags(
                {"file": folder / "tag_releases.csv", "columns": {"count": "n_released"}},
                {"file": folder / "tag_recaptures.csv", "columns": {"count": "n_recaptured"}},
                reporting={"ATT": trawl, "NVT": trawl, "ATL": 0.94, "NMRL": 0.94, "SMRL": 0.94},
                phi=ja.Estimate(2.0, 1.05, 20, name="tag_phi"),
            ),
        }
    )


@pytest.mark.slow
def test_real_macquarie_data_go_from_fit_to_catch_limit():
    model = macquarie_2017()
    tags = model.observations["tags"]
    assert (
        len(model._problem.samples["lengths"]["size"]),
        tags.releases["count"].sum(),
        tags.recaptures["count"].sum(),
    ) == (51, 16_121, 2067)
    fit = ja.fit(model)
    posterior = ja.sample(fit, effective_size=400, progress=False)
    advice = ja.CCAMLRRule().catch_limit(posterior, {"NMRL": 0.6, "SMRL": 0.4}, fixed={"ATL": 250})
    status = posterior.quantities.query("name == 'ssb0' or (name == 'depletion' and year == 2016)")
    print(
        fit,
        posterior.verdict,
        status.to_string(),
        posterior.parameters.head(60).query("not name.str.contains('devi')").to_string(),
        advice,
        sep="\n",
    )
    assert fit.converged
    assert posterior.converged
    # These data lack ages and release lengths, so the published figures can only fall in our intervals.
    ssb0, north = posterior.quantity("ssb0"), posterior.quantity("depletion", area="north")
    assert ssb0["lower"] < 3618 < ssb0["upper"]
    assert north["lower"] < 0.77 < north["upper"]
    # The manual's figures, to their Monte Carlo error.
    assert ssb0["median"] == pytest.approx(3707, rel=0.02)
    depletion = [posterior.quantity("depletion", area=area)["median"] for area in (None, "north", "south")]
    assert depletion == pytest.approx([0.75, 0.79, 0.53], abs=0.015)
    assert advice.catch_limit_t == pytest.approx(527, rel=0.03)


def flathead_sole():
    folder, estimate = shared("real/flathead_sole_2022"), ja.Estimate
    reading = pd.read_csv(folder / "ageing_error.csv")
    columns = {"length_cm": "length_lower_cm", "sample_size": "n_input"}

    def lengths(fleet, multiplier, **when):
        table = {
            "file": folder / "length_comps.csv",
            "columns": columns,
            "where": {"fitted": 1, "fleet": fleet},
        }
        return ja.LengthCompositions(table, fleet=fleet, sample_size_multiplier=multiplier, **when)

    def growth(young, old, k):
        return ja.Schnute(
            estimate(young),
            estimate(old),
            estimate(k, 0.01, 1),
            2,
            29,
            spread=ja.NormalSpread(estimate(0.11), estimate(0.09)),
        )

    def selectivity(peak, width):
        return {
            sex: ja.DoubleNormal(estimate(peak, 1, 25), estimate(width, 0.3, 20), by="age")
            for sex in ("female", "male")
        }

    error = ja.NormalAgeingError(
        sd=reading["sd_read_age"].to_numpy(),
        bias=(reading["mean_read_age"] - reading["true_age"] - 0.5).to_numpy(),
    )
    return ja.AgeStructuredModel(
        first_year=1978,
        last_year=2022,
        min_age=0,
        max_age=29,
        sexes=2,
        length_edges=range(6, 73, 2),
        natural_mortality=0.2,
        catch=folder / "catch.csv",
        cycle=(ja.Step("January", spawning=0), ja.Step("year", 1, recruitment=True, growth=0.5, ageing=True)),
        growth={"female": growth(9.47, 44.4, 0.188), "male": growth(9.54, 36.86, 0.256)},
        length_weight=ja.LengthWeight(4.28e-9, 3.2298),
        maturity=ja.Values(
            range(3, 30), 1 / (1 + np.exp(-0.773 * (np.arange(3, 30) - 8.74))), below=0, by="age"
        ),
        recruitment=ja.MeanRecruitment(
            r0=estimate(3.7e8),
            deviations=(ja.Deviations(1955, 1983, 0.6), ja.Deviations(1984, 2020, 0.6, centred=True)),
        ),
        fishing=ja.Baranov(),
        initial=ja.FishedStart({"Fishery": estimate(0.0065, 1e-5, 1)}, {"Fishery": 1034}),
        fleets={
            "Fishery": ja.Fleet(selectivity(12.4, 3.3)),
            "Survey": ja.Fleet(selectivity(7.2, 2.4), survey=True),
        },
        observations={
            "survey": ja.Index(
                {"file": folder / "index.csv", "where": {"fitted": 1}},
                "Survey",
                catchability=1,
                step="January",
                time=0,
            ),
            "fishery_lengths": lengths("Fishery", 1.248057),
            "survey_lengths": lengths("Survey", 1.097507, time=0.5),
            "ages": ja.AgeAtLength(
                {"file": folder / "age_at_length.csv", "columns": columns, "where": {"fitted": 1}},
                error,
                min_age=1,
                time=0.5,
                sample_size_multiplier=0.327887,
            ),
        },
    )


@pytest.mark.slow
def test_flathead_sole_matches_stock_synthesis():
    fit = ja.fit(flathead_sole())
    official = pd.read_csv(shared("real/flathead_sole_2022/reference_timeseries.csv"))["female_ssb_t"]
    ratio = fit.outputs["ssb"] / official.to_numpy()
    print(fit, ratio.round(3), fit.parameters.query("name.str.startswith('growth')"), sep="\n")
    assert fit.converged
    assert 83_353 < fit.outputs["ssb"][-1] < 100_312
    np.testing.assert_allclose(ratio[1990 - 1978 :], 1, atol=0.0105)
    np.testing.assert_allclose(ratio, 1, atol=0.0435)


@pytest.mark.parametrize(
    ("stock", "start", "optimum"),
    [
        ("albacore", (0.3, 250), (0.31972, 243.37, 0.26420, 0.11037)),
        ("hake", (0.3, 3000), (0.37010, 2822.9, 4.2687e-4, 0.12454)),
        ("lobster", (0.1, 150_000), (0.049405, 142_360, 2.2126e-5, 0.20695)),
    ],
)
def test_polacheck_production_models(stock, start, optimum):
    table = pd.read_csv(shared("real/polacheck_1993/catch_cpue.csv")).query("stock == @stock")
    model = ja.ProductionModel(
        ja.Schaefer(*map(ja.Estimate, start)),
        table[["year", "catch"]],
        observations={"cpue": ja.Index(table[["year", "cpue"]])},
    )
    fit = ja.fit(model)
    assert (
        fit.values["production.r"],
        *(fit.outputs[name] for name in ("k", "catchability_cpue", "sd_cpue")),
    ) == pytest.approx(optimum, rel=1e-3)


def test_the_real_squid_season_of_1990():
    columns = {"effort": "effort_vessels", "mean_weight_kg": "mean_body_mass_kg"}
    waves = {day: ja.Estimate(size, 1e6, 1e11) for day, size in {31: 3.8e9, 70: 1.3e9, 135: 0.5e9}.items()}
    season = ja.DailyCatch(
        {"file": shared("real/falkland_squid_1990/daily.csv"), "columns": columns}, waves, ja.Estimate(3e-4)
    )
    plain = ja.fit(ja.DepletionModel(0.0133, observations={"all": season}))
    free = ja.fit(plain.model.set({"observations.all.effort_exponent": ja.Estimate(1.0, 0.2, 3)}), plain)
    print(plain, plain.parameters, free, free.parameters, sep="\n")
    cells = ja.residuals(free)
    assert plain.converged
    assert free.converged
    assert free.objective < plain.objective
    # No estimates are published, so this is the manual's figure. The source's example starts from 1.7.
    assert free.values["observations.all.effort_exponent"] == pytest.approx(1.78, abs=0.01)
    assert cells["expected"].sum() == pytest.approx(cells["observed"].sum(), rel=0.1)
