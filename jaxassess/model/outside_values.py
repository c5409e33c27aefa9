"""A digest of what users' components read from outside themselves, such as a notebook's variables.

Compiled code holds those values as they were when it was traced, so it is shared only where they are the same.
"""

import hashlib
import inspect
import numbers
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType

import jax
import numpy as np
import pandas as pd

from ..parameters import Component, leaves


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _read_by(function: FunctionType) -> Iterator[object]:
    yield from (function.__globals__.get(name) for name in _names_in(function.__code__))
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # Not yet assigned.
            continue


def _contents(value: object, modules: set[str], seen: dict[int, object]) -> Iterator[bytes]:
    """The numbers and text that a value leads to. Code is followed only within the user's own `modules`."""
    if isinstance(value, numbers.Number | str):
        yield repr(value).encode()
        return
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | jax.Array):
        if not isinstance(value, jax.core.Tracer):
            yield np.asarray(value).tobytes()
        return
    if id(value) in seen:
        return
    seen[id(value)] = value
    parts: list[object] = []
    if isinstance(value, Mapping):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple):
        parts = list(value)
    elif isinstance(value, property):
        parts = [value.fget]
    elif isinstance(value, FunctionType) and value.__module__ in modules:
        parts = [value.__code__.co_code.hex(), value.__code__.co_consts, *_read_by(value)]
    elif inspect.isclass(value) and value.__module__ in modules:
        own = vars(value).items()
        parts = [item for name, item in own if not name.startswith(("__", "_abc")) or name == "__call__"]
    elif type(value).__module__ in {*modules, "types"} and hasattr(value, "__dict__"):
        parts = [{name: item for name, item in vars(value).items() if not name.startswith("_")}]
    for part in parts:
        yield from _contents(part, modules, seen)


def outside_values(model: Component) -> str:
    """Empty for a model of built-in components."""
    kinds = dict.fromkeys(
        base
        for path, part, _ in leaves(model)
        if isinstance(part, Component) and not path.startswith("advice")
        for base in type(part).__mro__
        if issubclass(base, Component) and not base.__module__.startswith("jaxassess.")
    )
    if not kinds:
        return ""
    contents = _contents(list(kinds), {kind.__module__ for kind in kinds}, {})
    return hashlib.sha256(b"|".join(contents)).hexdigest()
