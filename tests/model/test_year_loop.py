"""Speed on a CPU rests on XLA compiling each loop to one kernel, which it does not do if the loop has a scatter."""

import jax
import pytest
from jax.extend import core

import jaxassess as ja
from jaxassess.formats.loading import bundled_models
from jaxassess.model import problem_of
from tests.stocks import YEARS, grid, population

_NOT_IN_ONE_KERNEL = ("scatter", "sort", "callback", "lu", "cholesky", "triangular_solve")


def inside_loops(jaxpr, inside=False):
    for equation in jaxpr.eqns:
        if inside:
            yield equation.primitive.name
        for inner in core.jaxprs_in_params(equation.params):
            yield from inside_loops(inner, inside or equation.primitive.name in ("scan", "while"))


def scattered_fleets():
    curve = ja.Logistic(ja.Estimate(3.5), 1.6, by="age")
    return population(
        areas=("bank", "slope"),
        fleets={
            "line": ja.Fleet({"2000": curve, "2005": ja.Logistic(4.0, 1.0, by="age")}, "slope"),
            "survey": ja.Fleet(curve, "bank", survey=True),
            "pot": ja.Fleet(curve, "bank"),
            "trawl": ja.Fleet(curve, "slope", retention=0.8),
        },
        catch=grid(year=YEARS, fleet=["line", "pot", "trawl"], catch_t=10.0),
        fishing=ja.Baranov(),
    )


@pytest.mark.thorough
@pytest.mark.parametrize("name", [*(each for each in bundled_models() if "subarea" not in each), None])
def test_nothing_keeps_a_year_loop_from_being_one_kernel(name):
    problem = problem_of(ja.load(name) if name else scattered_fleets())

    def total(vector):
        model, trajectory = problem.inputs.run(vector)
        return sum(each.sum() for each in problem.inputs.outputs(model, trajectory).values())

    used = set(inside_loops(jax.make_jaxpr(jax.grad(total))(problem.parameters.start).jaxpr))
    assert used or name == "falklands_calamari"
    assert not [each for each in used if each.startswith("scatter") or each in _NOT_IN_ONE_KERNEL]


@pytest.mark.thorough
def test_the_compiler_makes_one_kernel_of_each_such_loop():
    """It marks each as a small call, which is run without going back to its scheduler."""
    compiled = problem_of(scattered_fleets())._evaluation.as_text()
    entry = compiled[compiled.index("\nENTRY") :]
    assert "xla_cpu_small_call" in entry and " while(" not in entry
