"""Work that is traced twice is done once."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxassess.model.compiled.repeats import without_repeats


def test_equal_work_is_merged_and_unequal_work_is_not():
    def function(x):
        twice = [jnp.sin(x * np.arange(3.0)) for _ in range(2)]
        others = [
            jnp.sin(x * np.ones(3)),
            jnp.sin(x + 0.0),
            jnp.sin(x + -0.0),
            jnp.cumsum(x),
            jnp.cumsum(x[::-1]),
        ]
        return [*twice, *others, twice[0] * twice[1], jax.lax.cumsum(x, reverse=True), jax.lax.cumsum(x)]

    x = np.array([0.3, -0.0, 2.0])
    traced = jax.make_jaxpr(function)(x)
    merged = without_repeats(traced)
    assert [each.primitive.name for each in merged.eqns].count("sin") == 4
    found = core.jaxpr_as_fun(core.ClosedJaxpr(merged, traced.consts))(x)
    assert np.array(found).tobytes() == np.array(function(x)).tobytes()
