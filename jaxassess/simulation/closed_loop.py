"""Closed-loop tests of management procedures."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from .._runtime import in_threads, on_accelerator
from ..advice import FalklandsRule, LognormalRecruitment
from ..advice.basis import Basis, over_draws
from ..advice.recruits import FutureRecruitment
from ..errors import InputError, require
from ..inference.peeling import masked_search
from ..model import Model
from ..model.base import random_key
from ..observations import Samples
from .design import extended, with_catch, with_data_of, with_design
from .executors import run_replicates
from .loop_result import ClosedLoop
from .operating import NEVER, History, Loop, Replicate, begin, cell_labels, finish, impose, observe
from .procedures import Refit

_CHUNK = 10  # Replicates in one compiled call on a CPU.


@eqx.filter_jit
def _run_compiled(loop: Loop, replicates: Replicate, assessments: Any, procedure: Any) -> jax.Array:
    def one(replicate: Replicate) -> jax.Array:
        def assess(history: History, year: Any) -> tuple[History, None]:
            history, seen, _ = observe(loop, replicate, history, year)
            return impose(loop, replicate, history, year, procedure(seen)), None

        return finish(loop, replicate, jax.lax.scan(assess, begin(loop, replicate), assessments)[0])

    return over_draws(one, replicates)  # type: ignore[no-any-return]


@dataclasses.dataclass
class _Refits:
    """Replicates of a procedure that fits a model. Masks keep every assessment on one compiled objective."""

    loop: Loop
    replicates: Replicate
    assessments: np.ndarray
    operating: Model
    estimator: Model
    procedure: Refit

    def __call__(self, indices: Sequence[int]) -> list[Any]:
        return [
            self._one(jax.tree.map(lambda values, index=index: values[index], self.replicates))
            for index in indices
        ]

    def _one(self, replicate: Replicate) -> dict[str, Any]:
        loop, problem = self.loop, self.operating._problem

        def call(function: Callable[..., Any], *arguments: Any) -> Any:
            arguments = jax.tree.map(np.asarray, (loop, replicate, *arguments))
            return jax.tree.map(
                np.asarray, problem.program.compile(function, function, *arguments)(*arguments)
            )

        history, failures, fit, previous = call(begin), 0, None, None
        for year in self.assessments:
            history, seen, taken = call(observe, history, year)
            advised = seen.last_catch
            try:
                # Later catches are placeholders that keep the fleets fishing, so that the shapes stay.
                catch = np.where(np.arange(len(taken))[:, None] < year, taken, loop.split + loop.fixed)
                search = masked_search(
                    self._assessment(history, catch, int(loop.first)), int(seen.year - loop.lag), fit
                )
                found = search.run(standard_errors=False)
                require(found.converged, found.verdict)
                fit = found
                basis = dataclasses.replace(
                    Basis.of(fit, self.procedure.draws), problem=search.problem, last_year=int(seen.year) - 1
                )
                advised, previous = (
                    self._advise(basis, float(seen.last_catch), previous, int(replicate.key[-1]) + int(year)),
                    basis,
                )
            except (InputError, np.linalg.LinAlgError):
                failures += 1
            history = call(impose, history, year, float(advised))
        return {"series": call(finish, history).tolist(), "failures": failures}

    def _assessment(self, history: History, catch: np.ndarray, first: int) -> Model:
        observed = {}
        for name, values in history.observed.items():
            year = self.loop.labels[name]["year"]
            observed[name] = values
            never = year == NEVER
            if never.any():  # Tags not yet recaptured have, so far, never been seen.
                seen = np.where(year <= history.revealed, values, 0)
                observed[name] = np.where(
                    never, values.sum(1, keepdims=True) - seen.sum(1, keepdims=True), seen
                )
            elif "releases" in self.loop.labels[name]:
                observed[name] = np.where(year <= history.revealed, values, 0)
        own = self.estimator._problem.inputs.data["catch"]
        return with_catch(
            self.estimator,
            np.append(own[:first], catch[first:], 0),
            observations=with_data_of(self.estimator, self.operating._with_observed(observed)).observations,
        )

    def _advise(self, basis: Basis, current: float, previous: Basis | None, seed: int) -> float:
        loop, rule, extra = self.loop, self.procedure.rule, {}
        split, fixed = (
            {fleet: value for fleet, value in zip(basis.fleets, values, strict=True) if value}
            for values in (loop.split, loop.fixed)
        )
        if isinstance(rule, FalklandsRule):
            rule, extra = rule._replace(current_catch=current), {"previous": previous}
        advice = rule.catch_limit(basis, split, fixed=fixed, seed=seed, **extra)  # type: ignore[arg-type]
        return sum(advice.by_fleet.get(fleet, 0.0) for fleet in split)


def closed_loop(
    operating: Any,
    procedure: Any,
    years: int = 20,
    replicates: int = 200,
    *,
    split: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    interval: int = 1,
    lag: int = 1,
    max_change: float | None = None,
    implementation_sd: float = 0.0,
    recruitment: FutureRecruitment | None = None,
    design: Mapping[str, Mapping[str, float]] | None = None,
    seed: int = 0,
    client: Any = None,
    progress: bool = True,
) -> ClosedLoop:
    """Manage a simulated stock by a procedure, which sees only the data that the stock yields.

    The real data stand for the past. Each data set sampled in the last five years goes on with its latest
    sample sizes. `split`, `fixed` and `recruitment` are as in `project`; the limit is for the fleets in the split,
    and starts as their latest catch.

    Args:
        operating: The truth: a posterior, a fit, or a model at its start values.
        procedure: `Refit`, `CPUERule`, `TagRule`, `PerfectInformation`, or a JAX function of `Seen`.
        years: The years managed.
        replicates: The number of futures.
        interval: Years between one limit and the next.
        lag: A limit for year y is set from the data up to y - lag.
        max_change: The most that a limit may change, as a share of the last.
        implementation_sd: Catches are lognormal about the limit, with it as their mean.
        design: Future sample sizes, as in `simulation_study`; "per_tonne" is of the last year's catch.
        seed: Procedures run with one seed meet the same recruitment and errors.
        client: A Dask client or address, for `Refit`.
    """
    require(
        min(years, interval, lag) >= 1 and implementation_sd >= 0 and (max_change or 0) >= 0,
        "years, interval and lag must be 1 or more, and max_change and implementation_sd not negative.",
    )
    require(
        isinstance(procedure, Refit) or callable(procedure),
        "the procedure must be a Refit, or a function of what is seen.",
    )
    basis = Basis.of(operating, replicates)
    shares, others = basis.split(split, fixed or ()), basis.by_fleet(fixed, "fixed")
    past = basis.problem.inputs.data["catch"][:, shares > 0].sum(1)
    # A model often ends a year after its catches do, and a rule that scales the last limit must not start at zero.
    first, last_catch = basis.last + 1, past[past > 0][-1] if past.any() else 0.0
    planned = max(last_catch, 1e-3) * shares + others
    model = with_design(
        extended(basis.problem.model, years, planned, variation=False), design or {}, after=basis.last_year
    )
    problem = model._problem
    # What an observation solves for, such as q, comes from the real data alone.
    samples = OrderedDict(
        (name, Samples(**each.values | {"used": (each["year"] <= basis.last_year) * 1.0}))
        for name, each in problem.inputs.samples.items()
    )
    settings = (shares, others, first, lag, np.inf if max_change is None else float(max_change), last_catch)
    loop = Loop(
        dataclasses.replace(problem.inputs, samples=samples), cell_labels(problem), *map(np.asarray, settings)
    )
    imposed = np.concatenate((recruitment or LognormalRecruitment())._multipliers(basis, years, seed), 1)
    errors = np.exp(
        np.random.default_rng([seed, 1]).normal(-(implementation_sd**2) / 2, implementation_sd, imposed.shape)
    )
    keys = np.asarray(jax.random.key_data(jax.random.split(random_key(seed), replicates)))
    drawn, assessments = (
        Replicate(basis.vectors, imposed, errors, keys),
        np.arange(first, first + years, interval),
    )

    failures = 0
    if isinstance(procedure, Refit):
        estimator = (procedure.estimator or basis.problem.model)._problem
        require(
            (estimator.layout.years, estimator.layout.fleets) == (basis.problem.layout.years, basis.fleets),
            "the estimator must have the operating model's years and fleets.",
        )
        task = _Refits(
            loop,
            drawn,
            assessments,
            model,
            extended(estimator.model, years, planned, variation=True),
            procedure,
        )
        with_data_of(task.estimator, model)
        results = run_replicates(task, replicates, "Closed loop", progress, client)
        series, failures = (
            np.array([each["series"] for each in results]),
            sum(each["failures"] for each in results),
        )
    else:
        procedure = jax.tree.map(
            lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, procedure
        )
        size = replicates if on_accelerator() else _CHUNK

        def chunk(start: int) -> np.ndarray:
            own = jax.tree.map(
                lambda values: values[np.minimum(np.arange(start, start + size), replicates - 1)], drawn
            )
            return np.asarray(_run_compiled(loop, own, assessments, procedure))

        head = chunk(0)  # Compiles, before the threads would each do so.
        series = np.concatenate(
            [head, *in_threads(chunk, range(size, replicates, size), "Closed loop", progress)]
        )[:replicates]
    require(
        np.isfinite(series).all(),
        "the closed loop is not finite. Check that the procedure always returns a number.",
    )
    replicate, year = np.indices((replicates, years)).reshape(2, -1)
    columns = dict(
        zip(
            ("ssb", "depletion", "limit", "catch"),
            series[..., first:].swapaxes(0, 1).reshape(4, -1),
            strict=True,
        )
    )
    return ClosedLoop(
        pd.DataFrame({"replicate": replicate, "year": year + basis.last_year + 1, **columns}), failures
    )


def trade_off(loops: Mapping[str, ClosedLoop], limit: float = 0.2) -> pd.DataFrame:
    """Each procedure's `summary` as a row."""
    return (
        pd.DataFrame({name: loop.summary(limit) for name, loop in loops.items()})
        .T.rename_axis("procedure")
        .reset_index()
    )


