"""Natural mortality that follows from size."""

from jaxtyping import Float, Num

from ..arrays import Array
from ..parameters import Component, NonNegative, Real, Setting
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
