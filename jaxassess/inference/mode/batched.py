"""Many fits at once: over the cores of a CPU, or as one batch on an accelerator."""

from collections.abc import Callable, Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ..._threads import in_threads
from ...arrays import Array
from ...model import Model, problem_of
from ...model.compiled.program import Constants, Program
from ...model.compiled.xla import on_accelerator
from ...parameters.vector import ParameterValues
from ..scales import Unconstrained
from .result import Fit
from .search import Search

_ITERATIONS = 1000


def device_search(program: Program) -> Callable[..., Array]:
    """optax's L-BFGS on the unconstrained scale, wholly on the device."""
    import optax

    def search(point: Array, scale: Unconstrained, constants: Constants) -> Array:
        def objective(point: Array) -> Array:
            value = program.objective(scale.constrain(point)[0], constants)
            return jnp.where(jnp.isfinite(value), value, jnp.inf)

        solver = optax.lbfgs(memory_size=30)

        def iterate(carry: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
            point, state = carry
            value, gradient = optax.value_and_grad_from_state(objective)(point, state=state)
            change, state = solver.update(
                gradient, state, point, value=value, grad=gradient, value_fn=objective
            )
            return point + change, state

        def unfinished(carry: tuple[Array, PyTree]) -> Array:
            count, gradient = (optax.tree.get(carry[1], name) for name in ("count", "grad"))
            return (count == 0) | ((count < _ITERATIONS) & (jnp.max(abs(gradient)) > 1e-3))

        return scale.constrain(jax.lax.while_loop(unfinished, iterate, (point, solver.init(point)))[0])[0]

    return search


def _scale(search: Search) -> Unconstrained:
    return Unconstrained.of(search.problem.parameters, search.scale.free, search.start)


def approach_together(searches: Sequence[Search]) -> None:
    """Move each search's start near its mode, in one batch for each model structure."""
    groups: dict[tuple[Program, Hashable], list[Search]] = {}
    for search in searches:
        if search.scale.free.any() and not search.random.any():
            shapes = tuple(map(np.shape, _scale(search)))
            groups.setdefault((search.problem.program, shapes), []).append(search)
    for (program, _), group in groups.items():
        scales = [_scale(each) for each in group]
        members = [
            (scale.unconstrain(each.start, 1e-3), scale, each.problem.constants)
            for scale, each in zip(scales, group, strict=True)
        ]
        batch = jax.tree.map(lambda *arrays: jnp.stack(arrays), *members)
        vectors = np.asarray(program.compile("batched", jax.vmap(device_search(program)), *batch)(*batch))
        for search, vector in zip(group, vectors, strict=True):
            search.start = vector if np.isfinite(vector).all() else search.start


def fit_many(
    models: Sequence[Model],
    start: ParameterValues | Fit = None,
    *,
    batched: bool | None = None,
    progress: bool = False,
) -> list[Fit]:
    """Fit several models, such as simulated copies of one. Those of one structure share one compilation.

    Args:
        models: The models.
        start: As for `fit`.
        batched: Search with optax under `vmap`, then polish each; the default on an accelerator.
            Otherwise the fits share the CPU's cores.
        progress: Show a progress bar.
    """
    searches = [Search(problem_of(model), start) for model in models]
    if on_accelerator() if batched is None else batched:
        approach_together(searches)
    return in_threads(Search.run, searches, "Fitting", progress)
