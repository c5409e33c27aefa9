"""Length, weight, spawning output and natural mortality at age, for one sex."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..biology import Curve, Growth, LengthWeight, Spread
from ..errors import require
from ..parameters import pick
from .layout import Layout
from .population import Population

PLUS_GROUP_YEARS = np.arange(100)


def natural_mortality(population: Population, layout: Layout, sex: str) -> Float[Array, " age"]:
    """Per year."""
    value = pick(population.natural_mortality, "natural_mortality", sex=sex)
    if isinstance(value, Curve):
        require(value.by == "age", "natural_mortality: a curve needs by = 'age'.")
        return value(np.array(layout.ages))
    require(
        np.shape(value) in ((), (len(layout.ages),)),
        f"natural_mortality needs 1 or {len(layout.ages)} values.",
    )
    return jnp.broadcast_to(value, len(layout.ages))


def plus_group_shares(mortality: Scalar) -> Float[Array, " k"]:
    """The share of an unfished plus group that has been in it for k years: (1 - exp(-M)) exp(-M k).

    The last of `PLUS_GROUP_YEARS` takes all who have been there longer.
    """
    at_least = jnp.exp(-PLUS_GROUP_YEARS * jnp.asarray(mortality))
    return at_least - jnp.append(at_least[1:], 0.0)


class Size:
    """Length and weight at age, `offset` years into each age."""

    def __init__(self, population: Population, layout: Layout, sex: str, offset: Scalar) -> None:
        self.population, self.layout, self.sex = population, layout, sex
        self.growth: Growth = pick(population.growth, "growth", sex=sex)
        self.length_weight: LengthWeight = pick(population.length_weight, "length_weight", sex=sex)
        self.ages = np.array(layout.ages) + offset
        self.lengths = self.growth.length(self.ages)
        self.method = population.mean_weight or ("integrated" if layout.length_edges else "mean_length")
        self._bins: Array | None = None

    def _at_age(self, of_lengths: Callable[[Array], Array]) -> Float[Array, "age ..."]:
        """A function of the curve's lengths; in a plus group that grows, its mean over the ages there."""
        values = of_lengths(self.lengths)
        if not self.population.plus_group_growth:
            return values
        # A spread that changes with age runs from the first length given to the last, so each gets the oldest's.
        older = jax.vmap(lambda length: of_lengths(jnp.stack([self.lengths[0], length]))[1])(
            self.growth.length(self.ages[-1] + PLUS_GROUP_YEARS)
        )
        shares = plus_group_shares(natural_mortality(self.population, self.layout, self.sex)[-1])
        return jnp.asarray(values).at[-1].set(shares @ older)

    def _in_bins(self, spread: Spread) -> Float[Array, "age length"]:
        edges, tails = self.layout.edges, self.population.length_tails
        return self._at_age(lambda lengths: spread.probabilities(lengths, edges, tails))

    def bins(self, spread: Spread | None = None) -> Float[Array, "age length"]:
        """P(length bin | age), with the growth curve's spread or another."""
        if spread is not None:
            return self._in_bins(spread)
        if self._bins is None:
            self._bins = self._in_bins(self.growth.spread)
        return self._bins

    def mean(self, power: LengthWeight) -> Float[Array, " age"]:
        """The mean of a L^b at each age."""
        if self.method == "integrated":
            return self.bins() @ power(self.layout.midpoints)
        if self.method == "mean_length":
            return self._at_age(power)
        exponent, cv = power.b * (power.b - 1) / 2, self.growth.spread.variation
        return self._at_age(lambda lengths: power(lengths) * (1 + cv(lengths) ** 2) ** exponent)

    def over_lengths(
        self, values: Float[Array, "*batch length"], power: LengthWeight
    ) -> tuple[Float[Array, "*batch age"], Float[Array, "*batch age"]]:
        """The sum over lengths of P(l | a) x(l), and the mean at age of x times a L^b."""
        at_age = values @ self.bins().T
        if self.method == "integrated":
            return at_age, values @ (self.bins() * power(self.layout.midpoints)).T
        return at_age, at_age * self.mean(power)

    def spawning_output(
        self, maturity: Curve, fecundity: Curve | LengthWeight | None
    ) -> Float[Array, " age"]:
        """The mean at age of maturity times weight, or times `fecundity`."""
        power = fecundity if isinstance(fecundity, LengthWeight) else self.length_weight
        curves = [maturity, fecundity] if isinstance(fecundity, Curve) else [maturity]
        of_age: Array = jnp.ones(())
        of_length: Array | None = None
        for curve in curves:
            if curve.by == "age":
                of_age = of_age * curve(np.array(self.layout.ages))
            else:
                of_length = curve(self.layout.midpoints) * (1.0 if of_length is None else of_length)
        plain, weighted = (
            (jnp.ones(()), self.mean(power)) if of_length is None else self.over_lengths(of_length, power)
        )
        return of_age * (plain if isinstance(fecundity, Curve) else weighted)
