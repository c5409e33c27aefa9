import sys

import pytest

import jaxassess as ja
from jaxassess.cli import main
from tests.stocks import production


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    """Runs a command in a scratch folder; returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    ja.save_model(production().set({"advice": ja.Advice(ja.CCAMLRRule(), draws=100)}), "stock")

    def command(line):
        monkeypatch.setattr(sys, "argv", ["jaxassess", *line.split()])
        with pytest.raises(SystemExit) as status:
            main()
        return status.value.code, "".join(capsys.readouterr())

    return command
