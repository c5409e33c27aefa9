"""Each way of moving and growing tagged fish, against one matrix over all states."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxassess.observations.tags.backward_pass import States, backward_pass

YEARS, SEXES, LENGTHS, LAGS, REACH = 4, 2, 5, 3, 2


def plain(reported, survival, movement, growth):
    """c(k)[year] = G[year] c(k - 1)[year + 1] after the release, and c = P S c before it."""
    areas = len(survival)
    movement = jnp.broadcast_to(movement, (areas, areas, YEARS, SEXES, LENGTHS))
    growth = jnp.broadcast_to(growth, (YEARS, SEXES, LENGTHS, LENGTHS))
    chances, by_lag = reported, []
    for _ in range(LAGS):
        next_year = jnp.concatenate([chances[:, 1:], 0 * chances[:, :1]], 1)
        by_lag.append(jnp.einsum("ysij,aycsj->aycsi", growth, next_year))
        chances = jnp.einsum("abysl,bysl,bycsl->aycsl", movement, survival, by_lag[-1])
    return jnp.stack(by_lag)


@pytest.mark.parametrize(
    ("areas", "movement_by", "growth_years", "reach"),
    [
        (2, (1, 1, 1), 1, REACH),
        (3, (1, 1, 1), 1, None),
        (3, (YEARS, 1, 1), YEARS, REACH),
        (3, (1, SEXES, 1), 1, REACH),
        (2, (YEARS, 1, LENGTHS), 1, None),
    ],
)
def test_the_stages_equal_plain_sums_to_second_derivatives(areas, movement_by, growth_years, reach):
    random, states = np.random.default_rng(0), States(SEXES, LENGTHS)
    shapes = [
        (areas, YEARS, areas, SEXES, LENGTHS),
        (areas, YEARS, SEXES, LENGTHS),
        (areas, areas, *movement_by),
        (growth_years, SEXES, LENGTHS, LENGTHS),
    ]
    point, direction = (tuple(random.uniform(size=shape) for shape in shapes) for _ in range(2))
    band = np.tri(LENGTHS, k=REACH) * np.tri(LENGTHS).T if reach else 1.0
    weights = random.uniform(size=(LAGS, *shapes[0]))

    def fast(reported, survival, movement, growth):
        before, after = [states.move(movement), states.survive(survival)], [states.grow(growth, reach)]
        reported = reported.reshape(*reported.shape[:3], -1)
        return states.unflatten(backward_pass(reported, before, after, np.ones((LAGS, YEARS)))[0])

    def derivatives(follow):
        def total(arrays):
            return (weights * follow(*arrays[:3], arrays[3] * band) ** 2).sum()

        return jax.tree.leaves(jax.jit(lambda: jax.jvp(jax.value_and_grad(total), (point,), (direction,)))())

    for found, wanted in zip(derivatives(fast), derivatives(plain), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-11)
