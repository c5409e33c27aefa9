"""Variation in recruitment from year to year. Years are those in which the fish recruit."""

import abc
import itertools
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..errors import require
from ..parameters import (
    Component,
    Domain,
    Estimate,
    NonNegative,
    Positive,
    Proportion,
    Real,
    labelled,
)

Correlation = Annotated[Any, Domain(-0.9999, 0.9999)]
_SEEN_LATE = 3  # Years.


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
    longer = values._take(source)
    start = np.array(longer.start)
    start[place : place + years] = np.clip(average, longer.lower, longer.upper)[place : place + years]
    return longer._replace(start=start)


class YearClasses(Component):
    """Multipliers of expected recruitment from `first_year` to `last_year`; other years have 1.

    Years before the model's first set the strength of cohorts in the initial population.
    In the methods, `until` leaves out later years, as a shorter model would.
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
    def multipliers(self, until: Any = np.inf) -> jax.Array:
        """Shape (year, area); the last axis has size one unless areas differ."""

    def log_density(self, until: Any = np.inf) -> Any:
        """The log density of the values, apart from priors on their estimates."""
        return 0.0

    def _estimated(self) -> np.ndarray:
        """Whether each year's value is estimated, rather than given or held by equal bounds."""
        return _free(getattr(self, "values", None), len(self.years))

    def _moved_on(self, years: int) -> Self:
        """As an assessment would have it `years` later: with that many more estimated, and its held ones after."""
        values = _with_more(vars(self)["values"], years, self._average)
        return self._replace(last_year=self.last_year + years, values=values)

    def _treats_years_as(self, shorter: Self) -> bool:
        """Whether the same values would give the same multipliers in the years of `shorter`."""
        return True

    def _cut(self, values: Any, year: int) -> Any:
        keep = slice(year - self.first_year + 1)
        return values._take(keep) if isinstance(values, Estimate) else values[keep]


