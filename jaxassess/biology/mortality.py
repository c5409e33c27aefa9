"""Natural mortality that follows from size, or from the season."""

import abc
from dataclasses import KW_ONLY
from typing import Literal

import numpy as np
from jaxtyping import Float, Num

from ..arrays import Array
from ..parameters import Component, NonNegative, Real, Setting
from .curves import Curve
from .growth import Growth


class Lorenzen(Component):
    """M(a) = rate (L(a + 1/2) / L(age + 1/2))^-exponent per year, where L is the growth curve (Lorenzen 2000).

    `rate` is so the natural mortality at the reference `age`.
    """

    rate: NonNegative
    age: Setting
    exponent: Real = 1.0


def lorenzen_at_age(mortality: Lorenzen, growth: Growth, ages: Num[Array, " age"]) -> Float[Array, " age"]:
    relative_length = growth.length(ages + 0.5) / growth.length(mortality.age + 0.5)
    return mortality.rate * relative_length**-mortality.exponent


class SeasonalMortality(Curve):
    """Natural mortality by age that changes as fish grow older within the year.

    A subclass provides:
        in_seasons: M per year, in seasons of the given durations in years, which fill the year in turn.
    """

    _: KW_ONLY
    by: Literal["length", "age"] = "age"

    @abc.abstractmethod
    def in_seasons(
        self, ages: Num[Array, " age"], durations: Float[np.ndarray, " season"]
    ) -> Float[Array, "season age"]: ...

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return self.in_seasons(x, np.ones(1))[0]
