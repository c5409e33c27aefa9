"""Where a model misses its data by more than chance allows: totals in one place, and runs of residuals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpyro import distributions as dist

from ..distributions import CountDistribution, DataDistribution, RobustBinomial
from ..distributions.negative_binomial import NegativeBinomialCounts
from ..model import Problem
from .residuals import moments

_COUNTS = (CountDistribution, RobustBinomial, NegativeBinomialCounts, dist.Poisson, dist.GammaPoisson)
# The labels by which cells are added up, within each fleet. A data set is summed by those that it has.
_GROUPINGS = (
    ("year",),
    ("area",),
    ("year", "area"),
    ("release_year",),
    ("group",),
    ("years_at_liberty",),
    ("release_area", "area"),
    ("cohort",),
    ("age",),
    ("length_cm",),
)
_WORDS = {
    "year": "in {}",
    "area": "in area {}",
    "release_year": "from the releases of {}",
    "group": "from tag group {}",
    "years_at_liberty": "in year {} at liberty",
    "release_area": "from releases in {}",
    "cohort": "from the cohort of {}",
    "age": "at age {}",
    "length_cm": "at {} cm",
    "fleet": "for {}",
}
_FEWEST_EXPECTED = 5  # With fewer recaptures in a year, a residual is usually negative.
_SHORTEST_SERIES = 8
PLACE_COLUMNS = ["observation", "place", "finding", "p_value"]


class Run(NamedTuple):
    """The longest run of residuals of one sign, in the series that has the fewest runs for its length."""

    place: str
    p_value: float


def _is_counted(distribution: DataDistribution) -> bool:
    is_masked = isinstance(distribution, dist.MaskedDistribution)
    return isinstance(getattr(distribution, "base_dist", None) if is_masked else distribution, _COUNTS)


def chance_of_total(
    observed: Float[np.ndarray, " place"],
    expected: Float[np.ndarray, " place"],
    variance: Float[np.ndarray, " place"],
) -> Float[np.ndarray, " place"]:
    """Twice the chance of a count as far out: negative binomial with these moments, or Poisson if that is wider.

    The incomplete beta and gamma functions carry those tails over to fractional counts.
    """
    from scipy.special import betainc, gammainc, gammaincc

    mean = np.maximum(expected, 1e-300)
    excess = np.maximum(variance / mean - 1, 0)
    size, is_poisson = mean / np.maximum(excess, 1e-6), excess < 1e-6
    some = np.maximum(observed, 1e-300)
    at_most = np.where(
        is_poisson, gammaincc(observed + 1, mean), betainc(size, observed + 1, 1 / (1 + excess))
    )
    at_least = np.where(is_poisson, gammainc(some, mean), betainc(some, size, excess / (1 + excess)))
    return np.minimum(2 * np.minimum(at_most, np.where(observed > 0, at_least, 1.0)), 1.0)


def _with_cohorts(cells: pd.DataFrame) -> pd.DataFrame:
    if {"year", "release_year"} <= set(cells):
        return cells.assign(years_at_liberty=cells["year"] - cells["release_year"])
    if {"year", "age"} <= set(cells) and pd.api.types.is_numeric_dtype(cells["age"]):
        # The oldest age may hold many cohorts.
        return cells.assign(cohort=(cells["year"] - cells["age"]).where(cells["age"] < cells["age"].max()))
    return cells


def _in_words(labels: dict[str, object]) -> str:
    return " ".join(
        _WORDS[name].format(f"{value:g}" if isinstance(value, float) else value)
        for name, value in labels.items()
    )


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def _totals(cells: pd.DataFrame, is_counted: bool) -> Iterator[pd.DataFrame]:
    from scipy.special import ndtr

    cells = _with_cohorts(cells if is_counted else cells.dropna(subset="quantile"))
    cells = cells.assign(variance=cells["sd"] ** 2, values=1)
    telling = {name for name in _WORDS if name in cells and cells[name].nunique() > 1}
    for grouping in (each for each in ((), *_GROUPINGS) if set(each) <= telling):
        keys = [*grouping, *{"fleet"} & telling]
        sums = cells.groupby(keys or np.zeros(len(cells)))[
            ["observed", "expected", "variance", "quantile", "values"]
        ].sum()
        if is_counted and np.allclose(sums["observed"], sums["expected"]):
            continue  # These totals are given, as a sample's size is.
        if is_counted:
            chance = chance_of_total(*sums[["observed", "expected", "variance"]].to_numpy(dtype=float).T)
            findings = [
                f"{_rounded(seen)} observed against {_rounded(due)} expected"
                for seen, due in zip(sums["observed"], sums["expected"], strict=True)
            ]
        else:
            chance = 2 * ndtr(-abs(sums["quantile"]) / np.sqrt(sums["values"])).to_numpy()
            findings = [
                f"a mean residual of {total / count:+.1f} over {count} values"
                if count > 1
                else f"a residual of {total:+.1f}"
                for total, count in zip(sums["quantile"], sums["values"], strict=True)
            ]
        labels = sums.index.to_frame().to_dict("records") if keys else []
        places = [_in_words({str(key): value for key, value in each.items()}) for each in labels]
        yield pd.DataFrame(
            {"place": places or ["in the set as a whole"], "finding": findings, "p_value": chance}
        )


def fitted_cells(problem: Problem, vector: np.ndarray, residuals: pd.DataFrame, name: str) -> pd.DataFrame:
    """One data set's rows of `residuals`, without the samples that have no weight."""
    cells = residuals[residuals["observation"] == name]
    cells = cells[problem.fitted(name, vector)[cells["sample"].to_numpy(dtype=int)]]
    return cells.drop(columns=[each for each in _WORDS if each in cells and cells[each].isna().all()])


