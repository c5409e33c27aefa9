"""Compiling work that calls a rule or a procedure, without keeping a user's old values."""

from collections.abc import Callable
from functools import cache, partial

import equinox as eqx
import jax
import numpy as np

from ..parameters import Component, leaves


def _is_ours(rule: object) -> bool:
    """Whether all that it does is jaxassess's own code, whose only inputs are its fields."""
    return all(
        isinstance(part, Component) and type(part).__module__.startswith("jaxassess.")
        for _, part, _ in leaves(rule)
        if callable(part)
    )


_shared = cache(eqx.filter_jit)


def with_rule(work: Callable[..., object], rule: object) -> Callable[..., object]:
    """`work` compiled, with `rule` as its first argument.

    Compiled code holds whatever a function read when it was traced, such as a notebook's variables. So a
    user's rule is traced anew each time that it is passed in.
    """
    if not _is_ours(rule):
        return eqx.filter_jit(lambda *arguments: work(rule, *arguments))
    return partial(
        _shared(work), jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, rule)
    )
