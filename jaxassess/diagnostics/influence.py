"""The derivative of a result with respect to every input, through the optimum and with no refit.

At the mode x the objective's gradient is zero, so for an input t and a result q,
dq/dt = q_t - (V q_x)' f_xt, where V is the inverse Hessian. Two gradients in t give every input at once.
"""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree

from ..errors import require
from ..inference import Fit
from ..inference.laplace import Marginal
from ..model.outputs import flatten
from ..model.program import Inputs
from ..observations import Samples
from ..parameters import leaves


def _varied(inputs: Inputs) -> tuple[Any, ...]:
    return (
        inputs.template,
        inputs.data.values.get("catch"),
        OrderedDict((name, each["used"]) for name, each in inputs.samples.items()),
    )


def _gradients(inputs: Inputs, vector: Any, weights: Any) -> tuple[jax.Array, jax.Array]:
    """Of `weights` times (objective, outputs), with respect to the parameters and the inputs."""

    def combined(vector: Any, varied: Any) -> jax.Array:
        template, catch, used = varied
        samples = OrderedDict(
            (name, Samples(**each.values | {"used": used[name]})) for name, each in inputs.samples.items()
        )
        own = dataclasses.replace(inputs, template=template, samples=samples)
        terms, outputs = (own if catch is None else own.with_data(catch=catch)).evaluate(vector)
        return weights[0] * sum(terms.values()) + weights[1:] @ flatten(outputs)  # type: ignore[no-any-return]

    by_parameter, by_input = jax.grad(combined, (0, 1))(vector, _varied(inputs))
    return by_parameter, ravel_pytree(by_input)[0]


def _along(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, direction: np.ndarray, step: float
) -> np.ndarray:
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)  # type: ignore[no-any-return]


def influence(
    fit: Fit, name: str = "depletion", year: int | None = None, area: str | None = None
) -> pd.DataFrame:
    """How an output or estimate would change, after refitting, with each fixed input, catch and data weight.

    Returns:
        Rows of kind, input, year, fleet, value, derivative and elasticity (the percentage change in the result
        for a 1% rise in the input), largest first. The kinds are "fixed", "catch", "data set" (its weight)
        and "sample" (the weight of a data set's samples in one year and fleet; for tags, its releases).
        Parameters at a bound stay there.
    """
    require(fit.converged and np.isfinite(fit._covariance).all(), "influence needs a converged fit.")
    problem, vector = fit.model._problem, fit._vector
    unit = np.eye(len(fit._outputs) + 1)

    def by_input(point: np.ndarray) -> np.ndarray:
        return np.asarray(problem.call(_gradients, point, unit[0])[1])

    if name in problem.parameters.names and name not in set(fit.quantities["name"]):
        index = problem.parameters.names.index(name)
        result, by_parameter, direct = vector[index], np.eye(1, len(vector), index)[0], 0.0
    else:
        position = fit._catalogue.position(name, year, area)
        result = fit._outputs[position]
        by_parameter, direct = jax.device_get(problem.call(_gradients, vector, unit[position + 1]))
    shift = fit._covariance @ by_parameter
    step = 1e-3 / np.sqrt(max(by_parameter @ shift, 1e-300))
    derivative = direct - _along(by_input, vector, shift, step)
    if problem.parameters.random.any():
        marginal = Marginal(problem, problem.parameters.random, vector)
        derivative -= _along(
            lambda point: _laplace_term(marginal, point, by_input),
            vector,
            shift * ~marginal.random,
            50 * step,
        )
    return _table(fit, ravel_pytree(_varied(problem.inputs))[1](derivative), result)


def _laplace_term(
    marginal: Marginal, vector: np.ndarray, by_input: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The gradient of ln det(H)/2 with respect to the inputs, as the conditional mode follows them."""
    marginal(vector)
    scale = marginal.scale._replace(held=vector)

    def at(effects: np.ndarray) -> np.ndarray:
        return by_input(np.asarray(scale.constrain(effects)[0]))

    effects, step = marginal.effects, 0.05
    centre = at(effects)
    bends = (
        sum(
            at(effects + step * each) - 2 * centre + at(effects - step * each) for each in marginal.directions
        )
        / step**2
    )
    return bends / 2 - _along(at, effects, marginal.drift, 1e-3)  # type: ignore[no-any-return]


def _table(fit: Fit, derivatives: Any, result: float) -> pd.DataFrame:
    problem, (template, catch, used) = fit.model._problem, derivatives
    values = {path: value for path, value, _ in leaves(problem.inputs.template)}
    rows: list[tuple[Any, ...]] = []
    for path, derivative, field in leaves(template):
        if field.domain and isinstance(derivative, jax.Array) and not path.endswith(".weight"):
            for index in np.ndindex(derivative.shape):
                label = f"{path}[{','.join(map(str, index))}]" if index else path
                rows.append(
                    (
                        "fixed",
                        label,
                        None,
                        "",
                        float(values[path][index]),
                        float(np.asarray(derivative)[index]),
                    )
                )
    if catch is not None:
        given, layout = problem.inputs.data["catch"], problem.layout
        rows += [
            (
                "catch",
                "catch",
                layout.years[year],
                layout.fleets[fleet],
                given[year, fleet],
                float(np.asarray(catch)[year, fleet]),
            )
            for year, fleet in np.argwhere(given)
        ]
    for name, by_sample in used.items():
        samples = problem.samples[name]
        fleet = np.ravel(samples.labels.get("fleet", ""))
        sums = pd.DataFrame(
            {
                "year": samples["year"],
                "fleet": fleet if len(fleet) == len(by_sample) else "",
                "value": by_sample,
            }
        )
        rows.append(("data set", name, None, "", 1.0, sums["value"].sum()))
        rows += [
            ("sample", name, *keys, 1.0, value)
            for keys, value in sums.groupby(["year", "fleet"])["value"].sum().items()
        ]
    table = pd.DataFrame(rows, columns=["kind", "input", "year", "fleet", "value", "derivative"]).astype(
        {"year": "Int64"}
    )
    table["elasticity"] = table["derivative"] * table["value"] / result
    return table.sort_values("elasticity", key=abs, ascending=False, ignore_index=True, kind="stable")
