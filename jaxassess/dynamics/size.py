"""Length, weight, spawning output and natural mortality at age, for one sex."""

from collections.abc import Callable, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..biology import Curve, Growth, LengthWeight, Spread
from ..biology.growth import spread_at, takes_any_ages
from ..biology.mortality import Lorenzen, SeasonalMortality, lorenzen_at_age
from ..errors import require
from ..parameters import pick
from ..parameters.later_options import options_of
from .layout import Layout
from .population import Population

PLUS_GROUP_YEARS = np.arange(100)


def given_at_age(value: object, name: str, layout: Layout, sex: str) -> Float[Array, " age"]:
    """A field that holds one number, or one for each age."""
    own = pick(value, name, sex=sex)
    require(np.shape(own) in ((), (len(layout.ages),)), f"{name} needs 1 or {len(layout.ages)} values.")
    return jnp.broadcast_to(own, len(layout.ages))


def growth_of(population: Population, sex: str) -> Growth:
    require(population.growth is not None, "this needs lengths from a growth curve. Give the model `growth`.")
    return pick(population.growth, "growth", sex=sex)


def natural_mortality(population: Population, layout: Layout, sex: str) -> Float[Array, " age"]:
    """Per year."""
    value = pick(population.natural_mortality, "natural_mortality", sex=sex)
    if isinstance(value, Lorenzen):
        return lorenzen_at_age(value, growth_of(population, sex), np.array(layout.ages))
    if isinstance(value, SeasonalMortality):
        return mortality_by_step(population, layout, sex).sum(0)
    if isinstance(value, Curve):
        require(value.by == "age", "natural_mortality: a curve needs by = 'age'.")
        return value(np.array(layout.ages))
    return given_at_age(value, "natural_mortality", layout, sex)


def mortality_by_step(population: Population, layout: Layout, sex: str) -> Float[Array, "step age"]:
    """Each step's part of the year's natural mortality. A step lasts for its share of that mortality."""
    value = pick(population.natural_mortality, "natural_mortality", sex=sex)
    shares = np.array([step.mortality for step in layout.cycle])
    if not isinstance(value, SeasonalMortality):
        return shares[:, None] * natural_mortality(population, layout, sex)
    seasons = value.in_seasons(np.array(layout.ages), shares[shares > 0])
    return (np.diag(shares)[:, shares > 0]) @ seasons


def has_seasonal_mortality(population: Population, layout: Layout) -> bool:
    """Whether the pattern of natural mortality by age differs between steps."""
    return sum(step.mortality > 0 for step in layout.cycle) > 1 and any(
        isinstance(pick(population.natural_mortality, "natural_mortality", sex=sex), SeasonalMortality)
        for sex in layout.sexes
    )


def plus_group_shares(mortality: Scalar) -> Float[Array, " k"]:
    """The share of an unfished plus group that has been in it for k years: (1 - exp(-M)) exp(-M k).

    The last of `PLUS_GROUP_YEARS` takes all who have been there longer.
    """
    at_least = jnp.exp(-PLUS_GROUP_YEARS * jnp.asarray(mortality))
    return at_least - jnp.append(at_least[1:], 0.0)


