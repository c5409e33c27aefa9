"""Curves of one kind are worked out together, which must give what each gives alone."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxassess as ja
from jaxassess.dynamics.gear import _at_each

X = np.linspace(1, 12, 9)


class Stepped(ja.Curve):
    """Its `if` needs a plain number."""

    edge: ja.Positive

    def shape(self, x):
        return jnp.where(x > self.edge, 1.0, 0.5 if self.edge > 4 else 0.1)


def curves(a, b, c):
    return [
        ja.Logistic(a, 2.0),
        ja.DoubleNormal(b, c),
        0.3,
        ja.Values((1, 6), jnp.stack([a, b])),
        ja.Logistic(b, c, scale=a),
        Stepped(3.0),
        ja.DoubleNormal(a, 2.0, c),
        ja.Values((2, 9), jnp.stack([c, b])),
        X / 20,
        ja.Spline((1, 4, 9), jnp.stack([a, b, c])),
        ja.DoubleNormal(c, b),
        ja.Values((1, 6), jnp.stack([b, c])),
        ja.Spline((1, 4, 9), jnp.stack([c, c, a])),
        Stepped(5.0),
        c,
        ja.KnifeEdge(3),
        ja.KnifeEdge(7),
        ja.LogisticProducing(a, b, 2, 8),
        ja.LogisticProducing(b, c, 2, 8),
        ja.LogisticProducing(b, c, 4, 8),
    ]


def test_curves_together_equal_each_alone_to_second_derivatives():
    def together(values):
        rows, row = _at_each(curves(*values), X)
        return rows[row]

    def alone(values):
        return jnp.stack([each(X) if callable(each) else each * np.ones(len(X)) for each in curves(*values)])

    def derivatives(function):
        return jax.jit(lambda at: (function(at), jax.jacrev(function)(at), jax.hessian(function)(at)))(
            np.array([4.2, 5.1, 1.7])
        )

    for found, wanted in zip(derivatives(together), derivatives(alone), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-13)
