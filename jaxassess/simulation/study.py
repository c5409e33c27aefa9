"""Simulation-estimation studies."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import require, unknown
from ..inference import Fit, Posterior, draws_of
from ..inference.mode.outdated import warn_if_outdated
from ..model import Model, problem_of
from ..model.base import random_key
from ..model.compiled.outside_values import outside_values
from ..storage import dump_model
from ..storage.model_file import FORMAT_VERSION, version_in
from .design import check_estimator, with_data_of, with_design
from .executors import Checkpoints, run_replicates
from .process_error import with_deviations_freed
from .replicates import Positions, Replicates
from .study_result import Study

if TYPE_CHECKING:
    from distributed import Client

_USUAL = ("ssb0", "ssb", "depletion", "biomass", "msy", "fbar")


def _named(model: Model) -> pd.DataFrame:
    """The name and year of each output for the whole stock, then of each parameter, with its position."""
    problem = problem_of(model)
    outputs = problem.program.catalogue.table
    table = pd.concat(
        [outputs, pd.DataFrame({"name": problem.parameters.names, "area": ""})], ignore_index=True
    )
    return table.assign(position=np.arange(len(table)))[table["area"] == ""].drop_duplicates(["name", "year"])


def _digest(model: Model, version: int) -> str:
    return hashlib.sha256(
        dump_model(replace(model, title="", description="", advice=None), version).encode()
    ).hexdigest()


def _checkpoints(
    folder: str | os.PathLike[str],
    task: Replicates,
    truth: Model,
    vectors: np.ndarray,
    settings: list[object],
) -> Checkpoints:
    """Replicates from an earlier release are taken up only if this one gives the same as it did."""
    version = version_in(Path(folder) / "manifest.json")
    identity: dict[str, object] = {
        "operating model": _digest(truth, version),
        "estimators": {name: _digest(each, version) for name, each in task.estimators.items()},
        "settings": settings,
    }
    if any(read := [outside_values(each) for each in (truth, *task.estimators.values())]):
        identity["code of your own components"] = read
    checkpoints = Checkpoints(folder, identity, vectors)
    if version < FORMAT_VERSION and (stored := next(Path(folder).glob("replicate_*.json"), None)):
        index = int(stored.stem.rpartition("_")[2])
        then, (now,) = checkpoints.load(index) or {}, task([index])
        require(
            all(
                np.allclose(
                    np.array(own.get(key, np.nan), dtype=float),
                    now[name].get(key, np.nan),
                    rtol=1e-4,
                    equal_nan=True,
                )
                for name, own in then.items()
                for key in ("true", "estimate")
            ),
            f"{folder} holds replicates from an earlier release, whose results have since been corrected, so it "
            "cannot be resumed. Use another folder.",
        )
    return checkpoints


def _tables(
    results: Sequence[Mapping[str, Mapping]], rows: Mapping[str, pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A study's `table` and `fits`. `rows` holds the name and year of each estimator's quantities."""
    tables, fits, replicates = [], [], len(results)
    for name, table in rows.items():
        own = [result[name] for result in results]
        numbers = {
            column: np.array([each.get(column, [None] * len(table)) for each in own], dtype=float).ravel()
            for column in ("true", "estimate", "standard_error")
        }
        labels = (
            table[["name", "year"]].iloc[np.tile(np.arange(len(table)), replicates)].reset_index(drop=True)
        )
        converged = np.repeat([each["converged"] for each in own], len(table))
        tables.append(
            labels.assign(
                estimator=name,
                replicate=np.repeat(np.arange(replicates), len(table)),
                **numbers,
                converged=converged,
            )
        )
        fits += [
            (name, index, each["converged"], ", ".join(each["at_bound"]), each["verdict"])
            for index, each in enumerate(own)
        ]
    columns = ["estimator", "replicate", "name", "year", "true", "estimate", "standard_error", "converged"]
    return (
        pd.concat(tables, ignore_index=True)[columns],
        pd.DataFrame(fits, columns=["estimator", "replicate", "converged", "at_bound", "verdict"]),
    )


