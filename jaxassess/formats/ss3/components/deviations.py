"""SS3's deviations of recruitment."""

from dataclasses import KW_ONLY, replace
from typing import ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ....arrays import Array, Scalar
from ....biology import Deviations
from ....errors import require
from ....parameters import Estimate, Setting


class Ss3Deviations(Deviations):
    """Early, main and late deviations d, by year of spawning. The multiplier is exp(d - b sd^2/2).

    Their negative log density has ln(sd) times the sum of b, as in SS3, and not times their number.

    Args:
        main: The first and last of the main years. If `centred`, it is their deviations that sum to zero.
        bias_ramp: Four years, which may be fractional. b rises from 0 between the first two to `greatest_bias`, and
            falls to 0 between the last two. Without them it is `greatest_bias` throughout.
        uncorrected: Years in which b is 0.
        sampling: "full" gives every estimated year a b of 1 in sampling, as SS3's MCMC does. "ramp" samples the model
            as it is fitted.
        fully_corrected: Those years, in a posterior's model. They take the place of the ramp.
        corrected_from: Earlier years have their b in the density alone, and not in the multiplier.
        weight: Of the density of the early and main years.
        corrects_late: Whether the years after the main ones have their b in the multiplier too.
        counts_log_sd: Whether the density has its term in ln(sd).
        to_come: Deviations that are given for the years after the last. Only SS3's forecast has them.
        late_weight: The weight of the squares of the deviations after the main years. With an autocorrelation, those
            deviations count in the AR(1) terms as well.
        lag: The fish that are spawned from the year `lag_from` on recruit this many years later.
    """

    _: KW_ONLY
    main: tuple[int, int]
    bias_ramp: tuple[Setting, Setting, Setting, Setting] | None = None
    greatest_bias: Setting = 1.0
    uncorrected: tuple[int, ...] = ()
    sampling: Literal["full", "ramp"] = "full"
    fully_corrected: tuple[int, ...] | None = None
    corrected_from: int | None = None
    weight: Setting = 1.0
    corrects_late: bool = True
    counts_log_sd: bool = True
    to_come: tuple[Setting, ...] = ()
    late_weight: Setting = 1.0
    lag: int = 0
    lag_from: int = 0

    _spread_fields: ClassVar[dict[str, str]] = {}  # SS3 estimates the sd with its deviations.

    def _complete(self) -> None:
        super()._complete()
        require(not self.areas and self.ramp is None, "it has no `areas`, and its `ramp` is `bias_ramp`.")

    def _is_main(self, until: Scalar) -> Array:
        return (self.years >= self.main[0]) & (self.years <= self.main[1]) & (self.years <= until)

    def _main_mean(self, until: Scalar) -> Scalar:
        is_main = self._is_main(until)
        return jnp.sum(is_main * self.values) / jnp.maximum(is_main.sum(), 1) * self.centred

    def effects(self, until: Scalar = np.inf) -> Float[Array, " year #area"]:
        return ((self.years <= until) * (self.values - self._is_main(until) * self._main_mean(until)))[
            :, None
        ]

    def _ramp(self) -> np.ndarray:
        if self.fully_corrected is not None:
            return np.isin(self.years, self.fully_corrected) * 1.0
        years, share = self.years, np.ones(len(self.years))
        if self.bias_ramp:
            start, first_full, last_full, end = self.bias_ramp
            rising = (years - start) / (first_full - start or 1)
            falling = (end - years) / (end - last_full or 1)
            share = np.select(
                [years <= corner for corner in self.bias_ramp], [0.0, rising, 1.0, falling], 0.0
            )
        return self.greatest_bias * share * ~np.isin(years, self.uncorrected)

    def _by_spawning(self, until: Scalar) -> Float[Array, " year #area"]:
        is_corrected = (self.years <= until) & (self.corrects_late | (self.years <= self.main[1]))
        is_corrected = is_corrected & (self.years >= (self.corrected_from or self.first_year))
        correction = is_corrected * self._ramp() * self.bias_correction * self.sd**2 / 2
        return jnp.exp(self.effects(until) - correction[:, None])

    def most_likely(self, spawned: np.ndarray) -> Float[Array, " year"]:
        """The multipliers of any years. After the last, d is as given, or else falls by the autocorrelation."""
        ahead = np.maximum(spawned - self.last_year, 1)
        given = np.pad(self.to_come, (0, ahead.max()))[ahead - 1]
        later = given if self.to_come else self.effects()[-1, 0] * self.autocorrelation**ahead
        own = self._by_spawning(np.inf)[np.clip(spawned - self.first_year, 0, len(self.years) - 1), 0]
        return jnp.where(
            spawned > self.last_year, jnp.exp(later), jnp.where(spawned < self.first_year, 1.0, own)
        )

    def multipliers(self, until: Scalar = np.inf) -> Float[Array, " year #area"]:
        """By year of recruitment."""
        by_spawning = self._by_spawning(until)
        if not self.lag:
            return by_spawning
        spawned = np.where(self.years < self.lag_from, self.years, self.years - self.lag)
        exists = (self.years < self.lag_from) | (spawned >= max(self.lag_from, self.first_year))
        return jnp.where(exists[:, None], by_spawning[np.maximum(spawned - self.first_year, 0)], 1.0)

    def _squares(self, until: Scalar) -> tuple[Array, Array]:
        """The sums of squares of the early and main years, and of the late ones, over twice the variance."""
        d, rho, is_late = self.effects(until)[:, 0], self.autocorrelation, self.years > self.main[1]
        steps = (self.years <= until) * jnp.append(d[0] ** 2, (d[1:] - rho * d[:-1]) ** 2 / (1 - rho**2))
        late = is_late @ (self.late_weight * d**2 + (rho != 0) * steps)
        return ~is_late @ steps / (2 * self.sd**2), late / (2 * self.sd**2)

    def terms(self, until: Scalar = np.inf) -> tuple[Array, Array]:
        """What SS3 calls Recruitment and Forecast_Recruitment."""
        early_and_main, late = self._squares(until)
        corrected = jnp.sum((self.years <= until) * self._ramp()) * self.bias_correction
        return self.weight * (early_and_main + self.counts_log_sd * corrected * jnp.log(self.sd)), late

    def log_density(self, until: Scalar = np.inf) -> Scalar:
        """The mean that centring takes off does nothing, and has the density that it would have had without."""
        taken_off = self._is_main(until).sum() * self._main_mean(until) ** 2 / (2 * self.sd**2)
        return -sum(self.terms(until)) - taken_off

    def _in_sampling(self) -> Self:
        """A ramp allows for estimates that shrink towards zero where data are few. Draws do not shrink."""
        if self.sampling != "full" or not isinstance(self.values, Estimate):
            return self
        is_free = np.broadcast_to(self.values.lower < self.values.upper, self.years.shape)
        if np.array_equal(self._ramp(), is_free):
            return self
        return replace(self, fully_corrected=tuple(self.years[is_free].tolist()))

    def _at_the_mode(self) -> Self:
        return self if self.fully_corrected is None else replace(self, fully_corrected=None)

    def _sampling_notes(self) -> list[str]:
        return [
            "As in SS3's MCMC, every estimated year of recruitment has the whole bias correction, in place of the "
            'ramp that suits the mode. To keep the ramp, set recruitment.deviations.sampling to "ramp".'
        ] * (self.fully_corrected is not None)

    def _until(self, year: int) -> Self | None:
        shorter = super()._until(year)
        return shorter and (shorter._replace(to_come=()) if year < self.last_year else shorter)

    def _moved_on(self, years: int) -> Self:
        ramp = self.bias_ramp and (*self.bias_ramp[:2], self.bias_ramp[2] + years, self.bias_ramp[3] + years)
        uncorrected = tuple(year + years * (year > self.main[1]) for year in self.uncorrected)
        longer = super()._moved_on(years)._at_the_mode()
        return replace(
            longer, main=(self.main[0], self.main[1] + years), bias_ramp=ramp, uncorrected=uncorrected
        )

    def _treats_years_as(self, shorter: Self) -> bool:
        own = slice(len(shorter.years))
        return super()._treats_years_as(shorter) and np.array_equal(
            self._is_main(np.inf)[own], shorter._is_main(np.inf)
        )
