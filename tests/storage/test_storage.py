import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist

import jaxassess as ja
from jaxassess.inference.posterior.mixing import import_arviz
from jaxassess.storage import atomic, dump_model
from jaxassess.storage.model_file import FORMAT_VERSION
from tests.stocks import ROOT, grid, population, production, spatial

VERSION_1 = Path(__file__).parent / "format_1"


@pytest.mark.parametrize("name", [*ja.bundled_models(), "spatial"])
def test_a_model_survives_being_written_and_read(name, tmp_path):
    model = spatial() if name == "spatial" else ja.load(name)
    assert json.loads(dump_model(ja.load(ja.save_model(model, tmp_path)))) == json.loads(dump_model(model))
    with pytest.raises(ja.InputError, match="not empty"):
        ja.save_model(model, tmp_path)


def test_a_saved_fit_is_whole(spatial_fit, tmp_path):
    spatial_fit.save(tmp_path / "fit.nc")
    opened = ja.load_result(tmp_path / "fit.nc")
    for name in ("parameters", "quantities", "covariance"):
        pd.testing.assert_frame_equal(getattr(opened, name), getattr(spatial_fit, name), check_exact=True)
    assert opened.model.objective(opened.values) == pytest.approx(spatial_fit.objective, rel=1e-13)
    assert (opened.verdict, opened.versions) == (spatial_fit.verdict, spatial_fit.versions)
    assert opened.versions["jaxassess"] == ja.__version__


def test_a_saved_posterior_projects_and_extends_the_same_and_opens_in_arviz(production_posterior, tmp_path):
    production_posterior.save(tmp_path / "posterior.nc")
    pair = (ja.load_result(tmp_path / "posterior.nc"), production_posterior)
    assert pair[0].draws.identical(pair[1].draws)
    np.testing.assert_array_equal(*(ja.project(each, 5, catch=80).ssb for each in pair))
    np.testing.assert_array_equal(*(ja.sample(each, draws=10, progress=False).draws["r"] for each in pair))
    assert import_arviz().from_netcdf(tmp_path / "posterior.nc").posterior["biomass"].dims == (
        "chain",
        "draw",
        "year",
    )


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_files_of_each_format_open_and_give_the_same_results(version, tmp_path):
    """These files stay as they are. A later format must read them, directly or through a migration."""
    stored = Path(__file__).parent / f"format_{version}"
    recorded = json.loads((stored / "expected.json").read_text())
    model, fit, posterior, study = (
        ja.load(stored),
        *(ja.load_result(stored / f"{kind}.nc") for kind in ("fit", "posterior", "study")),
    )
    assert model.objective() == pytest.approx(recorded["objective_at_start"], rel=1e-10)
    assert fit.model.objective(fit.values) == pytest.approx(fit.objective, rel=1e-10)
    assert fit.quantity("ssb")["standard_error"] == recorded["ssb_standard_error"]
    assert ja.project(posterior, 5, catch=200, draws=40).ssb[:, -1].mean() == pytest.approx(
        recorded["projected_ssb"], rel=1e-9
    )
    assert ja.sample(posterior, draws=10, progress=False).draws.sizes["draw"] == 20
    assert study.summary()["rmse"].tolist() == pytest.approx(recorded["study_rmse"])
    folder = shutil.copytree(stored / "replicates", tmp_path / "replicates")
    resumed = ja.simulation_study(study.operating, replicates=2, folder=folder, progress=False)
    pd.testing.assert_frame_equal(resumed.table, study.table)


