"""Data sets reduced to yearly series, for plots, weighting and hindcasts."""

import numpy as np
import pandas as pd

from ..model import Problem
from ..observations import Samples, Tags
from ..state_space import LogObservation
from .residuals import moments


def cell_axis(samples: Samples) -> str | None:
    """The label, age, length or weight, that runs across the cells of a sample."""
    across = [
        axis
        for axis in ("age", "length_cm", "weight_kg")
        if np.ndim(samples.labels.get(axis, 0)) == 2 and samples.labels[axis].shape[1] > 1
    ]
    return across[0] if across else None


def series(problem: Problem, vector: np.ndarray, fitted_only: bool = False) -> pd.DataFrame:
    """Each data set as one number a sample or year: an index, a mean length or age, or total recaptures.

    The columns are observation, fleet, measure, year, observed, expected and the sd of the observed.
    `fitted_only` leaves out the samples that have no weight.
    """
    found, tables = moments(problem, vector), []
    for name, observation in problem.model.observations.items():
        distribution, observed, mean, variance = found[name]
        samples = problem.samples[name]
        table = problem.cells(name, observed=observed, expected=mean, variance=variance)
        table = table[problem.fitted(name, vector)[table["sample"]]] if fitted_only else table
        if "year" not in table or table.empty:
            continue
        measure = cell_axis(samples)
        keys = [key for key in ("fleet", "year") if key in table]
        if isinstance(observation, LogObservation):
            table, measure = _by_age_from_logs(table), "index"
        elif isinstance(observation, Tags) or (measure is None and observed.ndim == 1):
            grouped = table.groupby(keys, as_index=False)
            table = grouped[["observed", "expected", "variance"]].sum()
            if observed.ndim == 1:
                size = grouped.size()["size"]
                table = table.assign(
                    observed=table["observed"] / size,
                    expected=table["expected"] / size,
                    variance=table["variance"] / size**2,
                )
            measure = "recaptures" if isinstance(observation, Tags) else "index"
        elif measure:
            table = _mean_of(
                table,
                measure,
                keys,
                np.asarray(getattr(distribution, "inflation", np.full(len(observed), np.nan))),
            )
        else:
            continue
        tables.append(
            table.assign(
                observation=name, fleet=table.get("fleet", ""), measure=measure, sd=np.sqrt(table["variance"])
            )
        )
    columns = ["observation", "fleet", "measure", "year", "observed", "expected", "sd"]
    return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)


def _by_age_from_logs(table: pd.DataFrame) -> pd.DataFrame:
    """Each age is a series, in the place of a fleet."""
    table = table.sort_values("age", kind="stable") if "age" in table else table
    return table.assign(
        fleet="age " + table["age"].astype(str) if "age" in table else "",
        observed=np.exp(table["observed"]),
        expected=np.exp(table["expected"]),
        variance=table["variance"] * np.exp(2 * table["expected"]),
    )


def _mean_of(table: pd.DataFrame, measure: str, keys: list[str], inflation: np.ndarray) -> pd.DataFrame:
    """Observed and expected means over the samples that share `keys`, with the variance of the observed one."""
    values = table[measure].to_numpy(dtype=float)
    edges = np.unique(values)
    if measure != "age" and len(edges) > 1:
        values = (
            values + (np.append(np.diff(edges), edges[-1] - edges[-2]) / 2)[np.searchsorted(edges, values)]
        )
    sums = table.assign(
        seen=table["observed"] * values,
        first=table["expected"] * values,
        second=table["expected"] * values**2,
    )
    sums = sums.groupby(["sample", *keys], as_index=False)[
        ["observed", "expected", "seen", "first", "second"]
    ].sum()
    sums["variance"] = (sums["second"] - sums["first"] ** 2 / sums["expected"]) * inflation[sums["sample"]]
    sums = sums.groupby(keys, as_index=False).sum(min_count=1)
    return sums.assign(
        observed=sums["seen"] / sums["observed"],
        expected=sums["first"] / sums["expected"],
        variance=sums["variance"] / sums["expected"] ** 2,
    )
