"""The operating model of a closed loop: the stock, and the data that it yields year by year."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PyTree, UInt32

from ..advice.basis import over_draws
from ..advice.forward import stock_series
from ..advice.status import ComingYear
from ..arrays import Array, Numbers, Position, Scalar
from ..distributions import CountDistribution
from ..dynamics import Trajectory
from ..dynamics.account import recorded_catch, retained_by_year
from ..dynamics.catches import fleets_with_error
from ..dynamics.outlook import StockHistory
from ..model import Model, Problem
from ..model.compiled.problem import distributions, solved_values
from ..model.compiled.program import Inputs
from ..observations import Index, Tags, with_values
from ..observations.design import sizes_following_catch
from ..parameters.varying import by_year
from .procedures import Seen

NEVER = 1_000_000  # The year of the cell that counts tags never seen again.
_REPORTING = 2**31  # The stream of errors in reported catches, apart from those of the years.
SERIES = ("ssb", "depletion", "limit", "catch", "landed_catch")


class Loop(NamedTuple):
    """What all replicates share. Years are positions among the extended model's, and catches total removals."""

    inputs: Inputs
    labels: Mapping[str, Mapping[str, Array]]
    split: Float[Array, " fleet"]
    fixed: Float[Array, " fleet"]
    first: Position
    lag: Position
    max_change: Scalar
    first_limit: Scalar
    with_error: Bool[Array, "year fleet"] | None = None  # The catches that are reported with a `catch_sd`.


class Replicate(NamedTuple):
    vector: Float[Array, "*replicate parameter"]
    imposed: Float[Array, "*replicate year #area"]  # Recruitment multipliers.
    errors: Float[Array, "*replicate year"]  # Implementation multipliers.
    key: UInt32[Array, "*replicate 2"]
    solved: dict[str, PyTree]  # What observations solve for, such as q, from the real data.
    removals_per_tonne_reported: Array  # By fleet, in the future.


class History(NamedTuple):
    """A replicate so far. `observed` holds data for the years up to `revealed`, and placeholders after."""

    catch: Float[Array, "year fleet"]  # Landings asked for; in the managed years with their dead discards.
    limits: Float[Array, " year"]
    observed: Mapping[str, Array]
    revealed: Position
    recorded: Array  # Landings made, or bycatch discarded, as of the latest assessment.
    sizes: dict[str, dict[str, Array]]  # The sizes of samples that follow the catch.
    recorded_share: Array  # `recorded`, without its error, over the landings and dead discards.
    retained_share: Array  # The landings over those, which has a value in a year without catch too.


def fixed_in_replicates(inputs: Inputs, vectors: Array) -> tuple[dict[str, PyTree], Array]:
    """The last two fields of each `Replicate`, from the model as it is today."""

    def one(vector: Array) -> tuple[dict[str, PyTree], Array]:
        return solved_values(inputs, vector), inputs.removals_per_tonne_reported(vector)[-1]

    return over_draws(one, vectors)


def cell_labels(problem: Problem) -> dict[str, dict[str, np.ndarray]]:
    """The year of each observed cell, and what procedures need besides."""
    first, size = problem.layout.years[0], len(problem.layout.years)
    labels = {}
    for name, observation in problem.model.observations.items():
        samples = problem.samples[name]
        year = np.broadcast_to(samples.labels["year"], samples["observed"].shape) - first
        own = labels[name] = {"year": np.where(year < 0, NEVER, year)}
        weighted = problem.fitted(name, problem.parameters.start).reshape(-1, *[1] * (year.ndim - 1))
        # Data that the assessment does not fit at all may still be kept for a procedure.
        own["shown"] = np.broadcast_to(weighted | ~weighted.any(), year.shape)
        if isinstance(observation, Index) and "places" not in samples.values:
            own["index_year"] = year
        if isinstance(observation, Tags):
            own["releases"] = np.bincount(
                observation.releases["year"] - first, observation.releases["count"], size
            )
            if "release_year" in samples.labels:
                own["release_year"] = np.broadcast_to(samples.labels["release_year"], year.shape) - first
                hidden = np.setdiff1d(own["release_year"], own["release_year"][own["shown"]])
                own["releases"][hidden] = 0
    return labels


def _run(loop: Loop, replicate: Replicate, catch: Array) -> tuple[Model, StockHistory]:
    inputs = loop.inputs.with_future(replicate.key)
    return inputs.with_data(catch=catch, imposed=replicate.imposed).run(replicate.vector)


def _sizes(loop: Loop, model: Model, trajectory: StockHistory) -> dict[str, dict[str, Array]]:
    return {
        name: sizes_following_catch(each, loop.inputs.samples[name], trajectory, loop.first)
        for name, each in model.observations.items()
    }


def begin(loop: Loop, replicate: Replicate) -> History:
    """The real catches and data."""
    past = jnp.arange(len(replicate.errors)) < loop.first
    catch = loop.inputs.history.catch * past[:, None]
    observed = {name: pair[1] * 1.0 for name, pair in distributions(loop.inputs, replicate.vector).items()}
    limits = jnp.full(len(past), loop.first_limit, dtype=float)
    return History(
        catch,
        limits,
        observed,
        loop.first - 1,
        catch,
        _sizes(loop, *_run(loop, replicate, catch)),
        jnp.ones_like(catch),
        jnp.ones_like(catch),
    )


