"""NumPyro's NUTS in short runs on the device, on a scale where the posterior is near standard normal."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, PyTree, UInt32
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from ...arrays import Array, Scalar
from ...model.compiled.program import Constants, Program
from ..scales import Unconstrained
from .warp import Warp

RUN_LENGTH = 10
MAX_TREE_DEPTH = 10


class Geometry(NamedTuple):
    """A chain's position z stands for the unconstrained point `warp(centre + factor @ z)`."""

    scale: Unconstrained
    centre: Float[Array, " free"]
    factor: Float[Array, "free free"]
    target_acceptance: Scalar
    warp: Warp

    def locate(self, position: Float[Array, " free"]) -> tuple[Array, Array]:
        """The parameter vector, and the log of the Jacobian up to a constant."""
        point, warping = self.warp(self.centre + self.factor @ position)
        vector, bounding = self.scale.constrain(point)
        return vector, warping + bounding


class Chain(NamedTuple):
    position: Float[Array, " free"]
    potential: Scalar
    gradient: Float[Array, " free"]
    key: UInt32[Array, " 2"]  # Raw key data, which can be saved.
    step_size: Scalar
    averaging: PyTree  # The state of step-size adaptation.


def start_averaging(step_size: float) -> PyTree:
    return dual_averaging()[0](jnp.log(10 * step_size))


def chain_runner(program: Program) -> Callable[..., tuple[Chain, dict[str, Array]]]:
    """`run(chain, adapt, geometry, constants)` makes `RUN_LENGTH` transitions and returns the chain and its draws."""

    def run(
        chain: Chain, adapt: Bool[Array, ""], geometry: Geometry, constants: Constants
    ) -> tuple[Chain, dict[str, Array]]:
        def potential(position: Array) -> Array:
            vector, log_jacobian = geometry.locate(position)
            return program.objective(vector, constants) - log_jacobian

        initialise, transition = hmc(potential, algo="NUTS")
        state = initialise(
            ParamInfo(chain.position, chain.potential, chain.gradient),
            num_warmup=0,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            max_tree_depth=MAX_TREE_DEPTH,
            rng_key=jax.random.wrap_key_data(jnp.asarray(chain.key)),
        )

        def draw(carry: PyTree, _: None) -> tuple[PyTree, dict[str, Array]]:
            state, step_size, averaging = carry
            state = transition(state._replace(adapt_state=state.adapt_state._replace(step_size=step_size)))
            updated = dual_averaging()[1](
                geometry.target_acceptance - jnp.nan_to_num(state.accept_prob), averaging
            )
            averaging = jax.tree.map(lambda new, old: jnp.where(adapt, new, old), updated, averaging)
            vector, log_jacobian = geometry.locate(state.z)
            record = {
                "vector": vector,
                "outputs": program.outputs(vector, constants),
                "lp": -state.potential_energy - log_jacobian,
                "energy": state.energy,
                "diverging": state.diverging,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
                "step_size": step_size,
            }
            return (state, jnp.where(adapt, jnp.exp(averaging[0]), step_size), averaging), record

        start = (state, chain.step_size, chain.averaging)
        (state, step_size, averaging), draws = jax.lax.scan(draw, start, length=RUN_LENGTH)
        return Chain(
            state.z,
            state.potential_energy,
            state.z_grad,
            jax.random.key_data(state.rng_key),
            step_size,
            averaging,
        ), draws

    return run
