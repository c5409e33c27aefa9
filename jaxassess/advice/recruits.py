"""Recruitment in projections, as multipliers of the stock-recruit curve."""

import abc
from collections.abc import Iterable
from dataclasses import KW_ONLY, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from ..biology import Deviations, YearClasses
from ..biology.deviations import correlate_areas
from ..biology.variation import continuing, known_years
from ..errors import require
from ..model import variation_of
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
def _in_each_draw(variation: tuple[YearClasses, ...], vectors: Array) -> list[_Drawn]:
    def describe(classes: YearClasses) -> tuple[Array, ...]:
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
    variation = variation_of(problem.model, basis.stock)
    drawn = _in_each_draw(variation_of(problem.inputs.template, basis.stock), vectors) if variation else []
    return variation, jax.tree.map(np.asarray, drawn)


def _require_years(count: int) -> None:
    require(
        count > 1,
        "the model has no year classes in those years to draw on. Use LognormalRecruitment with an sd.",
    )


class FutureRecruitment(Component):
    """`redraw_from` replaces the estimated year classes from that year of recruitment with new draws too.

    A subclass provides:
        _draw: The multipliers of the years to come.
    """

    _: KW_ONLY
    redraw_from: int | None = None

    @abc.abstractmethod
    def _draw(self, basis: Basis, first: int, years: int, random: np.random.Generator) -> np.ndarray:
        """Multipliers from the year at position `first`, shape (draw, year) or (draw, year, area)."""

    def _notes(self, basis: Basis) -> list[str]:
        """Warnings about what the draws assume."""
        return []


class LognormalRecruitment(FutureRecruitment):
    """exp(e - b sd^2/2), with e normal and AR(1), continuing from the last year class that was estimated.

    By default this is the model's own latest `Deviations`, with their sd, correlation in time and between
    areas, and bias correction b (without its ramp). Sets that run side by side each go on. For year-class
    strengths `sd` is that of the logs of all the estimated year classes, and for a model with neither it is
    zero. With an `sd` of your own, b is 1.
    """

    sd: Setting | None = None
    autocorrelation: Setting | None = None

    def _complete(self) -> None:
        require(
            (self.sd or 0) >= 0 and abs(self.autocorrelation or 0) < 1,
            "sd must not be negative, and autocorrelation is between -1 and 1.",
        )

    def _draw(self, basis: Basis, first: int, years: int, random: np.random.Generator) -> np.ndarray:
        first_year, processes = basis.problem.layout.years[0] + first, self._processes(basis)
        multipliers = np.ones((len(basis.vectors), years, 1))
        # An sd that is given is for the whole.
        for past, process in processes if self.sd is None else processes[:1]:
            if self.autocorrelation is not None:
                process = process._replace(autocorrelation=np.full(process.sd.shape, self.autocorrelation))
            multipliers = multipliers * _continued(
                process, past, range(first_year, first_year + years), random
            )
        return multipliers

    def _notes(self, basis: Basis) -> list[str]:
        variation, first_year = (
            variation_of(basis.assessed[0].model, basis.stock),
            basis.problem.layout.years[0],
        )
        known, going_on = known_years(variation, first_year), continuing(variation, first_year)
        # Strengths alone are pooled, so none of them is left out.
        pooled = not any(isinstance(variation[index], Deviations) for index in known)
        if self.sd is not None or pooled or len(known) == len(going_on):
            return []

        def spans(indices: Iterable[int]) -> str:
            return " and ".join(
                f"{variation[i].first_year}-{variation[i].last_year}" for i in sorted(indices)
            )

        return [
            f"Future recruitment continues the year classes of {spans(going_on)}, and not those of "
            f"{spans(known.keys() - set(going_on))}. If it should vary otherwise, give LognormalRecruitment an sd."
        ]

    def _processes(self, basis: Basis) -> list[tuple[np.ndarray, _Drawn]]:
        """Each process that goes on: the years in which it is known, and its effects then."""
        variation, drawn = _year_classes(basis)
        first_year = basis.problem.layout.years[0]
        known, going_on = known_years(variation, first_year), continuing(variation, first_year)
        deviations = [index for index in going_on if isinstance(variation[index], Deviations)]
        processes = []
        for index in deviations:
            own = drawn[index]._replace(effects=drawn[index].effects[:, known[index]])
            if self.sd is not None:
                own = own._replace(sd=np.full(own.sd.shape, self.sd), bias_correction=np.ones(own.sd.shape))
            processes.append((variation[index].years[known[index]], own))
        if deviations and deviations == going_on:
            return processes
        others = [
            (variation[index].years[years], drawn[index].multipliers[:, years])
            for index, years in known.items()
            if index not in deviations
        ]
        return [*processes, self._measured(others, len(basis.vectors), first_year)]

    def _measured(
        self, sets: list[tuple[np.ndarray, np.ndarray]], draws: int, first_year: int
    ) -> tuple[np.ndarray, _Drawn]:
        """One process for sets of (years, multipliers) that state no sd."""
        past = np.array(sorted({year for years, _ in sets for year in years}), dtype=int)
        strengths = np.ones((draws, len(past), 1))
        for years, multipliers in sets:
            strengths[:, np.searchsorted(past, years)] *= multipliers.mean(2, keepdims=True)
        logs, sd = np.log(np.maximum(strengths, 1e-13)), np.full((draws, 1), float(self.sd or 0))
        if sets and self.sd is None:
            _require_years(len(past[past >= first_year]))
            require(
                strengths.all(), "a year class of zero has no logarithm. Give LognormalRecruitment an sd."
            )
            sd = logs[:, past >= first_year].std(1, ddof=1)
        zero = np.zeros_like(sd)
        return past, _Drawn(strengths, logs + sd[:, None] ** 2 / 2, sd, zero, zero, bias_correction=zero + 1)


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

    def _pool(self, variation: tuple[YearClasses, ...], model_years: range) -> np.ndarray:
        """The years that may be drawn, if they lie from `first_year` to `last_year`."""
        known = known_years(variation, model_years[0])
        return np.array(
            sorted({year for index in known for year in variation[index].years[known[index]]}), int
        )

    def _draw(self, basis: Basis, first: int, years: int, random: np.random.Generator) -> np.ndarray:
        (variation, drawn), start = _year_classes(basis), basis.problem.layout.years[0]
        pool = self._pool(variation, basis.problem.layout.years)
        pool = pool[
            (pool >= max(self.first_year or 0, start)) & (pool <= (self.last_year or start + first - 1))
        ]
        _require_years(len(pool))
        past = np.ones((len(basis.vectors), len(pool), 1))
        for classes, own in zip(variation, drawn, strict=True):
            inside, position = (
                np.isin(pool, classes.years),
                np.clip(pool - classes.first_year, 0, len(classes.years) - 1),
            )
            past = past * np.where(inside[:, None], own.multipliers[:, position], 1.0)
        return np.take_along_axis(past, random.integers(len(pool), size=(years, len(past))).T[..., None], 1)


