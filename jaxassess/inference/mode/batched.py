"""Many fits at once: over the cores of a CPU, or in batches on an accelerator."""

import math
from collections.abc import Hashable, Sequence

import jax
import numpy as np

from ..._progress import progress_bar
from ..._threads import in_threads
from ...errors import InputError
from ...model import Model, Problem, problem_of
from ...model.compiled.problem import Evaluation
from ...model.compiled.program import Program
from ...model.compiled.xla import free_memory, on_accelerator
from ...parameters.vector import ParameterValues
from ..optimiser import GRADIENT_TOLERANCE, ended_at, spans_a_bend
from .on_device import Found, Region, device_search
from .result import Fit
from .search import BatchResult, Search

LARGEST_BATCH = 256  # More would keep progress and checkpoints waiting, for little gain.


def batch_size(count: int, most: int = LARGEST_BATCH) -> int:
    """The size of the fewest equal batches that hold `count`. Equal batches share a compilation."""
    batches = math.ceil(count / most)
    return math.ceil(count / batches) if count else 1


def bytes_for_a_fit(problem: Problem) -> int:
    """A generous estimate: two gradients' working memory, the data, and the Hessian's differences."""
    size, outputs = len(problem.parameters.start), len(problem.program.catalogue.table)
    data = sum(each.nbytes for each in (*jax.tree.leaves(problem.inputs), *problem.constants))
    return 2 * (problem.working_memory + data) + 8 * size * (20 * size + 8 * outputs)


def _search_batch(searches: Sequence[Search], size: int) -> list[Found]:
    """Two calls to the device. A short batch is filled up with copies."""
    program = searches[0].problem.program
    members = [
        (each.scale.point(each.start), Region.of(each.scale), jax.tree.leaves(each.problem.inputs))
        for each in searches
    ]
    members += members[:1] * (size - len(members))
    starts, regions, arrays = jax.tree.map(lambda *own: np.stack(own), *members)
    once = program.compile("batched once", jax.vmap(program.once), arrays, hastily=True)
    arguments = starts, regions, list(once(arrays))
    search = program.compile("batched search", jax.vmap(device_search(program)), *arguments)
    found = jax.device_get(search(*arguments))
    return [jax.tree.map(lambda array, index=index: array[index], found) for index in range(len(searches))]


def _search_group(searches: Sequence[Search], usual_count: int) -> list[Found]:
    """In batches that take at most half of the device's free memory."""
    room = int(max(1, min(LARGEST_BATCH, free_memory() / 2 / bytes_for_a_fit(searches[0].problem))))
    size, found = batch_size(max(len(searches), usual_count), room), list[Found]()
    while len(found) < len(searches):
        try:
            found += _search_batch(searches[len(found) : len(found) + size], size)
        except jax.errors.JaxRuntimeError as error:
            # Other processes on the device may hold memory that this one counts as free.
            if size == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                raise
            size //= 2
    return found


def _suits_the_device(search: Search) -> bool:
    if search.random.any() or not search.scale.free.any():
        return False
    try:
        search.prepare()
    except InputError:  # Its own run will raise this again.
        return False
    return True


def search_together(searches: Sequence[Search], usual_count: int = 0) -> None:
    """Take searches to their modes on the device, in batches of one model structure.

    Those that converge have nothing left to do in `run`; the others start again there, one by one. A caller that
    comes back with fewer than its `usual_count` compiles nothing new.
    """
    groups: dict[tuple[Program, Hashable], list[Search]] = {}
    for search in filter(_suits_the_device, searches):
        groups.setdefault((search.problem.program, search.scale.shares.loads.shape), []).append(search)
    for group in groups.values():
        for search, found in zip(group, _search_group(group, usual_count), strict=True):
            point, value, *arrays = map(np.array, found.last)
            if (
                not (found.finished and np.isfinite(value))
                or found.is_rough
                or spans_a_bend(np.array(found.measured))
            ):
                continue
            scale, last = search.scale, Evaluation(float(value), *arrays)
            curvature = np.array(found.hessian), np.array(found.jacobian)
            optimum = ended_at(point, last, *curvature, scale.lower, scale.upper, scale.shares)
            if optimum.max_gradient < GRADIENT_TOLERANCE:
                search.found = BatchResult(optimum, found.standard_errors)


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
        batched: Search on the device under `vmap`, in batches that suit its memory; the default on an
            accelerator. Otherwise the fits share the CPU's cores.
        progress: Show a progress bar.
    """
    searches = [Search(problem_of(model), start) for model in models]
    if on_accelerator() if batched is None else batched:
        with progress_bar("Fitting in batches", None, progress):
            search_together(searches)
    return in_threads(Search.run, searches, "Fitting", progress)
