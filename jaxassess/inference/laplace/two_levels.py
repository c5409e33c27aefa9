"""Standard errors with both levels (Kass and Steffey 1989), as TMB gives them.

Given the fixed parameters, the effects have the covariance H^-1. Their mode also follows the fixed parameters, at the
rate R = -H^-1 F''[u, fixed], so their whole covariance is H^-1 + R V R', with V that of the fixed parameters.
"""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Float
from scipy import sparse

from ...arrays import Array
from .marginal import Marginal
from .sparsity import discover

_STEP = 1e-4  # Of a difference, in standard errors.
_AT_ONCE = 256  # Columns of H^-1.


def _columns_of_inverse(marginal: Marginal) -> Iterator[tuple[slice, np.ndarray]]:
    size = len(marginal.mode.effects)
    width = min(size, _AT_ONCE)
    for first in range(0, size, width):
        yield (
            slice(first, first + width),
            marginal.mode.inner.solve(np.eye(size, width, -first))[:, : size - first],
        )


def _response(
    marginal: Marginal, searched: np.ndarray, sds: np.ndarray
) -> Float[np.ndarray, "parameter searched"]:
    """How every parameter follows each of the fixed ones, with the effects on their own scale."""
    mode, parameters = marginal.mode, marginal.problem.parameters
    response = np.zeros((len(mode.vector), len(searched)))
    response[searched, np.arange(len(searched))] = 1
    for column in np.flatnonzero(sds > 0):
        step = _STEP * min(sds[column], max(abs(mode.vector[searched[column]]), 1e-3)) * response[:, column]
        high, low = (
            np.clip(mode.vector + each, parameters.lower, parameters.upper) for each in (step, -step)
        )
        ahead, behind = (marginal.joint.evaluate(each, mode.effects).gradient for each in (high, low))
        mixed = (ahead - behind)[marginal.random] / (high - low)[searched[column]]
        response[marginal.random, column] = -mode.inner.solve(mixed)
    return response


def _outputs_by_effect(marginal: Marginal) -> sparse.csc_array:
    """The outputs' derivatives by the effects, shape (output, effect)."""
    mode, joint = marginal.mode, marginal.joint
    # An effect that is tied to its neighbours has little room alone, and too short a step would be lost in rounding.
    steps = _STEP * np.clip(
        mode.hessian.matrix.diagonal() ** -0.5, 1e-2 * np.minimum(abs(mode.effects), 1), None
    )

    def outputs(effects: np.ndarray) -> np.ndarray:
        return marginal.problem.evaluate(joint.natural(mode.vector, effects)[0]).outputs

    def products(seeds: np.ndarray) -> np.ndarray:
        return np.array(
            [outputs(mode.effects + each) - outputs(mode.effects - each) for each in seeds * steps]
        )

    return sparse.csc_array(discover(products, len(steps)).multiply(1 / (2 * steps)))


def _on_natural_scale(marginal: Marginal, covariance: np.ndarray) -> np.ndarray:
    scale, joint = marginal.joint.scale, marginal.mode.vector.copy()
    joint[marginal.random] = marginal.mode.effects

    def natural(joint: Array) -> Array:
        return scale._replace(held=joint).constrain(joint[scale.index])[0]

    if len(scale.members):  # A share depends on the others in its row.
        jacobian = np.asarray(jax.jacfwd(natural)(joint))
        return jacobian @ covariance @ jacobian.T
    if not marginal.joint.is_plain:
        slopes = np.asarray(jax.jvp(natural, (joint,), (np.ones(len(joint)),))[1])
        covariance *= slopes
        covariance *= slopes[:, None]
    return covariance


def with_effects(
    marginal: Marginal,
    searched: np.ndarray,
    fixed: Float[np.ndarray, "searched searched"],
    errors: np.ndarray,
) -> tuple[Float[np.ndarray, "parameter parameter"], Float[np.ndarray, " output"]]:
    """The covariance of all parameters, and the outputs' standard errors, at the mode last found.

    `fixed` is the covariance of the parameters at the positions `searched`, and `errors` follow from it alone.
    """
    response = _response(marginal, searched, np.sqrt(np.diag(fixed)))
    covariance, variances = response @ fixed @ response.T, errors**2
    at, slopes = np.flatnonzero(marginal.random), _outputs_by_effect(marginal)
    by_output = slopes.tocsr()
    for columns, inverse in _columns_of_inverse(marginal):
        covariance[np.ix_(at[columns], at)] += inverse.T
        own = slopes[:, columns].tocsr()
        reached = np.flatnonzero(np.diff(own.indptr))
        variances[reached] += ((by_output[reached] @ inverse) * own[reached].toarray()).sum(1)
    return _on_natural_scale(marginal, covariance), np.sqrt(np.maximum(variances, 0))
