"""Start values from the data, for the estimates that were left at a placeholder: states at 0, and scales at 1."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ..model import Problem
from ..parameters import Real, start_of
from ..parameters.yearly import amounts_in
from .cohort_analysis import cohort_analysis
from .observations import AggregateIndex, CatchAtAge, SurveyAtAge

if TYPE_CHECKING:
    from .model import StateSpaceModel

_CATCHABILITY = re.compile(r"observations\.(.+)\.catchability(?:\.(\d+))?(?:\.base)?(\.log)?")


def _typical(value: Real, ages: range) -> Float[np.ndarray, " age"]:
    level, table = start_of(value), getattr(value, "table", None)
    if table is not None and table.has("age").all():
        amounts = amounts_in(table)
        level = (
            level
            * np.array([amounts[table["age"] == age].mean() for age in ages])
            / (np.median(amounts) or 1)
        )
    return np.broadcast_to(level if level.shape == (len(ages),) else np.median(level), len(ages))


def _logs(problem: Problem, name: str) -> Float[np.ndarray, "year cell"]:
    """An observation over all the model's years and ages, and NaN where it has no value."""
    samples, layout = problem.samples[name], problem.layout
    has_ages = "age" in samples.labels
    logs = np.full((len(layout.years), len(layout.ages) if has_ages else 1), np.nan)
    cells = np.array(samples["ages"]) - layout.ages[0] * has_ages
    logs[np.ix_(samples["year"] - layout.years[0], cells)] = np.where(
        samples.shown, samples["observed"], np.nan
    )
    return logs


class _RoughStock:
    def __init__(self, model: "StateSpaceModel", problem: Problem) -> None:
        self.model, self.problem, ages = model, problem, problem.layout.ages
        catches = [
            _logs(problem, name) for name, each in model.observations.items() if isinstance(each, CatchAtAge)
        ]
        none = np.full((len(problem.layout.years), len(ages)), np.nan)
        self.log_n, self.log_f = cohort_analysis(
            next(iter(catches), none), _typical(model.natural_mortality, ages)
        )
        self.weight = _typical(model.stock_weight, ages) + 1e-100
        self.ssb = np.exp(self.log_n) @ (self.weight * _typical(model.maturity, ages).clip(0.1))

    def _log_totals(self, measure: str) -> Float[np.ndarray, " year"]:
        numbers, f = np.exp(self.log_n), np.exp(self.log_f)
        totals = {
            "ssb": self.ssb,
            "numbers": numbers.sum(1),
            "fbar": f.mean(1),
            "catch": numbers * f @ self.weight,
        }
        return np.log(totals.get(measure, numbers @ self.weight))

    def log_catchability(self, name: str, age: str | None) -> float:
        observation, logs = self.model.observations[name], _logs(self.problem, name)
        if isinstance(observation, AggregateIndex):
            gaps = logs[:, 0] - self._log_totals(observation.measure)
        else:
            z = np.exp(self.log_f) + _typical(self.model.natural_mortality, self.problem.layout.ages)
            gaps = (logs - self.log_n + start_of(getattr(observation, "time", 0.0)) * z)[
                :, int(age) - self.model.min_age if age else slice(None)
            ]
        return float(np.nanmean(gaps)) if np.isfinite(gaps).any() else 0.0


def starts_from_data(model: "StateSpaceModel", problem: Problem) -> Mapping[str, np.ndarray]:
    """By the name of each estimate."""
    stock, parameters = _RoughStock(model, problem), problem.parameters
    log_f = stock.log_f[:, np.array(model.fishing._youngest(problem.layout.ages)) - model.min_age]
    states = {
        "log_n": stock.log_n,
        "log_f": log_f,
        "initial_log_n": stock.log_n[0],
        "initial_log_f": log_f[0],
    }
    recruits, ssb = np.exp(stock.log_n[:, 0].mean()), np.median(stock.ssb)
    scales = {
        "recruitment.level": recruits,
        "recruitment.slope": 1.5 * recruits / ssb,
        "recruitment.ssb_scale": ssb,
    }
    starts = {}
    for path, name in parameters.paths.items():
        start, found = parameters.estimates[name].start, _CATCHABILITY.fullmatch(path)
        if path in states and not start.any() and start.shape == states[path].shape:
            starts[name] = states[path]
        elif (scale := scales.get(re.sub(r"\.\d+$", "", path))) and (start == 1).all():
            starts[name] = np.full(start.shape, scale)
        elif found and isinstance(model.observations.get(found[1]), SurveyAtAge | AggregateIndex):
            is_log, log_q = bool(found[3]), stock.log_catchability(found[1], found[2])
            if (start == (0 if is_log else 1)).all():
                starts[name] = np.full(start.shape, log_q if is_log else np.exp(log_q))
    return starts
