"""A call from R. Its vector of length one arrives as a single value, and the names of its lists are text.

The function's annotations say where a list, or a dict by year, is meant.
"""

import inspect
import types
import typing
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..arrays import Numbers
from ..errors import require


def _as_annotated(value: object, hint: object, name: str) -> object:
    if hint is Numbers and isinstance(value, list):
        return np.array(value)
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    options = [each for each in (typing.get_args(hint) if is_union else [hint]) if each is not type(None)]
    for option in options:
        origin, inner = typing.get_origin(option), typing.get_args(option)
        if origin in (Mapping, dict) and inner[0] is int and isinstance(value, Mapping):
            return {int(key) if key.isdecimal() else key: item for key, item in value.items()}
        if len(options) > 1:
            continue
        if origin in (Mapping, dict) and isinstance(value, list) and not value:
            return {}
        if origin is Sequence or (origin is tuple and ... in inner):
            require(not isinstance(value, Mapping), f"`{name}` takes values without names. Use unname().")
            return [value] if np.isscalar(value) else value
    require(
        options != [int] or not isinstance(value, float) or value.is_integer(),
        f"`{name}` must be a whole number, not {value}.",
    )
    return int(value) if options == [int] and isinstance(value, float) else value


def called(function: Callable[..., object], values: list[object], names: list[str]) -> object:
    """The result of an R call, in which an argument without a name has an empty one."""
    given = list(zip(names or [""] * len(values), values, strict=True))
    for name in filter(None, names):
        require(names.count(name) == 1, f"`{name}` is given twice. Delete one.")
    by_position = [value for name, value in given if not name]
    by_name = {name: value for name, value in given if name}
    try:
        bound = inspect.signature(function).bind(*by_position, **by_name)
    except (TypeError, ValueError):  # It has no signature, or will itself say what is wrong with the call.
        return function(*by_position, **by_name)
    for name, value in bound.arguments.items():
        parameter = bound.signature.parameters[name]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            bound.arguments[name] = _as_annotated(value, parameter.annotation, name)
    return function(*bound.args, **bound.kwargs)
