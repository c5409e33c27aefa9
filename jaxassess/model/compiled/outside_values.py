"""A digest of what users' components read from outside themselves, such as a notebook's variables.

Compiled code holds those values as they were when it was traced, so it is shared only where they are the same.
"""

import contextlib
import functools
import hashlib
import inspect
import numbers
import pickle
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import jax
import numpy as np
import pandas as pd

from ...parameters import Component, leaves


@functools.cache
def _is_installed(module: str) -> bool:
    """Whether a module is a library's, and not a script, a notebook or a file beside them."""
    if module.partition(".")[0] in ("jaxassess", *sys.stdlib_module_names):
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return Path(file).is_relative_to(sysconfig.get_path("purelib")) or "site-packages" in Path(file).parts


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _Walk:
    """Follows what values lead to. Code is followed only if it is the user's own, as that in `modules` is."""

    def __init__(self, modules: set[str]) -> None:
        self.modules = modules
        self.seen: dict[int, object] = {}

    def contents(self, value: object) -> Iterator[bytes]:
        if isinstance(value, bytes):
            yield value
        elif isinstance(value, numbers.Number | np.generic | str | None):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray | pd.Series | pd.DataFrame | jax.Array):
            if not isinstance(value, jax.core.Tracer):
                yield np.asarray(value).tobytes()
        elif id(value) not in self.seen:
            self.seen[id(value)] = value
            for part in self._parts_of_code(value) if _is_code(value) else self._parts_of_data(value):
                yield from self.contents(part)

    def _is_users(self, module: str | None) -> bool:
        return module is None or module in self.modules or not _is_installed(module)

    def _parts_of_code(self, value: object) -> Iterable[object]:
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if inspect.isclass(value) and self._is_users(value.__module__):
            own = vars(value).items()
            kept = [item for name, item in own if not name.startswith(("__", "_abc")) or name == "__call__"]
            return *kept, *value.__bases__
        if isinstance(value, FunctionType) and self._is_users(value.__globals__.get("__name__")):
            return value.__code__, value.__defaults__, value.__kwdefaults__, *self._read_by(value)
        return [] if isinstance(value, ModuleType) else [getattr(value, "__wrapped__", None)]

    def _parts_of_data(self, value: object) -> Iterable[object]:
        if isinstance(value, Mapping):
            return *value, *value.values()
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, Component):
            return type(value), *(part for _, part, _ in leaves(value))
        if self._is_users(type(value).__module__) and hasattr(value, "__dict__"):
            return type(value), vars(value)
        with contextlib.suppress(Exception):  # Such as an open file, which holds no values.
            return [pickle.dumps(value)]
        return []

    def _read_by(self, function: FunctionType) -> list[object]:
        """Its globals and enclosed variables, and what it names in the user's modules among them."""
        names = list(dict.fromkeys(_names_in(function.__code__)))
        found = [function.__globals__.get(name, sys.modules.get(name)) for name in names]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # Not yet assigned.
                found.append(cell.cell_contents)
        opened = set()
        for each in found:  # It grows, so a module within a module is opened too.
            if isinstance(each, ModuleType) and each not in opened and self._is_users(each.__name__):
                opened.add(each)
                found += [vars(each)[name] for name in names if name in vars(each)]
        return found


def _is_code(value: object) -> bool:
    kinds = CodeType | FunctionType | MethodType | ModuleType | property | type
    return isinstance(value, kinds | functools.partial) or hasattr(value, "__wrapped__")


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
    contents = _Walk({kind.__module__ for kind in kinds}).contents(list(kinds))
    return hashlib.sha256(b"|".join(contents)).hexdigest()
