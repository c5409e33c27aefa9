"""Figures printed in the assessments that docs/validation.md cites."""

import runpy

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from tests.stocks import ROOT, shared


def published(path):
    return pd.read_csv(shared(f"published/{path}.csv"))


@pytest.fixture(scope="module")
def prince_edward():
    return ja.fit(ja.load("prince_edward"))


def test_prince_edward_scale_and_depletion(prince_edward):
    assert prince_edward.converged
    # The published 27,618 t and 0.377 also rest on length data that are not printed. These are the manual's figures.
    assert prince_edward.outputs["ssb0"] == pytest.approx(33_038, abs=1)
    assert prince_edward.quantity("depletion", 2019)["estimate"] == pytest.approx(0.450, abs=5e-4)


def test_prince_edward_cpue_likelihood_from_the_printed_sigmas(prince_edward):
    """Indices whose residuals have the printed sds give the printed term, once the constants are taken off."""
    changes, constants = {}, 0
    for fleet, column, sigma in (("longline", 0, 0.357), ("trotline", 3, 0.239)):
        table = prince_edward.model.observations[f"{fleet}_cpue"].data
        noise = np.cos(np.arange(len(table)))
        values = prince_edward.outputs["vulnerable_biomass_by_fleet"][table["year"] - 1960, column] * np.exp(
            sigma * noise / noise.std()
        )
        changes[f"observations.{fleet}_cpue.data"] = table.replace(value=values)
        constants += np.log(values * np.sqrt(2 * np.pi)).sum()
    terms = ja.evaluate(prince_edward.model.set(changes), prince_edward.values).components
    assert terms["longline_cpue"] + terms["trotline_cpue"] - constants == pytest.approx(-18.29, abs=0.05)


def test_prince_edward_removals(prince_edward):
    printed = published("prince_edward/removals_total").query("depredation_factor == 1.1")
    np.testing.assert_allclose(
        prince_edward.outputs["catch"][printed["year"] - 1960], printed["removals_t"], atol=0.15
    )


def test_all_33_prince_edward_yields():
    ages, runs = (
        np.arange(41),
        published("prince_edward/runs").pivot(index="run", columns="quantity", values="value"),
    )
    base = ja.load("prince_edward").set(
        {
            "observations": {},
            "recruitment.deviations": None,
            "advice": None,
            "fleets.iuu.selectivity": ja.Constant(),
        }
    )
    assert len(runs) == 11
    for name, run in runs.iterrows():

        def curve(label, run=run):
            return ja.DecliningLogistic(
                run[f"a50_{label}_yr"], np.log(19) * run[f"delta_{label}"], run[f"omega_{label}"], 8
            )(ages)

        curves = {
            "longline": (curve("longline") + curve("longline_1997_2002")) / 2,
            "pot": curve("pot"),
            "trotline": curve("trotline"),
        }
        model = base.set(
            {
                f"fleets.{fleet}.selectivity": ja.Values(ages, np.asarray(values), by="age")
                for fleet, values in curves.items()
            }
        )
        points = {fleet: ja.msy(model, {"ssb0": run["ksp_t"]}, {fleet: 1}) for fleet in curves}
        for fleet, point in points.items():
            assert point["msy"] == pytest.approx(run[f"msy_{fleet}_t"], abs=1), (name, fleet)
        if name == "base":
            assert [points[fleet]["depletion_msy"] for fleet in ("longline", "trotline")] == pytest.approx(
                [0.243, 0.245], abs=0.001
            )


def test_prince_edward_sensitivities_move_as_published(prince_edward):
    runs = runpy.run_path(ROOT / "models/prince_edward/sensitivities.py")["variations"](prince_edward.model)
    table = ja.summarise_runs(ja.sensitivity(prince_edward, runs, progress=False)).set_index("run")
    print(table[["ssb0", "depletion", "converged"]])
    assert table["converged"].all()
    assert (
        table["ssb0"]["reporting 0.8"]
        < table["ssb0"]["base"]
        < table["ssb0"]["depredation 1.5"]
        < table["ssb0"]["double 1997 IUU"]
    )
    assert table["depletion"].idxmin() == "omit, weight 10, tag loss 0.75"


def test_subarea_484_with_tags_alone():
    model = ja.load("subarea484_patagonian")
    assert ja.fit(model).outputs["ssb0"] == pytest.approx(1493, abs=1)
    forward = model.outputs({"ssb0": 914.093})
    assert forward["ssb"][-1] == pytest.approx(541, rel=0.015)
    assert forward["depletion"][-1] == pytest.approx(0.59, abs=0.011)
    for strength in (1.5, 2, 2.5, 3):
        years = np.arange(1991, 2024)
        strengths = np.where((years >= 1994) & (years <= 1999), strength, 1.0)
        pulse = model.set(
            {"recruitment.deviations": ja.YearClassStrengths(1991, 2023, strengths, tuple(range(1991, 2024)))}
        )
        assert 1000 < ja.fit(pulse).outputs["ssb0"] < 1700


def test_subarea_484_chapman_estimates():
    estimate = ja.chapman(ja.load("subarea484_antarctic"))
    assert (estimate.recent_mean, estimate.overall_mean, estimate.catch_limit_t) == pytest.approx(
        (968, 1067, 37), abs=0.5
    )
    printed, table = published("subarea484_antarctic/biomass"), estimate.table
    np.testing.assert_allclose(
        np.stack([table["year"], table["biomass"], table["upper"] - table["biomass"]], 1), printed, atol=0.5
    )


