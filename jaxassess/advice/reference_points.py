"""Equilibrium yield, MSY and per-recruit reference points, for catches shared among fleets in a given split."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from .._runtime import in_threads
from ..errors import require
from ..inference import Fit, Posterior
from ..inference.posterior import summarise
from ..model import Model
from ..model.program import Inputs
from .basis import Basis

# Effort is the sum of the fleets' rates. Roots are bracketed on this grid of its logarithm.
_GRID = np.log(np.append(1e-5, np.geomspace(0.004, 5, 19)))
_STENCIL = 1e-3
_COLUMNS = (
    "harvest_rate",
    "yield_t",
    "ssb",
    "depletion",
    "recruitment",
    "yield_per_recruit",
    "spawning_ratio",
)
_HARVEST, _YIELD, _SSB, _DEPLETION, _, _PER_RECRUIT, _RATIO = range(len(_COLUMNS))


def _steady(
    outlook: Any, split: Any, log_effort: Any, shares: Any, passes: int
) -> tuple[jax.Array, jax.Array]:
    """The fleets' shares of effort that put catches in the split, and `_COLUMNS` there."""

    def improve(shares: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        outcome, recruits = outlook.per_recruit(jnp.exp(log_effort) * shares)
        wanted = split / (outcome.vulnerable + 1e-100)
        catch, ssb = outcome.catch.sum(), outcome.ssb
        row = [
            outcome.harvest_rate,
            recruits * catch,
            recruits * ssb,
            recruits * ssb / outlook.ssb0,
            recruits,
            catch,
            ssb,
        ]
        return wanted / wanted.sum(), jnp.stack(row)

    shares, rows = jax.lax.scan(improve, shares, length=passes if len(split) > 1 else 1)
    return shares, rows[-1]


def _curve(outlook: Any, split: Any, log_efforts: Any, passes: int) -> tuple[jax.Array, jax.Array]:
    def next_effort(shares: jax.Array, log_effort: Any) -> tuple[jax.Array, Any]:
        shares, row = _steady(outlook, split, log_effort, shares, passes)
        return shares, (shares, row)

    return jax.lax.scan(next_effort, split, log_efforts)[1]


def _outlook(inputs: Inputs, vector: Any, last: Any) -> Any:
    return inputs.run(vector)[1].outlook(last)


def _points(inputs: Inputs, vector: Any, last: Any, split: Any, ratios: Any) -> jax.Array:
    """`_COLUMNS` at MSY, at the 0.1 point of yield per recruit, and at each spawning ratio; NaN where there is none."""
    outlook = _outlook(inputs, vector, last)
    shares, rows = _curve(outlook, split, np.append(-30.0, _GRID), 5)
    unfished, first_slope = rows[0, _RATIO], rows[0, _PER_RECRUIT] / rows[0, _HARVEST]
    shares, rows = shares[1:], rows[1:]

    def scores(rows: jax.Array) -> jax.Array:
        """Each point is where its score peaks."""
        gaps = jnp.log(rows[:, _RATIO] / unfished / ratios[:, None])
        per_recruit = rows[:, _PER_RECRUIT] / first_slope - 0.1 * rows[:, _HARVEST]
        return jnp.concatenate([rows[None, :, _YIELD] / outlook.ssb0, per_recruit[None], -(gaps**2)])

    def refine(which: Any, index: Any) -> jax.Array:
        def newton(carry: Any, _: None) -> tuple[Any, jax.Array]:
            log_effort, low, high, own = carry
            own, rows = _curve_from(outlook, split, log_effort + _STENCIL * np.array([-1, 1, 0]), own)
            below, above, centre = scores(rows)[which]
            slope, bend = (above - below) / (2 * _STENCIL), (above - 2 * centre + below) / _STENCIL**2
            proposed = log_effort - slope / jnp.where(bend < 0, bend, -1e-30)
            low, high = jnp.where(slope > 0, log_effort, low), jnp.where(slope > 0, high, log_effort)
            inside = (proposed > low - 1e-4) & (proposed < high + 1e-4)
            return (jnp.where(inside, proposed, (low + high) / 2), low, high, own), rows[2]

        grid = jnp.asarray(_GRID)
        start = (
            grid[index],
            grid[jnp.maximum(index - 1, 0)],
            grid[jnp.minimum(index + 1, len(grid) - 1)],
            shares[index],
        )
        return jax.lax.scan(newton, start, length=8)[1][-1]

    table = jax.lax.stop_gradient(scores(rows))
    best = table.argmax(1)
    found = jax.lax.map(lambda pair: refine(*pair), (jnp.arange(len(best)), best))
    found = found.at[:, _RATIO].divide(unfished)
    exists = (table.max(1) - table[:, -1] > 1e-9).at[2:].set(abs(found[2:, _RATIO] - ratios) < 1e-4)
    return jnp.where(exists[:, None], found, jnp.nan)


def _curve_from(outlook: Any, split: Any, log_efforts: Any, shares: Any) -> tuple[jax.Array, jax.Array]:
    """Nearby efforts from the same first shares, so that their differences are smooth."""
    shares, rows = jax.lax.map(lambda log_effort: _steady(outlook, split, log_effort, shares, 8), log_efforts)
    return shares[-1], rows


def _yield_rows(inputs: Inputs, vector: Any, last: Any, split: Any, log_efforts: Any) -> jax.Array:
    rows = _curve(_outlook(inputs, vector, last), split, log_efforts, 20)[1]
    return rows.at[:, _RATIO].divide(rows[0, _RATIO])


def median_msy(basis: Basis, split: np.ndarray) -> float:
    vectors = np.unique(basis.vectors[:: max(len(basis.vectors) // 50, 1)], axis=0)
    arguments = (np.asarray(basis.last), split, np.zeros(0))
    return float(
        np.median([basis.problem.call(_points, vector, *arguments)[0, _YIELD] for vector in vectors])
    )


def msy(model: Model, values: Any = None, split: Mapping[str, float] | None = None) -> dict[str, jax.Array]:
    """msy and ssb_msy in tonnes, depletion_msy and harvest_rate_msy, as a pure JAX function of `values`."""
    problem = model._problem
    basis = Basis(problem, np.zeros(0), {}, problem.layout.years[-1])
    row = _traceable(
        problem.inputs, problem.parameters.pack(values), basis.last, basis.split(split), np.zeros(0)
    )[0]
    return {
        "msy": row[_YIELD],
        "ssb_msy": row[_SSB],
        "depletion_msy": row[_DEPLETION],
        "harvest_rate_msy": row[_HARVEST],
    }


_traceable = jax.jit(_points)


def yield_curve(
    result: Fit | Model, split: Mapping[str, float] | None = None, points: int = 200
) -> pd.DataFrame:
    """Equilibrium from no fishing to collapse, with the last year's selectivity and no recruitment variation.

    The columns are harvest_rate, yield_t, ssb, depletion, recruitment, yield_per_recruit (tonnes) and
    spawning_ratio (SSB per recruit over its unfished value). `split` is as in `project`.
    """
    basis = Basis.of(result.fit if isinstance(result, Posterior) else result, 1)
    log_efforts = np.append(-30.0, np.log(np.geomspace(0.002, 5, points - 1)))
    rows = basis.problem.call(
        _yield_rows, basis.vectors[0], np.asarray(basis.last), basis.split(split), log_efforts
    )
    table = pd.DataFrame(np.asarray(rows), columns=_COLUMNS)
    table = table[(table["ssb"].shift(fill_value=1) > 0) & (table["harvest_rate"].diff().fillna(1) > 1e-9)]
    return table if "recruitment" in basis.outputs else table[list(_COLUMNS[:4])]


def reference_points(
    result: Fit | Posterior | Model,
    split: Mapping[str, float] | None = None,
    *,
    spawning_ratios: Sequence[float] = (0.4,),
    draws: int = 200,
) -> pd.DataFrame:
    """Equilibrium reference points, with standard errors from a fit or intervals from a posterior.

    The rows are msy, ssb_msy, depletion_msy and harvest_rate_msy; harvest_rate_0.1, where the slope of yield
    per recruit is a tenth of its first; the harvest rate and yield at each of `spawning_ratios`; and the mean
    recruitment deviation, since all these assume recruitment on the curve. A point that does not exist is NaN.
    """
    require(all(0 < ratio < 1 for ratio in spawning_ratios), "spawning_ratios must be between 0 and 1.")
    basis = Basis.of(result, draws if isinstance(result, Posterior) else 1)
    cells = {
        "msy": (0, _YIELD),
        "ssb_msy": (0, _SSB),
        "depletion_msy": (0, _DEPLETION),
        "harvest_rate_msy": (0, _HARVEST),
    }
    if "recruitment" in basis.outputs:
        cells["harvest_rate_0.1"] = (1, _HARVEST)
        for row, ratio in enumerate(spawning_ratios, 2):
            cells |= {
                f"harvest_rate_spr{100 * ratio:g}": (row, _HARVEST),
                f"yield_spr{100 * ratio:g}": (row, _YIELD),
            }
    arguments = (np.asarray(basis.last), basis.split(split), np.array(spawning_ratios, dtype=float))

    def at(vector: np.ndarray) -> np.ndarray:
        return np.asarray(basis.problem.call(_points, vector, *arguments))[
            tuple(zip(*cells.values(), strict=True))
        ]

    if isinstance(result, Posterior):
        columns = summarise(np.array(in_threads(at, basis.vectors)))
    elif isinstance(result, Fit):
        columns = dict(zip(("estimate", "standard_error"), result._derive(at), strict=True))
    else:
        columns = {"estimate": at(basis.vectors[0]), "standard_error": np.full(len(cells), np.nan)}
    table = pd.DataFrame({"name": list(cells), **columns})
    if "mean_recruitment_deviation" in basis.outputs:
        own = (
            {"estimate": basis.outputs["mean_recruitment_deviation"][0]}
            if isinstance(result, Model)
            else result.quantity("mean_recruitment_deviation")
        )
        table.loc[len(table)] = [
            "mean_recruitment_deviation",
            *(own.get(column, np.nan) for column in columns),
        ]
    return table
