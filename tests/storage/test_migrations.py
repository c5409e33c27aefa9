"""Files that release 1.0.0 wrote, of models whose meaning or answer has since changed. Their data are simulated."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.inference.mode.outdated import outdated
from tests.stocks import population, spatial_population

FOLDER = Path(__file__).parent / "format_1_corrected"
RECORDED = json.loads((FOLDER / "expected.json").read_text())


def test_a_first_block_still_covers_the_earlier_years_in_a_file_of_format_1(tmp_path):
    model = ja.load(FOLDER / "blocks")
    assert ja.evaluate(model).objective == pytest.approx(RECORDED["blocks_objective_at_start"], rel=1e-10)
    assert "fleets.line.illegal_catch (2010)" in str(model.check())
    saved_again = ja.load(ja.save_model(model, tmp_path / "saved"))
    assert ja.evaluate(saved_again).objective == pytest.approx(
        RECORDED["blocks_objective_at_start"], rel=1e-10
    )

    file = shutil.copytree(FOLDER / "blocks", tmp_path / "edited") / "model.toml"
    file.write_text(file.read_text().replace("format_version = 1", "format_version = 2"))
    np.testing.assert_allclose(ja.evaluate(ja.load(file)).outputs["catch"][2:], [620] * 8 + [682] * 6)


@pytest.mark.filterwarnings("error")
def test_a_saved_fit_that_still_holds_can_be_used_further():
    fit = ja.load_result(FOLDER / "blocks.nc")
    assert "needs refitting" not in str(fit.warnings)
    tables = [
        ja.influence(each).set_index(["kind", "input", "year"])["derivative"]
        for each in (fit, ja.fit(fit.model))
    ]
    np.testing.assert_allclose(tables[0].sort_index(), tables[1].sort_index(), rtol=1e-3, atol=1e-7)
    held = ja.profile(fit, "depletion", [0.3], progress=False).query("component == 'total'")
    assert held["converged"].item()
    assert held["objective"].item() > fit.objective + 1


@pytest.mark.thorough
def test_a_result_whose_objective_has_changed_opens_as_it_was_and_is_not_built_on(tmp_path):
    with pytest.warns(UserWarning, match="needs refitting"):
        posterior = ja.load_result(FOLDER / "depredation.nc")
    fit = posterior.fit
    assert (fit.objective, fit.values["r0"]) == (
        RECORDED["depredation_objective"],
        RECORDED["depredation_r0"],
    )
    with pytest.warns(UserWarning, match="needs refitting"):
        future = ja.project(posterior, 2, catch=100, draws=1)
    for warnings in (posterior.warnings, fit.warnings, future.warnings):
        assert "needs refitting" in str(warnings)
    fit.save(tmp_path / "copy.nc")
    with pytest.warns(UserWarning, match="needs refitting"):
        ja.load_result(tmp_path / "copy.nc")

    right = ja.fit(fit.model)
    assert right.values["r0"] < 0.9 * fit.values["r0"]
    with pytest.warns(UserWarning, match="refitted first"):
        table = ja.retrospective(fit, 1, progress=False)
    assert table.query("run == 2015 and name == 'r0'")["estimate"].item() == pytest.approx(
        right.values["r0"], rel=1e-5
    )
    again = ja.sample(posterior, draws=10, progress=False)
    assert "Started again" in again.adaptations[-1]
    assert again.quantity("r0")["median"] == pytest.approx(right.values["r0"], rel=0.05)


def test_an_edit_of_a_migrated_first_block_reaches_the_earlier_years(tmp_path):
    model = ja.load(FOLDER / "blocks")
    for each in (model, ja.load(ja.save_model(model, tmp_path))):
        fixed = each.set({"fleets.line.illegal_catch.2010": 0.5})
        freed = fixed.set({"fleets.line.illegal_catch.2010": ja.Estimate(0.25, 0, 1)})
        np.testing.assert_allclose(ja.evaluate(fixed).outputs["catch"][2:], 930)
        np.testing.assert_allclose(ja.evaluate(freed).outputs["catch"][2:], 775)
        assert len(freed.start) == len(fixed.start) + 1


def test_a_users_own_key_of_zero_follows_no_other():
    model = population(
        fleets={
            "line": ja.Fleet(ja.Logistic(3.5, 1.6, by="age"), "2", illegal_catch={"0": 0.1, "2010": 0.1})
        },
        areas=("0", "1", "2"),
        recruitment=ja.MeanRecruitment(r0=1e6, area_shares={"0": 0.3, "1": 0.3}),
    ).set({"fleets.line.illegal_catch.2010": 0.3, "recruitment.area_shares.1": 0.1})
    assert model.fleets["line"].illegal_catch == {"0": 0.1, "2010": 0.3}
    assert model.recruitment.area_shares == {"0": 0.3, "1": 0.1}


def test_shares_that_sum_past_one_and_impossible_draws_are_outdated():
    shares = {"west": ja.Estimate(0.3, 0, 1), "middle": ja.Estimate(0.3, 0, 1)}
    fit = ja.evaluate(spatial_population().set({"recruitment.area_shares": shares}))
    assert not outdated(fit)
    assert "sum to more than 1" in outdated(dataclasses.replace(fit, _vector=np.array([0.7, 0.6])))[0]
    assert "draws are impossible" in outdated(fit, draws_possible=False)[0]