def _reporting_errors(loop: Loop, replicate: Replicate, trajectory: StockHistory) -> Numbers:
    """exp(catch_sd z) by year and fleet. A catch is reported once, so every assessment meets the same z."""
    if loop.with_error is None or not isinstance(trajectory, Trajectory):
        return 1.0
    layout, fishing = trajectory.layout, trajectory.stock.population.fishing
    fleets = fleets_with_error(fishing, layout)
    sd = by_year(fishing, "catch_sd", layout.years, layout.fleets, fleet=fleets)
    key = jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(replicate.key)), _REPORTING)
    columns = np.array([layout.fleets.index(fleet) for fleet in fleets])
    errors = jnp.zeros(trajectory.catch.shape).at[:, columns].set(sd * jax.random.normal(key, sd.shape))
    return jnp.exp(errors * loop.with_error)


def _observe(
    loop: Loop, replicate: Replicate, history: History, year: Position, model: Model, trajectory: StockHistory
) -> History:
    sizes, observed = _sizes(loop, model, trajectory), {}
    for index, (name, observation) in enumerate(model.observations.items()):
        samples = with_values(loop.inputs.samples[name], held_solution=replicate.solved[name], **sizes[name])
        distribution = observation.distribution(samples, trajectory)
        key = jax.random.fold_in(
            jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(replicate.key)), year), index
        )
        known = loop.labels[name]["year"] <= history.revealed
        if isinstance(distribution, CountDistribution):
            # A release's later recaptures depend on how many of its fish are still at large.
            drawn = distribution.sample(key, known, history.observed[name])
        else:
            drawn = jnp.asarray(distribution.sample(key))
        observed[name] = jnp.where(known, history.observed[name], drawn)
    real = (jnp.arange(len(history.limits)) < loop.first)[:, None]
    recorded = killed = trajectory.catch / replicate.removals_per_tonne_reported
    retained = history.retained_share
    if isinstance(trajectory, Trajectory):
        recorded, retained = recorded_catch(trajectory, "biomass"), retained_by_year(trajectory)
    errors = _reporting_errors(loop, replicate, trajectory)
    return history._replace(
        observed=observed,
        revealed=jnp.maximum(year - loop.lag, history.revealed),
        recorded=jnp.where(real & (history.catch > 0), history.catch, recorded * errors),
        sizes=sizes,
        retained_share=retained,
        recorded_share=jnp.where(killed > 0, recorded / jnp.where(killed > 0, killed, 1.0), 1.0),
    )


def observe(loop: Loop, replicate: Replicate, history: History, year: Position) -> History:
    """Simulate the data that have arrived by `year`, each with its observation's own distribution."""
    return _observe(loop, replicate, history, year, *_run(loop, replicate, history.catch))


def observe_and_show(
    loop: Loop, replicate: Replicate, history: History, year: Position
) -> tuple[History, Seen]:
    """The same, and what a procedure then sees."""
    model, trajectory = _run(loop, replicate, history.catch)
    history = _observe(loop, replicate, history, year, model, trajectory)
    layout = loop.inputs.history.layout
    years, outlook = jnp.array(layout.years), trajectory.outlook(year - 1)
    coming = ComingYear(outlook, outlook.state, replicate.imposed[year], loop.split, loop.fixed)
    known = jnp.arange(len(years)) <= year - loop.lag
    scanned = {
        name: jnp.zeros(len(years)).at[loop.labels[name]["year"][:, 0]].max(sizes["trials"].sum(1)) * known
        for name, sizes in history.sizes.items()
        if "trials" in sizes
    }
    return history, Seen(
        year=years[year],
        last_catch=history.limits[year - 1],
        years=years,
        known=known,
        catch=(trajectory.catch * _reporting_errors(loop, replicate, trajectory)).sum(1) * known,
        truth=coming.status(years[year], history.limits[year - 1]),
        _observed=history.observed,
        _labels=loop.labels,
        landed_catch=history.recorded @ ~np.isin(layout.fleets, layout.bycatch) * known,
        _scanned=scanned,
    )


def impose(loop: Loop, replicate: Replicate, history: History, year: Position, advised: Scalar) -> History:
    """Hold the limit to its allowed change and fish it, with error, from `year` on."""
    last = history.limits[year - 1]
    held = jnp.clip(advised, last * (1 - loop.max_change), last * (1 + loop.max_change))
    # A closed fishery could never reopen under a limit on change.
    limit = jnp.maximum(jnp.where(jnp.isfinite(loop.max_change) & (last > 0), held, advised), 0.0)
    onward = jnp.arange(len(history.limits)) >= year
    removals = loop.fixed + limit * replicate.errors[:, None] * loop.split
    catch = removals / replicate.removals_per_tonne_reported
    return history._replace(
        catch=jnp.where(onward[:, None], catch, history.catch),
        limits=jnp.where(onward, limit, history.limits),
    )


def finish(loop: Loop, replicate: Replicate, history: History) -> Array:
    """Each of `SERIES` by year."""
    model, trajectory = _run(loop, replicate, history.catch)
    series = stock_series(model, loop.inputs.with_data(catch=history.catch), trajectory) | {
        "limit": history.limits
    }
    return jnp.stack([series[name] for name in SERIES])
