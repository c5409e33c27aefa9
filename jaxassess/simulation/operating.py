"""The operating model of a closed loop: the stock, and the data that it yields year by year."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..advice.projection import status_of
from ..distributions import CountDistribution
from ..model import Problem
from ..model.problem import distributions
from ..model.program import Inputs
from ..observations import Index, Tags
from .procedures import Seen

NEVER = 1_000_000  # The year of the cell that counts tags never seen again.


class Loop(NamedTuple):
    """What all replicates share. Years are positions among the extended model's."""

    inputs: Inputs
    labels: dict[str, dict[str, Any]]
    split: Any
    fixed: Any
    first: Any
    lag: Any
    max_change: Any
    first_limit: Any


class Replicate(NamedTuple):
    vector: Any
    imposed: Any  # Recruitment multipliers by year.
    errors: Any  # Implementation multipliers by year.
    key: Any


class History(NamedTuple):
    """A replicate so far. `observed` holds data for the years up to `revealed`, and placeholders after."""

    catch: Any
    limits: Any
    observed: dict[str, Any]
    revealed: Any


def cell_labels(problem: Problem) -> dict[str, dict[str, np.ndarray]]:
    """The year of each observed cell, and what procedures need besides."""
    first, size = problem.layout.years[0], len(problem.layout.years)
    labels = {}
    for name, observation in problem.model.observations.items():
        samples = problem.samples[name]
        year = np.broadcast_to(samples.labels["year"], samples["observed"].shape) - first
        own = labels[name] = {"year": np.where(year < 0, NEVER, year)}
        if isinstance(observation, Index):
            own["index_year"] = year
        if isinstance(observation, Tags):
            own["releases"] = np.bincount(
                observation.releases["year"] - first, observation.releases["count"], size
            )
            if "release_year" in samples.labels:
                own["release_year"] = np.broadcast_to(samples.labels["release_year"], year.shape) - first
    return labels


def begin(loop: Loop, replicate: Replicate) -> History:
    """The real catches and data."""
    inputs = loop.inputs
    past = jnp.arange(len(replicate.errors)) < loop.first
    observed = {name: pair[1] * 1.0 for name, pair in distributions(inputs, replicate.vector).items()}
    return History(
        inputs.data["catch"] * past[:, None],
        jnp.full(len(past), loop.first_limit, dtype=float),
        observed,
        loop.first - 1,
    )


def observe(loop: Loop, replicate: Replicate, history: History, year: Any) -> tuple[History, Seen, jax.Array]:
    """Simulate the data that have arrived by `year`, each with its observation's own distribution.

    Also returns what a procedure sees, and the catches as taken by (year, fleet).
    """
    inputs = loop.inputs.with_data(catch=history.catch, imposed=replicate.imposed)
    model, trajectory = inputs.run(replicate.vector)
    newest = jnp.maximum(year - loop.lag, history.revealed)
    observed = {}
    for index, (name, observation) in enumerate(model.observations.items()):
        distribution = observation.distribution(inputs.samples[name], trajectory)
        key = jax.random.fold_in(jax.random.fold_in(jax.random.wrap_key_data(replicate.key), year), index)
        known = loop.labels[name]["year"] <= history.revealed
        if isinstance(distribution, CountDistribution):
            # A release's later recaptures depend on how many of its fish are still at large.
            drawn = distribution.sample(key, known, history.observed[name])
        else:
            drawn = distribution.sample(key)
        observed[name] = jnp.where(known, history.observed[name], drawn)
    years = jnp.array(inputs.data["layout"].years)
    positions, outlook = jnp.arange(len(years)), trajectory.outlook(year - 1)
    taken = jnp.where((positions < loop.first)[:, None], history.catch, trajectory.catch)
    last_limit = history.limits[year - 1]
    truth = status_of(outlook, outlook.state, replicate.imposed[year], loop.split, years[year], last_limit)
    seen = Seen(
        years[year],
        last_limit,
        years,
        positions <= year - loop.lag,
        taken.sum(1),
        truth,
        observed,
        loop.labels,
    )
    return history._replace(observed=observed, revealed=newest), seen, taken


def impose(loop: Loop, replicate: Replicate, history: History, year: Any, advised: Any) -> History:
    """Hold the limit to its allowed change and fish it, with error, from `year` on."""
    last = history.limits[year - 1]
    held = jnp.clip(advised, last * (1 - loop.max_change), last * (1 + loop.max_change))
    # A closed fishery could never reopen under a limit on change.
    limit = jnp.maximum(jnp.where(jnp.isfinite(loop.max_change) & (last > 0), held, advised), 0.0)
    onward = jnp.arange(len(history.limits)) >= year
    catch = loop.fixed + limit * replicate.errors[:, None] * loop.split
    return history._replace(
        catch=jnp.where(onward[:, None], catch, history.catch),
        limits=jnp.where(onward, limit, history.limits),
    )


def finish(loop: Loop, replicate: Replicate, history: History) -> jax.Array:
    """ssb, depletion, limit and catch; shape (4, year)."""
    inputs = loop.inputs.with_data(catch=history.catch, imposed=replicate.imposed)
    model, trajectory = inputs.run(replicate.vector)
    outputs = {name: each.values for name, each in model._outputs(inputs.data, trajectory).items()}
    return jnp.stack(
        [outputs.get("ssb", outputs["biomass"]), outputs["depletion"], history.limits, outputs["catch"]]
    )
