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
from ..parameters import (
    Component,
    Estimate,
    Expression,
    NonNegative,
    NumericField,
    Positive,
    Real,
    Setting,
    is_concrete,
    labelled,
    leaves,
    start_of,
    varyings_in,
)

_LOG_19 = float(np.log(19))


def _logistic(x: Array, at_50: Numbers, to_95: Numbers) -> Array:
    return jax.nn.sigmoid(_LOG_19 * (x - at_50) / to_95)


def one_at_each(values: NumericField, points: tuple[float, ...], name: str) -> NumericField:
    """A field with a number for each of some ages or lengths, by which an estimate's elements are named."""
    if isinstance(values, Expression) and (varyings_in(values) or start_of(values).shape == (len(points),)):
        return values
    if isinstance(values, Estimate) or np.shape(values) != (len(points),):
        return labelled(values, (len(points),), (f"{x:g}" for x in points), name)
    return values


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

    def _factor(self, by: str) -> "Curve | float":
        """See `factor_of`."""
        return self if by == self.by else 1.0


def factor_of(curve: Curve | Numbers, by: str) -> Curve | Numbers:
    """What a selectivity does by "length", or by "age". It is the product of the two, and plain numbers are by age."""
    if isinstance(curve, Curve):
        return curve._factor(by)
    return curve if by == "age" else 1.0


def curves_in(value: object, path: str = "") -> dict[str, Curve]:
    """By path, without those that are a part of another."""
    found = {own: part for own, part, _ in leaves(value, path) if isinstance(part, Curve)}
    inner = {own for outer, curve in found.items() for own, _, _ in leaves(curve, outer) if own != outer}
    return {own: curve for own, curve in found.items() if own not in inner}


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
        self._assign(values=one_at_each(self.values, self.at, "values"))

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return jnp.interp(x, jnp.asarray(self.at), self.values, left=self.below)


class Spline(Curve):
    """Given `values` at the rising knots `at`. Its logarithm is a cubic spline, and it is level beyond the ends.

    The spline is natural, with no curvature at either end, unless `first_slope` or `last_slope` gives the slope
    of the logarithm there, per year or per cm. It may overshoot between knots.
    """

    at: tuple[Setting, ...]
    values: Positive
    _: KW_ONLY
    first_slope: Real | None = None
    last_slope: Real | None = None

    def _complete(self) -> None:
        require(
            len(self.at) > 1 and np.all(np.diff(self.at) > 0),
            "`at` must list two or more rising ages or lengths.",
        )
        self._assign(values=one_at_each(self.values, self.at, "values"))

    def _curvatures(self, logs: Float[Array, " knot"]) -> Float[Array, " knot"]:
        """The second derivatives that make the slope continuous at each knot."""
        widths = np.diff(self.at)
        system = (
            np.diag(2 * (np.append(0, widths) + np.append(widths, 0)))
            + np.diag(widths, 1)
            + np.diag(widths, -1)
        )
        chords = jnp.diff(logs) / widths
        first, last = self.first_slope, self.last_slope
        for end, slope in ((0, first), (-1, last)):
            if slope is None:
                system[end] = np.eye(len(system))[end]
        slopes = jnp.hstack(
            [chords[0] if first is None else first, chords, chords[-1] if last is None else last]
        )
        return 6 * jnp.diff(slopes) @ np.linalg.inv(system).T

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        knots, logs = jnp.asarray(self.at), jnp.log(self.values)
        curvatures, x = self._curvatures(logs), jnp.clip(x, knots[0], knots[-1])
        left = (x[..., None] > knots[1:-1]).sum(-1)
        width = knots[left + 1] - knots[left]
        along = (x - knots[left]) / width
        bend = (2 - along) * curvatures[left] + (1 + along) * curvatures[left + 1]
        line = (1 - along) * logs[left] + along * logs[left + 1]
        return jnp.exp(line - along * (1 - along) * bend * width**2 / 6)


class DoubleExponential(Curve):
    """Two exponentials that meet at `middle`, as in Casal2. Its usual use is a U-shaped natural mortality.

    It is at_middle (at_first/at_middle)^((x - middle)/(first - middle)) up to `middle`, also below `first`.
    From there it is the same with `last` and `at_last`, and beyond `last` it stays at `at_last`.
    """

    first: Setting
    middle: Real
    last: Setting
    at_first: Positive
    at_middle: Positive
    at_last: Positive

    def _complete(self) -> None:
        if not is_concrete(self.middle):
            return
        start = start_of(self.middle)
        lower, upper = getattr(self.middle, "lower", start), getattr(self.middle, "upper", start)
        require(
            np.all((self.first < start) & (start < self.last) & (self.first <= lower) & (upper <= self.last)),
            f"middle must lie between first and last, {self.first:g} and {self.last:g}; so must an estimate's bounds.",
        )

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        below = x < self.middle
        end, at_end = jnp.where(below, self.first, self.last), jnp.where(below, self.at_first, self.at_last)
        # An estimate on its bound leaves one side no width.
        width = jnp.maximum(abs(end - self.middle), 1e-12)
        along = jnp.where(x > self.last, 1.0, jnp.where(below, self.middle - x, x - self.middle) / width)
        return self.at_middle * (at_end / self.at_middle) ** along
