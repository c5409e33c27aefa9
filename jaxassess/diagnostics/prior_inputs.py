"""The numbers in a model's priors, as inputs that a result can be differentiated by."""

import dataclasses
from collections.abc import Iterator
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from ..arrays import Array
from ..model.compiled.program import Inputs
from ..model.priors import EstimatePrior
from ..parameters.priors import remade, support_of

T = TypeVar("T")


class PriorNumbers(eqx.Module):
    """Stands in a prior's place: what it was made from, such as `loc` and `scale`.

    A distribution also holds values that follow from these, so its own leaves would not do.
    """

    numbers: dict[str, Array]

    @classmethod
    def of(cls, prior: Distribution) -> "PriorNumbers":
        numbers: dict[str, Array] = {}

        def record(name: str, value: ArrayLike, _: int) -> ArrayLike:
            return numbers.setdefault(name, jnp.asarray(value, dtype=float))

        try:
            jax.eval_shape(lambda own: remade(own, lambda _, value, __: value), prior)
        except (AttributeError, TypeError, ValueError):
            return cls({})  # A user's own distribution need not keep its arguments, or take traced ones.
        remade(prior, record)
        return cls(numbers)

    def into(self, prior: Distribution) -> Distribution:
        return remade(prior, lambda name, _, __: self.numbers[name]) if self.numbers else prior


def _is_prior(node: object) -> bool:
    return isinstance(node, Distribution)


def with_prior_numbers(tree: T) -> T:
    """The tree with `PriorNumbers` in place of each prior."""
    return jax.tree.map(
        lambda node: PriorNumbers.of(node) if _is_prior(node) else node, tree, is_leaf=_is_prior
    )


def with_priors(tree: T, original: T) -> T:
    """The inverse, with the kinds of prior that `original` has."""
    return jax.tree.map(
        lambda old, new: new.into(old) if _is_prior(old) else new, original, tree, is_leaf=_is_prior
    )


def estimate_priors(inputs: Inputs) -> Iterator[EstimatePrior]:
    return (prior for prior in inputs.priors if isinstance(prior, EstimatePrior))


def with_estimate_priors(inputs: Inputs, distributions: list[Distribution]) -> Inputs:
    replacements = iter(distributions)
    priors = tuple(
        dataclasses.replace(prior, distribution=next(replacements))
        if isinstance(prior, EstimatePrior)
        else prior
        for prior in inputs.priors
    )
    return dataclasses.replace(inputs, priors=priors)


def following_supports(inputs: Inputs, vector: Array, resting: np.ndarray) -> Array:
    """The same values, but those `resting` on an end of their prior's support move with that end.

    `resting` has shape (2, parameter), for the lower and the upper end.
    """
    for prior in estimate_priors(inputs):
        for end, on_it in zip(support_of(prior.distribution), prior.slot.take(resting), strict=True):
            followed = jnp.where(on_it, end, 0.0)
            vector = (
                jnp.asarray(vector)
                .at[prior.slot.span]
                .add(jnp.ravel(followed - jax.lax.stop_gradient(followed)))
            )
    return vector


def resting_on_supports(inputs: Inputs, bounds: np.ndarray, at_bound: np.ndarray) -> np.ndarray:
    """Which parameters are at a bound that is an end of their prior's support. Shapes are (2, parameter)."""
    ends = np.full(bounds.shape, np.nan)
    for prior in estimate_priors(inputs):
        ends[:, prior.slot.span] = np.reshape(prior.support, (2, -1))
    return at_bound & (bounds == ends)
