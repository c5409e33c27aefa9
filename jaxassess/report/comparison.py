"""One page for several results: a bridging table, their trajectories, and what differs between their models."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from ..errors import require
from ..inference import Fit, Posterior, solution_of
from ..inference.posterior.holding import as_fitted
from ..model import problem_of
from .differences import Difference, differences
from .items import Item, Picture, Table
from .plot.stock import by_day, with_intervals
from .plot.style import NEW_AXES, band, label, styled
from .writing import FilePath, write_page

Results = Mapping[str, Fit | Posterior]
_TRAJECTORIES = ("ssb", "depletion", "biomass", "recruitment", "harvest_rate", "fbar", "catch")
_SCALES = ("ssb0", "k", "escapement")
_MOST_BANDS = 3  # Intervals in one panel.
_LONGEST_OPEN = 30  # Rows of a table that is not folded.


def _mode(result: Fit | Posterior) -> Fit:
    return as_fitted(result.fit) if isinstance(result, Posterior) else result


def _warnings(result: Fit | Posterior) -> list[str]:
    return list(dict.fromkeys([*_mode(result).warnings, *result.warnings]))


def _fixed_effects(result: Fit | Posterior) -> int:
    parameters = problem_of(_mode(result).model).parameters
    return int((parameters.free & ~parameters.random).sum())


def _of_whole_stock(results: Results) -> pd.DataFrame:
    """Every run's quantities, with the words for each in its own model's units."""
    tables = []
    for run, result in results.items():
        table = with_intervals(result)
        table = table[table["area"] == ""][["name", "year", "middle", "lower", "upper"]]
        words = {name: label(name, result.model) for name in table["name"].unique()}
        tables.append(table.assign(run=run, words=table["name"].map(words)))
    return pd.concat(tables, ignore_index=True)


def bridging_table(results: Results) -> pd.DataFrame:
    """A row for each run: its scale, and its stock in the last year that all the runs have and in its own last."""
    every = _of_whole_stock(results)
    rows = {
        run: {
            "run": run,
            "values": "posterior median" if isinstance(result, Posterior) else "mode",
            "converged": result.converged,
            "warnings": len(_warnings(result)),
            "parameters": _fixed_effects(result),
            "objective": _mode(result).objective,
        }
        for run, result in results.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    for words, own in every[every["name"].isin(_SCALES)].groupby("words", sort=False):
        table[words] = own.set_index("run")["middle"]
    all_have_ssb = every["run"][every["name"] == "ssb"].nunique() == len(results)
    size = "ssb" if all_have_ssb else "biomass"
    for words, own in every[every["name"].isin(["ssb", size, "depletion", "fbar"])].groupby(
        "words", sort=False
    ):
        by_year = own.dropna(subset="year").pivot(index="year", columns="run", values="middle")
        if len(shared := by_year.dropna()):
            table[f"{words}, {shared.index[-1]}"] = values = shared.iloc[-1].reindex(table.index)
            if own["name"].iloc[0] == size:
                change = "change (%)" if "change (%)" not in table else f"change in {words} (%)"
                table[change] = (100 * (values / values.shift() - 1)).round(2)
        if len(by_year) and by_year.iloc[-1].isna().any():
            table["last year"] = own.groupby("run")["year"].max()
            table[f"{words}, last year"] = by_year.ffill().iloc[-1]
    return table.reset_index(drop=True)


def _bridge_items(results: Results) -> Iterator[Item]:
    """In two tables, since one would be wider than the page."""
    table = bridging_table(results)
    own = [name for name in table if str(name).endswith("last year")]
    yield Table("The bridge. Each change is from the row above, in the same year.", table.drop(columns=own))
    if own:
        yield Table("Each run in its own last year.", table[["run", *own]])


def _warning_items(results: Results) -> Iterator[Item]:
    runs: dict[str, list[str]] = {}
    for run, result in results.items():
        for warning in _warnings(result):
            runs.setdefault(warning, []).append(run)
    if runs:
        rows = [
            (", ".join(own), warning) for warning, own in sorted(runs.items(), key=lambda each: len(each[1]))
        ]
        yield Table("What the runs warn of.", pd.DataFrame(rows, columns=["runs", "warning"]))


@styled
def _overlaid(rows: pd.DataFrame, names: Mapping[str, str], axis: str, *, ax: Axes = NEW_AXES) -> Axes:
    for index, (run, name) in enumerate(names.items()):
        own = rows[rows["run"] == run]  # One that lacks this quantity still takes its colour.
        years = own["year"].to_numpy(dtype=float)
        if len(own) and (len(names) <= _MOST_BANDS or not index):
            band(ax, years, own["middle"], own["lower"], own["upper"], name)
        else:
            ax.plot(years, own["middle"], label=name if len(own) else None)
    ax.set(xlabel=label(axis), ylabel=rows["words"].iloc[0], ylim=(0, None))
    return ax


def _trajectory_items(results: Results) -> Iterator[Item]:
    every, axis = _of_whole_stock(results), "year"
    if every["year"].isna().all():  # A depletion model goes by days.
        every, axis = by_day(every), "day"
        every = every.assign(words=every["name"].map(label))
    every = every.dropna(subset="year")
    names = {run: run + " (not converged)" * (not each.converged) for run, each in results.items()}
    shown = [every[every["name"] == name] for name in _TRAJECTORIES]
    if draws := [partial(_overlaid, own, names, axis) for rows in shown for _, own in rows.groupby("words")]:
        whose = "" if len(results) <= _MOST_BANDS else "the first run's "
        yield Picture(
            f"The whole stock in each run, with {whose}95% intervals.", draws, 1 + (len(results) <= 5)
        )
        columns = {"year": axis, "middle": "estimate", "lower": "lower 95%", "upper": "upper 95%"}
        table = pd.concat(shown)[["run", "name", *columns]].rename(columns=columns)
        yield Table("The trajectories.", table, folded=True, most_rows=100)


def _difference_items(results: Results) -> Iterator[Item]:
    for (first, before), (second, after) in pairwise(results.items()):
        found = differences(_mode(before).model, _mode(after).model) or [Difference("nothing", "", "")]
        table = pd.DataFrame(found, columns=["what differs", f"in {first}", f"in {second}"])
        yield Table(f"From {first} to {second}.", table, folded=len(table) > _LONGEST_OPEN)


def _parameter_items(results: Results) -> Iterator[Item]:
    modes = {run: _mode(result) for run, result in results.items()}
    parts = pd.DataFrame({f"objective: {run}": fit.components for run, fit in modes.items()})
    parts = parts[(parts.abs() > 1e-9).any(axis=1)]
    yield Table(
        "The objective's parts at the mode. They compare only between runs with the same data, weights and priors.",
        pd.concat([parts, parts.sum().to_frame("total").T]).rename_axis("component").reset_index(),
    )
    estimates: dict[str, pd.Series] = {}
    for run, fit in modes.items():
        parameters = problem_of(fit.model).parameters
        own = fit.parameters[~parameters.random[parameters.free]].set_index("name")
        estimates |= {f"estimate: {run}": own["estimate"], f"s.e.: {run}": own["standard_error"]}
    table = pd.concat(estimates, axis=1, sort=False).rename_axis("parameter").reset_index()
    if len(table):
        yield Table(
            "Parameters at the mode, without random effects.", table, folded=len(table) > _LONGEST_OPEN
        )


def write_comparison(results: Results, path: FilePath, files: FilePath | None, progress: bool) -> Path:
    require(len(results) > 1, "a comparison needs at least two results. For one, write its own report.")
    for run, result in results.items():
        require(
            isinstance(result, Fit | Posterior),
            f"{run}: a comparison takes fits and posteriors, and this is a {type(result).__name__}. Leave it out.",
        )
    results = {str(run): result for run, result in results.items()}
    sections = {
        "Bridging table": _bridge_items(results),
        "Warnings": _warning_items(results),
        "Trajectories": _trajectory_items(results),
        "What differs": _difference_items(results),
        "Parameters": _parameter_items(results),
    }
    versions = (
        f"{name} {version}" for each in results.values() for name, version in _mode(each).versions.items()
    )
    fields = {
        "title": f"Comparison of {len(results)} runs",
        "unsound": [
            f"{run}: {doubt}"
            for run, each in results.items()
            for doubt in [each.verdict] * (not each.converged) + solution_of(_mode(each)).outdated
        ],
        "versions": ", ".join(dict.fromkeys(versions)),
        "seed": None,
    }
    return write_page(sections, fields, path, files, progress)
