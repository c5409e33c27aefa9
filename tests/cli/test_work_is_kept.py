"""Failures, signals and full disks lose no finished work, and never mix old and new results."""

import asyncio
import errno
import gc
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from filelock import FileLock

import jaxassess as ja
from jaxassess import _threads
from jaxassess._progress import Progress
from jaxassess.cli import commands, stages
from jaxassess.cli.folder import results_folder
from jaxassess.inference.posterior import stopping
from tests.stocks import ROOT

posix = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and limits of Linux")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def fails(*_, **__):
    raise ZeroDivisionError


def test_a_failure_in_the_report_keeps_the_posterior_for_the_same_command(run, monkeypatch):
    run("fit stock --at-start")
    before = contents("results")
    monkeypatch.setattr(commands, "write_report", fails)
    status, text = run("run stock --draws 20 --chains 2")
    assert (status, contents("results")) == (3, before)
    assert "The same command takes it up" in text
    kept = ja.load_result(next(Path("results/in_progress").glob("*/posterior*.nc")))

    toml = Path("stock/model.toml")
    toml.write_text(toml.read_text().replace("draws = 100", "draws = 7"))
    monkeypatch.setattr(commands, "write_report", lambda *_, **__: None)
    monkeypatch.setattr(stages, "fit", fails)
    monkeypatch.setattr(stages, "run_chains", fails)
    assert run("run stock --draws 20 --chains 2")[0] in (0, 1)
    written = ja.load_result("results/posterior.nc")
    np.testing.assert_array_equal(written._draws["vector"], kept._draws["vector"])
    assert written.model.advice.draws == 7
    assert not Path("results/in_progress").exists()
    # Saving on the way does not change the draws.
    unbroken = ja.sample(written.fit, draws=20, chains=2, progress=False)
    np.testing.assert_allclose(unbroken._draws["vector"], kept._draws["vector"])


def test_another_models_stages_are_not_taken_up(run, monkeypatch):
    monkeypatch.setattr(stages, "run_chains", fails)
    run("sample stock")
    assert "Taking up" in run("sample stock")[1]
    model = ja.load("stock")
    ja.save_model(model.set({"catch": model.catch.replace(catch_t=model.catch["catch_t"] * 1.01)}), "other")
    assert "Taking up" not in run("sample other")[1]


def test_an_interrupted_run_leaves_earlier_results_and_a_quick_one_leaves_its_draws(run, monkeypatch):
    run("fit stock --at-start")
    before, keep = contents("results"), stages.Stages._keep

    def interrupt(self, result):
        keep(self, result)
        if isinstance(result, ja.Posterior):
            monkeypatch.setattr(stages.Stages, "_keep", keep)
            raise KeyboardInterrupt

    monkeypatch.setattr(stages.Stages, "_keep", interrupt)
    assert (run("sample stock --draws 60 --chains 2")[0], contents("results")) == (130, before)
    assert "unfinished work of other commands" in run("sample stock --draws 10 --chains 2")[1]
    assert "posterior_" in run("sample stock --draws 60 --chains 2")[1].partition("Posterior")[0]
    assert ja.load_result("results/posterior.nc")._draws["lp"].shape == (2, 60)


def test_check_finds_advice_without_draws(run):
    toml = Path("stock/model.toml")
    toml.write_text(toml.read_text().replace("draws = 100", "draws = 0"))
    status, text = run("check stock")
    assert status == 2
    assert "draws must be from 1" in text