def tune(
    operating: Any,
    procedure: Callable[[float], Any],
    between: tuple[float, float],
    *,
    risk: float = 0.1,
    limit: float = 0.2,
    steps: int = 10,
    **options: Any,
) -> tuple[float, ClosedLoop]:
    """The value of a procedure's parameter at which the risk of depletion below `limit` just stays within `risk`.

    `procedure(value)` makes the procedure, and the value is bisected `steps` times within `between`, whose
    ends must lie on either side of the risk. `options` go to `closed_loop`. Returns the value and its loop.
    """

    def trial(value: float) -> tuple[float, ClosedLoop, float]:
        loop = closed_loop(operating, procedure(float(value)), **options)
        return value, loop, loop.summary(limit)["risk"]

    safe, unsafe = sorted(map(trial, between), key=lambda each: each[2])
    require(
        safe[2] <= risk < unsafe[2],
        f"the risk is {safe[2]:.3g} at {safe[0]:g} and {unsafe[2]:.3g} at {unsafe[0]:g}, "
        f"which do not bracket {risk:g}. Widen `between`.",
    )
    for _ in range(steps):
        middle = trial((safe[0] + unsafe[0]) / 2)
        safe, unsafe = (middle, unsafe) if middle[2] <= risk else (safe, middle)
    return safe[:2]
