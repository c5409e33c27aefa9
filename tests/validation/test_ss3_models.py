"""Stock Synthesis models against SS3 3.30.24.2's own results: at their par files, and fitted."""

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.formats.loading import open_source
from tests.stocks import shared

SAMPLE = ("pacific_hake_2018",)
OTHERS = """bc_canary_rockfish_2022 big_skate_2019 black_rockfish_wa_2023 bothnian_herring central_baltic_herring
    goa_pacific_cod_2021 gulf_vermilion_snapper iberian_sardine_2025 io_skipjack io_swordfish lingcod_south_2021
    na_shortfin_mako np_striped_marlin_2023 pacific_sardine_2024 sablefish_2015 simple simple_discard spiny_dogfish_2011
    vermilion_rockfish_wa_2021"""
each_stock = pytest.mark.parametrize(
    "name",
    [
        *(pytest.param(name, marks=pytest.mark.thorough) for name in SAMPLE),
        *(pytest.param(name, marks=pytest.mark.outside) for name in OTHERS.split()),
    ],
)


def expected(name, table):
    return pd.read_csv(shared(f"ss3/{name}") / f"expected/{table}.csv")


def worst(ours, theirs):
    return float(np.abs(np.asarray(ours) / np.asarray(theirs) - 1).max())


def assert_advice_agrees(name, model):
    points = ja.reference_points(model).set_index("name")["estimate"]
    theirs = expected(name, "reference_points").set_index("label")["value"]
    print(f"{name}: MSY {points['msy'] / theirs['Dead_Catch_MSY'] - 1:+.1e}")
    spr = f"spr{100 * model.advice.benchmarks.spawning_ratio:g}"
    for ours, label in {
        "msy": "Dead_Catch_MSY",
        "ssb_unfished": "SSB_unfished",
        f"f_{spr}": "annF_SPR",
    }.items():
        assert points[ours] == pytest.approx(theirs[label], rel=1e-3), label
    if not (shared(f"ss3/{name}") / "expected/forecast.csv").exists():
        return
    ours, theirs = model.advice.catch_limit(model).table, expected(name, "forecast")
    np.testing.assert_allclose(
        ours[["ssb", "ofl_t", "catch_t"]], theirs[["ssb", "ofl", "dead_catch"]], rtol=1e-3
    )
    print(f"{name}: OFL {worst(ours['ofl_t'], theirs['ofl']):.0e}")


@each_stock
def test_ss3s_own_values_give_its_objective_ssb_and_advice(name, tmp_path, request):
    folder = shared(f"ss3/{name}")
    imported = open_source(folder, next(folder.glob("*.par")))
    ours, outputs = imported.source_objective(), imported.model.outputs()
    theirs, series = expected(name, "likelihood"), expected(name, "time_series")
    ssb = series.query("era == 'model'")["ssb"]
    found = {"TOTAL": ours["total"]} | ours["by_block"] | ours["components"]
    for line in theirs.itertuples():
        label = line.component if line.fleet == "all" else f"{line.component}->{line.fleet}"
        assert found.get(label, 0.0) == pytest.approx(line.value, abs=0.01), label
    np.testing.assert_allclose(outputs["ssb"], ssb, rtol=1e-4)
    assert outputs["ssb0"] == pytest.approx(series["ssb"][0], rel=1e-4)
    copy = ja.load(ja.save_model(imported.model, tmp_path))
    assert float(copy.objective()) == pytest.approx(float(imported.model.objective()), abs=1e-8)
    print(
        f"\n{name}: objective {ours['total'] - theirs['value'][0]:+.5f}, SSB {worst(outputs['ssb'], ssb):.0e}"
    )
    if name == "io_skipjack":
        request.applymarker(pytest.mark.xfail(reason="its MSY, from SS3 3.30.16, is higher", strict=True))
    assert_advice_agrees(name, copy)


@each_stock
def test_a_fit_from_the_control_file_finds_ss3s_optimum(name):
    imported = open_source(shared(f"ss3/{name}"))
    fit, theirs = ja.fit(imported.model), expected(name, "time_series").query("era == 'model'")
    ssb = fit.quantities[(fit.quantities["name"] == "ssb") & (fit.quantities["area"] == "")]
    gap = imported.source_objective(fit.values)["total"] - expected(name, "likelihood")["value"][0]
    gaps = worst(ssb["estimate"], theirs["ssb"]), worst(ssb["standard_error"], theirs["ssb_se"])
    print(f"\n{name} fitted: {fit.converged}, objective {gap:+.4f}, SSB {gaps[0]:.0e}, errors {gaps[1]:.0e}")
    assert fit.converged and gap < 0.1 and gaps[0] < 0.01
    assert theirs["ssb_se"].isna().all() or gaps[1] < 0.05


def test_growth_that_varies_by_year_is_refused():
    with pytest.raises(ja.InputError, match="growth that varies by year"):
        ja.load(shared("ss3/growth_timevary"))