class Deviations(YearClasses):
    """Normal deviations e on the log scale: the multiplier is exp(e - b sd^2/2).

    Args:
        values: The deviations: one number or estimate for all years, or one for each.
        sd: Their marginal standard deviation. Estimating it needs `values` marked random.
        bias_correction: b, the share of the full correction that applies.
        ramp: Four years. b rises from 0 between the first two and falls to 0 between the last two.
        autocorrelation: The AR(1) coefficient; the first year has the stationary distribution.
        areas: The model's areas, to give each its own deviations, shape (year, area).
        area_correlation: The correlation between any two areas' deviations.
        centred: Subtract the mean of `values`, so that the deviations used sum to zero.
    """

    sd: Positive
    values: Real = Estimate(0.0)
    _: KW_ONLY
    bias_correction: Proportion = 1.0
    ramp: tuple[int, int, int, int] | None = None
    autocorrelation: Correlation = 0.0
    areas: tuple[str, ...] = ()
    area_correlation: Correlation = 0.0
    centred: bool = False

    _spread_fields: ClassVar[dict[str, str]] = {"values": "sd"}

    def _complete(self) -> None:
        super()._complete()
        require(
            self.ramp is None or list(self.ramp) == sorted(self.ramp), "the ramp's years must be in order."
        )
        labels = [f"{year},{area}" for year in self.years for area in self.areas] or self.years
        shape = (len(self.years), len(self.areas)) if self.areas else self.years.shape
        self._assign(values=labelled(self.values, shape, labels, "values"))

    def effects(self, until: Any = np.inf) -> jax.Array:
        """The deviations used, shape (year, area)."""
        used = (self.years <= until)[:, None]
        values = jnp.where(used, jnp.reshape(self.values, (len(self.years), -1)), 0.0)
        return values - used * values.sum(0) / jnp.maximum(used.sum(), 1) if self.centred else values

    def _ramp(self) -> np.ndarray:
        """The share of the bias correction that applies in each year."""
        if not self.ramp:
            return np.ones(len(self.years))
        start, first_full, last_full, end = self.ramp
        corners = [min(start, first_full - 1), first_full, last_full, max(end, last_full + 1)]
        return np.interp(self.years, corners, [0, 1, 1, 0])

    def multipliers(self, until: Any = np.inf) -> jax.Array:
        correction = (self.years <= until) * self._ramp() * self.bias_correction * self.sd**2 / 2
        return jnp.exp(self.effects(until) - correction[:, None])

    def _innovation_sd(self) -> jax.Array:
        return self.sd * jnp.where(self.years > self.first_year, jnp.sqrt(1 - self.autocorrelation**2), 1.0)

    def log_density(self, until: Any = np.inf) -> jax.Array:
        values = jnp.reshape(self.values, (len(self.years), -1))
        sd, areas = self._innovation_sd(), values.shape[1]
        z = (values - self.autocorrelation * jnp.pad(values[:-1], ((1, 0), (0, 0)))) / sd[:, None]
        # Equal correlation has two eigenvalues: one for the mean over areas and one for the contrasts.
        common, contrast = 1 + (areas - 1) * self.area_correlation, 1 - self.area_correlation
        mean = z.mean(1)
        squares = areas * mean**2 / common + ((z - mean[:, None]) ** 2).sum(1) / contrast
        log_determinant = (
            jnp.log(common) + (areas - 1) * jnp.log(contrast) + areas * jnp.log(2 * np.pi * sd**2)
        )
        return -0.5 * jnp.sum((self.years <= until) * (squares + log_determinant))

    def sample(self, key: jax.Array) -> jax.Array:
        """A draw of `values` from their distribution."""
        areas = max(len(self.areas), 1)
        z = jax.random.normal(key, (len(self.years), areas))
        z = correlate_areas(z, self.area_correlation)
        return autoregress(z * self._innovation_sd()[:, None], self.autocorrelation).reshape(
            np.shape(self.values)
        )

    def _new_values(self, key: jax.Array) -> jax.Array:
        """A draw for a simulated stock, which has the whole bias correction in every year.

        A ramp allows for estimates that shrink towards zero where data are few. True deviations do not.
        """
        missing = (1 - self._ramp()) * self.bias_correction * self.sd**2 / 2
        return self.sample(key) - missing.reshape(-1, *[1] * bool(self.areas))

    def _until(self, year: int) -> Any:
        if year < self.first_year:
            return None
        return self._replace(last_year=min(year, self.last_year), values=self._cut(self.values, year))

    def _moved_on(self, years: int) -> Self:
        """A ramp falls over the years that the data hardly inform, and they move on too."""
        ramp = self.ramp and (*self.ramp[:2], self.ramp[2] + years, self.ramp[3] + years)
        return super()._moved_on(years)._replace(ramp=ramp)

    def _treats_years_as(self, shorter: Self) -> bool:
        return np.array_equal(self._ramp()[: len(shorter.years)], shorter._ramp())


def known_years(variation: tuple[YearClasses, ...], first_year: int) -> dict[int, np.ndarray]:
    """For each set of year classes, by position, which of its years tell of the process of recruitment.

    They are the estimated years, or the given ones if none is estimated. Sets that end before the model's
    `first_year` only shape the initial population, so they count only if there is no other.
    """
    sets = dict(enumerate(variation))
    sets = {index: each for index, each in sets.items() if each.last_year >= first_year} or sets
    estimated = {index: each._estimated() for index, each in sets.items() if each._estimated().any()}
    return estimated or {index: np.ones(len(each.years), dtype=bool) for index, each in sets.items()}


def continuing(variation: tuple[YearClasses, ...], first_year: int) -> list[int]:
    """The positions of the sets whose process goes on, the one known latest first.

    They are those known until within three years of the latest, since data see the last year classes late.
    Strengths that span under half of such a set of deviations are single events, not a process. Of two sets
    that follow one another, only the later goes on.
    """
    years = {
        index: variation[index].years[known] for index, known in known_years(variation, first_year).items()
    }
    order = sorted(years, key=lambda index: -years[index][-1])
    recent = [index for index in order if years[index][-1] >= years[order[0]][-1] - _SEEN_LATE]
    spans = {index: len(years[index]) for index in recent if isinstance(variation[index], Deviations)}
    recent = [
        index for index in recent if index in spans or 2 * len(years[index]) > max(spans.values(), default=0)
    ]
    replaced = {
        earlier
        for later, earlier in itertools.combinations(recent, 2)
        if years[later][0] >= years[earlier][-1] < years[later][-1]
    }
    return [index for index in recent if index not in replaced]


