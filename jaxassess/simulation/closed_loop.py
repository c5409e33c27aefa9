"""Closed-loop tests of management procedures."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import jax
import numpy as np
import pandas as pd

from .._threads import in_threads
from ..advice import Advice
from ..advice.basis import Basis, over_draws
from ..advice.compiling import with_rule
from ..advice.forward import future_keys
from ..advice.recruits import FutureRecruitment, future_multipliers, recruitment_notes
from ..advice.rules import CatchRule, takes_a_split
from ..arrays import Array
from ..dynamics import Layout, Population
from ..errors import require
from ..inference import Fit, Posterior
from ..model import Model, problem_of
from ..model.catch_history import have_error
from ..model.compiled.xla import on_accelerator
from ..model.shortening import with_exact_catches_from
from ..model.yearly_values import ended_deviations, with_later_deviations
from ..observations import Observation
from .design import check_estimator, extended, with_design
from .executors import run_replicates
from .loop_result import ClosedLoop
from .operating import (
    SERIES,
    History,
    Loop,
    Replicate,
    begin,
    cell_labels,
    finish,
    fixed_in_replicates,
    impose,
    observe_and_show,
)
from .procedures import Refit, Seen, TagRule
from .refits import Refits, with_later_year_classes

if TYPE_CHECKING:
    from distributed import Client

Procedure = Callable[[Seen], Array | float]
ByFleet = Mapping[str, float]
_CHUNK = 10  # Replicates in one compiled call on a CPU.


def _manage(procedure: Procedure, loop: Loop, replicates: Replicate, assessments: Array) -> Array:
    def one(replicate: Replicate) -> Array:
        def assess(history: History, year: Array) -> tuple[History, None]:
            history, seen = observe_and_show(loop, replicate, history, year)
            return impose(loop, replicate, history, year, procedure(seen)), None

        return finish(loop, replicate, jax.lax.scan(assess, begin(loop, replicate), assessments)[0])

    return over_draws(one, replicates)


def _run_compiled(
    procedure: Procedure, loop: Loop, replicates: Replicate, assessments: np.ndarray, progress: bool
) -> np.ndarray:
    """Shape (replicate, series, year)."""
    count, manage = len(replicates.vector), with_rule(_manage, procedure)
    size = count if on_accelerator() else _CHUNK

    def chunk(start: int) -> np.ndarray:
        own = jax.tree.map(
            lambda values: values[np.minimum(np.arange(start, start + size), count - 1)], replicates
        )
        return np.asarray(manage(loop, own, assessments))

    head = chunk(0)  # Compiles, before the threads would each do so.
    return np.concatenate([head, *in_threads(chunk, range(size, count, size), "Closed loop", progress)])[
        :count
    ]


def _draw_replicates(
    basis: Basis, years: int, recruitment: FutureRecruitment | None, implementation_sd: float, seed: int
) -> Replicate:
    imposed = np.concatenate(future_multipliers(recruitment, basis, years, seed), 1)
    log_errors = np.random.default_rng([seed, 1]).normal(
        -(implementation_sd**2) / 2, implementation_sd, imposed.shape[:2]
    )
    keys = future_keys(seed, len(imposed))
    held = jax.tree.map(np.asarray, basis.problem.call(fixed_in_replicates, basis.vectors))
    return Replicate(basis.vectors, imposed, np.exp(log_errors), keys, *held)


def _plan_of(procedure: Refit, basis: Basis) -> tuple[Model, Advice]:
    """Today's assessment, and the advice that it gives."""
    today = procedure.estimator or basis.problem.model
    layout = problem_of(today).layout
    require(
        (layout.years, layout.fleets) == (basis.problem.layout.years, basis.fleets),
        "the estimator must have the operating model's years and fleets.",
    )
    plan = today.advice if isinstance(today.advice, Advice) else Advice(draws=200)
    plan = replace(plan, rule=procedure.rule or plan.rule, draws=procedure.draws or plan.draws)
    require(plan.rule is not None, "Refit needs a rule. Give it one, or give the model an [advice] rule.")
    require(
        takes_a_split(cast(CatchRule, plan.rule)),
        f"Refit cannot follow {type(plan.rule).__name__}, which shares F among fleets where a loop shares the catch. "
        "Give it another rule.",
    )
    return today, plan


def _sharing(
    plan: Advice, split: ByFleet | None, fixed: ByFleet | None
) -> tuple[ByFleet | None, ByFleet | None]:
    """The split and the fixed catches. One that is not given is the plan's, less the fleets that the other names."""
    if fixed is None:
        fixed = {fleet: tonnes for fleet, tonnes in (plan.fixed or {}).items() if fleet not in (split or ())}
    if split is None and plan.split:
        rest = {fleet: share for fleet, share in plan.split.items() if fleet not in fixed and share}
        split = {fleet: share / sum(rest.values()) for fleet, share in rest.items()} or None
    return split, fixed


def _unused_advice(model: Model, split: ByFleet | None, fixed: ByFleet | None) -> list[str]:
    """Procedures that share the catch differently cannot be compared."""
    return [
        f"The model's [advice] has a `{name}`, which only Refit takes. Give it to closed_loop to use it here."
        for name, given in (("split", split), ("fixed", fixed))
        if given is None and getattr(model.advice, name, None)
    ]


