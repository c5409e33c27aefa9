"""Where a model misses its data by more than chance allows: totals in one place, and runs of residuals."""

from collections.abc import Iterator, Mapping
from math import comb, erfc, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpyro import distributions as dist

from ..distributions import CountDistribution, DataDistribution, RobustBinomial
from ..distributions.negative_binomial import NegativeBinomialCounts
from ..model import Problem
from ..observations import Tags
from .residuals import moments
from .series import series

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
    ("sex",),
    ("age", "sex"),
    ("length_cm", "sex"),
    ("release_length_cm",),
    ("release_age",),
    ("release_fleet",),
    ("day",),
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
    "sex": "among {} fish",
    "release_length_cm": "from releases at {} cm",
    "release_age": "from releases at age {}",
    "release_fleet": "from releases by {}",
    "day": "on day {}",
    "fleet": "for {}",
}
_MEANS = {"age": "mean age", "length_cm": "mean length", "weight_kg": "mean weight"}
_WIDEST_CV = 0.5  # Of a year's recaptures, beyond the Poisson's.
_FEWEST_EXPECTED = 5  # With fewer recaptures in a year, a residual is usually negative.
_SHORTEST_SERIES = 8


class Place(NamedTuple):
    place: str
    finding: str
    p_value: float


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


def _in_words(labels: Mapping[str, object]) -> str:
    words = (
        _WORDS[name].format(
            f"{value:g}" if isinstance(value, float) else "(not known)" if value == "" else value
        )
        for name, value in labels.items()
    )
    return " ".join(words) or "in the set as a whole"


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def _against(observed: float, expected: float) -> str:
    return f"{_rounded(observed)} observed against {_rounded(expected)} expected"


def _sums(cells: pd.DataFrame) -> Iterator[tuple[list[str], pd.DataFrame]]:
    """For each grouping that the cells have: its places in words, and their sums."""
    cells = _with_cohorts(cells).assign(variance=cells["sd"] ** 2, values=1)
    telling = {name for name in _WORDS if name in cells and cells[name].nunique() > 1}
    added = ["observed", "expected", "variance", "quantile", "values"]
    for grouping in (each for each in ((), *_GROUPINGS) if set(each) <= telling):
        if keys := [*grouping, "fleet"] if "fleet" in telling else list(grouping):
            sums = cells.groupby(keys)[added].sum()
            yield (
                [_in_words(dict(zip(keys, each, strict=True))) for each in sums.index.to_frame().values],
                sums,
            )
        else:
            yield [_in_words({})], cells[added].sum().to_frame().T


def _counts_by_place(cells: pd.DataFrame) -> Iterator[Place]:
    for places, sums in _sums(cells):
        observed, expected, variance = sums[["observed", "expected", "variance"]].to_numpy(dtype=float).T
        if not np.allclose(observed, expected):  # Otherwise they are given, as a sample's size is.
            findings = map(_against, observed, expected)
            yield from map(Place, places, findings, chance_of_total(observed, expected, variance))


def _residuals_by_place(cells: pd.DataFrame) -> Iterator[Place]:
    for places, sums in _sums(cells):
        for place, total, count in zip(places, sums["quantile"], sums["values"], strict=True):
            finding = f"a mean residual of {total / count:+.1f} over {count:.0f} values"
            yield Place(
                place,
                finding if count > 1 else f"a residual of {total:+.1f}",
                _normal_chance(total / count**0.5),
            )


def _yearly_means(yearly: pd.DataFrame) -> Iterator[Place]:
    """A composition's total in a year is given, so a year is judged by its mean."""
    for row in yearly[yearly["sd"] > 0].to_dict("records"):
        place = _in_words({"year": row["year"]} | ({"fleet": row["fleet"]} if row["fleet"] else {}))
        finding = (
            f"a {_MEANS[row['measure']]} of {row['observed']:.3g} against {row['expected']:.3g} expected"
        )
        yield Place(place, finding, _normal_chance((row["observed"] - row["expected"]) / row["sd"]))


def _yearly_shapes(cells: pd.DataFrame) -> Iterator[Place]:
    """A composition can have the right mean and the wrong shape. Its squared residuals sum to a chi-squared."""
    from scipy.special import chdtrc

    keys = [key for key in ("year", "fleet") if key in cells]
    for labels, own in cells.dropna(subset="quantile").groupby(keys)["quantile"]:
        squares, place = np.sum(own**2), _in_words(dict(zip(keys, labels, strict=True)))
        finding = f"residuals {np.sqrt(squares / len(own)):.1f} times their due size, over {len(own)} cells"
        yield Place(place, finding, chdtrc(len(own), squares))


def _normal_chance(score: float) -> float:
    return erfc(abs(score) / sqrt(2))