def moved_on(variation: tuple[YearClasses, ...], years: int, first_year: int) -> tuple[YearClasses, ...]:
    """Year classes as an assessment would estimate them `years` later, in a model that starts in `first_year`."""
    going_on = continuing(variation, first_year)
    return tuple(
        each._moved_on(years)
        if index in going_on and each._estimated().any() and each.last_year >= first_year
        else each
        for index, each in enumerate(variation)
    )


def correlate_areas(z: jax.Array, correlation: ArrayLike) -> jax.Array:
    """From independent standard normals to equally correlated ones, over the areas on the last axis."""
    mean = z.mean(-1, keepdims=True)
    return mean * jnp.sqrt(1 + (z.shape[-1] - 1) * correlation) + (z - mean) * jnp.sqrt(1 - correlation)


def autoregress(innovations: jax.Array, coefficient: Any, before: Any = 0.0) -> jax.Array:
    """x[t] = coefficient x[t - 1] + innovations[t] along the first axis, from x[-1] = `before`."""
    start = jnp.broadcast_to(before, innovations.shape[1:]).astype(float)
    return jax.lax.scan(lambda last, new: (coefficient * last + new,) * 2, start, innovations)[1]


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

    def multipliers(self, until: Any = np.inf) -> jax.Array:
        scaled = np.isin(self.years, self.standardise) & (self.years <= until)
        mean = jnp.where(scaled.any(), jnp.sum(scaled * self.values) / jnp.maximum(scaled.sum(), 1), 1.0)
        return jnp.where(self.years <= until, self.values / jnp.where(scaled, mean, 1.0), 1.0)[:, None]

    def _until(self, year: int) -> Any:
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
        return longer._replace(standardise=(*self.standardise, *added))

    def _treats_years_as(self, shorter: Self) -> bool:
        return set(self.standardise) & set(shorter.years) == set(shorter.standardise)


class SimplexStrengths(YearClasses):
    """K multipliers that average exactly 1, from K - 1 `logits` by stick breaking.

    Share k takes logistic(logit_k - ln(K - k)) of what remains, so zero logits give equal strengths.
    A `prior` is on the K multipliers, and brings the Jacobian, the sum of the logs of the shares, with it.
    """

    logits: Real = Estimate(0.0, -10, 10)
    prior: Any = None

    def _complete(self) -> None:
        super()._complete()
        require(self.last_year > self.first_year, "a simplex needs at least two years.")
        require(
            self.prior is None or hasattr(self.prior, "log_prob"), "a prior must be a NumPyro distribution."
        )
        self._assign(logits=labelled(self.logits, (len(self.years) - 1,), self.years[:-1], "logits"))

    def _log_shares(self) -> jax.Array:
        shifted = self.logits - np.log(np.arange(len(self.years) - 1, 0, -1))
        remaining = jnp.pad(jnp.cumsum(jax.nn.log_sigmoid(-shifted)), (1, 0))
        return remaining + jnp.pad(jax.nn.log_sigmoid(shifted), (0, 1))

    def multipliers(self, until: Any = np.inf) -> jax.Array:
        return len(self.years) * jnp.exp(self._log_shares())[:, None]

    def log_density(self, until: Any = np.inf) -> Any:
        if self.prior is None:
            return 0.0
        return self.prior.log_prob(self.multipliers()[:, 0]).sum() + self._log_shares().sum()

    def _until(self, year: int) -> Any:
        if year >= self.last_year or year <= self.first_year:
            return self if year >= self.last_year else None
        size = year - self.first_year + 1
        prior = Estimate(np.ones(len(self.years)), prior=self.prior)._take(slice(size)).prior
        return self._replace(last_year=year, logits=self._cut(self.logits, year - 1), prior=prior)

    def _estimated(self) -> np.ndarray:
        return np.full(len(self.years), _free(self.logits, len(self.years) - 1).any())

    def _moved_on(self, years: int) -> Self:
        last = len(self.years) - 1
        prior = Estimate(np.ones(last + 1), prior=self.prior)._take(
            np.minimum(np.arange(last + 1 + years), last)
        )
        logits = _with_more(self.logits, years, self._average)
        return self._replace(last_year=self.last_year + years, logits=logits, prior=prior.prior)
