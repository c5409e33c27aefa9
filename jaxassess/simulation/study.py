"""Simulation-estimation studies."""

import hashlib
import os
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError, require, unknown
from ..inference import Fit, Posterior, draws_of, solution_of
from ..inference.mode.batched import approach_together
from ..inference.mode.outdated import warn_if_outdated
from ..inference.mode.search import Search
from ..model import Model, problem_of
from ..model.base import random_key
from ..model.compiled.problem import draw_observations, solved_values
from ..model.compiled.program import Inputs
from ..model.compiled.xla import on_accelerator
from ..model.outputs import flatten
from ..observations import with_values
from ..storage import Stored, dump_model
from ..storage.model_file import FORMAT_VERSION, version_in
from .design import check_estimator, with_data_of, with_design
from .executors import Checkpoints, run_replicates
from .process_error import redraw_process_error, with_deviations_freed
from .study_result import Study

if TYPE_CHECKING:
    from distributed import Client

_USUAL = ("ssb0", "ssb", "depletion", "biomass", "msy")
_BATCH = 64


def _named(model: Model) -> pd.DataFrame:
    """The name and year of each output for the whole stock, then of each parameter, with its position."""
    problem = problem_of(model)
    outputs = problem.program.catalogue.table
    table = pd.concat(
        [outputs, pd.DataFrame({"name": problem.parameters.names, "area": ""})], ignore_index=True
    )
    return table.assign(position=np.arange(len(table)))[table["area"] == ""].drop_duplicates(["name", "year"])


def _truth_and_data(
    inputs: Inputs, fitted: Array, vector: Array, key: jax.Array
) -> tuple[Array, dict[str, Array]]:
    """The outputs at `vector`, and data drawn there.

    What observations solve for, such as an index's q and sd, stays as at `fitted`: the real data say nothing
    about a stock whose recruitment was redrawn.
    """
    solved = solved_values(inputs, fitted)
    samples = OrderedDict(
        (name, with_values(each, held_solution=solved[name])) for name, each in inputs.samples.items()
    )
    inputs = replace(inputs, samples=samples)
    return flatten(inputs.evaluate(vector)[1]), draw_observations(inputs, vector, key)


@dataclass
class _Replicates:
    """A replicate depends on the seed and its index alone."""

    operating: Model
    vectors: np.ndarray
    estimators: dict[str, Model]
    positions: dict[
        str, tuple[np.ndarray, np.ndarray]
    ]  # Of the quantities, in the operating model and the estimator.
    process_error: bool
    seed: int
    batched: bool

    def _simulate(self, index: int) -> tuple[np.ndarray, dict[str, Array]]:
        draw, process, sampling = jax.random.split(jax.random.fold_in(random_key(self.seed), index), 3)
        fitted = self.vectors[
            np.random.default_rng(np.asarray(jax.random.key_data(draw))).integers(len(self.vectors))
        ]
        vector = redraw_process_error(self.operating, fitted, process) if self.process_error else fitted
        outputs, drawn = problem_of(self.operating).call(_truth_and_data, fitted, vector, sampling)
        return np.append(outputs, vector), drawn

    def __call__(self, indices: Sequence[int]) -> list[Stored]:
        results: list[dict[str, dict[str, object]]] = []
        searches = []
        for index in indices:
            truth, drawn = self._simulate(index)
            simulated = problem_of(self.operating).with_observed(drawn)
            results.append({})
            for name, estimator in self.estimators.items():
                own = results[-1][name] = {
                    "true": truth[self.positions[name][0]].tolist(),
                    "converged": False,
                    "at_bound": [],
                }
                try:
                    problem = problem_of(with_data_of(estimator, self.operating, simulated, drawn))
                    searches.append((Search(problem), own, self.positions[name][1]))
                except InputError as error:
                    own["verdict"] = f"Failed: {error}"
        if self.batched:
            approach_together([search for search, _, _ in searches])
        for search, own, positions in searches:
            try:
                fit = search.run()
            except (InputError, np.linalg.LinAlgError) as error:
                own["verdict"] = f"Failed: {error}"
                continue
            found = solution_of(fit)
            own["estimate"] = np.append(found.outputs, found.vector)[positions].tolist()
            own["standard_error"] = np.append(found.errors, np.sqrt(np.diag(found.covariance)))[
                positions
            ].tolist()
            own |= {"converged": fit.converged, "at_bound": fit.at_bound, "verdict": fit.verdict}
        return list(results)


def _digest(model: Model, version: int) -> str:
    return hashlib.sha256(
        dump_model(replace(model, title="", description="", advice=None), version).encode()
    ).hexdigest()


def _checkpoints(
    folder: str | os.PathLike[str],
    task: _Replicates,
    truth: Model,
    vectors: np.ndarray,
    settings: list[object],
) -> Checkpoints:
    """Replicates from an earlier release are taken up only if this one gives the same as it did."""
    version = version_in(Path(folder) / "manifest.json")
    identity = {
        "operating model": _digest(truth, version),
        "estimators": {name: _digest(each, version) for name, each in task.estimators.items()},
        "settings": settings,
    }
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
        quantities: The outputs or parameters to record; by default ssb0, ssb, depletion, biomass and msy.
        seed: A replicate's result depends on this and its index alone.
        folder: Where to keep replicates as they finish. Running again resumes from it.
        client: A Dask client, or its scheduler's address.
        batched: Fit in batches under `vmap`; the default on an accelerator.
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
        name: (table["position_x"].to_numpy(), table["position_y"].to_numpy()) for name, table in rows.items()
    }

    batched = on_accelerator() if batched is None else batched
    own, freed = problem_of(truth).parameters, problem_of(drawable).parameters
    true_vectors = vectors if drawable is truth else np.array([freed.match(own, each) for each in vectors])
    task = _Replicates(drawable, true_vectors, estimators, positions, process_error, seed, batched)
    checkpoints = None
    if folder is not None:
        settings = [seed, process_error, true_names["name"].unique().tolist()]
        checkpoints = _checkpoints(folder, task, truth, vectors, settings)
    results = run_replicates(
        task, replicates, "Simulating", progress, client, checkpoints, _BATCH if batched else 1
    )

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
