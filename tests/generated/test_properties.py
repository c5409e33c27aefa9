"""The properties on a few seeds, through the command, whose workers compile in half the time."""

import subprocess
import sys

import numpy as np
import pytest

from jaxassess.model import problem_of
from tests.stocks import ROOT

from . import runner
from .case import Case, assert_close
from .coverage import CI_SEEDS
from .edits import ending_in
from .make.axes import LAST
from .options import describe, draw
from .properties import PROPERTIES
from .properties.score import assert_mean_zero
from .recipes import build


def passes(seed, *properties):
    command = [
        sys.executable,
        "-m",
        "tests.generated",
        "--workers",
        "1",
        "--seeds",
        str(seed),
        "--tracebacks",
    ]
    command += ["--properties", *properties] if properties else []
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "1 of 1 models passed" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("seed", CI_SEEDS)
def test_a_generated_model_has_every_property(seed):
    passes(seed)


@pytest.mark.thorough
def test_an_age_structured_model_follows_the_plain_loop():
    passes(next(seed for seed in CI_SEEDS if draw(seed).tags == "counts"), "history", "projection")


@pytest.mark.thorough
def test_brownie_tags_by_length_follow_growth_and_movement_that_vary():
    options = draw(876)
    assert (options.brownie_by, options.varying_growth, options.varying_movement) == ("length", "yes", "yes")
    passes(876, "history")


@pytest.mark.thorough
def test_the_gradient_at_a_cap_survives_rounding():
    """With a plain `max` for the most exploited age, some of these were NaN."""
    problem = problem_of(build(ending_in(Case(84).recipe, LAST - 1)))
    points = problem.parameters.start * np.random.default_rng(0).normal(1, 1e-3, (200, 15))
    assert np.isfinite([problem.evaluate(each).gradient for each in points]).all()


def test_a_failure_is_named_with_its_seed_and_options_and_sets_the_exit_status(monkeypatch, capsys):
    def fails_on_seed_6(case):
        assert case.seed != 6, "too many fish"

    monkeypatch.setitem(PROPERTIES, "msy", fails_on_seed_6)
    monkeypatch.setattr(runner, "run_alone", runner.run)
    assert runner.main(["--first", "5", "--models", "3", "--properties", "msy"]) == 1
    printed = capsys.readouterr().out
    assert "6  msy          AssertionError: too many fish" in printed
    assert describe(draw(6)) in printed
    assert "2 of 3 models passed" in printed
    assert runner.main(["--seeds", "5", "7", "--properties", "msy"]) == 0


@pytest.mark.parametrize(
    ("found", "wanted"), [([1, 2 + 1e-6], [1, 2]), (np.nan, np.nan), (1, np.nan), ([], [])]
)
def test_a_comparison_fails_on_a_small_difference_a_nan_or_nothing(found, wanted):
    with pytest.raises(AssertionError):
        assert_close(found, wanted, "numbers")


@pytest.mark.parametrize("mean", [1.0, np.nan])
def test_a_score_that_is_not_zero_fails(mean):
    with pytest.raises(AssertionError):
        assert_mean_zero(np.random.default_rng(0).normal(mean, 1, 100), "scores")
