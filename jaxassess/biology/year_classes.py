"""Variation in recruitment from year to year. Years are those in which the fish recruit."""

import abc
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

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
    start_of,
)

Correlation = Annotated[Any, Domain(-0.9999, 0.9999)]


class YearClasses(Component):
    """Multipliers of expected recruitment from `first_year` to `last_year`; other years have 1.

    Years before the model's first set the strength of cohorts in the initial population.
    In the methods, `until` leaves out later years, as a shorter model would.
    """

    first_year: int
    last_year: int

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

    def _extended(self, year: int) -> Any:
        """With values to `year`, each estimated like the last but starting from average recruitment."""
        return self

    def _longer(self, values: Any, year: int, neutral: float) -> Any:
        index = np.minimum(np.arange(year - self.first_year + 1), len(self.years) - 1)
        new = (np.arange(len(index)) >= len(self.years)).reshape(-1, *[1] * (start_of(values).ndim - 1))
        if not isinstance(values, Estimate):
            return np.where(new, neutral, values[index])
        longer = values._take(index)
        return longer._replace(
            start=np.where(new, np.clip(neutral, longer.lower, longer.upper), longer.start)
        )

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

    def multipliers(self, until: Any = np.inf) -> jax.Array:
        share: Any = 1.0
        if self.ramp:
            share = np.interp(self.years, np.add(self.ramp, [-1e-6, 0, 0, 1e-6]), [0, 1, 1, 0])
        correction = (self.years <= until) * share * self.bias_correction * self.sd**2 / 2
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
        mean = z.mean(1, keepdims=True)
        z = mean * jnp.sqrt(1 + (areas - 1) * self.area_correlation) + (z - mean) * jnp.sqrt(
            1 - self.area_correlation
        )
        return autoregress(z * self._innovation_sd()[:, None], self.autocorrelation).reshape(
            np.shape(self.values)
        )

    def _until(self, year: int) -> Any:
        if year < self.first_year:
            return None
        return self._replace(last_year=min(year, self.last_year), values=self._cut(self.values, year))

    def _extended(self, year: int) -> Any:
        return self._replace(last_year=year, values=self._longer(self.values, year, 0.0))


def extend_latest(classes: Any, year: int) -> Any:
    """One or several sets of year classes, with the latest carried on to `year`."""
    if isinstance(classes, tuple):
        latest: Any = max(classes, key=lambda each: each.last_year, default=None)
        return tuple(latest._extended(year) if each is latest else each for each in classes)
    return classes and classes._extended(year)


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

    def _extended(self, year: int) -> Any:
        return self._replace(last_year=year, values=self._longer(self.values, year, 1.0))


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
