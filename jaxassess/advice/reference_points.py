"""Equilibrium yield, MSY and per-recruit reference points, for catches shared among fleets in a given split."""

import weakref
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from .._threads import in_threads
from ..arrays import Array
from ..dynamics import Layout, Trajectory
from ..errors import require
from ..inference import Fit, Posterior, draws_of, solution_of
from ..inference.mode.result import with_errors
from ..inference.posterior.mixing import summarise
from ..model import Model, problem_of
from ..model.compiled.program import Inputs
from ..model.yearly_values import future_of
from ..parameters.vector import ParameterValues
from ..state_space import StateSpaceModel
from ..state_space.onward import last_catch_year
from . import steady
from .basis import Basis, by_stock_note
from .benchmarks import STATUS, Benchmarks
from .fbar_points import HIGHEST_FBAR, OF_MSY, fbar_curve, fbar_notes, fbar_points, is_curve_undetermined
from .plan import benchmarks_of
from .stability import cycling_notes
from .steady import Point

Source = Fit | Posterior | Model
_AT_MSY = ("msy", "ssb_msy", "depletion_msy", "harvest_rate_msy")
# A report and its tables ask for the same points, whose standard errors take seconds.
_TABLES: weakref.WeakKeyDictionary[Fit | Posterior, dict[object, pd.DataFrame]] = weakref.WeakKeyDictionary()


class _Remarks(NamedTuple):
    limiting_fleet: Array
    overcompensates: Array


class _Wanted(eqx.Module):
    benchmarks: Benchmarks
    ratios: tuple[float, ...] = eqx.field(static=True)


def _own_points(inputs: Inputs, vector: Array, wanted: _Wanted) -> Mapping[str, Array]:
    """JAX would sort a plain dict."""
    return OrderedDict(wanted.benchmarks.points(cast(Trajectory, inputs.run(vector)[1]), wanted.ratios))


def _own_curve(inputs: Inputs, vector: Array, benchmarks: Benchmarks, loads: Array) -> Mapping[str, Array]:
    return OrderedDict(benchmarks.curve(cast(Trajectory, inputs.run(vector)[1]), loads))


def _at_msy(point: Point) -> dict[str, Array]:
    return dict(zip(_AT_MSY, (point.yield_t, point.ssb, point.depletion, point.harvest_rate), strict=True))


def _search(
    inputs: Inputs, vector: Array, last: Array, split: Array, ratios: Array
) -> tuple[Point, Point, dict[str, Array], _Remarks]:
    """As `steady.search`, with the stock's history and the landed share of the split, and remarks."""
    model, trajectory = inputs.run(vector)
    outputs = inputs.outputs(model, trajectory)
    history = {
        "ssb": outputs.get("ssb", outputs["biomass"]),
        "harvest_rate": outputs["harvest_rate"],
        "reported_share": split / inputs.removals_per_tonne_reported(vector)[last],
    }
    along = steady.equilibria(trajectory.outlook(last), split)
    return *steady.search(along, ratios), history, _Remarks(along.limiting, along.outlook.overcompensates())


