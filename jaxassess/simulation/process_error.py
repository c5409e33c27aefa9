"""Drawing a model's recruitment, and its other random effects, anew."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from ..biology import Deviations, SimplexStrengths, YearClasses
from ..biology.deviations import draw_true_deviations
from ..errors import InputError, require
from ..model import Model, problem_of, variation_of, with_variation
from ..parameters import Estimate, YearEffects, fill, leaves, transform
from ..parameters.year_effects import draw_effects
from ..state_space.observations import CellSds
from ..state_space.onward import draw_states

_draw_deviations = jax.jit(draw_true_deviations)
_draw_effects = jax.jit(draw_effects)
_draw_states = jax.jit(draw_states)
_STATES = ("log_n", "log_f")


def with_deviations_freed(model: Model) -> Model:
    """The model with each set of deviations that is given as numbers made an estimate, which can be redrawn."""
    layout = problem_of(model).layout
    leaders = dict(zip(layout.stocks, layout.year_class_leaders, strict=True))

    def freed(classes: YearClasses, stock: str, place: int) -> YearClasses:
        if not isinstance(classes, Deviations) or isinstance(classes.values, Estimate):
            return classes
        is_shared = layout.year_class_leaders.count(leaders.get(stock, "")) > 1
        name = f"shared_year_classes_{leaders[stock]}_{place}" if is_shared else None
        return replace(classes, values=Estimate(classes.values, name=name))

    variation = tuple(
        freed(classes, stock, place)
        for stock in layout.stocks or ("",)
        for place, classes in enumerate(variation_of(model, stock))
    )
    unchanged = all(new is old for new, old in zip(variation, variation_of(model), strict=True))
    return transform(model if unchanged else with_variation(model, variation), _with_effects_freed)


def _with_effects_freed(_: str, part: object) -> object:
    given = isinstance(part, YearEffects) and not isinstance(part.values, Estimate)
    return replace(part, values=Estimate(part.values)) if isinstance(part, YearEffects) and given else part


def redraw_process_error(model: Model, vector: Array, key: jax.Array) -> Array:
    """New values for estimated deviations, year-class strengths and random effects, within their bounds."""
    parameters, variation = problem_of(model).parameters, variation_of(model)
    filled = {path: part for path, part, _ in leaves(fill(problem_of(model).inputs.template, vector))}
    owners = {path: part for path, part, _ in leaves(model) if any(part is each for each in variation)}
    for index, (path, name) in enumerate(parameters.paths.items()):
        estimate, owner, own_key = (
            parameters.estimates[name],
            path.rpartition(".")[0],
            jax.random.fold_in(key, index),
        )
        varies = owner in owners and path.endswith((".values", ".logits"))
        if problem_of(model).has_states and (path in _STATES or isinstance(filled[owner], CellSds)):
            continue
        if varies and isinstance(owners[owner], Deviations):
            values = _draw_deviations(filled[owner], own_key)
        elif isinstance(filled[owner], YearEffects) and path.endswith(".values"):
            values = _draw_effects(filled[owner], own_key)
        elif varies or estimate.random:
            prior = getattr(owners.get(owner), "prior", estimate.prior)
            if prior is None:
                raise InputError(
                    f"{name} has no prior to draw process error from. Give it one, or set process_error=False."
                )
            simplex = isinstance(owners.get(owner), SimplexStrengths)
            values = prior.expand((estimate.start.size + 1,) if simplex else estimate.start.shape).sample(
                own_key
            )
            if simplex:
                values = jnp.log(
                    values[:-1] / jnp.cumsum(values[::-1])[::-1][1:] * np.arange(len(values) - 1, 0, -1)
                )
        else:
            continue
        values = jnp.ravel(jnp.clip(values, estimate.lower, estimate.upper))
        vector = jnp.asarray(vector).at[parameters.slots[name].span].set(values)
    return (
        _with_new_states(model, vector, jax.random.fold_in(key, len(parameters.paths)))
        if problem_of(model).has_states
        else vector
    )


def _with_new_states(model: Model, vector: Array, key: jax.Array) -> Array:
    parameters = problem_of(model).parameters
    require(
        all(path in parameters.paths for path in _STATES),
        "log_n and log_f must both be estimates, to be drawn anew. Make them so, or set process_error=False.",
    )
    for path, values in _draw_states(problem_of(model).inputs, vector, key).items():
        vector = jnp.asarray(vector).at[parameters.slots[parameters.paths[path]].span].set(values.ravel())
    return vector