@posix
@pytest.mark.slow
@pytest.mark.parametrize(("kind", "status"), [("SIGTERM", 1), ("SIGKILL", -9)])
def test_sampling_is_taken_up_after_a_signal_even_with_its_output_closed(run, kind, status):
    line = "sample stock --draws 20000 --chains 2"
    process = subprocess.Popen(
        [sys.executable, "-m", "jaxassess", *line.split()], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    process.stdout.close()
    while not (saved := list(Path().glob("results/in_progress/*/posterior*.nc"))):
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(getattr(signal, kind))
    assert process.wait() == status
    first = ja.load_result(saved[0])._draws["vector"]
    assert first.shape[1] < 20000
    assert "Taking up" in run(line)[1]
    whole = ja.load_result("results/posterior.nc")._draws["vector"]
    assert whole.shape[1] == 20000
    np.testing.assert_array_equal(whole[:, : first.shape[1]], first)
    assert not [path for path in Path("results").iterdir() if path.is_dir()]


def write(out, text):
    with results_folder(out) as folder:
        for name in ("a.csv", "b.csv", "summary.json", *["c.csv"] * (text == "new")):
            (folder / name).write_text(text)


@pytest.mark.parametrize("failing", range(7))
@pytest.mark.parametrize("error", [PermissionError(13, "in use"), SystemExit()], ids=["open", "killed"])
def test_results_are_replaced_together_or_not_at_all(tmp_path, monkeypatch, failing, error):
    write(tmp_path, "old")
    before, moves, replace = contents(tmp_path), iter(range(100)), Path.replace

    def move(source, target):
        if next(moves) == failing:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", move)
    with pytest.raises((ja.InputError, SystemExit)):
        write(tmp_path, "new")
    if isinstance(error, SystemExit):  # The next command puts things right.
        with results_folder(tmp_path):
            pass
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == 3


@posix
def test_leftovers_are_cleared_but_not_a_running_commands_and_permissions_are_ordinary(tmp_path):
    for name in ("dead", "alive"):
        (tmp_path / f".unfinished-{name}").mkdir()
    with FileLock(tmp_path / ".unfinished-alive/lock"):
        write(tmp_path, "new")
    assert [path.name for path in tmp_path.glob(".*")] == [".unfinished-alive"]
    os.umask(mask := os.umask(0))
    assert (tmp_path / "a.csv").stat().st_mode & 0o777 == 0o666 & ~mask


@posix
@pytest.mark.thorough
def test_a_full_disk_is_an_error(run):
    run("fit stock --at-start")
    before = contents("results")
    ran = subprocess.run(
        ["bash", "-c", f"ulimit -f 8; JAXASSESS_CACHE= {sys.executable} -m jaxassess fit stock --at-start"],
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, contents("results")) == (2, before)
    assert "fit.nc: cannot be written" in ran.stderr


@pytest.mark.parametrize("asked", ["--help", "--version", "fit --help"])
def test_help_needs_no_jax(tmp_path, asked):
    (tmp_path / "jax.py").write_text("raise ImportError('not wanted')")
    for command in ([Path(sys.executable).with_name("jaxassess")], [sys.executable, "-m", "jaxassess"]):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        printed = subprocess.check_output([*command, *asked.split()], env=environment, text=True)
        assert ("prince_edward" if "fit" in asked else "jaxassess") in printed


def test_a_broken_installation_is_an_internal_failure(tmp_path):
    (tmp_path / "equinox.py").write_text("raise ImportError('too old')")
    ran = subprocess.run(
        [Path(sys.executable).with_name("jaxassess"), "check", "macquarie"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 3
    assert "too old" in ran.stderr


def test_a_failure_to_read_another_file_is_not_blamed_on_the_results_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="elsewhere"), results_folder(tmp_path / "results"):
        (tmp_path / "elsewhere").read_text()
    (tmp_path / "file").touch()
    with pytest.raises(ja.InputError, match="another --out"), results_folder(tmp_path / "file/results"):
        pass


def test_every_wait_for_threads_has_a_time_limit(monkeypatch):
    """Windows delivers Ctrl-C only between waits. Work that has begun is awaited, and the rest is dropped."""
    limits, finished, begun = [], [], threading.Event()
    wait = _threads.wait
    monkeypatch.setattr(_threads, "wait", lambda *given: limits.append(given[1]) or wait(*given))
    monkeypatch.setattr(threading.Thread, "join", fails)

    def work(item):
        if item == 0:
            begun.wait()
            raise KeyboardInterrupt
        begun.set()
        time.sleep(0.3)
        finished.append(item)

    with pytest.raises(KeyboardInterrupt):
        _threads.in_threads(work, range(100), workers=2)
    assert 1 in finished
    assert 99 not in finished
    assert max(limits) < 1


@pytest.mark.parametrize(
    "error", [EOFError(), BrokenPipeError(errno.EPIPE, "gone"), asyncio.CancelledError()]
)
def test_no_failure_has_the_status_of_a_fit_that_did_not_converge(run, monkeypatch, error):
    def fail(_):
        raise error

    monkeypatch.setattr("jaxassess.cli.commands.load", fail)
    assert run("check stock")[0] == 3


@pytest.mark.parametrize("kind", ["SIGINT", "SIGTERM"])
def test_a_signal_stops_the_command_even_if_an_import_would_swallow_it(tmp_path, kind):
    (tmp_path / "jaxassess.py").write_text(
        f"import signal\ntry:\n    signal.raise_signal(signal.{kind})\nexcept KeyboardInterrupt:\n    pass\n"
    )
    shutil.copytree(ROOT / "_jaxassess_command", tmp_path / "_jaxassess_command")
    usual = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [
        sys.executable,
        "-c",
        f"{usual}; import _jaxassess_command as launcher; launcher.main()",
        "fit",
    ]
    assert subprocess.run(command, cwd=tmp_path).returncode == 130


@pytest.mark.parametrize(("seconds_a_draw", "saves"), [(0.001, 1), (0.1, 5)])
def test_draws_are_saved_at_once_and_then_by_the_clock(monkeypatch, seconds_a_draw, saves):
    clock, saved = [0.0], []

    def draw(count, *_):
        clock[0] += count * seconds_a_draw

    monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    sampler = SimpleNamespace(chains=[0], length=0, run=draw)
    run = stopping._Run(sampler, 20, Progress("Sampling", None), lambda: saved.append(clock[0]))
    for _ in range(4):
        run.lengthen(100)
    assert (saved[0], len(saved)) == (10 * seconds_a_draw, saves)
    assert np.diff([*saved, clock[0]]).max() <= 11


def test_a_command_collects_garbage_again(run):
    gc.disable()
    run("check stock")
    assert gc.isenabled()
