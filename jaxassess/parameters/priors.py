"""Reading any NumPyro distribution as a prior: where it has density, and the numbers that it was made from."""

import inspect
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro import distributions as dist
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import Transform

from ..arrays import Array
from ..errors import InputError, require

Interval = tuple[ArrayLike, ArrayLike]
Made: TypeAlias = dist.Distribution | Transform  # Something that its constructor can make again.
Change = Callable[[str, ArrayLike, int], ArrayLike]
"""From a number's name, its value and how many of its last axes describe one draw, to its new value."""
_COUNTS = ("num_steps", "mask")  # Arguments that give a shape or a choice, not a quantity.


def unwrapped(prior: dist.Distribution) -> dist.Distribution:
    """Without `expand` and `to_event`, which only say how independent elements are laid out."""
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    return prior


def _constraint(prior: dist.Distribution) -> Constraint | None:
    try:
        constraint = prior.support
    except NotImplementedError:
        return None
    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    return constraint


def ties_elements(prior: dist.Distribution) -> bool:
    """Whether its support is more than a range for each element, as a Dirichlet's sum of 1 is."""
    constraint = _constraint(prior)
    return (
        constraint is not None and not dist.constraints.is_dependent(constraint) and constraint.event_dim > 0
    )


def support_of(prior: dist.Distribution) -> Interval:
    """The least and greatest value that each element can take."""
    prior = unwrapped(prior)
    constraint = _constraint(prior)
    stated = getattr(constraint, "lower_bound", -np.inf), getattr(constraint, "upper_bound", np.inf)
    if type(prior).support is not dist.TransformedDistribution.support:
        return stated
    # NumPyro gives the range of the last transform, whatever the range that is put into it.
    lower, upper = support_of(prior.base_dist)
    for transform in prior.transforms:
        if transform.domain.event_dim:
            return stated
        ends = _image(transform, lower), _image(transform, upper)
        lower, upper = jnp.minimum(*ends), jnp.maximum(*ends)
    return jnp.fmax(lower, stated[0]), jnp.fmin(upper, stated[1])


def _image(transform: Transform, end: ArrayLike) -> Array:
    """The transform of an end, with no gradient from an infinite one."""
    end, finite = jnp.asarray(end, dtype=float), jnp.isfinite(end)
    return jnp.where(finite, transform(jnp.where(finite, end, 1.0)), jax.lax.stop_gradient(transform(end)))


def arguments_of(made: Made) -> dict[str, object]:
    """What its constructor took, by name. An `AttributeError` means that it did not keep them."""
    if type(made) is dist.MultivariateNormal:
        root = made.scale_tril
        return {"loc": made.loc, "covariance_matrix": root @ root.swapaxes(-1, -2)}
    constructor = inspect.getattr_static(type(made), "__init__")
    names = () if constructor is object.__init__ else inspect.signature(constructor).parameters
    return {
        name: getattr(made, "base_dist" if name == "base_distribution" else name)
        for name in names
        if name not in ("self", "validate_args")
    }


def remade(made: Made, change: Change, path: str = "") -> Made:
    """The same kind of prior, made again with each of its numbers passed through `change`."""

    def changed(name: str, value: object) -> object:
        if isinstance(value, Made):
            return remade(value, change, f"{path}{name}.")
        if isinstance(value, list):
            return [changed(f"{name}.{index}", item) for index, item in enumerate(value)]
        if isinstance(value, int | float | np.ndarray | np.number | jax.Array) and name not in _COUNTS:
            constraint = getattr(made, "arg_constraints", {}).get(name)
            return change(path + name, value, getattr(constraint, "event_dim", 0))
        return value

    made = unwrapped(made)
    return type(made)(**{name: changed(name, value) for name, value in arguments_of(made).items()})


def take_prior(prior: dist.Distribution, shape: tuple[int, ...], keep: slice | np.ndarray, name: str) -> Made:
    """The prior of the elements `keep` along the first axis of an estimate of this `shape`."""
    base, rows = unwrapped(prior), np.arange(shape[0])[keep]
    if np.array_equal(rows, np.arange(shape[0])):
        return prior
    if len(base.event_shape) == len(shape):
        return _marginal(base, rows, name)
    batch_axes = len(shape) - len(base.event_shape)

    def cut(_: str, value: ArrayLike, event_axes: int) -> ArrayLike:
        by_row = np.ndim(value) - event_axes == batch_axes and np.shape(value)[0] == shape[0]
        return np.asarray(value)[rows] if by_row else value

    if len(base.batch_shape) < batch_axes or base.batch_shape[0] == 1:
        return base
    try:
        taken = remade(base, cut)
    except (AttributeError, TypeError, ValueError):
        taken = None
    if taken is None or taken.batch_shape[0] != len(rows):
        raise InputError(
            f"{name}: its {type(base).__name__} prior differs by element and cannot be given other years. "
            "Use one prior for all elements, or build the model for those years yourself."
        )
    return taken


def _marginal(prior: dist.Distribution, rows: np.ndarray, name: str) -> dist.Distribution:
    """Some elements of a multivariate normal are normal, with their own means and covariances."""
    require(
        type(prior) is dist.MultivariateNormal and len(set(rows.tolist())) == len(rows),
        f"{name}: its {type(prior).__name__} prior is on all its elements together, and says nothing of other "
        "years. Use a prior on each element, or Deviations with an autocorrelation.",
    )
    covariance = np.asarray(arguments_of(prior)["covariance_matrix"])
    means = np.broadcast_to(prior.loc, prior.event_shape)
    return dist.MultivariateNormal(means[rows], covariance[np.ix_(rows, rows)])