def _unfished_samples(model: Model, fished: np.ndarray, last_year: int) -> list[str]:
    """Notes on fishing fleets that are given no catch, but whose sampling goes on."""
    layout, notes = problem_of(model).layout, []
    idle = {fleet for fleet, used in zip(layout.fleets, fished, strict=True) if not used} - set(
        layout.surveys
    )
    for name, samples in problem_of(model).samples.items():
        fleets = samples.labels.get(
            "fleet", samples.labels.get("release_fleet", getattr(model.observations[name], "fleet", None))
        )
        later = np.broadcast_to(np.ravel(np.asarray(fleets)), len(samples["year"]))[
            samples["year"] > last_year
        ]
        notes += [
            f"observations.{name}: {fleet} takes no catch in the loop, but its sampling goes on, as research fishing."
            for fleet in sorted(idle & set(later))
        ]
    return notes


def _reported_with_error(basis: Basis, layout: Layout) -> np.ndarray | None:
    """Marks the managed years' catches that have a `catch_sd`, if any does."""
    model = basis.problem.model
    if not isinstance(model, Population):
        return None
    marked = have_error(model, layout) & (np.array(layout.years) > basis.last_year)[:, None]
    return marked if marked.any() else None


def closed_loop(
    operating: Fit | Posterior | Model,
    procedure: Procedure,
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
    client: "Client | str | None" = None,
    progress: bool = True,
) -> ClosedLoop:
    """Manage a simulated stock by a procedure, which sees only the data that the stock yields.

    The real data stand for the past. Each fleet's series in each data set goes on at its usual interval, with
    its latest sample sizes, unless it has ended. `split`, `fixed` and `recruitment` are as in `project`. The
    limit is the total removals of the fleets in the split, and starts as their latest. The true recruitment
    follows `recruitment` alone, whatever an assessment in the loop assumes.

    Args:
        operating: The truth: a posterior, a fit, or a model at its start values.
        procedure: `Refit`, `CPUERule`, `TagRule`, `PerfectInformation`, or a JAX function of `Seen`.
        years: The years managed.
        replicates: The number of futures.
        interval: Years between one limit and the next.
        lag: A limit for year y is set from the data up to y - lag.
        max_change: The most that a limit may change, as a share of the last.
        implementation_sd: Catches are lognormal about the limit, with it as their mean.
        design: Future sample sizes, as in `simulation_study`; "per_tonne" is of the latest landed catch.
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
    current = None
    if isinstance(procedure, Refit):
        today, plan = _plan_of(procedure, basis)
        split, fixed = _sharing(plan, split, fixed)
        assumed = plan.recruitment or recruitment
        current = getattr(plan.rule, "current_catch", None)
    elif isinstance(procedure, TagRule):
        procedure._check(basis.problem.model)
    shares, others = basis.split(split, fixed or ()), basis.by_fleet(fixed, "fixed")
    cautions = [] if isinstance(procedure, Refit) else _unused_advice(basis.problem.model, split, fixed)
    if current is None:
        current = basis.current_catch(shares > 0)
        cautions += basis.idle_notes(shares > 0)
    cautions += basis.sharing_notes(shares + others > 0)
    planned = basis.reported(max(current, 1e-3) * shares + others)
    model, notes = extended(with_exact_catches_from(basis.problem.model, basis.last_year + 1), years, planned)
    model = with_design(model, design or {}, after=basis.last_year)
    notes += _unfished_samples(model, planned > 0, basis.last_year)

    first = basis.last + 1
    settings = (
        shares,
        others,
        first,
        lag,
        np.inf if max_change is None else float(max_change),
        float(current),
    )
    inputs = problem_of(model).inputs.with_data(managed_from=np.asarray(first))
    loop = Loop(inputs, cell_labels(problem_of(model)), *map(np.asarray, settings))
    loop = loop._replace(with_error=_reported_with_error(basis, problem_of(model).layout))
    drawn = _draw_replicates(basis, years, recruitment, implementation_sd, seed)
    assessments = np.arange(first, first + years, interval)
    failures: list[str] = []
    if isinstance(procedure, Refit):
        estimator = with_later_deviations(extended(today, years, planned)[0], basis.last_year, years)
        estimator = with_later_year_classes(estimator, today, max(years - lag, 0))
        notes += ended_deviations(today, basis.last_year)
        check_estimator(estimator, model)
        for name, each in model.observations.items():
            require(
                type(each).with_observed is not Observation.with_observed
                or each is basis.problem.model.observations[name],
                f"observations.{name} needs a `with_observed` method, to pass its new data to the refits.",
            )
        task = Refits(loop, drawn, assessments, model, today, estimator, plan.rule, assumed, plan.draws, seed)
        results = run_replicates(task, replicates, "Closed loop", progress, client)
        series = np.array([each["series"] for each in results])
        failures = [failure for each in results for failure in each["failures"]]
        if failures:
            notes.append(
                f"{len(failures)} of {replicates * len(assessments)} assessments failed, and left the limit as it was. "
                f"The first: {failures[0]}"
            )
    else:
        series = _run_compiled(procedure, loop, drawn, assessments, progress)
    require(
        np.isfinite(series).all(),
        "the closed loop is not finite. Check that the procedure always returns a number.",
    )
    replicate, year = np.indices((replicates, years)).reshape(2, -1)
    columns = dict(zip(SERIES, series[..., first:].swapaxes(0, 1).reshape(len(SERIES), -1), strict=True))
    table = pd.DataFrame({"replicate": replicate, "year": year + basis.last_year + 1, **columns})
    return ClosedLoop(
        table, len(failures), [*basis.notes, *recruitment_notes(recruitment, basis), *cautions, *notes]
    )


def trade_off(loops: Mapping[str, ClosedLoop], limit: float = 0.2) -> pd.DataFrame:
    """Each procedure's `summary` as a row."""
    return (
        pd.DataFrame({name: loop.summary(limit) for name, loop in loops.items()})
        .T.rename_axis("procedure")
        .reset_index()
    )


def tune(
    operating: Fit | Posterior | Model,
    procedure: Callable[[float], Procedure],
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
