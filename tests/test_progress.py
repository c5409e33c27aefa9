import io
import re
import sys
import threading
import time

import pytest

import jaxassess as ja
from jaxassess import _progress
from jaxassess._progress import Progress, progress_bar
from jaxassess.inference.mode import search
from tests import stocks


@pytest.fixture
def lines(monkeypatch):
    """What would be shown after every step and at every stage, however short."""
    seen = []
    for name in ("__call__", "begin"):

        def recording(self, *arguments, method=getattr(Progress, name), **options):
            method(self, *arguments, **options)
            seen.append(str(self))

        monkeypatch.setattr(Progress, name, recording)
    return seen


def test_a_fit_shows_its_stages_with_the_objective_and_gradient(production_fit, lines):
    fit = ja.fit(production_fit.model, progress=True)
    text, count = "\n".join(lines), len(fit.parameters)
    places = [text.index(f"Fitting: {stage}") for stage in ("compiling", "iterating", "standard errors")]
    assert places == sorted(places)
    last = re.findall(rf"the Hessian, {count} of {count}, objective (\S+), gradient (\S+) ", text)[-1]
    assert float(last[0]) == pytest.approx(fit.objective, abs=1e-3)
    assert float(last[1]) < 1e-3


@pytest.mark.parametrize("options", [{"draws": 31, "warmup": 23, "chains": 1}, {"effective_size": 1200}])
def test_sampling_counts_up_to_its_total_and_never_past_it(production_posterior, lines, options):
    ja.sample(production_posterior.fit, **options)
    for stage in ("warming up", "drawing"):
        counts = [
            (int(done.replace(",", "")), int(total.replace(",", "")))
            for done, total in re.findall(rf"{stage}, ([\d,]+) of ([\d,]*\d)", "\n".join(lines))
        ]
        assert all(done <= total for done, total in counts)
        assert any(done == total for done, total in counts)


def test_the_time_left_follows_the_pace_after_the_first_step(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    progress = Progress("Peels", 10)
    for now[0] in (100.0, 130.0, 160.0):
        progress()
    assert str(progress) == "Peels: 3 of 10 (02:40, about 03:30 left)"


def shown_until(pattern, stream):
    with progress_bar("Fitting", None) as progress:
        progress.begin("compiling")
        with progress_bar("Inner", 3):
            for _ in range(600):
                if len(re.findall(pattern, stream.getvalue())) > 1:
                    break
                time.sleep(0.05)
    return stream.getvalue()


@pytest.mark.parametrize("is_terminal", [False, True])
def test_lines_come_while_nothing_advances(monkeypatch, is_terminal):
    stream, threads = io.StringIO(), threading.active_count()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(_progress, "_FIRST_INTERVAL", 0.01)
    text = shown_until("Fitting: compiling", stream)
    assert text.count("Fitting: compiling (00:") > 1
    assert ("\x1b[2K" in text) == is_terminal
    assert "Inner" not in text
    assert threading.active_count() <= threads


def test_a_failed_fit_says_what_to_try_next(production_fit, monkeypatch):
    monkeypatch.setattr("jaxassess.inference.optimiser.ROUNDS", 1)
    monkeypatch.setattr("jaxassess.inference.optimiser.most_steps", lambda parameters: 1)
    stopped = search.fit(stocks.production())
    assert re.search("the gradient is still .*; next, fix the parameters named", stopped.verdict)
    assert "next" not in production_fit.verdict
