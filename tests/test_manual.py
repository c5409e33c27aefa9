"""The manual's examples and the notebooks run, and the pages' links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

from tests.releases.surface import examples
from tests.stocks import ROOT

PAGES = {name: blocks for name, blocks in examples(ROOT).items() if name.endswith(".md")}


def run_blocks(page, blocks, folder, monkeypatch):
    for example in ("casal2_example", "own_stock", "sam_example", "ss3_example"):
        beside = "notebooks" if page.endswith(".md") else "."
        shutil.copytree(ROOT / "notebooks" / example, folder / beside / example)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("QUICK", "1")
    names = {"__name__": "example"}
    for note, _, text in blocks:
        if note.startswith("file: "):
            path = Path(note.removeprefix("file: "))
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
        elif note == "run":
            for line in text.splitlines():
                subprocess.run([sys.executable, "-m", *shlex.split(line)], check=True)
        else:
            exec(compile(text, page, "exec"), names)
    plt.close("all")
    assert "fit" not in names or names["fit"].converged


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    run_blocks(page, PAGES[page], tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb")))
def test_notebooks_run_and_draw(name, monkeypatch):
    monkeypatch.setenv("QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "notebooks" / name, 4)
    NotebookClient(notebook, resources={"metadata": {"path": ROOT / "notebooks"}}).execute()
    assert any(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )


def test_links_lead_to_files():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
