"""Doing once what a traced function does several times over.

Each observation asks for the lengths at age that it needs, say. XLA would merge the repeats, but only after each
had been differentiated on its own.
"""

from collections.abc import Hashable

import numpy as np
from jax.extend import core

Atom = core.Var | core.Literal


def _contents(value: object) -> Hashable:
    array = np.asarray(value)
    return array.dtype.str, array.shape, array.tobytes()


def without_repeats(traced: core.ClosedJaxpr) -> core.Jaxpr:
    """Equal constants become one, and so do equations that apply one primitive to the same values."""
    first: dict[Hashable, list[core.Var]] = {}
    same: dict[core.Var, core.Var] = {}

    def is_repeat(key: Hashable, results: list[core.Var]) -> bool:
        try:
            earlier = first.setdefault(key, results)
        except TypeError:  # Some primitives have settings that cannot be compared.
            return False
        same.update(zip(results, earlier, strict=True))
        return earlier is not results

    def merged(atoms: list[Atom]) -> list[Atom]:
        return [each if isinstance(each, core.Literal) else same.get(each, each) for each in atoms]

    for variable, value in zip(traced.jaxpr.constvars, traced.consts, strict=True):
        if isinstance(value, np.ndarray) or hasattr(value, "val"):  # Others may lie on a device.
            is_repeat((variable.aval, _contents(value)), [variable])
    equations = []
    for equation in traced.jaxpr.eqns:
        operands = merged(equation.invars)
        values = tuple(
            (each.aval, _contents(each.val)) if isinstance(each, core.Literal) else each for each in operands
        )
        is_used = tuple(type(each) is core.Var for each in equation.outvars)
        key = (equation.primitive, values, tuple(equation.params.items()), is_used)
        if equation.effects or not is_repeat(key, list(equation.outvars)):
            equations.append(equation.replace(invars=operands))
    return traced.jaxpr.replace(eqns=equations, outvars=merged(traced.jaxpr.outvars))