def fitted_cells(problem: Problem, vector: np.ndarray, residuals: pd.DataFrame, name: str) -> pd.DataFrame:
    """One data set's rows of `residuals`, without the samples that have no weight.

    A tags' `dispersion` says that they scatter more than their distribution, so it widens the sd.
    """
    cells = residuals[residuals["observation"] == name]
    cells = cells[problem.fitted(name, vector)[cells["sample"].to_numpy(dtype=int)]]
    if isinstance(observation := problem.model.observations[name], Tags) and hasattr(
        observation, "dispersion"
    ):
        tags, samples = problem.model.at(vector).observations[name], problem.samples[name]
        rows = cells["sample"].to_numpy(dtype=int)
        # It divides the weights that any tags have, so their ratio gives it for each sample.
        dispersion = np.asarray(Tags.weights(tags, samples))[rows] / np.asarray(tags.weights(samples))[rows]
        widening = np.sqrt(dispersion)
        cells = cells.assign(sd=cells["sd"] * widening, quantile=cells["quantile"] / widening)
    return cells.drop(columns=[each for each in _WORDS if each in cells and cells[each].isna().all()])


def worst_places(problem: Problem, vector: np.ndarray, residuals: pd.DataFrame) -> pd.DataFrame:
    """Each data set's totals by year, area, cohort and so on, with the least likely first.

    Counts are added up, which shows a shortage that is spread over many sparse cells. Other data have the mean of
    their one-step-ahead residuals. `p_value` is multiplied by the number of places in the data set (Bonferroni).
    """
    found, yearly, rows = moments(problem, vector), series(problem, vector, fitted_only=True), []
    for name in problem.model.observations:
        cells, is_counted = fitted_cells(problem, vector, residuals, name), _is_counted(found[name][0])
        cells = cells if is_counted else cells.dropna(subset="quantile")
        if cells.empty:
            continue
        totals = _counts_by_place(cells) if is_counted else _residuals_by_place(cells)
        means = yearly[(yearly["observation"] == name) & yearly["measure"].isin(_MEANS)]
        places = [*totals, *_yearly_means(means), *(_yearly_shapes(cells) if len(means) else ())]
        places = sorted((each for each in places if np.isfinite(each.p_value)), key=lambda each: each.p_value)
        rows += [(name, place, finding, min(chance * len(places), 1.0)) for place, finding, chance in places]
    return pd.DataFrame(rows, columns=["observation", *Place._fields])


def hidden_by_scatter(cells: pd.DataFrame) -> str | None:
    """Tags can fit by taking so wide a scatter that no year is unlikely. Then this names the year furthest out."""
    sums = cells.assign(variance=cells["sd"] ** 2).groupby("year")[["observed", "expected", "variance"]].sum()
    sums = sums[sums["expected"] >= _FEWEST_EXPECTED]
    observed, expected, variance = sums.to_numpy(dtype=float).T
    if sums.empty or (cv := np.median(np.sqrt(np.maximum(variance - expected, 0)) / expected)) < _WIDEST_CV:
        return None
    worst = np.argmax(abs(np.sqrt(observed) - np.sqrt(expected)))
    return (
        f"The model lets a year's recaptures stray by {cv:.0%} beyond chance, which can hide a gross misfit. "
        f"The furthest out is {sums.index[worst]:.0f}: {_against(observed[worst], expected[worst])}."
    )


def chance_of_so_few_runs(is_above: Bool[np.ndarray, " year"]) -> float:
    """The exact one-sided test of Wald and Wolfowitz. Residuals all of one sign have the chance of that."""
    above, below = int(is_above.sum()), int((~is_above).sum())
    if not above or not below:
        return 0.5 ** (above + below - 1)

    def orders_with(runs: int) -> int:
        more, fewer = (runs + 1) // 2 - 1, runs // 2 - 1
        return comb(above - 1, more) * comb(below - 1, fewer) + comb(above - 1, fewer) * comb(below - 1, more)

    runs = 1 + int((is_above[1:] != is_above[:-1]).sum())
    return sum(map(orders_with, range(2, runs + 1))) / comb(above + below, above)


def worst_run(yearly: pd.DataFrame, time: str = "year") -> Run | None:
    """From one data set's yearly `series`, by fleet. The chance is multiplied by the number of those tested."""
    yearly = yearly[(yearly["measure"] != "recaptures") | (yearly["expected"] >= _FEWEST_EXPECTED)]
    yearly = yearly[abs(yearly["observed"] - yearly["expected"]) > 1e-9 * abs(yearly["expected"])]
    runs = []
    for fleet, own in yearly.sort_values(time).groupby("fleet", sort=False):
        if len(own) < _SHORTEST_SERIES:
            continue
        is_above = (own["observed"] > own["expected"]).to_numpy()
        longest = max(np.split(np.arange(len(own)), np.flatnonzero(np.diff(is_above)) + 1), key=len)
        first, last = own[time].to_numpy(dtype=int)[longest[[0, -1]]]
        what = _MEANS.get(own["measure"].iloc[0], "data")
        place = (
            f"the {what}{f' of {fleet}' * bool(fleet)} lie{'s' * (what != 'data')} "
            f"{'above' if is_above[longest[0]] else 'below'} the fit {len(longest)} times running, "
            f"{'days ' * (time == 'day')}{first}-{last}"
        )
        runs.append(Run(place, chance_of_so_few_runs(is_above)))
    worst = min(runs, key=lambda run: run.p_value, default=None)
    return worst and worst._replace(p_value=min(worst.p_value * len(runs), 1.0))
