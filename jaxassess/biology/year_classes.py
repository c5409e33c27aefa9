"""Variation in recruitment from year to year. Years are those in which the fish recruit."""

import abc
from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..errors import require
from ..parameters import (
    Component,
    Estimate,
    NonNegative,
    NumericField,
    Prior,
    Real,
    labelled,
    take_elements,
)


def _free(values: object, years: int) -> np.ndarray:
    if not isinstance(values, Estimate):
        return np.zeros(years, dtype=bool)
    return (values.lower < values.upper).reshape(years, -1).any(1)


def _with_more(values: Estimate, years: int, average: float) -> Estimate:
    """With `years` more elements like the last free one, starting from `average`.

    Last elements that are held at the average stand for year classes not yet seen, so they stay last. One held at
    another value is a fact about its year, and keeps its place.
    """
    size = len(values.start)
    free, stated = _free(values, size), (values.start != average).reshape(size, -1).any(1)
    place = int(np.flatnonzero(free | stated)[-1]) + 1
    source = np.insert(np.arange(size), place, [np.flatnonzero(free)[-1]] * years)
    longer = take_elements(values, source)
    start = np.array(longer.start)
    start[place : place + years] = np.clip(average, longer.lower, longer.upper)[place : place + years]
    return replace(longer, start=start)


class YearClasses(Component):
    """Multipliers of expected recruitment from `first_year` to `last_year`; other years have 1.

    Years before the model's first set the strength of cohorts in the initial population.
    In the methods, `until` leaves out later years, as a shorter model would.

    A subclass provides:
        multipliers: Those of its years.
        log_density: Only if its values have a distribution of their own.
    """

    first_year: int
    last_year: int

    _average: ClassVar[float] = 0.0  # The value of a year class that lies on the curve.

    def _complete(self) -> None:
        require(
            0 <= self.last_year - self.first_year < 5000,
            "last_year must follow first_year, within 5,000 years.",
        )

    @property
    def years(self) -> np.ndarray:
        return np.arange(self.first_year, self.last_year + 1)

    @abc.abstractmethod
    def multipliers(self, until: Scalar = np.inf) -> Float[Array, " year #area"]:
        """The last axis has size one unless areas differ."""

    def log_density(self, until: Scalar = np.inf) -> Scalar:
        """The log density of the values, apart from priors on their estimates."""
        return 0.0

    def _estimated(self) -> np.ndarray:
        """Whether each year's value is estimated, rather than given or held by equal bounds."""
        return _free(getattr(self, "values", None), len(self.years))

    def _moved_on(self, years: int) -> Self:
        """As an assessment would have it `years` later: with that many more estimated, and its held ones after."""
        values = _with_more(vars(self)["values"], years, self._average)
        return self._replace(last_year=self.last_year + years, values=values)

    def _in_sampling(self) -> Self:
        """See `in_sampling`."""
        return self

    def _at_the_mode(self) -> Self:
        """See `at_the_mode`."""
        return self

    def _sampling_notes(self) -> list[str]:
        return []

    def _treats_years_as(self, shorter: Self) -> bool:
        """See `agree_in_early_years`."""
        return True

    def _cut(self, values: NumericField, year: int) -> NumericField:
        keep = slice(year - self.first_year + 1)
        return take_elements(values, keep) if isinstance(values, Estimate) else values[keep]


def in_sampling(classes: YearClasses) -> YearClasses:
    """Without any correction that suits only the mode; themselves if they have none."""
    return classes._in_sampling()


def at_the_mode(classes: YearClasses) -> YearClasses:
    """As they were before `in_sampling`."""
    return classes._at_the_mode()


def sampling_notes(classes: YearClasses) -> list[str]:
    """What `in_sampling` did to these."""
    return classes._sampling_notes()


