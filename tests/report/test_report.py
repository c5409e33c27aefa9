import re

import numpy as np
import pytest
from matplotlib import pyplot

import jaxassess as ja
from tests.inputs.cpue import hauls
from tests.stocks import production

QUIET = {"progress": False}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def captions(path):
    return " ".join(re.findall("<figcaption>(.*?)</figcaption>", path.read_text()))


def test_plots_draw_the_results_on_the_axes_given(spatial_fit):
    ax = pyplot.subplots()[1]
    assert spatial_fit.plot.ssb(ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), spatial_fit.outputs["ssb"])
    assert ax.get_ylabel() == "Spawning biomass (t)"
    assert [line.get_label() for line in spatial_fit.plot.depletion(by_area=True).lines] == [
        "west",
        "middle",
        "east",
    ]
    recaptured = spatial_fit.model.observations["tags"].recaptures["count"].sum()
    for by in ("liberty", "release_year", "year", "area"):
        assert sum(line.get_ydata().sum() for line in spatial_fit.plot.tags(by).lines[::2]) == recaptured
    with pytest.raises(ja.InputError, match="Did you mean 'line'"):
        spatial_fit.plot.bubbles("lengths", "lien")


def test_an_age_structured_report_is_whole_and_self_contained(spatial_fit, tmp_path):
    advice = ja.CCAMLRRule().catch_limit(spatial_fit, draws=100)
    path = ja.write_report(spatial_fit, tmp_path / "report.html", advice=advice)
    page = path.read_text()
    assert (
        page.index(f"Catch limit: {advice.catch_limit_t:,.0f} t")
        < page.index("<h2>Checks")
        < page.index(">Data</h2>")
    )
    for topic in (
        "The data.",
        "Growth",
        "Selectivity",
        "By area",
        "Compositions",
        "Mean age at length",
        "Tag recaptures",
        "One-step-ahead",
    ):
        assert topic in captions(path)
    assert all(
        link.startswith(("data:image/png", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page)
    )


@pytest.mark.thorough
def test_a_report_shows_diagnostics_and_keeps_names_as_text(tmp_path):
    name = "<script>$x^$</script>"
    fit = ja.fit(
        production().set(
            {"title": name, "description": name, "observations": {name: production().observations["cpue"]}}
        )
    )
    posterior = ja.sample(fit, draws=20, **QUIET)
    tables = {
        each.__name__: each(fit, **QUIET)
        for each in (ja.retrospective, ja.jitter, ja.hindcast, ja.leave_one_out)
    }
    tables |= {
        "profile of k": ja.profile(fit, "k", **QUIET),
        "influence": ja.influence(fit),
        "chain_tests": ja.chain_tests(posterior),
    }
    tables |= {
        "predictive_check": ja.predictive_check(posterior, 20),
        "sensitivity": ja.sensitivity(fit, {name: {"r": 0.3}}, **QUIET),
    }
    path = ja.write_report(posterior, tmp_path / "report.html", diagnostics=tables)
    assert "<script>" not in path.read_text() + fit._repr_html_() + posterior._repr_html_()
    assert "Do not rely on these results" in path.read_text()
    for topic in (
        "Posteriors",
        "Traces",
        "Retrospective",
        "Jitter",
        "Hindcast",
        "Profile of k",
        "Influence",
        "Sensitivity",
        "Predictive check",
    ):
        assert topic in captions(path)


@pytest.mark.thorough
def test_other_kinds_of_model_have_reports_too(tmp_path):
    lengths = np.linspace(30, 120, 60)
    models = (
        ja.load("falklands_calamari"),
        ja.LengthWeightModel(
            {"length_cm": lengths, "weight_kg": 1e-5 * lengths**3 * np.exp(0.1 * np.sin(lengths))}
        ),
        ja.CPUEModel(hauls.simulate(1500, 8, 5), "cpue ~ year + depth", "gamma"),
    )
    for model in models:
        assert "Observed as points" in captions(ja.write_report(ja.fit(model), tmp_path / "report.html"))


def test_simulations_and_analyses_have_plots():
    loop = ja.closed_loop(production(), ja.CPUERule("cpue", 9.0), 10, 10, **QUIET)
    study = ja.simulation_study(production(), replicates=5, **QUIET)
    assert ja.plot.closed_loop(loop).lines[-1].get_ydata()[-1] == loop.summary()["final_depletion"]
    assert (
        ja.plot.trade_off(ja.trade_off({"rule": loop})).lines[0].get_ydata()[0]
        == loop.summary()["mean_catch"]
    )
    assert "0 of 5 failed" in ja.plot.study(study).get_title("left")
    assert len(ja.plot.study(study, "biomass").lines[0].get_xdata()) == 26
    assert len(ja.plot.chapman(ja.chapman(ja.load("subarea484_antarctic"))).lines[0].get_xdata()) == 14
