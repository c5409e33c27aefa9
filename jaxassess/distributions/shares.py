"""The Dirichlet density of shares that are known by name."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from ..arrays import Array


def log_dirichlet(shares: Mapping[str, ArrayLike], concentrations: Mapping[str, ArrayLike]) -> Array:
    """ln p = ln Gamma(sum a) - sum ln Gamma(a) + sum (a - 1) ln x, for shares x and concentrations a."""
    a = jnp.stack([jnp.reshape(each, ()) for each in concentrations.values()])
    x = jnp.stack([jnp.reshape(shares[name], ()) for name in concentrations])
    # A share that is fixed at zero adds a constant, which must be finite.
    return gammaln(a.sum()) - gammaln(a).sum() + jnp.sum((a - 1) * jnp.log(jnp.maximum(x, 1e-300)))


def dirichlet_doubts(concentrations: Mapping[str, ArrayLike], name: str) -> list[str]:
    """Below 1, a concentration makes the density infinite at a share of zero."""
    low = [area for area, concentration in concentrations.items() if np.any(np.less(concentration, 1))]
    if not low:
        return []
    return [
        f"{name} is below 1 for {', '.join(low)}, which draws the mode to a share of zero unless the data forbid "
        "it. Use the posterior, or concentrations of 1 or more."
    ]