class YearClassStrengths(YearClasses):
    """Multipliers given directly as `values`, usually estimated with a lognormal prior.

    In the years listed in `standardise` they are divided by their mean over those years (the Haist
    parameterisation). Priors and penalties act on the raw values.
    """

    values: NonNegative
    standardise: tuple[int, ...] = ()

    _average: ClassVar[float] = 1.0

    def _complete(self) -> None:
        super()._complete()
        require(
            set(self.standardise) <= set(self.years),
            "`standardise` lists years outside first_year to last_year.",
        )
        require(
            len(self.standardise) != 2 or abs(self.standardise[1] - self.standardise[0]) == 1,
            "`standardise` lists every year, not the two ends. In a model file a range is {from = 1990, to = 2010}.",
        )
        self._assign(values=labelled(self.values, self.years.shape, self.years, "values"))

    def multipliers(self, until: Scalar = np.inf) -> Float[Array, " year #area"]:
        scaled = np.isin(self.years, self.standardise) & (self.years <= until)
        mean = jnp.where(scaled.any(), jnp.sum(scaled * self.values) / jnp.maximum(scaled.sum(), 1), 1.0)
        return jnp.where(self.years <= until, self.values / jnp.where(scaled, mean, 1.0), 1.0)[:, None]

    def _until(self, year: int) -> Self | None:
        if year < self.first_year:
            return None
        standardise = tuple(each for each in self.standardise if each <= year)
        return self._replace(
            last_year=min(year, self.last_year), values=self._cut(self.values, year), standardise=standardise
        )

    def _moved_on(self, years: int) -> Self:
        """Standardised years that reach the last estimate go on doing so. An earlier period stays."""
        longer, last = super()._moved_on(years), max(self.standardise, default=self.first_year - 1)
        if last < self.years[self._estimated()][-1]:
            return longer
        stated = ~longer._estimated() & (longer.values.start != self._average)
        added = longer.years[(longer.years > last) & ~stated][:years]
        return replace(longer, standardise=(*self.standardise, *added))

    def _treats_years_as(self, shorter: Self) -> bool:
        return set(self.standardise) & set(shorter.years) == set(shorter.standardise)


class SimplexStrengths(YearClasses):
    """K multipliers that average exactly 1, from K - 1 `logits` by stick breaking.

    Share k takes logistic(logit_k - ln(K - k)) of what remains, so zero logits give equal strengths.
    A `prior` is on the K multipliers, and brings the Jacobian, the sum of the logs of the shares, with it.
    """

    logits: Real = Estimate(0.0, -10, 10)
    prior: Prior | None = None

    def _complete(self) -> None:
        super()._complete()
        require(self.last_year > self.first_year, "a simplex needs at least two years.")
        require(
            self.prior is None or hasattr(self.prior, "log_prob"), "a prior must be a NumPyro distribution."
        )
        self._assign(logits=labelled(self.logits, (len(self.years) - 1,), self.years[:-1], "logits"))

    def _log_shares(self) -> Array:
        shifted = self.logits - np.log(np.arange(len(self.years) - 1, 0, -1))
        remaining = jnp.pad(jnp.cumsum(jax.nn.log_sigmoid(-shifted)), (1, 0))
        return remaining + jnp.pad(jax.nn.log_sigmoid(shifted), (0, 1))

    def multipliers(self, until: Scalar = np.inf) -> Float[Array, " year #area"]:
        return len(self.years) * jnp.exp(self._log_shares())[:, None]

    def log_density(self, until: Scalar = np.inf) -> Scalar:
        if self.prior is None:
            return 0.0
        return self.prior.log_prob(self.multipliers()[:, 0]).sum() + self._log_shares().sum()

    def _until(self, year: int) -> Self | None:
        if year >= self.last_year or year <= self.first_year:
            return self if year >= self.last_year else None
        size = year - self.first_year + 1
        prior = self._prior_of(slice(size))
        return self._replace(last_year=year, logits=self._cut(self.logits, year - 1), prior=prior)

    def _estimated(self) -> np.ndarray:
        return np.full(len(self.years), _free(self.logits, len(self.years) - 1).any())

    def _moved_on(self, years: int) -> Self:
        prior = self._prior_of(np.minimum(np.arange(len(self.years) + years), len(self.years) - 1))
        logits = _with_more(self.logits, years, self._average)
        return self._replace(last_year=self.last_year + years, logits=logits, prior=prior)

    def _prior_of(self, years: slice | np.ndarray) -> Prior:
        return take_elements(Estimate(np.ones(len(self.years)), prior=self.prior), years).prior