class Size:
    """Length and weight at age, `offset` years into each age. Its `bins` may be at hand already."""

    def __init__(
        self, population: Population, layout: Layout, sex: str, offset: Scalar, bins: Array | None = None
    ) -> None:
        self.population, self.layout, self.sex = population, layout, sex
        self.ages = np.array(layout.ages) + offset
        self.method = population.mean_weight or ("integrated" if layout.length_edges else "mean_length")
        self._bins = bins

    @property
    def growth(self) -> Growth:
        return growth_of(self.population, self.sex)

    @property
    def spread(self) -> Spread:
        return spread_at(self.growth, self.ages)

    @property
    def length_weight(self) -> LengthWeight:
        return pick(self.population.length_weight, "length_weight", sex=self.sex)

    @cached_property
    def lengths(self) -> Float[Array, " age"]:
        if options_of(self.population).length_at_age is not None:
            return self.bins() @ self.layout.midpoints
        return self.growth.length(self.ages)

    def _at_age(self, of_lengths: Callable[[Array], Array]) -> Float[Array, "age ..."]:
        """A function of the curve's lengths; in a plus group that grows, its mean over the ages there."""
        values = of_lengths(self.lengths)
        if not options_of(self.population).plus_group_growth:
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
        if options_of(self.population).length_at_age is not None:
            require(
                spread is None, "a `spread` needs a growth curve, and the model has length_at_age instead."
            )
            given = pick(options_of(self.population).length_at_age, "length_at_age", sex=self.sex)
            shape = (len(self.layout.ages), len(self.layout.midpoints))
            require(
                np.shape(given) == shape, f"length_at_age needs {shape[0]} ages by {shape[1]} length bins."
            )
            return given / jnp.sum(given, 1, keepdims=True)
        if spread is not None:
            return self._in_bins(spread)
        if self._bins is None:
            self._bins = self._in_bins(self.spread)
        return self._bins

    def weight(self) -> Float[Array, " age"]:
        """In tonnes."""
        if (given := options_of(self.population).weight_at_age) is None:
            return self.mean(self.length_weight)
        return given_at_age(given, "weight_at_age", self.layout, self.sex)

    def mean(self, power: LengthWeight) -> Float[Array, " age"]:
        """The mean of a L^b at each age."""
        if self.method == "integrated":
            return self.bins() @ power(self.layout.midpoints)
        if self.method == "mean_length":
            return self._at_age(power)
        exponent, cv = power.b * (power.b - 1) / 2, self.spread.variation
        return self._at_age(lambda lengths: power(lengths) * (1 + cv(lengths) ** 2) ** exponent)

    def over_lengths(
        self, values: Float[Array, "*batch length"], power: LengthWeight | None = None
    ) -> tuple[Float[Array, "*batch age"], Float[Array, "*batch age"]]:
        """The sum over lengths of P(l | a) x(l), and the mean at age of x times weight, or times `power`."""
        at_age = values @ self.bins().T
        if power is None and options_of(self.population).weight_at_age is not None:
            return at_age, at_age * self.weight()
        power = power or self.length_weight
        if self.method == "integrated":
            return at_age, values @ (self.bins() * power(self.layout.midpoints)).T
        return at_age, at_age * self.mean(power)

    def spawning_output(self) -> Float[Array, " age"]:
        """The mean at age of maturity times weight, or times fecundity."""
        population, layout = self.population, self.layout
        fecundity = pick(population.fecundity, "fecundity", sex=self.sex)
        power = fecundity if isinstance(fecundity, LengthWeight) else None
        by_weight = power is not None or fecundity is None
        of_age: Array = jnp.ones(())
        of_length: Array | None = None
        for name in ("maturity",) if by_weight else ("maturity", "fecundity"):
            factor = pick(getattr(population, name), name, sex=self.sex)
            if not isinstance(factor, Curve):
                of_age = of_age * given_at_age(factor, name, layout, self.sex)
            elif factor.by == "age":
                of_age = of_age * factor(np.array(layout.ages))
            else:
                of_length = factor(layout.midpoints) * (1.0 if of_length is None else of_length)
        if of_length is not None:
            return of_age * self.over_lengths(of_length, power)[int(by_weight)]
        return of_age * (self.mean(power) if power else self.weight()) if by_weight else of_age


def sizes_together(population: Population, layout: Layout, sex: str, offsets: Sequence[float]) -> list[Size]:
    """At several offsets, with their bins from one calculation if the growth curve allows."""
    if not takes_any_ages(growth_of(population, sex)):
        return [Size(population, layout, sex, offset) for offset in offsets]
    bins = jax.vmap(lambda offset: Size(population, layout, sex, offset).bins())(np.array(offsets))
    return [Size(population, layout, sex, offset, bins[at]) for at, offset in enumerate(offsets)]
