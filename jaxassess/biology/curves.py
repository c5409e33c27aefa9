"""Curves of length or age. Any of them can be a selectivity, a maturity ogive, or a rate by age."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Numbers
from ..errors import require
from ..parameters import Component, Estimate, NonNegative, Positive, Real, Setting, labelled

_LOG_19 = float(np.log(19))


def _logistic(x: Array, at_50: Numbers, to_95: Numbers) -> Array:
    return jax.nn.sigmoid(_LOG_19 * (x - at_50) / to_95)


class Curve(Component):
    """A function of length (cm, at bin midpoints) or of age (whole years), times `scale`.

    Curves are not rescaled.

    A subclass provides:
        shape: The curve's values, from its own numeric fields.
    """

    _: KW_ONLY
    by: Literal["length", "age"] = "length"
    scale: NonNegative = 1.0

    @abc.abstractmethod
    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        """The curve at the lengths or ages `x`, before scaling; the same shape as `x`."""

    def __call__(self, x: Numbers | Sequence[float]) -> Array:
        return self.scale * self.shape(jnp.asarray(x, dtype=float))


class Constant(Curve):
    """`scale` at every age."""

    _: KW_ONLY
    by: Literal["length", "age"] = "age"

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return jnp.ones_like(x)


class KnifeEdge(Curve):
    """0 below `edge` and 1 from it."""

    edge: Setting

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return jnp.where(x >= self.edge, 1.0, 0.0)


class Logistic(Curve):
    """1 / (1 + 19^((at_50 - x)/to_95)): 50% at `at_50` and 95% at `at_50 + to_95`."""

    at_50: Real
    to_95: Positive

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return _logistic(x, self.at_50, self.to_95)


class LogLogistic(Curve):
    """1 / (1 + (at_50/x)^exponent): 95% at `at_50` times 19^(1/exponent)."""

    at_50: Positive
    exponent: Positive

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return jax.nn.sigmoid(self.exponent * jnp.log(jnp.maximum(x, 1e-10) / self.at_50))


class DoubleLogistic(Curve):
    """A rising logistic times one minus a second: g(x; up_50, up_to_95) (1 - g(x; down_50, down_to_95))."""

    up_50: Real
    up_to_95: Positive
    down_50: Real
    down_to_95: Positive

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return _logistic(x, self.up_50, self.up_to_95) * _logistic(x, self.down_50, -self.down_to_95)


class DecliningLogistic(Curve):
    """A logistic times exp(-decline (x - decline_from)) above `decline_from`.

    A logistic written 1 / (1 + exp(-(x - a50)/delta)) has `to_95` = delta ln(19).
    """

    at_50: Real
    to_95: Positive
    decline: NonNegative
    decline_from: Real

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return _logistic(x, self.at_50, self.to_95) * jnp.exp(
            -self.decline * jnp.maximum(x - self.decline_from, 0)
        )


class GeneralisedGamma(Curve):
    """A dome that is 1 at `mode`: ((x/mode) exp(1 - x/mode))^exponent."""

    mode: Positive
    exponent: Positive

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        ratio = jnp.maximum(x, 1e-10) / self.mode
        return jnp.exp(self.exponent * (jnp.log(ratio) + 1 - ratio))


class DoubleNormal(Curve):
    """2^(-((x - mode)/s)^2), where s is `left` below the mode and `right` above it.

    The curve is one half at `mode - left` and at `mode + right`. Without `right` it stays at 1.
    """

    mode: Real
    left: Positive
    right: Positive | None = None

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        gap = x - self.mode
        above = 0.0 if self.right is None else gap / self.right
        return jnp.exp2(-(jnp.where(gap < 0, gap / self.left, above) ** 2))


class LogisticProducing(Curve):
    """The yearly rate that produces a logistic g over ages `first` to `last`.

    It is 0 below `first`, g(first) there, (g(x) - g(x - 1)) / (1 - g(x - 1)) between, and 1 from `last`.
    """

    at_50: Real
    to_95: Positive
    first: int
    last: int
    _: KW_ONLY
    by: Literal["length", "age"] = "age"

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        def log_remaining(age: Array) -> Array:
            return jax.nn.log_sigmoid(-_LOG_19 * (age - self.at_50) / self.to_95)

        rate = -jnp.expm1(log_remaining(x) - jnp.where(x > self.first, log_remaining(x - 1), 0.0))
        return jnp.where(x < self.first, 0.0, jnp.where(x >= self.last, 1.0, rate))


class Values(Curve):
    """Given `values` at the rising ages or lengths `at`: linear between them, and level beyond the ends.

    `below` replaces the first value before the first of `at`.
    """

    at: tuple[Setting, ...]
    values: NonNegative
    below: Setting | None = None

    def _complete(self) -> None:
        require(len(self.at) and np.all(np.diff(self.at) > 0), "`at` must list rising ages or lengths.")
        if isinstance(self.values, Estimate) or np.shape(self.values) != (len(self.at),):
            self._assign(values=labelled(self.values, (len(self.at),), (f"{x:g}" for x in self.at), "values"))

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return jnp.interp(x, jnp.asarray(self.at), self.values, left=self.below)
