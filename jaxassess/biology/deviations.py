"""Year classes as normal deviations on the log scale."""

from dataclasses import KW_ONLY, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Numbers, Scalar
from ..errors import require
from ..parameters import (
    Estimate,
    Positive,
    Proportion,
    Real,
    labelled,
)
from ..parameters.year_effects import Correlation, autoregress
from .year_classes import YearClasses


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

    def effects(self, until: Scalar = np.inf) -> Float[Array, " year #area"]:
        """The deviations used."""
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

    def multipliers(self, until: Scalar = np.inf) -> Float[Array, " year #area"]:
        """m = exp(e - b sd^2/2), with e the `effects` and b the bias correction times its ramp."""
        correction = (self.years <= until) * self._ramp() * self.bias_correction * self.sd**2 / 2
        return jnp.exp(self.effects(until) - correction[:, None])

    def _innovation_sd(self) -> Array:
        return self.sd * jnp.where(self.years > self.first_year, jnp.sqrt(1 - self.autocorrelation**2), 1.0)

    def log_density(self, until: Scalar = np.inf) -> Scalar:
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

    def sample(self, key: jax.Array) -> Array:
        """A draw of `values` from their distribution."""
        areas = max(len(self.areas), 1)
        z = correlate_areas(jax.random.normal(key, (len(self.years), areas)), self.area_correlation)
        return autoregress(z * self._innovation_sd()[:, None], self.autocorrelation).reshape(
            np.shape(self.values)
        )

    def _until(self, year: int) -> Self | None:
        if year < self.first_year:
            return None
        return self._replace(last_year=min(year, self.last_year), values=self._cut(self.values, year))

    def _moved_on(self, years: int) -> Self:
        """A ramp falls over the years that the data hardly inform, and they move on too."""
        ramp = self.ramp and (*self.ramp[:2], self.ramp[2] + years, self.ramp[3] + years)
        return replace(super()._moved_on(years), ramp=ramp)

    def _treats_years_as(self, shorter: Self) -> bool:
        return np.array_equal(self._ramp()[: len(shorter.years)], shorter._ramp())


def draw_true_deviations(deviations: Deviations, key: jax.Array) -> Array:
    """New `values` for a simulated stock, which has the whole bias correction in every year.

    A ramp allows for estimates that shrink towards zero where data are few. True deviations do not.
    """
    missing = (1 - deviations._ramp()) * deviations.bias_correction * deviations.sd**2 / 2
    return deviations.sample(key) - missing.reshape(-1, *[1] * bool(deviations.areas))


def correlate_areas(z: Array, correlation: Numbers) -> Array:
    """From independent standard normals to equally correlated ones, over the areas on the last axis."""
    mean = z.mean(-1, keepdims=True)
    return mean * jnp.sqrt(1 + (z.shape[-1] - 1) * correlation) + (z - mean) * jnp.sqrt(1 - correlation)
