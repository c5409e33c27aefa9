"""Checking a component's static fields, such as text and whole numbers, against their annotations."""

import contextlib
import numbers
import typing
from collections.abc import Mapping
from typing import Any, Literal, cast

import numpy as np

from ..errors import InputError, require, unknown
from .fields import Setting
from .read_only import read_only


def checked_setting(value: object, hints: tuple[Any, ...], name: str) -> object:
    """The value as the first of the `hints` that allows it, with lists made tuples."""
    expected = []
    for hint in hints:
        origin, arguments = typing.get_origin(hint), typing.get_args(hint)
        number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else np.nan
        if origin is Literal:
            require(value in arguments or len(hints) > 1, unknown(name, value, arguments))
            if value in arguments:
                return value
            expected += [repr(argument) for argument in arguments]
        elif origin is tuple:
            if isinstance(value, list | tuple | range | np.ndarray):
                size = len(value) if Ellipsis in arguments else len(arguments)
                require(len(value) == size <= 100_000, f"{name} needs {min(size, 100_000)} values.")
                return tuple(checked_setting(item, arguments[:1], f"each of {name}") for item in value)
            expected.append("a list")
        elif origin is dict and arguments[1] is Setting and isinstance(value, Mapping):
            return read_only(
                {key: checked_setting(item, (Setting,), f"{name}.{key}") for key, item in value.items()}
            )
        elif hint is Setting:
            if np.isfinite(number):
                return number
            expected.append("a fixed number")
        elif hint is int:
            if number.is_integer():
                return int(cast(int, value))
            expected.append("a whole number")
        elif isinstance(value, origin or hint):
            return value
        else:
            expected.append({str: "text", bool: "true or false"}.get(hint, str(hint)))
    lists = [hint for hint in hints if typing.get_origin(hint) is tuple and ... in typing.get_args(hint)]
    if lists and np.isscalar(value):  # R's vector of length one.
        with contextlib.suppress(InputError):
            return checked_setting([value], tuple(lists), name)
    raise InputError(f"{name} must be {' or '.join(expected)}, not {str(value)[:40]!r}.")
