import zipfile

import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.cli.saved_runs import saved_runs
from tests.stocks import production


def test_compare_bridges_saved_results(run, tmp_path, production_fit, production_posterior):
    assert run("fit stock --out runs/base")[0] == 0
    production_posterior.save("runs/base/posterior.nc")  # As an earlier command may leave it.
    slow = ja.fit(production().set({"r": 0.3}))
    slow.save("runs/slow.nc")
    status, text = run("compare runs/base runs/slow.nc --files")
    assert status == 0
    assert "Biomass (t), 2015" in text
    bridge = pd.read_csv("comparison/bridge.csv").set_index("run")
    assert list(bridge.index) == ["base", "slow"]
    assert list(bridge["values"]) == ["mode", "mode"]
    assert list(bridge["parameters"]) == [3, 2]
    last = [fit.outputs["biomass"][-1] for fit in (production_fit, slow)]
    assert list(bridge["Biomass (t), 2015"]) == pytest.approx(last)
    assert bridge["change (%)"]["slow"] == pytest.approx(100 * (last[1] / last[0] - 1), abs=0.005)
    assert (
        "<td>production.r</td><td>estimated</td><td>0.3</td>"
        in (tmp_path / "comparison/comparison.html").read_text()
    )
    with zipfile.ZipFile("comparison/report_files.zip") as archive:
        listed = pd.read_csv(archive.open("captions.csv"))
        assert sorted(archive.namelist()) == sorted([*listed["file"], "captions.csv"])
        pd.testing.assert_frame_equal(pd.read_csv(archive.open(listed["file"][0])).set_index("run"), bridge)
        assert archive.read(listed["file"][1]).startswith(b"\x89PNG")


def test_runs_are_named_by_what_tells_their_paths_apart(run, tmp_path, production_fit):
    for folder in ("a/results", "b/results"):
        (tmp_path / folder).mkdir(parents=True)
        production_fit.save(f"{folder}/fit.nc")
    assert list(saved_runs([tmp_path / "a/results/fit.nc", tmp_path / "b/results/fit.nc"])) == ["a", "b"]


@pytest.mark.parametrize(
    ("line", "message"),
    [("stock", "at least two"), ("stock stock", "named twice"), ("stock a.nc", "no readable summary.json")],
)
def test_compare_says_what_it_cannot_take(run, line, message):
    status, text = run(f"compare {line}")
    assert status == 2
    assert message in text
