"""Length at age, growth from one length to the next, and weight at length."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Float, Num

from ..arrays import Array, Numbers
from ..errors import require
from ..parameters import Component, Positive, Real, Setting
from .curves import one_at_each
from .spread import NormalSpread, Spread

_SHORTEST = 1e-3  # cm; curves pass below zero at the youngest ages.
_NARROWEST = 1e-6  # cm; where a curve levels off, both edges of a bin may grow to one length.


class Growth(Component):
    """A growth curve with the `spread` of length at age.

    `increment_cv` adds individual variation to the growth transition: a fish's yearly increment is normal
    with that coefficient of variation.

    A subclass provides:
        length: The mean length at age.
        increment: A year's growth from a length, which tags that are followed by length use.
    """

    _: KW_ONLY
    spread: Spread = NormalSpread(0.1)
    increment_cv: Positive | None = None

    @abc.abstractmethod
    def length(self, age: Numbers) -> Array:
        """The curve's length in cm at each age in years."""

    @abc.abstractmethod
    def increment(self, length: Numbers) -> Array:
        """A year's growth in cm from each length; never negative."""

    _takes_any_ages: ClassVar[bool] = False  # See `takes_any_ages`.

    def _spread_at(self, ages: Num[Array, " age"]) -> Spread:
        """See `spread_at`."""
        return self.spread

    def transition(self, edges: Sequence[float] | Num[Array, " edge"]) -> Float[Array, "length length"]:
        """P(bin next year | bin now), shape (from, to), for bin edges in cm.

        Both edges of a bin grow along the curve, and the interval between them is shared among the bins
        that it overlaps. Fish never shrink, and those that pass the last edge stay in the last bin.
        """
        edges = jnp.asarray(edges, dtype=float)
        increment = self.increment(edges)
        low, high = (edges + increment)[:-1, None], (edges + increment)[1:, None]
        high = jnp.maximum(high, low + _NARROWEST)
        if self.increment_cv is None:
            below = jnp.clip((edges - low) / (high - low), 0, 1)
        else:
            sd = jnp.maximum(self.increment_cv * (increment[:-1, None] + increment[1:, None]) / 2, 1e-6)

            def integrated_cdf(z: Array) -> Array:
                return z * norm.cdf(z) + norm.pdf(z)

            below = (
                (integrated_cdf((edges - low) / sd) - integrated_cdf((edges - high) / sd)) * sd / (high - low)
            )
        below = jnp.where(edges <= edges[:-1, None], 0.0, below).at[:, -1].set(1.0)
        return jnp.maximum(jnp.diff(below), 0.0)


def takes_any_ages(growth: Growth) -> bool:
    """Whether its ages may be traced, and need not be plain numbers."""
    return growth._takes_any_ages


def spread_at(growth: Growth, ages: Num[Array, " age"]) -> Spread:
    """The spread of the fish of these ages, which is the curve's own unless it follows from age as well as length."""
    return growth._spread_at(ages)


class VonBertalanffy(Growth):
    """L(a) = l_inf (1 - exp(-k (a - t0))), with `l_inf` in cm, `k` per year and `t0` in years."""

    l_inf: Positive
    k: Positive
    t0: Real = 0.0

    def length(self, age: Numbers) -> Array:
        return jnp.maximum(-self.l_inf * jnp.expm1(-self.k * (age - self.t0)), _SHORTEST)

    def increment(self, length: Numbers) -> Array:
        return -jnp.maximum(self.l_inf - length, 0) * jnp.expm1(-self.k)


class Schnute(Growth):
    """Schnute's (1981) curve through `length_1` at `age_1` and `length_2` at `age_2`.

    L(a)^b = L1^b + (L2^b - L1^b)(1 - exp(-k (a - a1))) / (1 - exp(-k (a2 - a1))), where b is `exponent`.
    With b = 1 it is the von Bertalanffy curve.
    """

    length_1: Positive
    length_2: Positive
    k: Real
    age_1: Setting
    age_2: Setting
    exponent: Real = 1.0

    def _complete(self) -> None:
        require(self.age_1 < self.age_2, "age_1 must be below age_2.")

    def _span(self) -> Array:
        rise = self.length_2**self.exponent - self.length_1**self.exponent
        return -rise / jnp.expm1(-self.k * (self.age_2 - self.age_1))

    def _root(self, powered: Numbers) -> Array:
        return jnp.maximum(jnp.maximum(powered, 1e-30) ** (1 / self.exponent), _SHORTEST)

    @property
    def l_inf(self) -> Array:
        """The asymptotic length in cm."""
        return self._root(self.length_1**self.exponent + self._span())

    @property
    def t0(self) -> Array:
        """The age at zero length."""
        return self.age_1 - jnp.log1p(self.length_1**self.exponent / self._span()) / self.k

    def length(self, age: Numbers) -> Array:
        return self._root(
            self.length_1**self.exponent - self._span() * jnp.expm1(-self.k * (age - self.age_1))
        )

    def increment(self, length: Numbers) -> Array:
        powered = jnp.maximum(length, 1e-30) ** self.exponent
        grown = powered - (self.length_1**self.exponent + self._span() - powered) * jnp.expm1(-self.k)
        return jnp.maximum(self._root(grown) - length, 0)


class Richards(Growth):
    """L(a) = l_inf (1 - exp(-k (a - t0)))^shape, with `l_inf` in cm, `k` per year and `t0` in years.

    A `shape` of 1 is the von Bertalanffy curve, and above 1 growth is S-shaped. It is `Schnute`'s curve with an
    `exponent` of 1/shape; use that for a negative exponent.
    """

    l_inf: Positive
    k: Positive
    t0: Real
    shape: Positive

    def _at(self, share: Numbers) -> Array:
        return jnp.maximum(self.l_inf * jnp.maximum(share, 1e-30) ** self.shape, _SHORTEST)

    def length(self, age: Numbers) -> Array:
        return self._at(-jnp.expm1(-self.k * (age - self.t0)))

    def increment(self, length: Numbers) -> Array:
        share = jnp.clip(length / self.l_inf, 1e-30, 1) ** (1 / self.shape)
        return jnp.maximum(self._at(share - (1 - share) * jnp.expm1(-self.k)) - length, 0)


class MeanLengths(Growth):
    """Mean `lengths` in cm at the rising `ages` in years: linear between them, and level beyond the ends.

    A tagged fish grows as one of the age that has its length, and one below the first length as one of the first
    age. For that purpose a length that is below an earlier one counts as equal to it.
    """

    ages: tuple[Setting, ...]
    lengths: Positive

    def _complete(self) -> None:
        require(
            len(self.ages) > 1 and np.all(np.diff(self.ages) > 0), "`ages` must list two or more rising ages."
        )
        self._assign(lengths=one_at_each(self.lengths, self.ages, "lengths"))

    def length(self, age: Numbers) -> Array:
        return jnp.interp(age, jnp.asarray(self.ages), self.lengths)

    def increment(self, length: Numbers) -> Array:
        ages, lengths = jnp.asarray(self.ages), jax.lax.cummax(jnp.asarray(self.lengths))
        length = jnp.maximum(length, lengths[0])
        return jnp.maximum(jnp.interp(jnp.interp(length, lengths, ages) + 1, ages, lengths) - length, 0)


class LengthWeight(Component):
    """W = a L^b, in **tonnes** for a length in cm. A coefficient for kilograms is 1,000 times larger."""

    a: Positive
    b: Positive

    def __call__(self, length: Numbers) -> Array:
        return self.a * jnp.asarray(length, dtype=float) ** self.b
