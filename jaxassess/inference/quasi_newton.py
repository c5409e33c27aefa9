"""The rules of a quasi-Newton search. The host follows them with NumPy, and a batch on the device with JAX."""

from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float

from ..arrays import AnyArray, Array

Number = TypeVar("Number", float, jax.Array)
LEAST_GAIN = 1e-13  # A step that promises less is not taken.
MOST_SHORTENINGS = 25


def most_steps(parameters: int) -> int:
    """Before the Hessian is measured again."""
    return 40 + parameters


def highest_accepted(value: Number, slope: Number) -> Number:
    """Armijo's rule: the objective must fall by a small share of the step's `slope`, give or take rounding."""
    return value + 1e-4 * slope + 1e-13 * (1 + abs(value))


def shortening(rise: Array | float, slope: Array | np.float64) -> Array | np.float64:
    """The share of a failed step at which a parabola is lowest, from 0.1 to 0.5. An infinite `rise` gives 0.1."""
    return (-slope / (2 * (rise - slope))).clip(0.1, 0.5)


def updated(hessian: AnyArray, step: Float[Array, " free"], change: Float[Array, " free"]) -> AnyArray:
    """BFGS, from the gradient's `change` over a step. Powell's damping keeps the matrix positive definite."""
    library, predicted = hessian.__array_namespace__(), hessian @ step
    expected, seen = step @ predicted, step @ change
    with np.errstate(divide="ignore", invalid="ignore"):
        share = library.where(seen < 0.2 * expected, 0.8 * expected / (expected - seen), 1.0)
        change = share * change + (1 - share) * predicted
        learned = library.outer(change, change) / (step @ change)
        new = hessian + learned - library.outer(predicted, predicted) / expected
        return library.where(expected > 1e-18, new + 1e-13 * library.diag(library.diag(new)), hessian)
