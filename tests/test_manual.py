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

from tests.stocks import ROOT

# A comment above a block says that it is a file, a command to run, or Python not to run.
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")
PAGES = sorted(
    page.name for page in (ROOT / "docs").glob("*.md") if re.search("```python|<!-- run", page.read_text())
)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "notebooks/casal2_example", tmp_path / "notebooks/casal2_example")
    monkeypatch.chdir(tmp_path)
    names, ran = {"__name__": "example"}, 0
    for note, language, text in BLOCK.findall((ROOT / "docs" / page).read_text()):
        if note.startswith("file: "):
            path = Path(note.removeprefix("file: "))
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
        elif note == "run":
            for line in text.splitlines():
                subprocess.run([sys.executable, "-m", *shlex.split(line)], check=True)
            ran += 1
        elif language == "python" and note != "not run":
            exec(compile(text, page, "exec"), names)
            ran += 1
    plt.close("all")
    assert ran
    assert "fit" not in names or names["fit"].converged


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
