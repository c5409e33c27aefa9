"""The Casal2 importer against a plain program, and that program against Casal2's stored results."""

import json

import numpy as np
import pytest

from jaxassess.formats.loading import open_source
from tests.formats.casal2_models import MODELS, PARAMETERS
from tests.formats.plain_casal2 import curves, run
from tests.stocks import shared


def casal_cdf(z):
    """Abramowitz and Stegun's 26.2.18, which `compatibility_option casal` takes for the normal distribution."""
    tail = 0.5 * np.polyval([0.019527, 0.000344, 0.115194, 0.196854, 1], np.minimum(np.abs(z), 1e3)) ** -4
    return np.where(z < 0, tail, 1 - tail)


def stored(name, entry, call):
    folder = shared(f"casal2/{name}")
    return next(folder.glob(entry)), json.loads((folder / "results.json").read_text())[call]


def stored_ssb(results):
    return {
        label: [value for year, value in by_year.items() if year != "initial"]
        for label, by_year in (results.get("ssb") or results["derived"]).items()
    }


# Casal2 stops short of the equilibrium of western hoki, by 0.07%.
@pytest.mark.parametrize(
    ("name", "entry", "call", "rtol"),
    [
        ("hake", "config_betadiff.csl2", "mpd", 5e-5),
        ("hake_subantarctic", "Casal2/*/config.csl2", "mpd", 5e-5),
        ("orange_roughy", "Casal2/*/config.csl2", "mpd", 5e-5),
        ("blue_cod", "Casal2/*/config.csl2", "mpd", 5e-5),
        ("hoki", "Casal2/*/config.csl2", "mpd", 7e-4),
        ("hake_event", "config.csl2", "run", 5e-5),
        ("hake_time_varying", "config.csl2", "run", 5e-5),
    ],
)
def test_the_plain_program_gives_casal2s_results(name, entry, call, rtol, tmp_path, monkeypatch):
    path, results = stored(name, entry, call)
    parameters = next(path.parent.glob("*.out"), None)
    if parameters is None and call == "mpd":
        parameters, values = tmp_path / "mode.out", results["estimates"]
        parameters.write_text(f"{' '.join(values)}\n{' '.join(map(str, values.values()))}\n")
    if name in (
        "blue_cod",
        "orange_roughy",
    ):  # The exact function moves a score of lengths by 1.0 and by 0.06.
        monkeypatch.setattr(curves, "ndtr", casal_cdf)
    plain = run(path, parameters)
    for label, ssb in stored_ssb(results).items():
        np.testing.assert_allclose(plain.ssb[label], ssb, rtol=rtol)
    if "b0" in results:
        assert plain.b0 == pytest.approx(results["b0"], rel=5e-5)
    if "by_block" in results:
        # Orange roughy's mode lies on the cap, so that rounding it to six digits costs a penalty of 0.008.
        assert plain.by_block == pytest.approx(
            results["by_block"], abs=0.01 if name == "orange_roughy" else 0.003
        )


def test_the_plain_program_gives_casal2s_toothfish_but_for_the_sex_of_tags():
    path, results = stored("toothfish", "config_betadiff.csl2", "initial")
    plain = run(path)
    np.testing.assert_allclose(plain.ssb["SSB"], stored_ssb(results)["SSB"], rtol=1e-3)
    for key, score in results["by_block"].items():
        assert "->Tag" in key or plain.by_block[key] == pytest.approx(score, abs=0.02), key
    # An independent calculation that keeps tagged females female, and has Casal2's other quirks, gives this total.
    assert plain.total == pytest.approx(2509.974, abs=0.1)


def written(name, folder):
    (folder / "config.csl2").write_text(MODELS[name])
    (folder / "moved.out").write_text(PARAMETERS[name])
    return folder / "config.csl2", folder / "moved.out"


@pytest.mark.thorough
@pytest.mark.parametrize("name", MODELS)
def test_an_import_agrees_with_the_plain_program(name, tmp_path):
    path, parameters = written(name, tmp_path)
    plain, imported = run(path, parameters), open_source(path, parameters)
    # Tags are categories in the plain program, and tracers that do not deplete the stock in jaxassess.
    rtol, atol = (1e-4, 1e-2) if "tag_by_" in MODELS[name] else (1e-6, 1e-4)
    tonnes = 1e-3 if "base_weight_units kgs" in MODELS[name] else 1

    outputs = imported.model.outputs()
    np.testing.assert_allclose(outputs["ssb0"], tonnes * sum(plain.b0.values()), rtol=rtol)
    np.testing.assert_allclose(outputs["ssb"], tonnes * sum(plain.ssb.values()), rtol=rtol)

    ours = imported.source_objective()
    zeros = dict.fromkeys([*ours["by_block"], *plain.by_block], 0.0)
    assert zeros | ours["by_block"] == pytest.approx(zeros | plain.by_block, rel=1e-6, abs=atol)
    assert ours["total"] == pytest.approx(plain.total, rel=1e-6, abs=atol)

    # The objective that jaxassess minimises may differ from Casal2's only by a constant, unless it has had to
    # normalise proportions, which are then out by 0.4%.
    rel = 0.01 if name == "unnormalised_proportions" else 1e-6
    change = float(imported.model.objective()) - float(open_source(path, None).model.objective())
    assert change == pytest.approx(plain.total - run(path).total, rel=rel, abs=atol)
