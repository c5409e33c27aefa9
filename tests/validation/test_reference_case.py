"""`models/macquarie` against TMB. Its observations are simulated."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja


def reference(name):
    table = pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv", index_col=0)
    return table.rename(
        lambda label: f"deviation[{label[10:]}]" if str(label).startswith("deviation_") else label
    )


def test_objective_and_gradient_at_the_start(macquarie_fit):
    model, start = macquarie_fit.model, reference("objective")["at_start"]
    at_start = ja.evaluate(model)
    np.testing.assert_allclose([at_start.components[name] for name in start.index], start, rtol=1e-8)
    assert at_start.objective == pytest.approx(11854.5988646, rel=1e-8)
    np.testing.assert_allclose(at_start.outputs["ssb"], reference("ssb")["ssb_t_at_start"], rtol=1e-8)
    gradient = model.objective_and_gradient()[1]
    np.testing.assert_allclose(
        gradient, reference("estimates")["gradient_at_start"][model.parameters["name"]], rtol=1e-6
    )


def test_estimates_and_standard_errors(macquarie_fit):
    ours = macquarie_fit.parameters.set_index("name")
    theirs = reference("estimates").loc[ours.index]
    assert macquarie_fit.converged
    assert not macquarie_fit.warnings
    assert macquarie_fit.objective == pytest.approx(reference("objective")["at_optimum"].sum(), abs=1e-4)
    np.testing.assert_array_less(abs(ours["estimate"] - theirs["estimate"]), 0.01 * theirs["standard_error"])
    np.testing.assert_allclose(ours["standard_error"], theirs["standard_error"], rtol=0.01)
    np.testing.assert_allclose(macquarie_fit.outputs["ssb"], reference("ssb")["ssb_t_at_optimum"], rtol=1e-4)
    for name, (_, row) in zip(("ssb0", "depletion"), reference("derived").iterrows(), strict=True):
        assert macquarie_fit.quantity(name)["estimate"] == pytest.approx(row["estimate"], rel=1e-4)
        assert macquarie_fit.quantity(name)["standard_error"] == pytest.approx(
            row["standard_error"], rel=0.01
        )


@pytest.mark.slow
def test_the_main_job_from_data_to_catch_limit(tmp_path):
    subprocess.run([sys.executable, "-m", "jaxassess", "run", "macquarie", "--out", tmp_path], check=True)
    summary, posterior = (
        json.loads((tmp_path / "summary.json").read_text()),
        ja.load_result(tmp_path / "posterior.nc"),
    )
    assert summary["converged"]
    assert summary["posterior"]["max_rhat"] <= 1.01
    assert summary["posterior"]["min_ess_bulk"] >= 1000
    assert summary["catch_limit_t"] == pytest.approx(970, rel=0.05)
    assert "escapement condition binds" in summary["advice"]
    means = posterior.parameters.set_index("name")["mean"].to_dict()
    means |= {
        "ssb0_t": posterior.quantity("ssb0")["mean"],
        "depletion_2020": posterior.quantity("depletion")["mean"],
    }
    for name, row in reference("posterior").iterrows():
        assert abs(means[name] - row["mean"]) < 0.2 * row["sd"], name
    assert "are simulated" in (tmp_path / "report.html").read_text()


@pytest.mark.outside
def test_the_laplace_approximation_against_tmb():
    """TMB's figures are from `python benchmarks/run.py random_effects`."""
    changes = {
        "deviation": ja.Estimate(0.0, random=True),
        "recruitment.deviations.sd": ja.Estimate(0.3, 0.01, 2, name="sd"),
    }
    fit = ja.fit(ja.load("macquarie").set(changes))
    assert fit.converged
    assert fit.objective == pytest.approx(11399.141660765, abs=1e-4)
    assert fit.values["sd"] == pytest.approx(0.283746, rel=0.01)


@pytest.mark.slow
def test_the_self_test(macquarie_fit):
    summary = (
        ja.simulation_study(macquarie_fit, replicates=200, progress=False)
        .summary()
        .set_index("name")
        .loc[["ssb0", "depletion"]]
    )
    print(summary.to_string())
    assert (summary["converged"] >= 0.98).all()
    assert (summary["median_bias"].abs() < 0.03).all()
    assert summary["coverage"].between(0.90, 0.98).all()
