"""SS3's likelihood of catches whose F is a parameter."""

from typing import cast

import jax.numpy as jnp
from jaxtyping import Float
from numpyro import distributions as dist

from ....arrays import Array, Numbers
from ....dynamics import Trajectory
from ....observations.fitted_catches import CatchSamples, FittedCatches

DAMPING = 1.1  # SS3's residual is about ln(observed/expected) over this.


def damped_residual(observed: Numbers, expected: Numbers) -> Array:
    """ln(1.1 C / (E + 0.1 C)), which stays finite as the expected catch E vanishes."""
    return jnp.log(DAMPING * observed / (expected + (DAMPING - 1) * observed))


class Ss3Catches(FittedCatches):
    """Each catch C adds (ln(1.1 C / (E + 0.1 C)) / se)^2 / 2, where E is what the fleet's F takes.

    That is nearly a lognormal whose sd is 1.1 se. So `catch_sd` is 1.1 se, and simulated catches are lognormal.
    """

    def pointwise(self, samples: CatchSamples, trajectory: Trajectory) -> Float[Array, " sample"]:
        lognormal = cast(dist.LogNormal, self.distribution(samples, trajectory))
        return (
            -((DAMPING * damped_residual(samples.observed, jnp.exp(lognormal.loc)) / lognormal.scale) ** 2)
            / 2
        )
