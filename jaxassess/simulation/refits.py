"""A closed loop's replicates under a procedure that fits a model at each assessment."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import jax
import numpy as np

from ..advice import FalklandsRule
from ..advice.basis import Basis
from ..advice.recruits import FutureRecruitment
from ..advice.rules import CatchRule
from ..arrays import Array
from ..biology import YearClasses
from ..biology.variation import moved_on, moving_years
from ..dynamics.account import retained_by_year
from ..errors import InputError, require
from ..inference import Fit
from ..inference.mode.peeling import fit_shorter
from ..model import Model, problem_of, variation_of, with_variation
from ..model.base import with_year_classes_of
from ..model.compiled.program import Inputs
from ..model.penalties import penalty_moved_on
from ..observations import with_values
from .design import with_catch, with_data_of
from .operating import NEVER, History, Loop, Replicate, begin, finish, impose, observe

Returned = TypeVar("Returned")


def with_later_year_classes(model: Model, today: Model, years: int) -> Model:
    """`model` with the year classes, and their penalties, that `today`'s assessment would have so many years later."""
    layout, last_estimates = problem_of(today).layout, {}
    variation: list[YearClasses] = []
    for stock in layout.stocks or ("",):
        own = variation_of(today, stock)
        variation += moved_on(own, years, layout.years[0])
        if estimated := moving_years(own, layout.years[0]):
            last_estimates[stock] = max(estimated)
    moved = {name: penalty_moved_on(each, years, last_estimates) for name, each in today.penalties.items()}
    penalties = {
        **model.penalties,
        **{name: each for name, each in moved.items() if each is not today.penalties[name]},
    }
    return with_variation(with_year_classes_of(model, today), tuple(variation), penalties=penalties)


def _retained(inputs: Inputs, vector: Array) -> Array:
    return retained_by_year(inputs.run(vector)[1])


def _as_assessed(basis: Basis, replicate: Replicate, history: History) -> np.ndarray:
    """By fleet, the removals that the assessors count for a tonne landed over the true ones, in the latest year."""
    true = history.retained_share[basis.last]
    assessed = np.ones_like(true)
    if basis.problem.layout.discarding:
        assessed = np.asarray(basis.problem.call(_retained, basis.vectors[0]))[basis.last]
    lands = (true > 0) & (assessed > 0)  # A bycatch fleet's limit is on its removals.
    discarding = np.divide(true, assessed, out=np.ones_like(true), where=lands)
    return basis.removals_per_tonne_reported[-1] / replicate.removals_per_tonne_reported * discarding


