"""Recruitment in projections, as multipliers of the stock-recruit curve."""

import abc
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..biology import Deviations, YearClasses
from ..biology.year_classes import correlate_areas, latest_classes
from ..errors import require
from ..parameters import Component, Setting, fill
from .basis import Basis


class _Drawn(NamedTuple):
    """A set of year classes in each draw. The first two have shape (draw, year, area), the rest (draw, 1)."""

    multipliers: np.ndarray
    effects: np.ndarray
    sd: np.ndarray
    autocorrelation: np.ndarray
    area_correlation: np.ndarray
    bias_correction: np.ndarray


@jax.jit
def _in_each_draw(variation: tuple[YearClasses, ...], vectors: jax.Array) -> list[_Drawn]:
    def describe(classes: YearClasses) -> tuple[jax.Array, ...]:
        multipliers = classes.multipliers()
        if not isinstance(classes, Deviations):
            return multipliers, jnp.log(multipliers), *jnp.array([[0.0], [0.0], [0.0], [1.0]])
        return (
            multipliers,
            classes.effects(),
            *(jnp.reshape(getattr(classes, name), 1) for name in _Drawn._fields[2:]),
        )

    return jax.vmap(lambda vector: [_Drawn(*describe(each)) for each in fill(variation, vector)])(vectors)  # type: ignore[arg-type]


def _year_classes(basis: Basis) -> tuple[tuple[YearClasses, ...], list[_Drawn]]:
    """The assessment's sets of year classes, and their values."""
    problem, vectors = basis.assessed
    variation = problem.model._variation()
    drawn = _in_each_draw(problem.inputs.template._variation(), vectors) if variation else []
    return variation, jax.tree.map(np.asarray, drawn)


def _require_years(count: int) -> None:
    require(
        count > 1,
        "the model has no year classes in those years to draw on. Use LognormalRecruitment with an sd.",
    )


class FutureRecruitment(Component):
    """`redraw_from` replaces the estimated year classes from that year of recruitment with new draws too."""

    _: KW_ONLY
    redraw_from: int | None = None

    @abc.abstractmethod
    def _draw(self, basis: Basis, years: range, random: np.random.Generator) -> np.ndarray:
        """Multipliers for these years, shape (draw, year, area or 1)."""


class LognormalRecruitment(FutureRecruitment):
    """exp(e - b sd^2/2), with e normal and AR(1), continuing from the last year class that was estimated.

    By default this is the model's own latest `Deviations`, with their sd, correlation in time and between
    areas, and bias correction b (without its ramp). For year-class strengths `sd` is that of the logs of the
    estimated ones, and for a model with neither it is zero. With an `sd` of your own, b is 1.
    """

    sd: Setting | None = None
    autocorrelation: Setting | None = None

    def _complete(self) -> None:
        require(
            (self.sd or 0) >= 0 and abs(self.autocorrelation or 0) < 1,
            "sd must not be negative, and autocorrelation is between -1 and 1.",
        )

    def _draw(self, basis: Basis, years: range, random: np.random.Generator) -> np.ndarray:
        variation, drawn = _year_classes(basis)
        processes = [
            (variation[index].years[known], known, drawn[index])
            for index, known in latest_classes(variation).items()
        ]
        if not processes:
            nothing = np.zeros((len(basis.vectors), 0, 1))
            constant = _Drawn(nothing, nothing, *np.zeros((4, len(basis.vectors), 1)))
            processes = [(np.zeros(0, dtype=int), np.zeros(0, dtype=bool), constant)]
        multipliers = np.ones((len(basis.vectors), len(years), 1))
        # Sets that overlap each go on, unless one sd is given for the whole.
        for past, known, own in processes if self.sd is None else processes[:1]:
            own = self._settings(
                own._replace(effects=own.effects[:, known]), past >= basis.problem.layout.years[0]
            )
            multipliers = multipliers * _continued(own, past, years, random)
        return multipliers

    def _settings(self, own: _Drawn, in_model: np.ndarray) -> _Drawn:
        """With this sd and autocorrelation in place of the model's. Strengths have no sd until it is measured."""
        strengths = len(in_model) and not own.sd.any()
        if self.sd is not None:
            own = own._replace(sd=0 * own.sd + self.sd, bias_correction=np.ones_like(own.sd))
        elif strengths:
            _require_years(in_model.sum())
            require(
                np.isfinite(own.effects).all(),
                "a year class of zero has no logarithm. Give LognormalRecruitment an sd.",
            )
            own = own._replace(sd=own.effects[:, in_model].std(1, ddof=1))
        if strengths:
            own = own._replace(effects=np.maximum(own.effects, -30) + own.sd[:, None] ** 2 / 2)
        if self.autocorrelation is not None:
            own = own._replace(autocorrelation=0 * own.sd + self.autocorrelation)
        return own


