"""A chain's transitions, in short runs: driven from the host, or wholly on the device."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, PyTree, UInt32
from numpyro.infer.hmc_util import dual_averaging

from ...arrays import Array, Numbers, Scalar
from ...model.compiled.precision import in_float32, narrowed
from ...model.compiled.problem import Problem
from ...model.compiled.program import Constants, Program
from .geometry import Geometry
from .hamiltonian import Path, Point, advance_hmc, begin_hmc, either
from .nuts import advance_nuts, begin_nuts

RUN_LENGTH = 10
Record = dict[str, Numbers]


class Method(NamedTuple):
    begin: Callable[[Point, Scalar, Array], Path]
    advance: Callable[[Path, Point], Path]
    longest_step: float
    in_float32: bool = False  # Its gradients. The density that accepts a path is always in float64.


# A normal posterior would accept any step. Seven of NUTS's just pass the half turn at which it stops.
METHODS = {
    "nuts": Method(begin_nuts, advance_nuts, 0.52),
    "hmc": Method(begin_hmc, advance_hmc, 0.6),
    "hmc-float32": Method(begin_hmc, advance_hmc, 0.6, in_float32=True),
}


class Chain(NamedTuple):
    point: Point
    key: UInt32[Array, " 2"]  # Raw key data, which can be saved.
    step_size: Scalar
    averaging: PyTree  # The state of step-size adaptation.


def start_averaging(step_size: float) -> PyTree:
    return dual_averaging()[0](np.log(2 * step_size))


def point_at(
    program: Program, geometry: Geometry, position: Float[Array, " free"], evaluation: Float[Array, " packed"]
) -> Point:
    """From `Program.evaluation` at the position's parameters."""
    size = len(geometry.scale.held)
    gradient, terms, outputs = jnp.split(evaluation, [size, size + len(program.terms)])
    return Point(position, *geometry.potential(position, terms.sum(), gradient), outputs)


def _begin(method: Method, chain: Chain) -> tuple[Chain, Path]:
    later, own = jax.random.split(jax.random.wrap_key_data(jnp.asarray(chain.key)))
    return chain._replace(key=jax.random.key_data(later)), method.begin(chain.point, chain.step_size, own)


def _finish(
    method: Method, chain: Chain, path: Path, adapt: Bool[Array, ""], geometry: Geometry
) -> tuple[Chain, Record]:
    averaging = dual_averaging()[1](geometry.target_acceptance - path.acceptance, chain.averaging)
    log_step_size, *_ = averaging
    adapted = jnp.minimum(jnp.exp(log_step_size), method.longest_step), averaging
    vector, log_jacobian = geometry.locate(path.chosen.position)
    return Chain(path.chosen, chain.key, *either(adapt, adapted, (chain.step_size, chain.averaging))), {
        "vector": vector,
        "outputs": path.chosen.outputs,
        "lp": -path.chosen.potential - log_jacobian,
        "energy": path.energy,
        "diverging": path.diverging,
        "n_steps": path.steps,
        "acceptance_rate": path.acceptance,
        "step_size": chain.step_size,
    }


def _follow(
    program: Program, method: Method, geometry: Geometry, constants: Constants
) -> Callable[[Path], Path]:
    def advance(path: Path) -> Path:
        evaluation = program.evaluation(geometry.locate(path.ahead.position)[0], constants)
        return method.advance(path, point_at(program, geometry, path.ahead.position, evaluation))

    return lambda path: jax.lax.while_loop(lambda path: ~path.finished, advance, path)


def _follow_in_float32(
    program: Program, method: Method, geometry: Geometry, constants: Constants
) -> Callable[[Path], Path]:
    """Any force that depends on the position alone keeps a path reversible. So rough gradients leave HMC exact,
    as long as its last point is accepted by the true density.
    """
    rough_gradient, rough_constants = in_float32(jax.value_and_grad(program.objective)), narrowed(constants)

    def advance(state: tuple[Path, Point, Path]) -> tuple[Path, Point, Path]:
        _, _, path = state
        position = path.ahead.position
        found = rough_gradient(geometry.locate(position)[0], rough_constants)
        point = Point(position, *geometry.potential(position, *found), path.chosen.outputs)
        return path, point, method.advance(path, point)

    def follow(path: Path) -> Path:
        # The state is the path before its latest step, the point of that step, and the path after it.
        before, last, _ = jax.lax.while_loop(
            lambda state: ~state[-1].finished, advance, (path, path.chosen, path)
        )
        # The last step is taken again from `before`, now with the true density to accept or reject its end.
        vector, log_jacobian = geometry.locate(last.position)
        terms, outputs = program.rest(vector, constants)
        path = method.advance(before, last._replace(potential=terms.sum() - log_jacobian, outputs=outputs))
        return path._replace(diverging=path.diverging | ~path.finished)  # Only float32 could not go on.

    return follow


