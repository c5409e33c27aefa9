"""Third-party Casal2 and CASAL models, beside those programs' stored results."""

import json

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.formats.loading import open_source
from tests.stocks import shared

ENTRIES = {
    "hake": "config_betadiff.csl2",
    "toothfish": "config_betadiff.csl2",
    "hake_subantarctic": "Casal2/*/config.csl2",
    "orange_roughy": "Casal2/*/config.csl2",
    "blue_cod": "Casal2/*/config.csl2",
    "hoki": "Casal2/*/config.csl2",
    "hake_event": "config.csl2",
    "hake_time_varying": "config.csl2",
}


def entry(name):
    return next(shared(f"casal2/{name}").glob(ENTRIES[name]))


def stored(name):
    results = json.loads(shared(f"casal2/{name}/results.json").read_text())
    return results.get("mpd") or results["run"]


def at_casal2s_values(name):
    return open_source(entry(name), next(entry(name).parent.glob("*.out"), None))


def assert_same_ssb(model, outputs, name, rtol):
    results = stored(name)
    by_stock = {"": outputs["ssb"]}
    if isinstance(model.recruitment, dict):
        by_stock = dict(zip(model.recruitment, outputs["ssb_by_stock"].T, strict=True))
    for at, (label, ssb) in enumerate(by_stock.items()):
        label = label or next(iter(results["ssb"]))
        np.testing.assert_allclose(ssb, list(results["ssb"][label].values()), rtol=rtol)
        ssb0 = np.ravel(outputs.get("ssb0_by_stock", outputs["ssb0"]))[at]
        assert ssb0 == pytest.approx(results["b0"][label], rel=rtol)


@pytest.mark.slow
def test_casal2_hake():
    imported = open_source(entry("hake"))
    fit, results = ja.fit(imported.model), stored("hake")
    assert fit.converged
    theirs = list(results["derived"]["biomass_t1"].values())
    np.testing.assert_allclose([fit.outputs["ssb0"], *fit.outputs["ssb"]], theirs, rtol=0.002)
    lines = {line: score for line, score in results["components"].items() if line != "total_score"}
    assert ja.source_objective(entry("hake"), fit.values)["components"] == pytest.approx(lines, abs=0.01)


@pytest.mark.slow
def test_casal2_toothfish():
    model = ja.load(entry("toothfish"))
    start, fit = ja.evaluate(model), ja.fit(model)
    assert start.components["tags"] == pytest.approx(236.746, abs=1e-3)
    assert sum(
        start.components[name] for name in ("AreaEAgeF", "AreaA", "AreaB", "AreaC", "AreaD")
    ) == pytest.approx(2223.542, abs=1e-3)
    assert start.outputs["ssb"][-1] == pytest.approx(59_170.4, abs=0.1)
    assert fit.converged
    assert (fit.outputs["ssb0"], fit.outputs["ssb"][-1]) == pytest.approx((80_281, 54_377), rel=0.005)
    assert "tagged fish keep their sex" in " ".join(fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rtol"),
    [
        ("hake_subantarctic", 1e-4),
        ("orange_roughy", 1e-4),
        ("blue_cod", 1e-4),
        ("hoki", 1e-3),
        ("hake_event", 1e-4),
        ("hake_time_varying", 1e-4),
    ],
)
def test_casal2s_own_values_give_its_results_and_so_does_a_native_copy(name, rtol, tmp_path):
    imported, theirs = at_casal2s_values(name), stored(name).get("by_block", {})
    start = ja.evaluate(imported.model)
    assert_same_ssb(imported.model, start.outputs, name, rtol)
    ours = imported.source_objective()["by_block"]
    # Casal2's approximate normal distribution function has heavier tails, and this sample has fish far out in one.
    quirks = {"observation->rec.catch.LF": 0.996}
    for block, score in theirs.items():
        assert ours[block] == pytest.approx(score + quirks.get(block, 0), abs=0.1), block
    copy = ja.load(ja.save_model(imported.model, tmp_path / "native"))
    assert ja.evaluate(copy).objective == pytest.approx(start.objective, abs=1e-8)


@pytest.mark.slow
def test_the_expected_survey_follows_its_varying_selectivity():
    model = at_casal2s_values("hake_time_varying").model
    (theirs,) = stored("hake_time_varying")["expected"].values()
    table = ja.residuals(ja.evaluate(model)).query("observation == 'chatTANbiomass'")
    np.testing.assert_allclose(table["expected"], list(theirs.values()), rtol=1e-4)


@pytest.mark.outside
@pytest.mark.parametrize(
    ("name", "b0", "ssb"), [("hake_subantarctic", 0.002, 0.002), ("orange_roughy", 0.005, 0.02)]
)
def test_a_fit_finds_casal2s_mode(name, b0, ssb):
    fit = ja.fit(ja.load(entry(name)))
    assert fit.converged
    assert fit.outputs["ssb0"] == pytest.approx(stored(name)["b0"]["SSB"], rel=b0)
    assert_same_ssb(fit.model, fit.outputs, name, ssb)


@pytest.mark.outside
@pytest.mark.parametrize(
    ("name", "stuck", "rtol"),
    [("blue_cod", ["asMm0.cv_last"], 0.005), ("hoki", ["Enspsl.sigma_r", "Wnspsl.sigma_r"], 0.01)],
)
def test_where_casal2_stopped_short_of_the_mode_holding_those_parameters_gives_its_answer(name, stuck, rtol):
    theirs, model = at_casal2s_values(name).model, ja.load(entry(name))
    free = ja.fit(model)
    held = ja.fit(model.set({each: float(theirs.start[each]) for each in stuck}))
    assert free.converged
    assert held.converged
    assert_same_ssb(model, held.outputs, name, rtol)
    assert free.objective < held.objective - 0.25
    # At Casal2's own values the objective still falls as each of them does, and no bound is in the way.
    slopes = dict(zip(theirs.parameters["name"], theirs.objective_and_gradient()[1], strict=True))
    assert all(slopes[each] > 0 for each in stuck)


@pytest.mark.outside
@pytest.mark.parametrize("name", ["hake", "toothfish"])
def test_nuts_converges_on_the_casal2_models(name):
    posterior = ja.sample(ja.load(entry(name)), effective_size=400, progress=False)
    assert posterior.converged
    assert posterior.max_rhat <= 1.01
