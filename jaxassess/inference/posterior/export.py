"""A posterior's draws as labelled arrays, for xarray and ArviZ."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
import xarray as xr
from jax.typing import ArrayLike

from ..._threads import in_threads
from ...arrays import Array
from ...model import problem_of
from ...model.compiled.problem import draw_observations, pointwise
from ...model.outputs import Label
from .mixing import import_arviz

if TYPE_CHECKING:
    from .result import Posterior


def labelled_draws(posterior: "Posterior") -> xr.Dataset:
    parameters, catalogue = problem_of(posterior.model).parameters, posterior.fit._catalogue
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    coordinates = {
        name: np.arange(size)
        for name, size in zip(("chain", "draw"), posterior._draws["lp"].shape, strict=True)
    }

    def add(name: str, values: np.ndarray, axes: Mapping[str, Sequence[Label]]) -> None:
        dimensions = []
        for axis, labels in axes.items():
            axis = axis if np.array_equal(coordinates.get(axis, labels), labels) else f"{name}_{axis}"
            coordinates[axis] = np.array(labels)
            dimensions.append(axis)
        variables[name] = (("chain", "draw", *dimensions), values)

    for name, values in catalogue.unpack(posterior._draws["outputs"]).items():
        add(variable_name(name), values, catalogue.axes[name])
    derived = list(variables)
    for name, values in parameters.unpack(posterior._draws["vector"]).items():
        labels, name = parameters.estimates[name].labels, variable_name(name)
        if name in variables and np.array_equal(variables[name][1], values):
            continue
        name += "_parameter" * (name in variables or name in coordinates)
        add(name, values, _own_axes(name, labels, values.shape[2:]))
    return xr.Dataset(variables, coordinates)[[*list(variables)[len(derived) :], *derived]]


def sampler_statistics(posterior: "Posterior") -> xr.Dataset:
    return xr.Dataset(
        {name: (("chain", "draw"), posterior._draws[name]) for name in _STATISTICS},
        posterior.draws[["chain", "draw"]].coords,
    )


def for_arviz(posterior: "Posterior", log_likelihood: bool, predictive: bool) -> object:
    groups = {"posterior": posterior.draws, "sample_stats": sampler_statistics(posterior)}
    problem, shape = problem_of(posterior.model), posterior._draws["lp"].shape

    def group(arrays: Mapping[str, ArrayLike], leading: tuple[str, ...]) -> xr.Dataset:
        def dimensions(name: str, values: ArrayLike) -> tuple[str, ...]:
            return (
                *leading,
                *(
                    f"{variable_name(name)}_{axis}"
                    for axis in ("sample", "cell")[: np.ndim(values) - len(leading)]
                ),
            )

        return xr.Dataset(
            {
                variable_name(name): (dimensions(name, values), np.asarray(values))
                for name, values in arrays.items()
            }
        )

    def by_draw(function: Callable[[int, np.ndarray], Mapping[str, Array]]) -> xr.Dataset:
        results = in_threads(lambda pair: function(*pair), enumerate(posterior._flat("vector")))
        stacked = jax.tree.map(lambda *arrays: np.reshape(arrays, (*shape, *arrays[0].shape)), *results)
        return group(stacked, ("chain", "draw")).assign_coords(posterior.draws[["chain", "draw"]].coords)

    if log_likelihood:
        groups["log_likelihood"] = by_draw(lambda _, vector: problem.call(pointwise, vector))
    if predictive:
        key = jax.random.key(posterior.seed)
        groups["posterior_predictive"] = by_draw(
            lambda index, vector: problem.call(draw_observations, vector, jax.random.fold_in(key, index))
        )
        groups["observed_data"] = group(
            {name: pair[1] for name, pair in problem.distributions(posterior.fit._vector).items()}, ()
        )
    arviz = import_arviz()
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )


_STATISTICS = ("lp", "energy", "diverging", "n_steps", "acceptance_rate", "step_size")


def variable_name(name: str) -> str:
    return name.replace("/", "_")  # netCDF reads a slash as a group.


def _own_axes(
    name: str, labels: tuple[str, ...] | None, shape: tuple[int, ...]
) -> dict[str, Sequence[Label]]:
    """An array parameter's axes. Labels such as "1990,north" give one for each part."""
    parts = [
        list(dict.fromkeys(part)) for part in zip(*(label.split(",") for label in labels or ()), strict=False)
    ]
    if tuple(map(len, parts)) != shape:
        return {f"{name}_{axis}": range(size) for axis, size in enumerate(shape)}
    axes: dict[str, Sequence[Label]] = {}
    for axis, part in enumerate(parts):
        whole = all(map(str.isdigit, part))
        kind = "year" if whole and int(part[0]) > 1000 else "area" if axis else "element"
        axes[f"{name}_{kind}"] = [int(label) for label in part] if whole else part
    return axes
