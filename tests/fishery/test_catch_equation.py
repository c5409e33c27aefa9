"""The solved F's implicit derivatives, against those of a plain iteration over all fleets at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxassess as ja
from jaxassess.arrays import rearranged
from jaxassess.fishery import Encounter, take_catch
from jaxassess.fishery.linear import invert_small


@pytest.mark.thorough
def test_f_has_the_derivatives_of_plain_substitution_up_to_the_third():
    random, berths, area = np.random.default_rng(0), ((0, 2), (1, -1)), np.array([0, 1, 0])
    selectivity, weight = random.uniform(0.1, 1, (3, 1, 5)), random.uniform(1, 3, 5)
    start = (
        random.uniform(50, 99, (2, 1, 5)),
        np.full((1, 5), 0.2),
        selectivity,
        np.array([90.0, 150.0, 60.0]),
    )
    direction = [each * random.normal(size=each.shape) for each in start]

    def solved(numbers, mortality, selectivity, catch):
        own = selectivity[np.array(berths)] * (np.array(berths) >= 0)[..., None, None]
        met = Encounter(numbers, mortality, 0.5, ("a", "b", "c"), berths, own, own * weight)
        return take_catch(ja.Baranov(), met, catch).rates

    def plain(numbers, mortality, selectivity, catch):
        def substitute(_, f):
            total = mortality + jnp.einsum("f,fa,fsx->asx", f, np.eye(2)[area], selectivity)
            return catch / ((numbers * (1 - jnp.exp(-total)) / total)[area] * selectivity * weight).sum(
                (1, 2)
            )

        return jax.lax.fori_loop(0, 60, substitute, jnp.zeros(3))

    def derivatives(rates):
        def along(step):
            return (
                rates(*(each + step * way for each, way in zip(start, direction, strict=True))) ** 2
            ).sum()

        second = jax.jacfwd(jax.grad(along))
        return jax.jit(lambda: [along(0.0), jax.grad(along)(0.0), *jax.jvp(second, (0.0,), (1.0,))])()

    np.testing.assert_allclose(derivatives(solved), derivatives(plain), rtol=1e-9)


@pytest.mark.parametrize("size", [1, 3, 8])
def test_small_systems_are_inverted(size):
    matrix = size * np.eye(size) + np.random.default_rng(size).uniform(size=(2, size, size))
    np.testing.assert_allclose(jax.jit(invert_small)(matrix), np.linalg.inv(matrix), atol=1e-14)


@pytest.mark.parametrize("sources", [[0, 1, 2], [-1, 1, 2, -1], [[2, 0], [1, -1]], [1, 1], [0, -1, 1]])
def test_rearranging_is_indexing(sources):
    values, sources = np.array([3.0, np.inf, 5.0]), np.array(sources)
    np.testing.assert_array_equal(rearranged(values, sources), np.where(sources < 0, 0, values[sources]))