def simulation_study(
    operating: Model | Fit | Posterior,
    estimators: Mapping[str, Model] | None = None,
    replicates: int = 100,
    *,
    process_error: bool = True,
    design: Mapping[str, Mapping[str, float]] | None = None,
    quantities: Sequence[str] | None = None,
    seed: int = 0,
    folder: str | os.PathLike[str] | None = None,
    client: "Client | str | None" = None,
    batched: bool | None = None,
    progress: bool = True,
) -> Study:
    """Simulate data from a known truth, fit each estimator to them, and compare.

    Args:
        operating: The truth: a model at its start values, a fit, or a posterior (a draw for each replicate).
        estimators: Models by name; by default the operating model itself. Each starts from its own start
            values and takes the simulated tables of the observations that it has, up to its last year.
        replicates: How many data sets to simulate.
        process_error: Draw recruitment deviations, and other random effects, anew in each replicate.
            Deviations given as numbers are redrawn too; those held by equal bounds, and given strengths, are not.
        design: New sample sizes by observation, such as {"tags": {"per_tonne": 2}, "ages": {"per_year": 300}}
            or {"lengths": {"scale": 0.5}}.
        quantities: The outputs or parameters to record; by default ssb0, ssb, depletion, biomass, msy and fbar.
        seed: A replicate's truth and data depend on this and its index alone.
        folder: Where to keep replicates as they finish. Running again resumes from it.
        client: A Dask client, or its scheduler's address.
        batched: Simulate and fit on the device, in batches that suit its memory. By default an accelerator
            does so, and each Dask worker goes by its own device.
        progress: Show a progress bar.
    """
    warn_if_outdated(operating)
    require(
        isinstance(operating, Model | Fit | Posterior),
        "the operating model must be a model, a fit or a posterior.",
    )
    require(
        isinstance(replicates, int) and 1 <= replicates <= 1_000_000,
        "replicates must be from 1 to a million.",
    )
    random_key(seed)
    base = operating if isinstance(operating, Model) else operating.model
    vectors = (
        draws_of(operating)[0]
        if isinstance(operating, Posterior)
        else getattr(operating, "_vector", problem_of(base).parameters.start)[None]
    )
    require(
        estimators is None
        or (
            isinstance(estimators, Mapping)
            and estimators
            and all(isinstance(each, Model) for each in estimators.values())
        ),
        "estimators must be a dict of models by name.",
    )
    estimators = dict(estimators or {"base": base})
    truth = with_design(base, design or {})
    drawable = with_deviations_freed(truth) if process_error else truth
    true_names = _named(drawable)
    for each in estimators.values():
        check_estimator(each, truth)
    for name in quantities or ():
        require(name in set(true_names["name"]), unknown("quantity", name, true_names["name"].unique()))
    usual = _USUAL if true_names["name"].isin(_USUAL).any() else true_names["name"]
    true_names = true_names[true_names["name"].isin(quantities or usual)]
    rows = {
        name: true_names.merge(_named(with_data_of(each, truth, truth, {})), on=["name", "year"])
        for name, each in estimators.items()
    }
    positions = {
        name: Positions(table["position_x"].to_numpy(), table["position_y"].to_numpy())
        for name, table in rows.items()
    }

    own, freed = problem_of(truth).parameters, problem_of(drawable).parameters
    true_vectors = vectors if drawable is truth else np.array([freed.match(own, each) for each in vectors])
    task = Replicates(drawable, true_vectors, estimators, positions, process_error, seed, batched)
    checkpoints = None
    if folder is not None:
        settings = [seed, process_error, true_names["name"].unique().tolist()]
        checkpoints = _checkpoints(folder, task, truth, vectors, settings)
    results = run_replicates(task, replicates, "Simulating", progress, client, checkpoints, batched)

    table, fits = _tables(results, rows)
    return Study(
        table=table,
        fits=fits,
        operating=truth,
        estimators=estimators,
        seed=seed,
        process_error=process_error,
        _vectors=vectors,
    )
