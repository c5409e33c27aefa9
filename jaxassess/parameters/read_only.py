"""Containers that cannot be edited. A model is compiled once, so a later edit would be ignored in silence."""

import copy
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import NoReturn, TypeVar, cast

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from ..tables import Records

T = TypeVar("T")


def _refuse(*_: object, **__: object) -> NoReturn:
    raise TypeError(
        "a model cannot be edited in place. Make a changed copy with model.set({path: value}), "
        "where a value of None removes an entry."
    )


class ReadOnlyDict(OrderedDict):
    """A dict that keeps its order through JAX, which sorts a plain one. Its copies can be edited."""

    def __init__(self, items: Mapping | Iterable[tuple[object, object]] = ()) -> None:
        for key, value in dict(items).items():
            OrderedDict.__setitem__(self, key, value)

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = move_to_end = pop = popitem = setdefault = update = _refuse

    def copy(self) -> OrderedDict:  # type: ignore[override]
        return OrderedDict(self)

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, object]) -> OrderedDict:
        return copy.deepcopy(self.copy(), memo)

    def __or__(self, other: dict) -> OrderedDict:  # type: ignore[override]
        return self.copy() | other

    def __ror__(self, other: dict) -> OrderedDict:  # type: ignore[override]
        return other | self.copy()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (list(self.items()),)

    def __repr__(self) -> str:
        return repr(dict(self))


class ReadOnlyList(list):
    """A list in a field of a user's component. Its copies can be edited."""

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __copy__(self) -> list:
        return list(self)

    def __deepcopy__(self, memo: dict[int, object]) -> list:
        return copy.deepcopy(list(self), memo)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (list(self),)


jax.tree_util.register_pytree_with_keys(
    ReadOnlyDict,
    lambda items: ([(jax.tree_util.DictKey(key), value) for key, value in items.items()], tuple(items)),
    lambda keys, values: ReadOnlyDict(zip(keys, values, strict=True)),
    lambda items: (list(items.values()), tuple(items)),
)
jax.tree_util.register_pytree_node(
    ReadOnlyList, lambda items: (list(items), None), lambda _, items: ReadOnlyList(items)
)


def read_only(value: T) -> T:
    """`value` as it is now, in a form that neither its giver nor its reader can change."""
    return cast(T, _read_only(value))


def _read_only(value: object) -> object:
    if isinstance(value, np.ndarray):
        return _read_only_array(value)
    if isinstance(value, dict):
        return ReadOnlyDict((key, _read_only(item)) for key, item in value.items())
    if isinstance(value, list):
        return ReadOnlyList(map(_read_only, value))
    if isinstance(value, tuple):
        items = [_read_only(item) for item in value]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else like(value, items)
    if isinstance(value, set):
        return frozenset(value)
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy()
    if isinstance(value, Records):
        vars(value)["columns"] = read_only(value.columns)
    if isinstance(value, Distribution) and any(map(_can_change, jax.tree.leaves(value))):
        return jax.tree.map(_read_only, value)
    return value


def _can_change(value: object) -> bool:
    """A read-only view still follows the array that it looks at."""
    return isinstance(value, np.ndarray) and (not value.flags.owndata or value.flags.writeable)


def _read_only_array(array: np.ndarray) -> np.ndarray:
    if _can_change(array):
        array = array.copy()
        array.flags.writeable = False
    return array


def like(sequence: tuple | list, items: Iterable[object]) -> tuple | list:
    """`items` in the same kind of sequence, which may be a named tuple."""
    return getattr(sequence, "_make", type(sequence))(items)
