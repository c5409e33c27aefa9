"""Recruitment in projections, as multipliers of the stock-recruit curve."""

import abc
from dataclasses import KW_ONLY

import numpy as np

from ..biology import Deviations
from ..errors import require
from ..parameters import Component, Setting, fill
from .basis import Basis


class FutureRecruitment(Component):
    """`redraw_from` replaces the estimated year classes from that year of recruitment with new draws too."""

    _: KW_ONLY
    redraw_from: int | None = None

    @abc.abstractmethod
    def _draw(self, basis: Basis, first: int, years: int, random: np.random.Generator) -> np.ndarray:
        """Shape (draw, year), from the year at position `first`."""

    def _multipliers(self, basis: Basis, years: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Those imposed on the model's own years (NaN for none), and those of the years to come."""
        model_years = basis.problem.layout.years
        redraw_from = basis.last_year + 1 if self.redraw_from is None else self.redraw_from
        require(
            model_years[0] < redraw_from <= basis.last_year + 1,
            f"redraw_from must be from {model_years[0] + 1} to {basis.last_year + 1}.",
        )
        first, recent = redraw_from - model_years[0], basis.last_year + 1 - redraw_from
        drawn = self._draw(basis, first, recent + years, np.random.default_rng(seed))
        imposed = np.full((len(drawn), len(model_years)), np.nan)
        imposed[:, first : first + recent] = drawn[:, :recent]
        return imposed, drawn[:, recent:]


def _past(basis: Basis, first_year: int | None = None, last_year: int | None = None) -> np.ndarray:
    """The multipliers of years that have their own, shape (draw, year)."""
    years = np.array(basis.problem.layout.years[: basis.last + 1])
    varied = np.isin(years, [year for classes in basis.problem.model._variation() for year in classes.years])
    chosen = varied & (years >= (first_year or years[0])) & (years <= (last_year or years[-1]))
    require(
        chosen.sum() > 1,
        "the model has no year classes in those years to draw on. Use LognormalRecruitment with an sd.",
    )
    return basis.history("recruitment_multiplier")[:, chosen]


class LognormalRecruitment(FutureRecruitment):
    """exp(e - sd^2/2), with e normal and AR(1), continuing from the last year class.

    By default `sd` and `autocorrelation` are those of the model's latest `Deviations`. For year-class
    strengths `sd` is that of their logs, and for a model with neither it is zero.
    """

    sd: Setting | None = None
    autocorrelation: Setting | None = None

    def _complete(self) -> None:
        require(
            (self.sd or 0) >= 0 and abs(self.autocorrelation or 0) < 1,
            "sd must not be negative, and autocorrelation is between -1 and 1.",
        )

    def _draw(self, basis: Basis, first: int, years: int, random: np.random.Generator) -> np.ndarray:
        problem, draws = basis.problem, len(basis.vectors)
        latest = max(
            fill(problem.inputs.template, basis.vectors)._variation(),
            key=lambda each: each.last_year,
            default=None,
        )
        sd, correlation = (
            (latest.sd, latest.autocorrelation) if isinstance(latest, Deviations) else (0.0, 0.0)
        )
        if latest is not None and not isinstance(latest, Deviations) and self.sd is None:
            sd = np.log(_past(basis)).std(1, ddof=1)
        sd = np.broadcast_to(sd if self.sd is None else self.sd, draws)
        correlation = np.broadcast_to(
            correlation if self.autocorrelation is None else self.autocorrelation, draws
        )
        # The process starts from the last year class that was estimated, or else from its stationary state.
        gap, effect = 0, sd * random.normal(size=draws)
        if latest is not None and latest.first_year < problem.layout.years[0] + first:
            known = min(latest.last_year - problem.layout.years[0], first - 1)
            if known >= 0:
                gap, effect = (
                    first - 1 - known,
                    np.log(basis.history("recruitment_multiplier")[:, known] + 1e-12) + sd**2 / 2,
                )
        effects = []
        for innovation in random.normal(size=(gap + years, draws)):
            effect = correlation * effect + np.sqrt(1 - correlation**2) * sd * innovation
            effects.append(effect)
        return np.exp(np.array(effects[gap:]) - sd**2 / 2).T  # type: ignore[no-any-return]


class ResampledRecruitment(FutureRecruitment):
    """Each draw's own past multipliers from `first_year` to `last_year`, sampled with replacement."""

    first_year: int | None = None
    last_year: int | None = None

    def _draw(self, basis: Basis, first: int, years: int, random: np.random.Generator) -> np.ndarray:
        past = _past(basis, self.first_year, self.last_year or basis.problem.layout.years[first - 1])
        return np.take_along_axis(past, random.integers(past.shape[1], size=(years, len(past))).T, 1)