def worst_places(problem: Problem, vector: np.ndarray, residuals: pd.DataFrame) -> pd.DataFrame:
    """Each data set's totals by year, area, cohort and so on, with the least likely first.

    Counts are added up, which shows a shortage that is spread over many sparse cells. Other data have the mean of
    their one-step-ahead residuals. `p_value` is multiplied by the number of places in the data set (Bonferroni).
    """
    found, tables = moments(problem, vector), []
    for name in problem.model.observations:
        cells = fitted_cells(problem, vector, residuals, name)
        if totals := [each for each in _totals(cells, _is_counted(found[name][0])) if len(cells)]:
            table = pd.concat(totals).dropna(subset="p_value").sort_values("p_value", kind="stable")
            tables.append(
                table.assign(observation=name, p_value=np.minimum(table["p_value"] * len(table), 1))
            )
    return (
        pd.concat(tables, ignore_index=True)[PLACE_COLUMNS] if tables else pd.DataFrame(columns=PLACE_COLUMNS)
    )


def chance_of_so_few_runs(is_above: Bool[np.ndarray, " year"]) -> float:
    """The exact one-sided test of Wald and Wolfowitz. Residuals all of one sign have the chance of that."""
    from math import comb

    above, below = int(is_above.sum()), int((~is_above).sum())
    if not above or not below:
        return 0.5 ** (above + below - 1)

    def orders_with(runs: int) -> int:
        more, fewer = (runs + 1) // 2 - 1, runs // 2 - 1
        return comb(above - 1, more) * comb(below - 1, fewer) + comb(above - 1, fewer) * comb(below - 1, more)

    runs = 1 + int((is_above[1:] != is_above[:-1]).sum())
    return sum(map(orders_with, range(2, runs + 1))) / comb(above + below, above)


def worst_run(series: pd.DataFrame) -> Run | None:
    """From one data set's yearly `series`, by fleet. The chance is multiplied by the number of those tested."""
    series = series[(series["measure"] != "recaptures") | (series["expected"] >= _FEWEST_EXPECTED)]
    series = series[abs(series["observed"] - series["expected"]) > 1e-9 * abs(series["expected"])]
    runs = []
    for fleet, own in series.sort_values("year").groupby("fleet", sort=False):
        if len(own) < _SHORTEST_SERIES:
            continue
        is_above = (own["observed"] > own["expected"]).to_numpy()
        longest = max(np.split(np.arange(len(own)), np.flatnonzero(np.diff(is_above)) + 1), key=len)
        first, last = own["year"].to_numpy(dtype=int)[longest[[0, -1]]]
        what = {"age": "mean age", "length_cm": "mean length", "weight_kg": "mean weight"}.get(
            own["measure"].iloc[0], "data"
        )
        place = (
            f"the {what}{f' of {fleet}' * bool(fleet)} lie{'s' * (what != 'data')} "
            f"{'above' if is_above[longest[0]] else 'below'} the fit {len(longest)} times running, {first}-{last}"
        )
        runs.append(Run(place, chance_of_so_few_runs(is_above)))
    worst = min(runs, key=lambda run: run.p_value, default=None)
    return worst and worst._replace(p_value=min(worst.p_value * len(runs), 1.0))