@dataclasses.dataclass
class Refits:
    """Where masks allow, every assessment uses the one compiled objective of `estimator`.

    Attributes:
        operating: The truth, run on through all the loop's years.
        today: The assessment as it is now.
        estimator: That assessment run on likewise.
    """

    loop: Loop
    replicates: Replicate
    assessments: np.ndarray
    operating: Model
    today: Model
    estimator: Model
    rule: CatchRule
    recruitment: FutureRecruitment | None
    draws: int
    seed: int

    def __call__(self, indices: Sequence[int]) -> list[dict[str, list]]:
        return [
            self._one(jax.tree.map(lambda values, index=index: values[index], self.replicates))
            for index in indices
        ]

    def _one(self, replicate: Replicate) -> dict[str, list]:
        def call(function: Callable[..., Returned], *arguments: object) -> Returned:
            arguments = jax.tree.map(np.asarray, (self.loop, replicate, *arguments))
            compiled = problem_of(self.operating).program.compile(function, function, *arguments)
            return jax.tree.map(np.asarray, compiled(*arguments))

        history, failures, previous = call(begin), [], None
        for year in self.assessments:
            history = call(observe, history, year)
            advised = history.limits[year - 1]
            try:
                basis = self._assess(history, replicate, int(year), previous)
                advised, previous = (
                    self._advise(basis, _as_assessed(basis, replicate, history), float(advised), previous),
                    basis,
                )
            except (InputError, np.linalg.LinAlgError) as error:
                failures.append(str(error))
            history = call(impose, history, year, float(advised))
        return {"series": call(finish, history).tolist(), "failures": failures}

    def _assess(self, history: History, replicate: Replicate, year: int, previous: Basis | None) -> Basis:
        """The fit to the data that have arrived by the year at position `year`, carried up to that year."""
        whole, years = self._with_data(history, replicate, year), problem_of(self.estimator).layout.years
        data_year = years[0] + year - int(self.loop.lag)
        later = data_year - problem_of(self.today).layout.years[-1]
        if later < 0:
            shorter = self.today.until(data_year)
        else:
            shorter = with_later_year_classes(whole.until(data_year), self.today, later)
        start = cast(Fit, previous.assessment) if previous else None
        peel = fit_shorter(whole, shorter, start, stated_from=years[int(self.loop.first)])
        require(peel.fit.converged, peel.fit.verdict)
        return Basis.ahead(peel, years[year] - 1, self.draws)

    def _landings(self, history: History, replicate: Replicate, year: int) -> np.ndarray:
        """Landed catch by (year, fleet), as the assessors know it. Until it is reported, they assume the limit."""
        loop, position = self.loop, np.arange(len(history.limits))[:, None]
        assumed = (loop.fixed + history.limits[:, None] * loop.split) / replicate.removals_per_tonne_reported
        assumed = assumed * history.recorded_share[int(history.revealed)]
        catch = np.where(position <= history.revealed, history.recorded, assumed)
        # Later catches are placeholders that keep the fleets fishing, so that the shapes stay.
        catch = np.where(position < year, catch, loop.split + loop.fixed)
        return np.where(position < loop.first, problem_of(self.estimator).inputs.history.catch, catch)

    def _with_data(self, history: History, replicate: Replicate, year: int) -> Model:
        problem, observations, drawn = problem_of(self.operating), dict(self.operating.observations), {}
        for name, values in history.observed.items():
            cell_year = self.loop.labels[name]["year"]
            if not ((cell_year >= self.loop.first) & (cell_year != NEVER)).any():
                continue
            drawn[name] = values
            if "releases" in self.loop.labels[name]:
                seen = np.where(cell_year <= history.revealed, values, 0)
                # Tags not yet recaptured have, so far, never been seen.
                drawn[name] = np.where(cell_year == NEVER, (values - seen).sum(1, keepdims=True), seen)
            samples = with_values(problem.samples[name], **history.sizes[name])
            observations[name] = observations[name].with_observed(samples, np.asarray(drawn[name]))
        simulated = replace(self.operating, observations=observations)
        estimator = with_data_of(self.estimator, self.operating, simulated, drawn)
        return with_catch(
            self.estimator, self._landings(history, replicate, year), observations=estimator.observations
        )

    def _advise(self, basis: Basis, as_assessed: np.ndarray, current: float, previous: Basis | None) -> float:
        """The true removals that follow. It is landings that are set, and the assessors' shares may be wrong."""
        loop, rule, extra = self.loop, self.rule, {}
        assessed_share = float(loop.split @ as_assessed)
        split = basis.named(as_assessed * np.asarray(loop.split) / assessed_share)
        if isinstance(rule, FalklandsRule):
            rule, extra = replace(rule, current_catch=current * assessed_share), {"previous": previous}
        recruitment, later = self.recruitment, basis.last_year - problem_of(self.today).layout.years[-1]
        if recruitment is not None and recruitment.redraw_from is not None:
            recruitment = replace(recruitment, redraw_from=recruitment.redraw_from + later)
        fixed = basis.named(as_assessed * np.asarray(loop.fixed))
        # A basis stands in for the fit, carried up to this year. `project` and the rules take either.
        advice = rule.catch_limit(
            cast(Fit, basis),
            split,
            fixed=fixed,
            recruitment=recruitment,
            draws=self.draws,
            seed=self.seed,
            **extra,
        )
        return sum(advice.by_fleet.get(fleet, 0.0) for fleet in split) / assessed_share