def _each_process(basis: Basis) -> list[Basis]:
    """One for each stock, or for each set of stocks that share their year classes."""
    return [replace(basis, stock=name) for name in basis.problem.layout.leading_stocks]


def recruitment_notes(recruitment: FutureRecruitment | None, basis: Basis) -> list[str]:
    process = recruitment or LognormalRecruitment()
    notes = [note for own in _each_process(basis) for note in process._notes(own)]
    varied = [own for own in _each_process(basis) if variation_of(own.assessed[0].model, own.stock)]
    if len(varied) > 1 or (len(_each_process(basis)) > 1 and getattr(process, "sd", None)):
        notes.append(
            "The stocks' future recruitment is drawn independently. If their year classes go together, this "
            "understates the risk; give them the same `deviations`, with one name for their values."
        )
    return notes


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
    first, count = redraw_from - model_years[0], basis.last_year + 1 - redraw_from + years
    random, areas = np.random.default_rng(seed), np.ones(len(basis.problem.layout.areas))
    by_leader = {
        own.stock: np.atleast_3d(recruitment._draw(own, first, count, random)) for own in _each_process(basis)
    }
    if len(leaders := basis.problem.layout.year_class_leaders) > 1:  # Each area of each stock in turn.
        drawn = np.concatenate([by_leader[leader] * areas for leader in leaders], 2)
    else:
        (drawn,) = by_leader.values()
    imposed = np.full((len(drawn), len(model_years), drawn.shape[2]), np.nan)
    imposed[:, first : basis.last + 1] = drawn[:, :-years]
    return imposed, drawn[:, -years:]
