"""Splitting a function into the work that depends on its parameters and the work that can be done once."""

from collections.abc import Callable, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ...arrays import Array
from .repeats import Atom, without_repeats

# Repeating these is cheaper than reading their results from memory.
_FREE = ("broadcast_in_dim", "iota")
_SMALL = 2000
Repack = Callable[[Sequence[jax.Array]], list[jax.Array]]


def split(
    function: Callable[[Array, list[Array]], list[Array]], vector: Array, inputs: Sequence[Array]
) -> tuple[Callable[..., list[jax.Array]], Callable[..., list[jax.Array]]]:
    """Return `once` and `rest`, with `rest(vector, once(inputs))` equal to `function(vector, inputs)`.

    `function` takes an array and a list of arrays, and returns a list of arrays. Fixed biology, likelihood
    constants and index arithmetic all fall into `once`, with no code of their own to arrange it.
    """
    traced = jax.make_jaxpr(function)(vector, list(inputs))
    jaxpr = without_repeats(traced)
    varying = {jaxpr.invars[0]}
    for equation in jaxpr.eqns:
        if any(each in varying for each in _variables(equation.invars)):
            varying.update(equation.outvars)

    def in_rest(equation: core.JaxprEqn) -> bool:
        return equation.primitive.name in _FREE or any(each in varying for each in equation.outvars)

    rest, wanted = _needed([each for each in jaxpr.eqns if in_rest(each)], jaxpr.outvars)
    constants = [each for each in wanted if each is not jaxpr.invars[0] and each not in jaxpr.constvars]
    once, _ = _needed(jaxpr.eqns, constants)

    def as_function(
        arguments: list[core.Var], equations: Sequence[core.JaxprEqn], results: Sequence[Atom]
    ) -> Callable[..., list[jax.Array]]:
        information = jaxpr.debug_info._replace(arg_names=None, result_paths=None)
        part = core.Jaxpr(jaxpr.constvars, arguments, list(results), equations, jaxpr.effects, information)
        return core.jaxpr_as_fun(core.ClosedJaxpr(part, traced.consts))

    run_once = as_function(list(jaxpr.invars[1:]), once, constants)
    run_rest = as_function([jaxpr.invars[0], *constants], rest, jaxpr.outvars)
    pack, unpack = _packing([cast(jax.core.ShapedArray, each.aval) for each in constants])
    return lambda inputs: pack(run_once(*inputs)), lambda vector, packed: run_rest(vector, *unpack(packed))


def with_held_apart(
    function: Callable[..., list[jax.Array]], moving: np.ndarray, inputs: list[Array]
) -> Callable[[Array, Array, list[Array]], list[Array]]:
    """`function(vector, inputs)` as `(vector, held, inputs)`. Slices with no `moving` element come from `held`.

    A derivative along the moving elements then skips all the work that depends on the others alone.
    """
    example = np.zeros(len(moving))
    traced = jax.make_jaxpr(lambda vector, _, inputs: function(vector, inputs))(example, example, inputs)
    vector, held = traced.jaxpr.invars[:2]

    def is_held(equation: core.JaxprEqn) -> bool:
        if equation.primitive.name != "slice" or equation.invars[0] is not vector:
            return False
        return not moving[equation.params["start_indices"][0] : equation.params["limit_indices"][0]].any()

    equations = [each.replace(invars=[held]) if is_held(each) else each for each in traced.jaxpr.eqns]
    run = core.jaxpr_as_fun(core.ClosedJaxpr(traced.jaxpr.replace(eqns=equations), traced.consts))
    return lambda vector, held, inputs: run(vector, held, *inputs)


def _packing(shapes: Sequence[jax.core.ShapedArray]) -> tuple[Repack, Repack]:
    """Join small arrays of one type and part them again, since each argument adds to the cost of a call."""
    groups: dict[str | int, list[int]] = {}
    for index, shape in enumerate(shapes):
        groups.setdefault(
            shape.dtype.name if shape.size <= _SMALL and not shape.weak_type else index, []
        ).append(index)

    def pack(arrays: Sequence[jax.Array]) -> list[jax.Array]:
        return [
            arrays[key]
            if isinstance(key, int)
            else jnp.concatenate([jnp.ravel(arrays[index]) for index in group])
            for key, group in groups.items()
        ]

    def unpack(packed: Sequence[jax.Array]) -> list[jax.Array]:
        arrays = {}
        for (key, group), joined in zip(groups.items(), packed, strict=True):
            start = 0
            for index in group:
                end = start + shapes[index].size
                arrays[index] = (
                    joined if isinstance(key, int) else joined[start:end].reshape(shapes[index].shape)
                )
                start = end
        return [arrays[index] for index in range(len(shapes))]

    return pack, unpack


def _variables(atoms: Sequence[Atom]) -> list[core.Var]:
    return [atom for atom in atoms if not isinstance(atom, core.Literal)]


def _needed(
    equations: Sequence[core.JaxprEqn], results: Sequence[Atom]
) -> tuple[list[core.JaxprEqn], list[core.Var]]:
    """The equations that `results` depend on, and the variables that those take from outside."""
    wanted = dict.fromkeys(_variables(results))
    kept = []
    for equation in reversed(equations):
        if any(each in wanted for each in equation.outvars):
            kept.append(equation)
            for each in equation.outvars:
                wanted.pop(each, None)
            wanted.update(dict.fromkeys(_variables(equation.invars)))
    return kept[::-1], list(wanted)
