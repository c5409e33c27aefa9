"""Deviations of any number from year to year."""

from dataclasses import KW_ONLY, replace
from typing import Annotated, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from typing_extensions import TypeAliasType

from ..arrays import Array, Numbers, Scalar
from ..errors import require
from .component import Component, is_concrete, start_of
from .estimate import Estimate, labelled, take_elements
from .fields import Domain, NumericField, Positive, Real

Correlation = TypeAliasType("Correlation", Annotated[NumericField, Domain(-0.9999, 0.9999)])


def autoregress(innovations: Array, coefficient: Numbers, before: Numbers = 0.0) -> Array:
    """x[t] = coefficient x[t - 1] + innovations[t] along the first axis, from x[-1] = `before`."""
    start = jnp.broadcast_to(before, innovations.shape[1:]).astype(float)
    return jax.lax.scan(lambda last, new: (coefficient * last + new,) * 2, start, innovations)[1]


class YearEffects(Component):
    """Normal deviations e for a `Varying`: e[y] = rho e[y - 1] + a normal innovation.

    They are zero before `first_year`. After `last_year` they follow their expectation, so independent ones are
    zero and a random walk stays where it is.

    Args:
        sd: Their marginal standard deviation, or that of a random walk's steps. Estimating it needs `values`
            marked random.
        values: The deviations: one number or estimate for all, or one for each year (and age).
        autocorrelation: rho. The first year has the stationary distribution.
        random_walk: Make rho 1. The first step is from zero.
        ages: The first and last ages that have their own deviations, shape (year, age). Younger and older fish
            take the nearest.
        age_correlation: The AR(1) coefficient of the innovations from one age to the next.
    """

    first_year: int
    last_year: int
    sd: Positive
    values: Real = Estimate(0.0)
    _: KW_ONLY
    autocorrelation: Correlation = 0.0
    random_walk: bool = False
    ages: tuple[int, int] | None = None
    age_correlation: Correlation = 0.0

    _spread_fields: ClassVar[dict[str, str]] = {"values": "sd"}

    def _complete(self) -> None:
        require(
            0 <= self.last_year - self.first_year < 5000,
            "last_year must follow first_year, within 5,000 years.",
        )
        first, last = self.ages or (0, 0)
        require(0 <= last - first < 300, "`ages` are the first and the last, in that order.")
        for name, unused, cause in (
            ("autocorrelation", self.random_walk, "is not for a random walk"),
            ("age_correlation", not self.ages, "needs `ages`"),
        ):
            value = getattr(self, name)
            is_zero = not isinstance(value, Estimate) and is_concrete(value) and not start_of(value).any()
            require(is_zero or not unused, f"{name} {cause}. Leave it out.")
        for name in ("sd", "autocorrelation", "age_correlation"):
            value = getattr(self, name)
            require(not is_concrete(value) or not start_of(value).ndim, f"{name} must be a single number.")
        years, ages = range(self.first_year, self.last_year + 1), range(first, last + 1)
        labels = [f"{year},{age}" for year in years for age in ages] if self.ages else years
        shape = (len(years), len(ages)) if self.ages else (len(years),)
        self._assign(values=labelled(self.values, shape, labels, "values"))

    def _by_year_and_age(self) -> Float[Array, "year age"]:
        return jnp.reshape(self.values, (self.last_year - self.first_year + 1, -1))

    def _persistence(self) -> tuple[Numbers, Numbers]:
        """rho, and the sd of an innovation."""
        if self.random_walk:
            return 1.0, self.sd
        return self.autocorrelation, self.sd * jnp.sqrt(1 - self.autocorrelation**2)

    def _sd_by_year(self) -> Float[Array, "year 1"]:
        is_first = np.arange(self.first_year, self.last_year + 1)[:, None] == self.first_year
        return jnp.where(is_first, self.sd, self._persistence()[1])

    def _sd_by_age(self, ages: int) -> Float[Array, " age"]:
        return jnp.where(np.arange(ages) == 0, 1.0, jnp.sqrt(1 - self.age_correlation**2))

    def _correlated(self, z: Float[Array, "year age"]) -> Float[Array, "year age"]:
        """From independent standard normals to ones that are AR(1) over ages."""
        return autoregress((z * self._sd_by_age(z.shape[1])).T, self.age_correlation).T

    def _until(self, year: int) -> Self | None:
        if year < self.first_year:
            return None
        if year >= self.last_year:
            return self
        keep, values = slice(year - self.first_year + 1), self.values
        values = take_elements(values, keep) if isinstance(values, Estimate) else values[keep]
        return replace(self, last_year=year, values=values)


def log_density_of(effects: YearEffects) -> Scalar:
    """Differencing over years and then over ages leaves independent normals."""
    values = effects._by_year_and_age()
    innovations = values - effects._persistence()[0] * jnp.pad(values[:-1], ((1, 0), (0, 0)))
    independent = innovations - effects.age_correlation * jnp.pad(innovations[:, :-1], ((0, 0), (1, 0)))
    sd = effects._sd_by_year() * effects._sd_by_age(values.shape[1])
    return jax.scipy.stats.norm.logpdf(independent, 0.0, sd).sum()


def draw_effects(effects: YearEffects, key: jax.Array) -> Array:
    """New `values` from their distribution."""
    z = effects._correlated(jax.random.normal(key, effects._by_year_and_age().shape))
    return autoregress(z * effects._sd_by_year(), effects._persistence()[0]).reshape(np.shape(effects.values))


def effects_over(
    effects: YearEffects, years: range, key: jax.Array | None, random_from: int
) -> Float[Array, "year age"]:
    """e in each of `years`, which hold its own. With a `key`, innovations are drawn from the year `random_from`."""
    values, later = effects._by_year_and_age(), np.arange(effects.last_year + 1, years[-1] + 1)
    persistence, sd = effects._persistence()
    if key is None:
        run_on = values[-1] * jnp.cumprod(persistence * jnp.ones((len(later), 1)), 0)
    else:
        # A year's draw does not depend on how many years there are, so a closed loop meets a projection's.
        z = jax.vmap(lambda year: jax.random.normal(jax.random.fold_in(key, year), values.shape[1:]))(later)
        innovations = sd * effects._correlated(z) * (later >= random_from)[:, None]
        run_on = autoregress(innovations, persistence, values[-1])
    return jnp.concatenate([jnp.zeros((effects.first_year - years[0], values.shape[1])), values, run_on])


def with_more_years(effects: YearEffects, years: int) -> YearEffects:
    """With that many more estimated like the last, as an assessment would have them later."""
    size = effects.last_year - effects.first_year + 1
    values = take_elements(effects.values, np.minimum(np.arange(size + years), size - 1))
    return replace(effects, last_year=effects.last_year + years, values=values)
