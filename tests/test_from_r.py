"""jaxassess through reticulate, in real R."""

import os
import shutil
import subprocess
import sys

import pytest

import jaxassess as ja
from tests.releases.surface import BLOCK
from tests.stocks import ROOT


def run_r(script, folder):
    if not shutil.which("Rscript"):
        pytest.skip("needs R with reticulate")
    (folder / "script.R").write_text(script)
    # Output goes through R's console, as in an interactive session.
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable, "RETICULATE_REMAP_OUTPUT_STREAMS": "1"}
    ran = subprocess.run(["Rscript", "script.R"], cwd=folder, env=environment, capture_output=True, text=True)
    if "no package called" in ran.stderr:
        pytest.skip("needs R with reticulate")
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.slow
def test_the_manuals_assessment_runs_and_values_cross_unchanged(tmp_path):
    blocks = [
        text for _, language, text in BLOCK.findall((ROOT / "docs/r.md").read_text()) if language == "r"
    ]
    run_r("\n".join([*blocks, (ROOT / "tests/from_r.R").read_text()]), tmp_path)
    posterior = ja.load_result(tmp_path / "posterior.nc")
    advice = ja.CCAMLRRule().catch_limit(posterior, recruitment=ja.LognormalRecruitment(0.5))
    assert float((tmp_path / "limit.txt").read_text()) == pytest.approx(advice.catch_limit_t)
    assert "Retrospective" in (tmp_path / "report.html").read_text()
