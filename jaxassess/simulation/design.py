"""Changing what a model samples, and drawing its process error anew."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ..biology import Deviations, SimplexStrengths
from ..errors import Findings, InputError, require, unknown
from ..model import Model
from ..model.age_structured import catch_matrix
from ..parameters import leaves
from ..tables import Records

_MEASURES = ("per_tonne", "per_year", "scale")


def with_design(model: Model, design: Mapping[str, Mapping[str, float]], after: float = -np.inf) -> Model:
    """The model with other sample sizes `after` a year, in the years and proportions that it already samples."""
    problem, changes = model._problem, {}
    for name, wanted in design.items():
        require(name in model.observations, f"design: {unknown('observation', name, model.observations)}")
        require(
            isinstance(wanted, Mapping)
            and len(wanted) == 1
            and set(wanted) <= set(_MEASURES)
            and min(wanted.values()) > 0,
            f"design['{name}'] must be a dict with one of {', '.join(_MEASURES)}, above zero.",
        )
        ((measure, amount),) = wanted.items()
        observation, samples = model.observations[name], problem.samples[name]
        years, sizes = observation._effort(samples)
        new = sizes.astype(float)
        for year in np.unique(years[years > after]):
            own = sizes[years == year]
            catch = problem.inputs.data["catch"][year - problem.layout.years[0]].sum()
            total = amount * {"per_tonne": catch, "per_year": 1, "scale": own.sum()}[measure]
            # Rounding the running total gives whole numbers with the right sum.
            new[years == year] = np.diff(np.round(np.cumsum(own) * total / max(own.sum(), 1e-300)), prepend=0)
        changes[f"observations.{name}"] = observation._resized(samples, new)
    return model.set(changes) if changes else model


def with_data_of(estimator: Model, simulated: Model) -> Model:
    """The estimator with the simulated tables of the observations that it has, up to its own last year."""
    last, observations = estimator._problem.layout.years[-1], {}
    for name, own in estimator.observations.items():
        require(
            name in simulated.observations,
            f"an estimator has the observation '{name}', which the operating model lacks.",
        )
        source = simulated.observations[name]
        require(
            isinstance(own, type(source)) or isinstance(source, type(own)),
            f"the observation '{name}' is of another kind in an estimator than in the operating model.",
        )
        source = source._until(last) if last < simulated._problem.layout.years[-1] else source
        observations[name] = own._replace(**source._tables())
    tables = {name: getattr(simulated, name) for name in estimator._observed_tables}
    return estimator._replace(observations=observations, **tables)  # type: ignore[no-any-return]


def with_catch(model: Model, catch: np.ndarray, **fields: Any) -> Model:
    """The model with catches from a matrix by (year, fleet), and other `fields` replaced."""
    layout = model._problem.layout
    year, fleet = np.indices(catch.shape).reshape(2, -1)
    table = Records(
        {"year": year + layout.years[0], "fleet": np.array(layout.fleets)[fleet], "catch_t": catch.ravel()},
        "catch",
    )
    return model._replace(catch=table, **fields)  # type: ignore[no-any-return]


def extended(model: Model, years: int, split: np.ndarray, variation: bool) -> Model:
    """The model run on for more years, with its latest sampling repeated. Catches and data there are placeholders."""
    layout = model._problem.layout
    last = layout.years[-1]
    fields = model._extend(last + years, variation)
    observations = {name: each._extended(last, last + years) for name, each in model.observations.items()}
    catch = catch_matrix(model.catch, layout, Findings())  # type: ignore[attr-defined]
    return with_catch(
        model, np.append(catch, np.tile(split, (years, 1)), 0), observations=observations, **fields
    )


_draw_deviations = jax.jit(Deviations.sample)


def redraw_process_error(model: Model, vector: np.ndarray, key: jax.Array) -> np.ndarray:
    """New values for estimated deviations, year-class strengths and random effects, within their bounds."""
    parameters, vector = model._problem.parameters, vector.copy()
    variation = model._variation()
    filled = {path: part for path, part, _ in leaves(model.at(vector))}
    owners = {path: part for path, part, _ in leaves(model) if any(part is each for each in variation)}
    for index, (path, name) in enumerate(parameters.paths.items()):
        estimate, owner, own_key = (
            parameters.estimates[name],
            path.rpartition(".")[0],
            jax.random.fold_in(key, index),
        )
        varies = owner in owners and path.endswith((".values", ".logits"))
        if varies and isinstance(owners[owner], Deviations):
            values = _draw_deviations(filled[owner], own_key)
        elif varies or estimate.random:
            prior = getattr(owners.get(owner), "prior", estimate.prior)
            if prior is None:
                raise InputError(
                    f"{name} has no prior to draw process error from. Give it one, or set process_error=False."
                )
            simplex = isinstance(owners.get(owner), SimplexStrengths)
            values = np.asarray(
                prior.expand((estimate.start.size + 1,) if simplex else estimate.start.shape).sample(own_key)
            )
            if simplex:
                values = np.log(
                    values[:-1] / np.cumsum(values[::-1])[::-1][1:] * np.arange(len(values) - 1, 0, -1)
                )
        else:
            continue
        vector[parameters.slots[name].span] = np.ravel(np.clip(values, estimate.lower, estimate.upper))
    return vector