def device_runner(program: Program, method: Method) -> Callable[..., tuple[Chain, Record]]:
    """`run(chain, adapt, geometry, constants)` makes `RUN_LENGTH` transitions and returns the chain and its draws."""

    def run(
        chain: Chain, adapt: Bool[Array, ""], geometry: Geometry, constants: Constants
    ) -> tuple[Chain, Record]:
        follow = (_follow_in_float32 if method.in_float32 else _follow)(program, method, geometry, constants)

        def transition(chain: Chain, _: None) -> tuple[Chain, Record]:
            chain, path = _begin(method, chain)
            return _finish(method, chain, follow(path), adapt, geometry)

        return jax.lax.scan(transition, chain, length=RUN_LENGTH)

    return run


def _packing(shapes: PyTree) -> tuple[Callable[[PyTree], jax.Array], Callable[[Array], PyTree]]:
    """To one vector of floats and back, since each array adds to the cost of a call. It suits NumPy's arrays too."""
    leaves, structure = jax.tree.flatten(shapes)
    ends = np.cumsum([leaf.size for leaf in leaves])

    def pack(tree: PyTree) -> jax.Array:
        return ravel_pytree(jax.tree.map(lambda each: jnp.asarray(each, dtype=float), tree))[0]

    def unpack(packed: Array) -> PyTree:
        return jax.tree.unflatten(
            structure,
            [
                packed[..., end - leaf.size : end]
                .reshape((*packed.shape[:-1], *leaf.shape))
                .astype(leaf.dtype)
                for leaf, end in zip(leaves, ends, strict=True)
            ],
        )

    return pack, unpack


def host_runner(
    problem: Problem, method: Method, chain: Chain, geometry: Geometry
) -> Callable[[Chain, bool], tuple[Chain, Record]]:
    """As `device_runner`, with the same draws. It calls the fit's gradient, so the model is not compiled again."""
    program, geometry = problem.program, jax.device_put(geometry)
    underway = jax.eval_shape(lambda: _begin(method, chain))
    ended = jax.eval_shape(
        lambda state: _finish(method, state[0], state[1], jnp.asarray(True), geometry), underway
    )
    (pack, unpack), (pack_chain, unpack_chain), (pack_record, unpack_record) = map(
        _packing, (underway, *ended)
    )

    def asking(chain: Chain, path: Path, geometry: Geometry) -> tuple[Array, Array, Array]:
        return pack((chain, path)), geometry.locate(path.ahead.position)[0], path.finished

    def begin(chain: Array, geometry: Geometry) -> tuple[Array, Array, Array]:
        return asking(*_begin(method, unpack_chain(chain)), geometry)

    def advance(state: Array, evaluation: Array, geometry: Geometry) -> tuple[Array, Array, Array]:
        chain, path = unpack(state)
        point = point_at(program, geometry, path.ahead.position, evaluation)
        return asking(chain, method.advance(path, point), geometry)

    def finish(state: Array, adapt: Array, geometry: Geometry) -> tuple[Array, Array]:
        chain, path = unpack(state)
        chain, record = _finish(method, chain, path, adapt, geometry)
        return pack_chain(chain), pack_record(record)

    def flat(chain: Chain) -> np.ndarray:
        return np.concatenate([np.ravel(each) for each in jax.tree.leaves(chain)], dtype=float)

    begun = program.compile((method, "begin"), begin, flat(chain), geometry, hastily=True)
    state, vector, _ = begun(flat(chain), geometry)
    advanced = program.compile(
        (method, "advance"), advance, state, problem.packed_evaluation(vector), geometry
    )
    finished = program.compile((method, "finish"), finish, state, np.asarray(True), geometry, hastily=True)

    def run(chain: Chain, adapt: bool) -> tuple[Chain, Record]:
        packed: Array = flat(chain)
        records = []
        for _ in range(RUN_LENGTH):
            state, vector, is_over = begun(packed, geometry)
            while not np.asarray(is_over):
                state, vector, is_over = advanced(state, problem.packed_evaluation(vector), geometry)
            packed, record = finished(state, np.asarray(adapt), geometry)
            records.append(np.asarray(record))
        return unpack_chain(np.asarray(packed)), unpack_record(np.stack(records))

    return run
