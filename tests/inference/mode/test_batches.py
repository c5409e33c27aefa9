"""Fits in batches on the device, against the same fits one by one from the host."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxassess as ja
from jaxassess.inference.mode import batched
from jaxassess.inference.mode.on_device import Region, step_in_region
from jaxassess.inference.mode.search import Search
from jaxassess.model import problem_of
from tests.stocks import YEARS, grid, production, simple, spatial


def test_a_step_within_bounds_and_shares_is_scipys():
    random, size = np.random.default_rng(0), 6
    step = jax.jit(step_in_region)
    loads, room = np.array([[1.0, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0]]), np.ones(2)
    region = Region(None, None, None, None, np.zeros(size), np.full(size, 0.8), loads, room)
    for _ in range(40):
        root, gradient = random.normal(size=(size, size)), 3 * random.normal(size=size)
        hessian = root @ root.T + 0.1 * np.eye(size)
        point = random.choice([0, 0.1, 1 / 3], size)  # Some start at a bound, and some with a full row.
        wanted = minimize(
            lambda s, g, h: g @ s + s @ h @ s / 2,
            np.zeros(size),
            args=(gradient, hessian),
            jac=lambda s, g, h: g + h @ s,
            bounds=list(zip(-point, 0.8 - point, strict=True)),
            constraints={"type": "ineq", "fun": lambda s, at: room - loads @ (at + s), "args": (point,)},
            tol=1e-14,
        )
        np.testing.assert_allclose(step(hessian, gradient, point, region), wanted.x, atol=1e-5)


def _capped():
    """About half of its fits end at the bound."""
    return production().set({"production.r": ja.Estimate(0.3, 0.05, 0.4, name="r")})


@pytest.mark.parametrize("stock", [_capped, pytest.param(spatial, marks=pytest.mark.thorough)])
def test_the_device_finds_the_hosts_modes_and_standard_errors(stock):
    models = [stock().simulate(seed=seed) for seed in range(4)]
    searches = [Search(problem_of(model)) for model in models]
    batched.search_together(searches)
    for search, alone in zip(searches, ja.fit_many(models, batched=False), strict=True):
        assert np.isfinite(search.found.standard_errors.covariance).all()
        together = search.run()
        assert (together.verdict, together.at_bound) == (alone.verdict, alone.at_bound)
        assert together.objective == pytest.approx(alone.objective, abs=1e-6)
        for ours, theirs in (
            (together.parameters, alone.parameters),
            (together.quantities, alone.quantities),
        ):
            errors = theirs["standard_error"]
            np.testing.assert_allclose(ours["standard_error"], errors, rtol=2e-3, atol=1e-9)
            assert not (abs(ours["estimate"] - theirs["estimate"]) > 2e-3 * errors + 1e-8).any()


@pytest.mark.thorough
def test_a_batch_reaches_the_same_of_two_modes():
    dome = ja.Estimate(4.0, 1, 10), ja.Estimate(1.5, 0.1, 20), ja.Estimate(8.0, 0.5, 500)
    weakly_informed = {
        "natural_mortality": ja.Estimate(0.25, 0.02, 1),
        "recruitment.steepness": ja.Estimate(0.7, 0.21, 1),
        "fleets.line.selectivity": ja.DoubleNormal(*dome, by="age"),
        "observations.ages": ja.AgeCompositions(grid(year=YEARS[4::3], age=4, count=25)),
        "observations.cpue": ja.Index(grid(year=YEARS[2:], value=1.0, cv=0.3), "line"),
    }
    search = Search(problem_of(model := simple().set(weakly_informed).simulate(seed=24)))
    batched.search_together([search])
    assert search.found.optimum.evaluation.value == pytest.approx(ja.fit(model).objective, abs=1e-5)


def test_a_batch_reports_parameters_that_the_data_do_not_determine():
    blind = production().set({"observations.cpue.weight": 0})
    together, alone = (ja.fit_many([blind], batched=each)[0] for each in (True, False))
    assert not together.converged
    assert together.flat == alone.flat


def test_batches_suit_the_memory_and_shrink_when_it_runs_out(monkeypatch):
    models, sizes, search_batch = (
        [production().simulate(seed=seed) for seed in range(7)],
        [],
        batched._search_batch,
    )

    def crowded(searches, size):
        sizes.append(size)
        if size > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return search_batch(searches, size)

    monkeypatch.setattr(batched, "free_memory", lambda: 10.5 * batched.bytes_for_a_fit(problem_of(models[0])))
    monkeypatch.setattr(batched, "_search_batch", crowded)
    fits = ja.fit_many(models, batched=True)
    assert sizes == [4, 2, 2, 2, 2]
    for together, alone in zip(fits, ja.fit_many(models, batched=False), strict=True):
        np.testing.assert_allclose(together._vector, alone._vector, rtol=1e-5)


@pytest.mark.thorough
def test_the_estimate_of_a_fits_memory_is_enough():
    problem = problem_of(spatial())
    batched.search_together([Search(problem) for _ in range(4)])
    for key, compiled in problem.program._compiled.items():
        if key[0] == "batched search":
            needs, count = compiled.memory_analysis(), key[2][0][0][0]
            used = needs.temp_size_in_bytes + needs.argument_size_in_bytes + needs.output_size_in_bytes
            assert used < count * batched.bytes_for_a_fit(problem) < 10 * used


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("own", "wanted"), [({}, "false"), ({"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.3"}, "None")]
)
def test_a_gpus_memory_is_taken_as_needed_unless_the_user_chose(own, wanted):
    script = "import os, jaxassess; print(os.environ.get('XLA_PYTHON_CLIENT_PREALLOCATE'))"
    plain = {name: value for name, value in os.environ.items() if not name.startswith("XLA_PYTHON")}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=plain | own, text=True).strip() == wanted
    )
