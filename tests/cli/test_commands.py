import json
import subprocess
import sys

import pandas as pd
import pytest

import jaxassess as ja
from tests.formats import plain_casal2
from tests.formats.casal2_models import MODELS, PARAMETERS
from tests.stocks import ROOT, production


def summary(folder="results"):
    with open(f"{folder}/summary.json") as file:
        return json.load(file)


def test_run_writes_the_contracts_files(run, tmp_path):
    assert run("run stock --out out --seed 1 --effective-size 400")[0] == 0
    assert {"summary.json", "parameters.csv", "quantities.csv", "fit.nc", "posterior.nc", "report.html"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }
    written = summary("out")
    assert written["converged"]
    assert written["objective"] == pytest.approx(sum(written["components"].values()))
    assert written["max_gradient"] < 1e-3
    assert written["posterior"]["min_ess_bulk"] >= 400
    assert written["posterior"]["method"] == "nuts" and written["posterior"]["min_ess_tail"] > 100
    assert (
        written["catch_limit_t"]
        == ja.CCAMLRRule().catch_limit(ja.load_result("out/posterior.nc"), draws=100, seed=1).catch_limit_t
    )
    assert list(pd.read_csv("out/parameters.csv")) == ["name", "estimate", "standard_error"]
    lines = (tmp_path / "out/quantities.csv").read_text().splitlines()
    assert lines[0] == "name,year,area,estimate,standard_error,stock"
    assert any(line.startswith("msy,,,") for line in lines)
    assert any(line.startswith("biomass,2015,,") for line in lines)


def test_fit_at_start_only_evaluates(run):
    assert run("fit stock --at-start")[0] == 0
    assert summary()["objective"] == pytest.approx(float(production().objective()))
    assert not summary()["converged"]


@pytest.mark.thorough
def test_a_casal2_model_is_evaluated_at_a_parameter_file(run, tmp_path):
    (tmp_path / "config.csl2").write_text(MODELS["ties"])
    (tmp_path / "moved.out").write_text(PARAMETERS["ties"])
    assert run("fit config.csl2 --parameters moved.out --at-start")[0] == 0
    plain, written = plain_casal2.run(tmp_path / "config.csl2", tmp_path / "moved.out"), summary()
    assert written["source_objective"]["total"] == pytest.approx(plain.total, abs=1e-4)
    assert sum(written["source_objective"]["components"].values()) == pytest.approx(plain.total, abs=1e-4)
    assert run("new native --from config.csl2 --parameters moved.out")[0] == 0
    assert run("fit native --at-start")[0] == 0
    assert summary()["objective"] == pytest.approx(written["objective"], abs=1e-8)


def test_a_short_sample_exits_with_1_and_can_be_continued(run):
    assert run("sample stock --draws 10")[0] == 1
    assert summary()["warnings"]
    assert run("sample results/posterior.nc --effective-size 400")[0] == 0
    assert "posterior.nc" in run("fit stock")[1]


@pytest.mark.thorough
def test_diagnose_study_and_chapman(run):
    assert run("diagnose stock --peels 2 --points 3 --jitters 2")[0] == 0
    assert [len(pd.read_csv(f"results/{name}.csv")) for name in ("jitter", "hindcast")] == [2, 2]
    assert "biomass" in summary()["mohns_rho"]
    assert run("study stock --replicates 3 --out study")[0] == 0
    assert (
        ",".join(pd.read_csv("study/study.csv"))
        == "replicate,name,year,true,estimate,standard_error,converged"
    )
    assert "different settings" in run("study stock --replicates 3 --seed 1 --out study")[1]
    assert run("chapman subarea484_antarctic --out tags")[0] == 0
    assert summary("tags")["catch_limit_t"] == pytest.approx(37, abs=0.5)
    assert len(pd.read_csv("tags/quantities.csv").query("name == 'biomass'")) == 14


def test_new_copies_a_bundled_or_imported_model(run, tmp_path):
    assert run("new skates --from falklands_skates")[0] == 0
    assert (tmp_path / "skates/README.md").exists()
    assert run("check skates")[1].endswith("No mistakes found; 0 warnings.\n")
    status, text = run(f"new native --from {ROOT / 'notebooks/casal2_example/config.csl2'}")
    assert status == 0
    assert "differs from Casal2" in text
    assert len(ja.load("native").parameters) == 11


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit macquary", "Did you mean 'macquarie'"),
        ("fit .", "has no model.toml"),
        ("fit stock/catch.csv", "not valid TOML"),
        ("fit stock --out stock/catch.csv", "Choose another --out"),
        ("fit subarea484_antarctic", "jaxassess chapman"),
        ("chapman stock", "chapman_estimator"),
        ("new stock --from macquarie", "not empty"),
        ("diagnose stock --profile nothing --peels 0", "unknown parameter or quantity"),
        ("study stock --replicates 0", "--replicates"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(run, line, message):
    status, text = run(line)
    assert status == 2
    assert message in text


def test_a_failure_while_writing_leaves_earlier_results_whole(run, tmp_path, monkeypatch):
    run("fit stock --at-start")
    before = {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}

    def full_disk(self, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(ja.Fit, "save", full_disk)
    assert run("fit stock")[0] == 2
    assert {path: path.read_bytes() for path in (tmp_path / "results").iterdir()} == before


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="sets a memory cap with ulimit")
@pytest.mark.parametrize(
    ("old", "new"),
    [("max_age = 52", "max_age = 5000000000"), ("last_year = 2016", "last_year = 20160000000")],
)
def test_absurd_sizes_are_refused_under_a_memory_cap(run, tmp_path, old, new):
    run("new big")
    (tmp_path / "big/model.toml").write_text((tmp_path / "big/model.toml").read_text().replace(old, new))
    ran = subprocess.run(
        ["bash", "-c", f"ulimit -d 3000000; {sys.executable} -m jaxassess check big"],
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 2
    assert "Traceback" not in ran.stderr
    assert "memory" not in ran.stderr
