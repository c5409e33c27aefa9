"""SS3's length at age, its spread, and the spawning output that follows from them."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar, Literal, NoReturn

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Num

from ....arrays import Array, Numbers
from ....biology import Curve, Growth, NormalSpread, Spread
from ....dynamics.size import Size
from ....dynamics.sized_curves import SizedCurve
from ....errors import InputError, require
from ....parameters import Component, Positive, Real, Setting
from ....parameters.component import with_unchecked

ASYMPTOTE = 999  # As the older reference age, it makes the older length the asymptote.


class Ss3Spread(Component):
    """Normal, by a value v that is `young` below the growth curve's younger age and `old` from its older.

    Between them v is linear in mean length, or in age, as `by` says. The sd is `added_sd` plus v times the mean
    length, or plus v itself if the `measure` is "sd".
    """

    young: Positive
    old: Positive
    measure: Literal["cv", "sd"] = "cv"
    by: Literal["length", "age"] = "length"
    added_sd: Setting = 0.0


class SettledGrowth(Growth):
    """What SS3's curves share. Their ages are real ages: years since the fish settled.

    Args:
        young_length: In cm, at `young_age`.
        old_length: At `old_age`; or the asymptote, if that age is 999.
        max_age: The plus group's age.
        settlement: The age of a cohort as it settles, in years from the start of its year of age 0.
        plus_group: How the plus group's length at the start of a year follows from the curve's, x. "linear" is the
            mean of x + (j/A)(L_inf - x) over j = 0..A, with weights exp(-0.2 j), where A is its age. "decay" is the
            mean of the curve's lengths j = 0..2A years later, with weights exp(-j `decay`). "none" is x.

    A subclass provides:
        l_inf: The asymptote.
        _curve: Length at a real age.
        _grown: Length some part of a year on from a length at the year's start.
    """

    young_length: Real
    old_length: Positive
    k: Real
    _: KW_ONLY
    spread: Ss3Spread  # type: ignore[assignment]
    young_age: Setting = 0.0
    old_age: Setting = ASYMPTOTE
    max_age: int
    settlement: Setting = 0.0
    plus_group: Literal["linear", "decay", "none"] = "linear"
    decay: Setting = 0.0

    _takes_any_ages: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def l_inf(self) -> Array: ...

    @abc.abstractmethod
    def _curve(self, real_age: Numbers) -> Array: ...

    @abc.abstractmethod
    def _grown(self, length: Array, real_age: Array, time: Array) -> Array: ...

    def _real(self, age: Numbers) -> Array:
        return jnp.maximum(age - self.settlement, 0.0)

    def _oldest(self) -> Array:
        """The plus group's length at the start of a year."""
        length = self._curve(self._real(self.max_age))
        if self.plus_group == "none":
            return length
        if self.plus_group == "linear":
            later = np.arange(self.max_age + 1)
            lengths, weights = length + later / self.max_age * (self.l_inf - length), np.exp(-0.2 * later)
        else:
            later = np.arange(2 * self.max_age + 1)
            lengths = self.l_inf + (length - self.l_inf) * jnp.exp(-self.k * later)
            weights = np.exp(-self.decay * later)
        return lengths @ weights / weights.sum()

    def _spread_at(self, ages: Num[Array, " age"]) -> Spread:
        spread, real_ages, lengths = self.spread, self._real(ages), self.length(ages)
        old_age = min(self.old_age, self.max_age)
        if spread.by == "length":
            along = (lengths - self.young_length) / (self.old_length - self.young_length)
        else:
            along = (real_ages - self.young_age) / (old_age - self.young_age)
        along = jnp.where(real_ages < self.young_age, 0.0, jnp.where(real_ages >= old_age, 1.0, along))
        value = spread.young + (spread.old - spread.young) * along
        sd = spread.added_sd + (value * lengths if spread.measure == "cv" else value)
        return with_unchecked(NormalSpread(1.0), cv=sd / lengths)