@pytest.fixture(scope="module")
def falklands_truth():
    model = ja.load("falklands_toothfish")
    return model, pd.read_csv(ROOT / "models/falklands_toothfish/truth.csv", index_col="name")["value"][
        model.parameters["name"]
    ].to_numpy()


def test_falklands_msy(falklands_truth):
    model, truth = falklands_truth
    assert ja.msy(model, truth, {"LLU": 1040, "FIN": 300, "LOL": 30})["msy"] == pytest.approx(1720, rel=0.016)


@pytest.mark.slow
def test_falklands_fit_and_nuts_recover_the_simulated_truth(falklands_truth):
    model, truth = falklands_truth
    fit = ja.fit(model)
    posterior = ja.sample(fit, effective_size=400, progress=False)
    assert fit.converged
    assert posterior.converged
    for name in ("ssb", "depletion"):
        rows = fit.quantities.query("name == @name")
        assert (
            abs(rows["estimate"] - np.asarray(model.outputs(truth)[name])) < 3 * rows["standard_error"]
        ).all()
    assert (
        pd.Series(truth).between(posterior.parameters["lower"], posterior.parameters["upper"]).mean() > 0.88
    )


def test_falklands_bycatch_deduction():
    maturity = published("falklands_toothfish_2015/maturity")
    table = ja.bycatch_deduction(
        1579,
        {"LL": 1123.2, "FIN": 103.1, "LOL": 6.6},
        published("falklands_toothfish_2015/catch_at_age_2015"),
        target="LL",
        growth=ja.VonBertalanffy(158.833377, 0.059996, -1.399824),
        length_weight=ja.LengthWeight(5.165041e-9, 3.149191),
        maturity=ja.Values(maturity["age_yr"].tolist(), maturity["proportion_mature"].tolist(), by="age"),
        natural_mortality=0.184,
        max_age=52,
    )
    assert table["mean_ssb_t"].tolist() == pytest.approx([114.3, 27.3, 3.5], rel=0.01, abs=0.05)
    assert (abs(table["multiplier"][1:] - [2.60, 5.24]) < [0.01, 0.02]).all()
    assert table["allowable_t"][0] == pytest.approx(1276.5, abs=0.5)


def test_falklands_skates():
    model = ja.load("falklands_skates")
    at_published, best = ja.evaluate(model), ja.fit(model)
    assert (at_published.outputs["biomass"][-1], at_published.outputs["msy"]) == pytest.approx(
        (39_733, 6726), rel=0.001
    )
    wanted = {"k": 178_932, "initial_biomass": 16_244, "r": 0.2189, "q_korea": 1.704e-5, "q_spain": 1.190e-5}
    assert {name: float(value) for name, value in best.values.items()} == pytest.approx(wanted, rel=0.01)
    assert (best.outputs["biomass"][-1], best.outputs["msy"]) == pytest.approx((43_623, 9792), rel=0.01)
    # The report's likelihood is of the logs, so lacks the lognormal's Jacobian.
    jacobian = sum(np.log(each.data["value"]).sum() for each in model.observations.values())
    assert (at_published.objective - jacobian, best.objective - jacobian) == pytest.approx(
        (-7.213, -8.633), abs=0.001
    )


@pytest.mark.parametrize(
    ("survey", "first_day", "printed"),
    [
        (
            (8520, 1404, 0.022, (0.1269, 0.066), 7),
            (318.9, 0.028, 9, 0.273),
            (3278, 0.384e9, 0.411, 0.347e9, 3.681e-3, 0.493),
        ),
        (
            (13209, 1767, 0.021, (0.0846, 0.069), 0),
            (245.7, 0.021, 16, 0.33),
            (4673, 0.645e9, 0.370, 0.645e9, 1.156e-3, 0.496),
        ),
    ],
)
def test_calamari_survey_priors(survey, first_day, printed):
    names = (
        "biomass_t",
        "biomass_sd_t",
        "mean_weight_kg",
        "weight_cvs",
        "days_before",
        "first_catch_t",
        "first_weight_kg",
        "first_effort",
        "first_catch_cv",
    )
    prior = ja.survey_prior(
        **dict(zip(names, survey + first_day, strict=True)), net_escapement=0.22, natural_mortality=0.0133
    )
    assert prior.biomass_sd_t == pytest.approx(printed[0], abs=0.5)
    assert prior.numbers == pytest.approx(printed[1], rel=0.03)
    assert (prior.numbers_cv, prior.cv) == pytest.approx((printed[2], printed[5]), abs=0.001)
    # Equations A3 and A4 start from the printed result of the one before, since A2 used an unrounded weight.
    assert prior.numbers_on_first_day / prior.numbers * printed[1] == pytest.approx(printed[3], rel=0.01)
    assert prior.catchability * prior.numbers_on_first_day / printed[3] == pytest.approx(
        printed[4], rel=0.025
    )


def test_calamari_depletion_cvs_and_escapement():
    from jaxassess.assessments.depletion_inputs import depletion_cv

    assert (depletion_cv(2.395, 8.107, 0.04), depletion_cv(1.673, 7.179, 0.032)) == pytest.approx(
        (0.298, 0.235), abs=0.001
    )
    last_day = {"day": [122], "catch_t": [1], "effort": [1], "mean_weight_kg": [1]}
    areas = {
        name: ja.DailyCatch(last_day, {122: 1000.0 * tonnes}, 1e-3, sd=1)
        for name, tonnes in (("north", 5174), ("south", 19861))
    }
    assert ja.DepletionModel(0.0133, observations=areas).outputs()["escapement"] == pytest.approx(
        24_868, abs=2
    )
