"""Diagnostics that fit again: from other starts, without a data set, or with other assumptions."""

from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from .._threads import in_threads
from ..errors import InputError, require
from ..inference import Fit
from ..inference.mode.outdated import current
from ..inference.mode.search import Search
from ..model import Model, problem_of
from ..observations.fitted_catches import FittedCatches
from ..state_space import CatchAtAge
from .scatter import scattered_starts

_SAME_OPTIMUM = 0.01

Run = TypeVar("Run", bound=Hashable)  # What names a fit, such as a peel's last year.


def attempt(work: Callable[[], Fit]) -> Fit | str:
    """A fit, or the reason that there is none, so that one failure does not stop the rest."""
    try:
        return work()
    except (InputError, np.linalg.LinAlgError, FloatingPointError) as error:
        return f"Failed: {error}"


def compare(fits: Mapping[Run, Fit | str]) -> pd.DataFrame:
    """Several fits in one table: run, name, year, area, estimate, standard_error, converged and verdict.

    Beside each fit's quantities are its `objective` and the parts of it, as `objective[name]`.
    """
    tables = []
    for run, fit in fits.items():
        if isinstance(fit, Fit):
            parts = {
                "objective": fit.objective,
                **{f"objective[{name}]": value for name, value in fit.components.items()},
            }
            table = pd.concat(
                [
                    fit.quantities,
                    pd.DataFrame({"name": list(parts), "area": "", "estimate": list(parts.values())}),
                ]
            )
        else:
            table = pd.DataFrame(
                {
                    "name": ["objective"],
                    "year": pd.array([None], dtype="Int64"),
                    "area": "",
                    "estimate": np.nan,
                    "standard_error": np.nan,
                }
            )
        table.insert(0, "run", run)
        tables.append(
            table.assign(converged=getattr(fit, "converged", False), verdict=getattr(fit, "verdict", fit))
        )
    return pd.concat(tables, ignore_index=True)


def summarise_runs(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each run of a `compare` table: constants, last-year stock size, the objective and its parts."""
    whole = table[
        (table["area"] == "") & (table["year"].isna() | table["name"].isin(["ssb", "depletion", "biomass"]))
    ]
    last = whole.drop_duplicates(["run", "name"], keep="last")
    wide = last.pivot(index="run", columns="name", values="estimate").reindex(
        index=table["run"].unique(), columns=last["name"].unique()
    )
    wide = wide.loc[:, ~(wide.abs() < 1e-9).all()]
    return (
        wide.assign(converged=table.groupby("run")["converged"].first())
        .rename_axis(columns=None)
        .reset_index()
    )


def sensitivity(
    fit: Fit,
    runs: Mapping[str, Mapping[str, object] | Model],
    *,
    cumulative: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit variations of the model, and `compare` them with it (the run "base").

    Each run is a model, or changes for `Model.set`. With `cumulative` each builds on the one before, which
    makes a bridging table. `summarise_runs` gives a row for each.
    """
    require("base" not in runs, "the run name 'base' is taken by the fit itself. Use another.")
    fit = current(fit)
    models, model = {}, fit.model
    for name, run in runs.items():
        model = models[name] = (
            run if isinstance(run, Model) else (model if cumulative else fit.model).set(run)
        )
    fits = in_threads(
        lambda model: attempt(lambda: Search(problem_of(model), fit).run()),
        models.values(),
        "Sensitivity runs",
        progress,
    )
    return compare({"base": fit, **dict(zip(models, fits, strict=True))})


def leave_one_out(fit: Fit, *, progress: bool = True) -> pd.DataFrame:
    """`sensitivity` with each data set in turn given no weight."""
    runs = {}
    for name, observation in fit.model.observations.items():
        if isinstance(
            observation, FittedCatches | CatchAtAge
        ):  # Without them, nothing would say what each F is.
            continue
        nothing = dict.fromkeys(observation.weight, 0.0) if isinstance(observation.weight, dict) else 0.0
        runs[f"without {name}"] = {f"observations.{name}.weight": nothing}
    return sensitivity(fit, runs, progress=progress)


def jitter(
    fit: Fit, runs: int = 20, *, spread: float = 0.3, seed: int = 0, progress: bool = True
) -> pd.DataFrame:
    """Fit again from scattered starts: a row for each run, with objective, change, converged and same_optimum.

    Starts are the estimates plus normal noise of sd `spread` on the unconstrained scale. That would hardly
    move an estimate near a bound, so its starts are spread away from the bound instead. A negative
    `change` means that the run found a better optimum; `start` holds values from which `fit` reaches it.
    """
    fit = current(fit)
    problem = problem_of(fit.model)
    starts = scattered_starts(fit, runs, spread, np.random.default_rng(seed))
    fits = in_threads(
        lambda start: attempt(lambda: Search(problem, start).run(standard_errors=False)),
        starts,
        "Jitter",
        progress,
    )
    table = summarise_runs(compare(dict(enumerate(fits, 1))))
    table = table.loc[:, ~table.columns.str.contains(r"\[")].assign(change=table["objective"] - fit.objective)
    values = [each.values if isinstance(each, Fit) else None for each in fits]
    return table.assign(same_optimum=table["change"].abs() < _SAME_OPTIMUM, start=values)