def test_truncated_and_newer_files_get_a_clear_error(tmp_path):
    whole = (VERSION_1 / "fit.nc").read_bytes()
    for size in (0, 100, len(whole) // 2, len(whole) - 1):
        (tmp_path / "cut.nc").write_bytes(whole[:size])
        with pytest.raises(ja.InputError, match=r"cut\.nc: is cut short"):
            ja.load_result(tmp_path / "cut.nc")
    (tmp_path / "new.nc").write_bytes(whole)
    with h5py.File(tmp_path / "new.nc", "r+") as file:
        file.attrs["format_version"] = 3
    (tmp_path / "model.toml").write_text("format_version = 3\n")
    for path in ("new.nc", "model.toml"):
        with pytest.raises(ja.InputError, match="from a newer jaxassess"):
            ja.load(tmp_path / path)


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "kept.txt").write_text("earlier")
    with pytest.raises(ja.InputError, match="No space"), atomic(tmp_path / "kept.txt") as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def macquarie_with(tmp_path, replacements):
    shutil.copytree(ROOT / "models/macquarie", tmp_path, dirs_exist_ok=True)
    text = (tmp_path / "model.toml").read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(ja.InputError) as error:
        ja.load(tmp_path)
    return str(error.value)


def test_every_mistake_in_a_model_file_comes_at_once(tmp_path):
    mistakes = {
        "steepness": "steepnes",
        '"logistic"': '"logisitc"',
        "start = 52": "start = 5",
        "upper = 4.95": "uper = 4.95",
        "age_at_length.csv": "ages.csv",
    }
    message = macquarie_with(tmp_path, mistakes)
    for part in (
        "recruitment: unknown key 'steepnes'. Did you mean 'steepness'",
        "Did you mean 'logistic'",
        "(ATT_up_50): the start value 5",
        "Did you mean 'upper'",
        "ages.csv: no such file",
    ):
        assert part in message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"beverton_holt"', '"os.system"', "unknown type 'os.system'"),
        ('"beverton_holt"', '"logistic"', "unknown type 'logistic'"),
        ("upper = 1e7", 'upper = 1e7, prior = { type = "eval" }', "unknown prior type 'eval'"),
        (
            "upper = 1e7",
            'upper = 1e7, prior = { type = "normal", loc = 1, scale = -1 }',
            "needs valid numbers",
        ),
        ("natural_mortality = 0.13", "natural_mortality = 0,13", "not valid TOML"),
        (
            "natural_mortality = 0.13",
            "natural_mortality = { femal = 0.1, male = 0.1 }",
            "Did you mean 'female'",
        ),
        ("SMRL = 0.2", "SMLR = 0.2", "advice: split: unknown fleet 'SMLR'"),
        ("format_version = 2", "", "needs `format_version = 2`"),
    ],
)
def test_a_model_file_holds_only_known_data(tmp_path, old, new, message):
    assert message in macquarie_with(tmp_path, {old: new})


def test_a_users_own_component_is_saved_by_name(tmp_path):
    class StraightRamp(ja.Curve):
        top: ja.Positive

        def shape(self, x):
            return (x / self.top).clip(0, 1)

    model = population(maturity=StraightRamp(ja.Estimate(6.0, prior=dist.Gamma(30, 5)), by="age"))
    assert ja.load(ja.save_model(model, tmp_path)).maturity.top.prior.rate == 5
    with pytest.raises(ja.InputError, match="Gumbel prior cannot be saved"):
        ja.save_model(
            production().set({"r": ja.Estimate(0.3, prior=dist.Gumbel(0.3, 1))}), tmp_path / "other"
        )


@pytest.mark.parametrize("name", ["survey", "selectivity", "area", "type", "start", "from", "prior"])
def test_a_fleet_may_have_the_name_of_a_key(name, tmp_path):
    fleets = {name: ja.Fleet(ja.Logistic(3.5, 1.6, by="age"))}
    path = ja.save_model(population(fleets=fleets, catch=grid(year=2005, catch_t=600.0)), tmp_path)
    assert list(ja.load(path).fleets) == [name]
    file = tmp_path / "model.toml"
    file.write_text(file.read_text().replace('type = "fleet"\n', ""))
    assert list(ja.load(path).fleets) == [name]