class Ss3Growth(SettledGrowth):
    """L^b = L_inf^b + (L1^b - L_inf^b) exp(-k (t - a1)), where L1 is the length at `young_age` a1.

    Without an `exponent` b is 1, which gives von Bertalanffy's curve in place of Richards's. Below a1, length
    rises in a straight line from `first_length` at t = 0.
    """

    _: KW_ONLY
    exponent: Real | None = None
    first_length: Setting = 0.0

    def _powered(self, length: Numbers) -> Numbers:
        return length if self.exponent is None else length**self.exponent

    def _root(self, powered: Numbers) -> Array:
        return jnp.asarray(powered if self.exponent is None else powered ** (1 / self.exponent))

    def _powered_asymptote(self) -> Numbers:
        young, old = self._powered(self.young_length), self._powered(self.old_length)
        if self.old_age == ASYMPTOTE:
            return old
        return young - (old - young) / jnp.expm1(-self.k * (self.old_age - self.young_age))

    @property
    def l_inf(self) -> Array:
        return self._root(self._powered_asymptote())

    def _grown(self, length: Numbers, real_age: Numbers, time: Numbers) -> Array:
        asymptote = self._powered_asymptote()
        return self._root(asymptote + (self._powered(length) - asymptote) * jnp.exp(-self.k * time))

    def _curve(self, real_age: Numbers) -> Array:
        curve = self._grown(self.young_length, self.young_age, jnp.maximum(real_age - self.young_age, 0.0))
        if self.young_age <= 0:
            return curve
        line = self.first_length + (self.young_length - self.first_length) * real_age / self.young_age
        return jnp.where(real_age < self.young_age, line, curve)

    def length(self, age: Numbers) -> Array:
        oldest = self._grown(self._oldest(), age, age % 1)
        return jnp.where(age >= self.max_age, oldest, self._curve(self._real(age)))

    def increment(self, length: Numbers) -> Array:
        return jnp.maximum(self._grown(length, 0.0, 1.0) - length, 0.0)


class Ss3Cessation(SettledGrowth):
    """Growth at `k` cm a year that ceases about an age t50 (Maunder and others 2018).

    L = L0 + k (t + (ln(1 + exp(-c t50)) - ln(1 + exp(c (t - t50))))/c), where L0 is `young_length`, c is
    `cessation`, and t50 is such that L nears `old_length`. Within a year, fish grow at the rate of the year ahead.
    """

    cessation: Positive

    @property
    def l_inf(self) -> Array:
        return jnp.asarray(self.old_length)

    def _curve(self, real_age: Numbers) -> Array:
        c = self.cessation
        t50 = jnp.log(jnp.expm1((self.old_length - self.young_length) * c / self.k)) / c
        lost = (jnp.logaddexp(0.0, -c * t50) - jnp.logaddexp(0.0, c * (real_age - t50))) / c
        return self.young_length + self.k * (real_age + lost)

    def _grown(self, length: Numbers, real_age: Numbers, time: Numbers) -> Array:
        return length + time * (self._curve(real_age + 1) - self._curve(real_age))

    def length(self, age: Numbers) -> Array:
        at_start = jnp.where(age >= self.max_age, self._oldest(), self._curve(self._real(age // 1)))
        return self._grown(at_start, self._real(age), age % 1)

    def increment(self, length: Numbers) -> NoReturn:
        raise InputError("an Ss3Cessation has no growth from a length. Follow the tags by age.")


class Ss3Spawning(SizedCurve):
    """A female's spawning output at age: the mean over her lengths of `maturity` times fecundity.

    It stands as a model's `fecundity`, with a `maturity` of 1. Its unit is a thousandth of SS3's, since SS3 counts
    fish in thousands.

    Args:
        form: Fecundity at length l in cm and weight w in kg: w (a + b w) for "per_kilogram", a l^b for
            "length_power", a w^b for "weight_power", and a + b l or a + b w, but not below 0, for the lines.
        first_age: Younger fish have none.
        time: The fish have the lengths of this many years into their age.
    """

    maturity: Curve
    form: Literal["per_kilogram", "length_power", "weight_power", "length_line", "weight_line"]
    a: Real
    b: Real
    first_age: int = 0
    time: Setting = 0.0

    def _fecundity(self, size: Size) -> Float[Array, " length"]:
        lengths = size.layout.midpoints
        kilograms = 1000 * size.length_weight(lengths)
        x = lengths if self.form.startswith("length") else kilograms
        if self.form == "per_kilogram":
            return x * (self.a + self.b * x)
        return self.a * x**self.b if self.form.endswith("power") else jnp.maximum(self.a + self.b * x, 0.0)

    def _of_a_sex(self, size: Size) -> Float[Array, " age"]:
        ages, by_length = np.array(size.layout.ages), self.maturity.by == "length"
        at_length = self._fecundity(size) * (self.maturity(size.layout.midpoints) if by_length else 1.0)
        at_age = (ages >= self.first_age) * (1.0 if by_length else self.maturity(ages))
        return at_age * (size.bins() @ at_length) / 1000

    def at_age(self, sizes: Sequence[Size]) -> Float[Array, "sex age"]:
        require(sizes[0].population.growth is not None, "an Ss3Spawning needs the model's `growth`.")
        return jnp.stack(
            [self._of_a_sex(Size(each.population, each.layout, each.sex, self.time)) for each in sizes]
        )
