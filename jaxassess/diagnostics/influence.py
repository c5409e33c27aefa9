"""The derivative of a result with respect to every input, through the optimum and with no refit.

At the mode x the objective's gradient is zero, so for an input t and a result q,
dq/dt = q_t - (V q_x)' f_xt, where V is the inverse Hessian. Two gradients in t give every input at once.
"""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree
from numpyro.distributions import Distribution

from ..arrays import Array
from ..errors import require
from ..inference import Fit, solution_of
from ..inference.laplace.marginal import Marginal
from ..inference.mode.outdated import current
from ..model import Model, problem_of
from ..model.compiled.program import Inputs
from ..model.outputs import flatten
from ..observations import with_values
from ..parameters import leaves
from .prior_inputs import (
    PriorNumbers,
    estimate_priors,
    following_supports,
    resting_on_supports,
    with_estimate_priors,
    with_prior_numbers,
    with_priors,
)

_FULL = 1e-6  # Shares that leave less than this are at their limit.


def _with_priors(inputs: Inputs) -> tuple[Model, list[Distribution]]:
    """The two places where priors are: the model's own fields, and its estimates."""
    return inputs.template, [prior.distribution for prior in estimate_priors(inputs)]


def _varied(inputs: Inputs) -> PyTree:
    return (
        with_prior_numbers(_with_priors(inputs)),
        inputs.data.values.get("catch"),
        OrderedDict((name, each["used"]) for name, each in inputs.samples.items()),
    )


def _gradients(inputs: Inputs, vector: Array, weights: Array, resting: np.ndarray) -> tuple[Array, Array]:
    """Of `weights` times (objective, outputs, parameters), with respect to the parameters and the inputs."""

    def combined(vector: Array, varied: PyTree) -> Array:
        numbers, catch, used = varied
        template, priors = with_priors(numbers, _with_priors(inputs))
        samples = OrderedDict(
            (name, with_values(each, used=used[name])) for name, each in inputs.samples.items()
        )
        own = with_estimate_priors(dataclasses.replace(inputs, template=template, samples=samples), priors)
        vector = following_supports(own, vector, resting)
        terms, outputs = (own if catch is None else own.with_data(catch=catch)).evaluate(vector)
        return weights[0] * sum(terms.values()) + weights[1:] @ jnp.append(flatten(outputs), vector)

    by_parameter, by_input = jax.grad(combined, (0, 1))(vector, _varied(inputs))
    return by_parameter, ravel_pytree(by_input)[0]


def _along(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, direction: np.ndarray, step: float
) -> np.ndarray:
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


def influence(
    fit: Fit, name: str = "depletion", year: int | None = None, area: str | None = None
) -> pd.DataFrame:
    """How an output or estimate would change, after refitting, with each fixed input, prior, catch and data weight.

    Returns:
        Rows of kind, input, year, fleet, value, derivative and elasticity (the percentage change in the result
        for a 1% rise in the input), largest first. The kinds are "fixed", "prior" (a number in one, such
        as `M.prior.loc`), "catch", "data set" (its weight) and "sample" (the weight of a data set's samples in
        one year and fleet; for tags, its releases). Parameters at a bound stay there, and move with it if it
        is an end of their prior's support. A fixed share has no derivative if its row already sums to 1.
    """
    fit = current(fit)
    mode = solution_of(fit)
    require(fit.converged and np.isfinite(mode.covariance).all(), "influence needs a converged fit.")
    problem, vector = problem_of(fit.model), mode.vector
    parameters, size = problem.parameters, 1 + len(mode.outputs) + len(vector)
    bounds = np.stack([parameters.lower, parameters.upper])
    nearer = np.arange(2)[:, None] == abs(bounds - vector).argmin(0)
    resting = resting_on_supports(problem.inputs, bounds, nearer & np.isin(parameters.names, fit.at_bound))

    def gradients(point: np.ndarray, of: int) -> tuple[np.ndarray, np.ndarray]:
        return jax.device_get(problem.call(_gradients, point, np.eye(1, size, of)[0], resting))

    def by_input(point: np.ndarray) -> np.ndarray:
        return gradients(point, 0)[1]

    if name in problem.parameters.names and name not in set(fit.quantities["name"]):
        position = len(mode.outputs) + parameters.names.index(name)
    else:
        position = mode.catalogue.position(name, year, area)
    result = np.append(mode.outputs, vector)[position]
    by_parameter, direct = gradients(vector, position + 1)
    shift = mode.covariance @ by_parameter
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
    mode = marginal.mode
    stiffness = np.sqrt(mode.hessian.matrix.diagonal())

    def at(effects: np.ndarray) -> np.ndarray:
        return by_input(marginal.joint.natural(vector, effects)[0])

    def bend(seed: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The second derivative along both, over steps that are a small share of any effect's conditional sd."""
        first, second = (0.03 / max(np.max(abs(each) * stiffness), 1e-300) for each in (seed, weights))
        return _along(lambda effects: _along(at, effects, weights, second), mode.effects, seed, first)

    return sum(map(bend, mode.hessian.seeds, mode.weights)) - _along(at, mode.effects, mode.drift, 1e-3)


def _numbers(fit: Fit, template: object, priors: list[PriorNumbers]) -> Iterator[tuple[str, str, np.ndarray]]:
    """The kind, name and array of each fixed input and each number in a prior."""
    names = [
        name for name, each in problem_of(fit.model).parameters.estimates.items() if each.prior is not None
    ]
    by_path = {f"{name}.prior": prior for name, prior in zip(names, priors, strict=True)}
    for path, part, field in leaves(template):
        if isinstance(part, PriorNumbers):
            by_path[path] = part
        elif field.domain and isinstance(part, jax.Array | np.ndarray) and not path.endswith(".weight"):
            yield "prior" if "dirichlet." in path else "fixed", path, np.asarray(part)
    for path, prior in by_path.items():
        for name, values in sorted(prior.numbers.items()):
            yield "prior", f"{path}.{name}", np.asarray(values)


def _table(fit: Fit, derivatives: PyTree, result: float) -> pd.DataFrame:
    problem, (numbers, catch, used) = problem_of(fit.model), derivatives
    pairs = zip(_numbers(fit, *_varied(problem.inputs)[0]), _numbers(fit, *numbers), strict=True)
    rows: list[tuple[object, ...]] = []
    for (kind, path, values), (_, _, derivative) in pairs:
        for index in np.ndindex(values.shape):
            label = f"{path}[{','.join(map(str, index))}]" if index else path
            rows.append((kind, label, None, "", float(values[index]), float(derivative[index])))
    if catch is not None:
        given, layout = np.array(problem.inputs.history.catch), problem.layout
        if (with_error := problem.inputs.history.with_error) is not None:
            given.flat[with_error] = 0  # They are samples of the observation "catches".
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
    shares = problem.parameters.shares
    full = tuple(f"{place}." for place in shares.places[shares.spare(solution_of(fit).vector) < _FULL])
    table.loc[(table["kind"] == "fixed") & table["input"].str.startswith(full), "derivative"] = np.nan
    table["elasticity"] = table["derivative"] * table["value"] / result
    return table.sort_values("elasticity", key=abs, ascending=False, ignore_index=True, kind="stable")