def median_msy(basis: Basis, split: np.ndarray) -> float:
    """In tonnes of total removals, over some fifty of the draws."""
    vectors = np.unique(basis.vectors[:: max(len(basis.vectors) // 50, 1)], axis=0)
    arguments = (np.asarray(basis.last), split, np.array([0.4]))
    return float(np.median([basis.problem.call(_search, each, *arguments)[1].yield_t[0] for each in vectors]))


@jax.jit
def _msy(inputs: Inputs, vector: Array, shares: Array, year: int | None) -> dict[str, Array]:
    """With a `year`, the shares are those of its removals."""
    _, trajectory = inputs.run(vector)
    if year is not None:
        shares = inputs.catch_by_fleet(vector)[0][year]
    outlook = trajectory.outlook(len(inputs.history.layout.years) - 1)
    return _at_msy(steady.differentiable_msy(steady.equilibria(outlook, shares / shares.sum())))


def msy(
    model: Model, values: ParameterValues = None, split: Mapping[str, float] | None = None
) -> dict[str, Array]:
    """msy and ssb_msy in tonnes, depletion_msy and harvest_rate_msy, as a pure JAX function of `values`.

    They are those of `reference_points`, which also says what limits them. The yield is total removals.
    """
    problem = problem_of(model)
    require(not problem.has_states, "msy does not take a StateSpaceModel. Use `reference_points`.")
    if split is None and (own := benchmarks_of(model)):
        points = jax.jit(_own_points)(problem.inputs, problem.parameters.pack(values), _Wanted(own, ()))
        return {name: points[name] for name in _AT_MSY}
    basis = Basis.at_start(problem)
    year = basis.latest_catch_year() if split is None else None
    shares = basis.split(split) if year is None else np.zeros(len(basis.fleets))
    return _msy(problem.inputs, problem.parameters.pack(values), shares, year)


def _of_states(result: Source, split: Mapping[str, float] | None, draws: int) -> Basis | None:
    """The basis of a state-space model, which has no fleets to split a catch among; None for any other."""
    model = result.model if isinstance(result, Fit | Posterior) else result
    if not isinstance(model, StateSpaceModel):
        return None
    require(split is None, "a StateSpaceModel has one fishery, so it takes no split.")
    if isinstance(result, Model):
        return Basis.at_start(problem_of(model))
    vectors = (
        draws_of(result, draws)[0] if isinstance(result, Posterior) else solution_of(result).vector[None]
    )
    return Basis(problem_of(model), vectors, {}, model.last_year, result)


def _curve(inputs: Inputs, vector: Array, last: Array, split: Array, log_loads: Array) -> Point:
    return steady.curve(steady.equilibria(inputs.run(vector)[1].outlook(last), split), log_loads)


def yield_curve(
    result: Fit | Model, split: Mapping[str, float] | None = None, points: int = 200
) -> pd.DataFrame:
    """Equilibrium from no fishing to collapse or the harvest cap, with the last year's selectivity.

    The columns are harvest_rate, yield_t (total removals), ssb, depletion, recruitment, yield_per_recruit
    (tonnes) and spawning_ratio (SSB per recruit over its unfished value). `split` is as in `project`.
    A `StateSpaceModel` has fbar in place of harvest_rate, and landed_t in place of depletion.
    """
    if basis := _of_states(result.fit if isinstance(result, Posterior) else result, split, 1):
        fbars = HIGHEST_FBAR * np.linspace(0, 1, points) ** 2
        table = pd.DataFrame(jax.device_get(basis.problem.call(fbar_curve, basis.vectors[0], fbars)))
        return table[table["ssb"].shift(fill_value=1) > 0]
    basis = Basis.of(result.fit if isinstance(result, Posterior) else result, 1)
    log_loads = np.append(steady.NO_FISHING, np.log(np.geomspace(0.001, 1, points - 1)))
    if split is None and (own := benchmarks_of(basis.problem.model)):
        columns = basis.problem.call(_own_curve, basis.vectors[0], own, np.exp(log_loads))
        table = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
        return table[table["ssb"].shift(fill_value=1) > 0]
    curve = basis.problem.call(
        _curve, basis.vectors[0], np.asarray(basis.last), basis.split(split), log_loads
    )
    table = pd.DataFrame({name: np.asarray(getattr(curve, name)) for name in Point._fields[:6]})
    table["spawning_ratio"] = np.asarray(curve.ssb_per_recruit / curve.ssb_per_recruit[0])
    table = table[(table["ssb"].shift(fill_value=1) > 0) & np.asarray(steady.within_cap(curve))].dropna()
    if basis.problem.layout.stocks:
        return table.drop(columns=["yield_per_recruit", "spawning_ratio"])
    return table if "recruitment" in basis.outputs else table.iloc[:, :4]


def _msy_note(layout: Layout, limiting: int, unfished: Point, best: Point) -> str:
    notes = ["Total removals."]
    if np.isclose(best.recruitment, unfished.recruitment, rtol=1e-9):
        notes.append(
            "Recruitment does not fall with spawning biomass, so this is the maximum yield per recruit, "
            "and is no guard against recruitment overfishing."
        )
    left = best.vulnerable / (unfished.vulnerable + 1e-100)
    fleet = int(np.argmax(best.load)) if steady.at_cap(best) else limiting
    area = f"Area {layout.areas[layout.fleet_areas[fleet]]} limits it: " if len(layout.areas) > 1 else ""
    if steady.at_cap(best):
        notes.append(
            f"{area or 'The harvest cap limits it: '}{layout.fleets[fleet]} can take no larger share of its fish."
        )
    elif area:
        notes.append(
            f"{area}{layout.fleets[fleet]} is left with {left[fleet]:.0%} of its unfished vulnerable biomass."
        )
    if best.stock_depletion is not None:
        notes.append(by_stock_note(layout, np.asarray(best.stock_depletion)))
    return " ".join(notes)


def _rows(found: Point, history: Mapping[str, np.ndarray], ratios: Sequence[float], by_age: bool) -> dict:
    """Each quantity's value, or its values by year."""
    rows = {name: values[0] for name, values in _at_msy(found).items()}
    if by_age and found.stock_depletion is None:  # Several stocks have no one recruit.
        rows["harvest_rate_0.1"] = found.harvest_rate[1]
        for row, ratio in enumerate(ratios, 2):
            rows[f"harvest_rate_spr{100 * ratio:g}"] = found.harvest_rate[row]
            rows[f"yield_spr{100 * ratio:g}"] = found.yield_t[row]
    if by_age:
        rows["landed_msy"] = rows["msy"] * (history["reported_share"] @ found.retained_share[0])
    status = (history["ssb"] / rows["ssb_msy"], history["harvest_rate"] / rows["harvest_rate_msy"])
    return rows | dict(zip(STATUS, status, strict=True))


def _mode_of(result: Source, basis: Basis) -> np.ndarray:
    return solution_of(result.fit).vector if isinstance(result, Posterior) else basis.vectors[0]


def _estimated(
    result: Source, basis: Basis, rows_at: Callable[[np.ndarray], Mapping[str, Array]]
) -> pd.DataFrame:
    """The reference points and, by year, the stock's status."""

    def values(vector: np.ndarray) -> np.ndarray:
        return np.hstack(list(rows_at(vector).values()))

    rows, years = rows_at(_mode_of(result, basis)), basis.problem.layout.years
    if isinstance(result, Posterior):
        columns = summarise(np.array(in_threads(values, basis.vectors)))
    elif isinstance(result, Fit):
        columns = dict(zip(("estimate", "standard_error"), with_errors(result, values), strict=True))
    else:
        estimates = np.hstack(list(rows.values()))
        columns = {"estimate": estimates, "standard_error": np.full(len(estimates), np.nan)}
    labels = [(name, year) for name in rows for year in (years if name in STATUS else [None])]
    return pd.DataFrame(labels, columns=["name", "year"]).astype({"year": "Int64"}).assign(**columns)


def _own_table(result: Source, basis: Basis, wanted: _Wanted) -> pd.DataFrame:
    table = _estimated(result, basis, lambda vector: basis.problem.call(_own_points, vector, wanted))
    return table.assign(
        note=table["name"].map(wanted.benchmarks.notes(basis.problem.layout.years)).fillna("")
    )


def _fbar_table(result: Source, basis: Basis, ratios: Sequence[float]) -> pd.DataFrame:
    def rows_at(vector: np.ndarray) -> dict[str, Array]:
        rows = dict(jax.device_get(basis.problem.call(fbar_points, vector, np.array(ratios, dtype=float))))
        status = {name: rows.pop(name) for name in STATUS}
        by_ratio = zip(ratios, rows.pop("fbar_spr"), strict=True)
        return rows | {f"fbar_spr{100 * ratio:g}": value for ratio, value in by_ratio} | status

    table = _estimated(result, basis, rows_at)
    if is_undetermined := is_curve_undetermined(result):
        table.loc[table["name"].isin(OF_MSY), ["estimate", "standard_error"]] = np.nan
    notes = fbar_notes(cast(StateSpaceModel, basis.problem.model), is_undetermined)
    return table.assign(note=table["name"].map(notes).fillna(""))


def _table(result: Source, basis: Basis, split: np.ndarray, ratios: Sequence[float]) -> pd.DataFrame:
    arguments = (np.asarray(basis.last), split, np.array(ratios, dtype=float))
    by_age, layout = "recruitment" in basis.outputs, basis.problem.layout

    def search(vector: np.ndarray) -> tuple[Point, Point, dict[str, np.ndarray], _Remarks]:
        return jax.tree.map(np.asarray, basis.problem.call(_search, vector, *arguments))

    table = _estimated(result, basis, lambda vector: _rows(*search(vector)[1:3], ratios, by_age))
    unfished, found, _, remarks = search(mode := _mode_of(result, basis))
    notes = {name: "Total removals." for name in table["name"] if name.startswith("yield")}
    best = jax.tree.map(lambda each: each[0], found)
    of_msy = [_msy_note(layout, int(remarks.limiting_fleet), unfished, best)]
    if remarks.overcompensates and best.ssb > 0:
        of_msy += cycling_notes(basis.problem, mode, basis.last, split * np.exp(best.log_rate_per_share))
    of_msy += [*future_of(basis.problem.model, basis.last_year), *basis.sharing_notes(split > 0)]
    notes["msy"] = " ".join(of_msy)
    return table.assign(note=table["name"].map(notes).fillna(""))


def _remembered(
    result: Source, basis: Basis, split: Mapping[str, float] | None, ratios: Sequence[float]
) -> pd.DataFrame:
    own = benchmarks_of(basis.problem.model) if split is None else None
    shares = np.zeros(0) if own or basis.problem.has_states else basis.split(split)
    known = {} if isinstance(result, Model) else _TABLES.setdefault(result, {})
    key = (shares.tobytes(), tuple(ratios), len(basis.vectors))
    if key not in known and basis.problem.has_states:
        known[key] = _fbar_table(result, basis, ratios)
    elif key not in known:
        known[key] = (
            _own_table(result, basis, _Wanted(own, tuple(ratios)))
            if own
            else _table(result, basis, shares, ratios)
        )
    return known[key]


def reference_points(
    result: Fit | Posterior | Model,
    split: Mapping[str, float] | None = None,
    *,
    spawning_ratios: Sequence[float] = (0.4,),
    draws: int = 200,
) -> pd.DataFrame:
    """Equilibrium reference points, with standard errors from a fit or intervals from a posterior.

    MSY is the largest equilibrium of total removals that can be taken in the `split`, with no fleet at the
    harvest cap; `landed_msy` is its landed part. The other rows are ssb_msy, depletion_msy and harvest_rate_msy;
    harvest_rate_0.1, where the slope of yield per recruit is a tenth of its first; the harvest rate and yield
    at each of `spawning_ratios`; the latest status, as in `kobe`; and the mean recruitment deviation, since all
    these assume recruitment on the curve. A point that does not exist is NaN. `note` says what limits MSY,
    and if the stock would cycle about it. A model with several stocks has no per-recruit points.

    Without a `split`, a model from Stock Synthesis has that program's benchmarks, in which fleets share F.
    A `StateSpaceModel` has fbar_msy, fbar_0.1, fbar_max and fbar_spr in place of harvest rates, and no depletion.
    """
    require(all(0 < ratio < 1 for ratio in spawning_ratios), "spawning_ratios must be between 0 and 1.")
    basis = _of_states(result, split, draws) or Basis.of(
        result, draws if isinstance(result, Posterior) else 1
    )
    table, years = _remembered(result, basis, split, spawning_ratios), basis.problem.layout.years
    fished = (
        last_catch_year(basis.problem.inputs) - years[0]
        if basis.problem.has_states
        else basis.latest_catch_year()
    )
    latest = table["name"].map(
        dict(zip(STATUS, (years[-1], years[-1 if fished is None else fished]), strict=True))
    )
    table = table[table["year"].isna() | (table["year"] == latest).fillna(False)].reset_index(drop=True)
    table["note"] = table["note"].where(table["year"].isna(), "In " + table["year"].astype(str) + ".")
    table = table.drop(columns="year")
    if "mean_recruitment_deviation" in basis.outputs:
        own = (
            {"estimate": basis.outputs["mean_recruitment_deviation"][0]}
            if isinstance(result, Model)
            else result.quantity("mean_recruitment_deviation")
        )
        numbers = [own.get(column, np.nan) for column in table.columns[1:-1]]
        table.loc[len(table)] = ["mean_recruitment_deviation", *numbers, ""]
    return table


def kobe(
    result: Fit | Posterior | Model, split: Mapping[str, float] | None = None, *, draws: int = 200
) -> pd.DataFrame:
    """The stock's status by year, with standard errors from a fit or intervals from a posterior.

    `b_over_bmsy` is spawning biomass over that at MSY, and `f_over_fmsy` the harvest rate (F, under `Baranov`)
    over that at MSY. Every year is judged by the MSY of the last year's selectivity in the `split`.
    """
    basis = _of_states(result, split, draws) or Basis.of(
        result, draws if isinstance(result, Posterior) else 1
    )
    table = _remembered(result, basis, split, (0.4,))
    return table[table["name"].isin(STATUS)].drop(columns="note").reset_index(drop=True)
