"""XLA's options change how a gradient is compiled, and must not change what it is."""

import jax
import numpy as np
import pytest

import jaxassess as ja
from jaxassess.model import problem_of
from jaxassess.model.compiled import xla
from tests.stocks import spatial


@pytest.mark.slow  # The other tests compile without optimisation.
@pytest.mark.parametrize("make", [spatial, lambda: ja.load("macquarie")])
def test_the_gradient_is_that_of_xlas_defaults(make):
    problem = problem_of(make())
    start = problem.parameters.start
    plain = jax.jit(problem.program.evaluation)(start, problem.constants)
    np.testing.assert_allclose(problem.packed_evaluation(start), plain, rtol=1e-9, atol=1e-10)


def test_an_option_that_xla_lacks_or_the_user_has_set_is_left_out(monkeypatch):
    jax.numpy.ones(1)  # XLA has then read its flags.
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_prefer_vector_width=256")
    wanted = {
        "xla_cpu_prefer_vector_width": 512,
        "xla_no_such_option": 1,
        "xla_cpu_multi_thread_eigen": False,
    }
    assert xla._known(wanted) == {"xla_cpu_multi_thread_eigen": False}