def _continued(own: _Drawn, past: np.ndarray, years: range, random: np.random.Generator) -> np.ndarray:
    """The process run on from the last of the `past` years before `years`, or else from its stationary state."""
    draws, _, areas = own.effects.shape

    def innovations(count: int) -> np.ndarray:
        z = random.normal(size=(count, draws, areas))
        return own.sd * (
            z if areas == 1 else np.asarray(correlate_areas(jnp.asarray(z), own.area_correlation))
        )

    effect, since = innovations(1)[0], years[0] - 1
    if len(earlier := np.flatnonzero(past < years[0])):
        effect, since = own.effects[:, earlier[-1]], past[earlier[-1]]
    effects = []
    for innovation in innovations(years[-1] - since):
        effect = own.autocorrelation * effect + np.sqrt(1 - own.autocorrelation**2) * innovation
        effects.append(effect - own.bias_correction * own.sd**2 / 2)
    return np.exp(np.stack(effects[-len(years) :], 1))


class ResampledRecruitment(FutureRecruitment):
    """Each draw's own estimated multipliers from `first_year` to `last_year`, sampled with replacement.

    A year is drawn whole, so areas keep their differences. If none is estimated, the given ones are used.
    """

    first_year: int | None = None
    last_year: int | None = None

    def _draw(self, basis: Basis, years: range, random: np.random.Generator) -> np.ndarray:
        variation, drawn = _year_classes(basis)
        estimated = {year for each in variation for year in each.years[each._estimated()]}
        first = max(self.first_year or 0, basis.problem.layout.years[0])
        pool = np.array(sorted(estimated or {year for each in variation for year in each.years}), dtype=int)
        pool = pool[(pool >= first) & (pool <= (self.last_year or years[0] - 1))]
        _require_years(len(pool))
        past = np.ones((len(basis.vectors), len(pool), 1))
        for classes, own in zip(variation, drawn, strict=True):
            inside, position = (
                np.isin(pool, classes.years),
                np.clip(pool - classes.first_year, 0, len(classes.years) - 1),
            )
            past = past * np.where(inside[:, None], own.multipliers[:, position], 1.0)
        return np.take_along_axis(
            past, random.integers(len(pool), size=(len(years), len(past))).T[..., None], 1
        )


def future_multipliers(
    recruitment: FutureRecruitment | None, basis: Basis, years: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Those imposed on the model's own years (NaN for none), and those of the years to come; (draw, year, area)."""
    require(
        isinstance(recruitment, FutureRecruitment | None),
        "recruitment must be a LognormalRecruitment or a ResampledRecruitment.",
    )
    recruitment, model_years = recruitment or LognormalRecruitment(), basis.problem.layout.years
    redraw_from = basis.last_year + 1 if recruitment.redraw_from is None else recruitment.redraw_from
    require(
        model_years[0] < redraw_from <= basis.last_year + 1,
        f"redraw_from must be from {model_years[0] + 1} to {basis.last_year + 1}.",
    )
    drawn = recruitment._draw(
        basis, range(redraw_from, basis.last_year + years + 1), np.random.default_rng(seed)
    )
    imposed = np.full((len(drawn), len(model_years), drawn.shape[2]), np.nan)
    imposed[:, redraw_from - model_years[0] : basis.last + 1] = drawn[:, :-years]
    return imposed, drawn[:, -years:]
