"""Peeling back the last years: retrospective patterns and hindcast skill."""

import copy
import dataclasses
import warnings
from collections import OrderedDict

import numpy as np
import pandas as pd

from .._threads import in_threads
from ..errors import InputError, require
from ..inference import Fit
from ..inference.laplace.marginal import Marginal
from ..inference.mode.outdated import current
from ..inference.mode.peeling import peel
from ..model import Problem, problem_of
from ..observations import with_values
from ..state_space import CatchAtAge
from . import weighting
from .refits import attempt, compare
from .series import series


def _last_years(fit: Fit, peels: int) -> list[int]:
    years = problem_of(fit.model).layout.years
    require(
        1 <= peels < len(years) - 1,
        f"a model of {len(years)} years allows from 1 to {max(len(years) - 2, 0)} peels.",
    )
    return [years[-1] - count for count in range(1, peels + 1)]


def retrospective(fit: Fit, peels: int = 5, *, reweight: bool = False, progress: bool = True) -> pd.DataFrame:
    """Fit the model as it would have been with 1 to `peels` fewer years, as a `compare` table.

    Each run is named by its last year, and equals the fit of `model.until(year)`. With `reweight` each
    peel's data weights are tuned again.
    """
    fit = current(fit)
    years = _last_years(fit, peels)

    def one(year: int) -> Fit:
        shorter = peel(fit, year).fit
        return weighting.reweight(shorter, progress=False) if reweight else shorter

    fits = in_threads(lambda year: attempt(lambda: one(year)), years, "Retrospective", progress)
    return compare({years[0] + 1: fit, **dict(zip(years, fits, strict=True))})


def mohns_rho(table: pd.DataFrame) -> pd.Series:
    """Mohn's rho by quantity, from `retrospective`: the mean of (peel - full)/full over converged peels.

    The reference year is each peel's own last year, in which it is compared with the full fit.
    """
    names = ["ssb", "depletion", "biomass", "recruitment", "harvest_rate", "fbar"]
    table = table[(table["area"] == "") & table["name"].isin(names)].dropna(subset="year")
    full = table[table["run"] == table["run"].max()]
    ends = table[(table["run"] == table["year"]) & (table["run"] < table["run"].max()) & table["converged"]]
    pairs = ends.merge(full, on=["name", "year"], suffixes=("", "_full"))
    return (
        (pairs["estimate"] / pairs["estimate_full"] - 1)
        .groupby(pairs["name"], sort=False)
        .mean()
        .rename("mohns_rho")
    )


def _catches_in(problem: Problem) -> list[str]:
    return [name for name, each in problem.model.observations.items() if isinstance(each, CatchAtAge)]


def _with_states_run_on(problem: Problem, vector: np.ndarray, year: int) -> np.ndarray:
    """A peel's parameters, with the states at their mode given the data up to `year`, and the next year's catch."""
    samples = OrderedDict(
        (name, with_values(each, used=each["used"] * (each["year"] <= year + (name in _catches_in(problem)))))
        for name, each in problem.inputs.samples.items()
    )
    known = Problem(problem.model)
    known.inputs = dataclasses.replace(known.inputs, samples=samples)
    found = Marginal(known, known.parameters.random, vector).conditional_mode(vector)
    if found is None:
        raise InputError("the states have no mode with that year's catch.")
    return found


def _all_samples(problem: Problem, year: int) -> Problem:
    """With every sample predicted, but anything solved for (such as q) taken from the data up to `year`."""
    whole = problem_of(problem.model)
    samples = OrderedDict(
        (name, with_values(each, used=each["used"] * (each["year"] <= year)))
        for name, each in whole.inputs.samples.items()
    )
    ahead = copy.copy(whole)
    ahead.inputs = dataclasses.replace(problem.inputs, samples=samples)
    return ahead


def hindcast(fit: Fit, peels: int = 5, *, progress: bool = True) -> pd.DataFrame:
    """Predict each of the last `peels` years from a fit to the data before it, given that year's catch.

    The fit is that of `model.until(year)`, whose last blocks go on. Samples without weight are left out.
    Each data set is reduced to a yearly number: an index, a mean length or age, or total recaptures. A
    state-space model has an index for each age of its surveys. The rows hold
    observation, fleet, measure, year, observed, predicted, naive (the last value seen) and converged.
    """

    def one(year: int) -> pd.DataFrame | None:
        try:
            found = peel(fit, year, standard_errors=False)
            vector = (
                _with_states_run_on(found.problem, found.vector, year)
                if found.problem.has_states
                else found.vector
            )
        except (InputError, np.linalg.LinAlgError, FloatingPointError) as error:
            warnings.warn(f"{year + 1} is left out of the hindcast: {error}", stacklevel=1)
            return None
        table = series(_all_samples(found.problem, year), vector, fitted_only=True).sort_values("year")
        table = table[~table["observation"].isin(_catches_in(found.problem))]
        table["naive"] = table.groupby(["observation", "fleet"])["observed"].shift()
        return table[table["year"] == year + 1].assign(converged=found.fit.converged)

    tables = [
        table for table in in_threads(one, _last_years(fit, peels), "Hindcast", progress) if table is not None
    ]
    require(tables, "none of the peels could be fitted.")
    table = (
        pd.concat(tables).dropna(subset="naive").rename(columns={"expected": "predicted"}).drop(columns="sd")
    )
    return table.sort_values(["observation", "fleet", "year"], ignore_index=True)


def mase(table: pd.DataFrame) -> pd.DataFrame:
    """The mean absolute scaled error of each series in a `hindcast` table; below 1 beats the naive forecast.

    It is mean |observed - predicted| over mean |observed - naive|, on the log scale for an index.
    """
    table = table[table["converged"]]
    values = table[["observed", "predicted", "naive"]]
    values = values.where(table["measure"] != "index", np.log(values.clip(lower=1e-300)), axis=0)
    errors = table.assign(
        model=(values["observed"] - values["predicted"]).abs(),
        naive=(values["observed"] - values["naive"]).abs(),
    )
    sums = errors.groupby(["observation", "fleet"], as_index=False).agg(
        years=("year", "size"), model=("model", "sum"), naive=("naive", "sum")
    )
    return sums.assign(mase=sums["model"] / sums["naive"]).drop(columns=["model", "naive"])
