"""Numbers that follow from others, as importers need them for transformations, lists and products."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from ..biology import Curve
from ..parameters import Expression, NumericField, Real, Setting, WeightedSum


class PowerProduct(Expression):
    """`first` to the power `powers[0]`, times `second` to the power `powers[1]`."""

    first: Real
    second: Real = 1.0
    powers: tuple[Setting, Setting] = (1.0, 1.0)

    def value(self) -> Array:
        first, second = (
            jnp.asarray(base)
            ** (int(power) if power == int(power) else power)  # Whole powers of 0 have slopes.
            for base, power in zip((self.first, self.second), self.powers, strict=True)
        )
        return first * second


class LogisticBetween(Expression):
    """lower + (upper - lower) / (1 + exp(-logit))."""

    logit: Real
    lower: Setting
    upper: Setting

    def value(self) -> Array:
        return self.lower + (self.upper - self.lower) * jax.nn.sigmoid(self.logit)


class Listed(Expression):
    """Its `values` end to end; or those of them `at` one or more positions, counted from 1."""

    values: tuple[Real, ...]
    at: tuple[int, ...] | int | None = None

    def value(self) -> Array:
        joined = jnp.hstack(self.values)
        return joined if self.at is None else joined[np.array(self.at) - 1]


class CurveValues(Expression):
    """A `curve` at some `ages`."""

    curve: Curve
    ages: tuple[int, ...]

    def value(self) -> Array:
        return self.curve(np.array(self.ages))


def product(first: NumericField, second: NumericField) -> NumericField:
    """In its plainest form."""
    if isinstance(first, float) and isinstance(second, float):
        return first * second
    for factor, other in ((first, second), (second, first)):
        if isinstance(factor, float):
            return other if factor == 1 else WeightedSum(other, 0.0, (factor, 1.0))
    return PowerProduct(first, second)


def scaled_curve(curve: Curve, factor: NumericField) -> Curve:
    return (
        curve
        if isinstance(factor, float) and factor == 1
        else replace(curve, scale=product(curve.scale, factor))
    )
