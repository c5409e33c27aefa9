"""Three real stocks against SAM's own results (stockassessment 0.12.0)."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from tests.stocks import shared

STOCKS = ("nscod", "nsher", "codIN3Ben")


def expected(name, table):
    return pd.read_csv(shared(f"sam/{name}/expected/{table}.csv"))


def at_sams_mode(name):
    values = {
        "log_n": expected(name, "log_n").pivot(index="year", columns="age", values="log_n").to_numpy(),
        "log_f": expected(name, "log_f").pivot_table("log_f", "year", "state").to_numpy(),
    }
    for parameter, index, estimate, _ in expected(name, "parameters").itertuples(index=False):
        if parameter == "itrans_rho":
            values["rho"] = np.tanh(estimate)
        elif parameter.startswith("logSd"):
            values[f"{parameter[3:]}_{index}"] = np.exp(estimate)
        else:
            values[f"{parameter}_{index}"] = estimate
    return values


each_stock = pytest.mark.parametrize(
    "name",
    [
        pytest.param("nscod", marks=pytest.mark.thorough),
        *(pytest.param(name, marks=pytest.mark.outside) for name in STOCKS[1:]),
    ],
)


@each_stock
def test_the_joint_density_at_sams_mode(name):
    """SAM's joint density holds the missing cells, at their modes."""
    model, missing, filled = ja.load(shared(f"sam/{name}")), expected(name, "missing"), {}
    for fleet, (key, observation) in enumerate(model.observations.items(), 1):
        table = observation.data.to_frame().set_index(["year", "age"])["value"]
        own = np.exp(missing[missing["fleet"] == fleet].set_index(["year", "age"])["log_value"].astype(float))
        filled[key] = dataclasses.replace(observation, data=table.fillna(own).reset_index())
    joint = dataclasses.replace(model, observations=filled).objective(at_sams_mode(name))
    assert float(joint) == pytest.approx(expected(name, "summary")["value"][1], abs=1e-6)


@each_stock
def test_a_fit_gives_sams_optimum_and_intervals(name):
    fit, theirs = ja.fit(ja.load(shared(f"sam/{name}"))), expected(name, "timeseries")
    marginal = expected(name, "summary")["value"][0]
    assert fit.converged
    assert fit.objective == pytest.approx(marginal, abs=1e-6)
    assert ja.source_objective(shared(f"sam/{name}"), at_sams_mode(name))["total"] == pytest.approx(
        marginal, abs=1e-6
    )
    theirs["name"] = theirs["quantity"].replace("recruits", "recruitment")
    both = theirs.merge(fit.quantities, on=["name", "year"], suffixes=("_sam", ""))
    assert len(both) == len(theirs)
    np.testing.assert_allclose(both["estimate"], both["estimate_sam"], rtol=1e-4)
    np.testing.assert_allclose(both["standard_error"] / both["estimate"], both["se_log"], rtol=1e-3)


@pytest.mark.outside
def test_a_curve_that_the_data_do_not_determine_gives_no_msy():
    curve = ja.RecruitmentProcess("beverton_holt", slope=ja.Estimate(1.0), ssb_scale=ja.Estimate(1.0))
    fit = ja.fit(ja.load(shared("sam/nscod")).set({"recruitment": curve}))
    points = ja.reference_points(fit).set_index("name")["estimate"]
    assert points[["msy", "fbar_msy", "b_over_bmsy"]].isna().all()
    assert list(ja.catch_options(fit, draws=10)["option"][-2:]) == ["F0.1", "Fmax"]
    assert "Fmsy" not in set(ja.catch_options(fit, draws=10)["option"])


@pytest.mark.outside
@pytest.mark.parametrize(
    ("name", "start", "objective"),
    [("codIN3Ben", 1, 750.5588), ("nscod", 1e5, 131.4544), ("nscod", 1, 132.7404)],
)
def test_a_hockey_stick_is_fitted_from_a_mode_at_its_break(name, start, objective):
    """The first two are the lowest that several starts reached. The third is a local optimum, and is warned of."""
    curve = ja.RecruitmentProcess("hockey_stick", slope=ja.Estimate(1.0), ssb_scale=ja.Estimate(start))
    fit = ja.fit(ja.load(shared(f"sam/{name}")).set({"recruitment": curve}))
    assert fit.converged
    assert "several optima" in str(fit.warnings)
    assert fit.objective == pytest.approx(objective, abs=1e-3)


@pytest.mark.outside
def test_a_search_leaves_a_mode_that_vanishes():
    """From these sds the search is drawn to a point where the states' Hessian is singular."""
    model = ja.load(shared("sam/codIN3Ben"))
    starts = {name: 0.497 if "Fsta" in name else 0.705 for name in model.start if name.startswith("Sd")}
    fit = ja.fit(model, starts)
    assert fit.converged
    assert fit.objective == pytest.approx(751.605175, abs=1e-5)
