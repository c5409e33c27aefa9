"""Checks the axes in the source's annotations whenever a test runs that code."""

import functools
import inspect
import numbers
import types
import typing

import numpy as np
from jaxtyping import AbstractArray, install_import_hook, jaxtyped
from typing_extensions import TypeAliasType

ROOMS = (
    "advice",
    "assessments",
    "biology",
    "distributions",
    "dynamics",
    "fishery",
    "inputs",
    "model",
    "observations",
    "simulation",
)


def check_shapes():
    """It must be called before jaxassess is imported."""
    install_import_hook([f"jaxassess.{room}" for room in ROOMS], "tests.shapes.checked")


def _options(hint):
    if isinstance(hint, TypeAliasType):
        return _options(hint.__value__)
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return [option for each in typing.get_args(hint) for option in _options(each)]
    return [hint]


def _is_array(hint):
    return inspect.isclass(hint) and issubclass(hint, AbstractArray)


@functools.cache
def _fields(kind):
    """Those of a named tuple or a record of samples. A dataclass's are checked when it is made."""
    is_record = any(base.__name__ == "Record" for base in kind.__mro__)
    if not (kind.__module__.startswith("jaxassess.") and (is_record or issubclass(kind, tuple))):
        return {}
    return {name: hint for base in kind.__mro__[::-1] for name, hint in inspect.get_annotations(base).items()}


def _check(name, value, hint):
    if fields := _fields(type(value)):
        with jaxtyped("context"):  # A record's axes are its own.
            for field, own in fields.items():
                _check(f"{type(value).__name__}.{field}", getattr(value, field, None), own)
        return
    options = _options(hint)
    if type(value) in (tuple, list) and typing.get_origin(hint) is type(value):
        hints = typing.get_args(hint)
        hints = hints[:1] * len(value) if type(value) is list or ... in hints else hints
        for item, own in zip(value, hints, strict=False):
            _check(name, item, own)
    elif (arrays := list(filter(_is_array, options))) and not any(type(value) is each for each in options):
        # A Python number, or a NumPy scalar, stands for an array without axes.
        array = np.asarray(value) if isinstance(value, numbers.Number | np.generic) else value
        if not hasattr(array, "dtype"):
            return
        # Whole numbers are as good as floats.
        forms = (array, np.broadcast_to(0.0, array.shape))
        if not any(isinstance(form, each) for form in forms for each in arrays):
            raise TypeError(f"{name} is {array.dtype}{list(array.shape)}, not {hint}")


def checked(function):
    """jaxtyping's `typechecker`. It looks only at arrays, so that bad input still meets the package's own errors."""
    if function.__name__ in ("tree_flatten", "tree_unflatten"):
        return function  # JAX puts other things in for the arrays.
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checking(*arguments, **named):
        for name, value in signature.bind(*arguments, **named).arguments.items():
            if name != "self":
                _check(name, value, signature.parameters[name].annotation)
        result = function(*arguments, **named)
        if signature.return_annotation is not object:
            _check("the result", result, signature.return_annotation)
        return result

    return checking
