from dataclasses import replace

import pytest

import jaxassess as ja
from jaxassess.report.comparison import bridging_table
from jaxassess.report.differences import differences
from tests.stocks import production, simple


def test_differences_name_settings_estimates_and_rows():
    model = simple()
    catch = model.catch.to_frame()
    changed = model.set(
        {
            "title": "Another",
            "natural_mortality": 0.3,
            "a50": 3.0,
            "observations.cpue.weight": {2000: 1, 2010: 0},
            "observations.ages": None,
            "catch": catch.assign(catch_t=catch["catch_t"].mask(catch["year"].isin([2004, 2009]), 1.0)),
        }
    )
    found = {path: (before, after) for path, before, after in differences(model, changed)}
    assert found == {
        "natural_mortality": ("0.25", "0.3"),
        "fleets.line.selectivity.at_50": ("estimated", "3"),
        "observations.cpue.weight": ("1", "2000: 1, 2010: 0"),
        "observations.ages": (
            "age_compositions (weight 1, likelihood multinomial (floor 0), sample_size_multiplier 1)",
            "none",
        ),
        "catch": ("14 rows, of which 2 are not in the other, in 2004-2009",) * 2,
    }
    assert not differences(model, replace(model, catch=catch[::-1]))


def test_a_bridge_compares_runs_of_different_lengths_in_a_year_that_both_have(production_posterior):
    earlier = ja.fit(production().until(2012))
    earlier_row, later_row = bridging_table({"old": earlier, "new": production_posterior}).to_dict("records")
    median = production_posterior.quantities.query("name == 'biomass'").set_index("year")["median"]
    assert earlier_row["Biomass (t), 2012"] == pytest.approx(earlier.outputs["biomass"][-1])
    assert later_row["Biomass (t), 2012"] == pytest.approx(median[2012])
    assert later_row["Biomass (t), last year"] == pytest.approx(median[2015])
    assert (earlier_row["last year"], later_row["values"]) == (2012, "posterior median")


def test_a_comparison_marks_a_run_that_did_not_converge(production_fit, tmp_path):
    runs = {"good": production_fit, "<bad>": ja.evaluate(production())}
    page = ja.write_report(runs, tmp_path / "page.html").read_text()
    assert "Do not rely on these results.</b> &lt;bad&gt;:" in page
    with pytest.raises(ja.InputError, match="takes no advice or diagnostics"):
        ja.write_report(runs, tmp_path / "page.html", diagnostics={"jitter": None})
    with pytest.raises(ja.InputError, match=r"ends in \.zip"):
        ja.write_report(runs, tmp_path / "page.html", files=tmp_path / "figures")


def test_a_comparison_shows_the_warnings_of_a_run_that_converged(production_fit, tmp_path):
    upper = 0.8 * float(production_fit.values["k"])
    bounded = ja.fit(production().set({"k": ja.Estimate(0.99 * upper, 0.1 * upper, upper, name="k")}))
    runs = {"free": production_fit, "bounded": bounded}
    assert bounded.converged
    assert "At a bound" in ja.write_report(runs, tmp_path / "page.html").read_text()
    assert list(bridging_table(runs)["warnings"]) == [len(each.warnings) for each in runs.values()]
