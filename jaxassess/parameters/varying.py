"""Values that differ by sex, fleet or block of years, written as nested dicts."""

import dataclasses
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, cast

import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from ..errors import InputError, require, unknown
from ..tables import SEXES
from .component import Component, Expression
from .yearly import Varying, in_each_year, varyings_in


def is_blocks(value: object, names: Collection[str] = ()) -> bool:
    """Whether a dict is keyed by the first years of blocks, and not by `names` such as area "5852"."""
    return (
        isinstance(value, Mapping)
        and all(str(key).isdigit() for key in value)
        and not all(key in names for key in value)
    )


def blocks_as_varying(value: object, names: Collection[str] = ()) -> object:
    """For a field whose dicts are by sex or by `names`: numbers by block of years in them become a `Varying`."""
    if not isinstance(value, Mapping) or not value:
        return value
    is_numeric = all(
        isinstance(item, Expression) or not isinstance(item, Mapping | Component) for item in value.values()
    )
    if is_numeric and is_blocks(value, names) and all(len(key) == 4 for key in value):
        return Varying(value)
    return {key: blocks_as_varying(item, names) for key, item in value.items()}


def default_of(component: Component, field: str) -> float | None:
    """A field's default, if that is a number. It holds in the years before the field's first block."""
    default = next(each.default for each in dataclasses.fields(component) if each.name == field)
    return default if isinstance(default, float) else None


def _keys(label: str | int) -> list[str]:
    """The keys that stand for a label, the most exact first: "line:west" is also "line".

    A class of fish such as "north/slow/female" is also its group, its stock and its sex.
    """
    parts, (*groups, sex) = str(label).split(":"), str(label).split("/")
    return [":".join(parts[:count]) for count in range(len(parts), 0, -1)] + groups[::-1] + [sex]


def stands_for(key: str, label: str) -> bool:
    return key in _keys(label)


def pick(
    value: object, name: str, default: float | None = None, names: Collection[str] = (), **labels: str | int
) -> Any:
    """Descend through dicts to the entry for the given `sex`, `fleet` or `year`.

    A year takes the last block that starts at or before it. Earlier years take `default`, or without one
    the first block.
    """
    while isinstance(value, Mapping):
        named = [
            key for axis, label in labels.items() if axis != "year" for key in _keys(label) if key in value
        ]
        if named:
            sexes = [key for key in named if key in SEXES]
            require(
                not sexes or set(named) == set(sexes) or "/" in named[0],
                f"{name} has entries for both {named[0]} and {sexes[-1] if sexes else ''}, which overlap. Nest one "
                "in the other.",
            )
            value = value[named[0]]
        elif "year" in labels and is_blocks(value, names):
            starts = sorted(value, key=int)
            begun = [start for start in starts if int(start) <= int(labels["year"])]
            if not begun and default is not None:
                return default
            value = value[begun[-1] if begun else starts[0]]
        else:
            wanted = " or ".join(f"{axis} '{label}'" for axis, label in labels.items() if axis != "year")
            raise InputError(
                f"{name} has entries for {', '.join(value) or 'nothing'} but none for {wanted or 'a year'}. "
                "Add one, or give a single value."
            )
    return value


def check_keys(value: object, name: str, allowed: Sequence[str], years: range | None = None) -> None:
    """Refuse keys that `pick` would never reach, such as a misspelt fleet."""
    if not isinstance(value, Mapping):
        return
    for key, item in value.items():
        if years is not None and is_blocks(value, allowed):
            require(
                int(key) <= years[-1] or key == min(value, key=int),
                f"{name} has a block from {key}, after the last year, {years[-1]}. Remove it.",
            )
        else:
            require(any(key in _keys(each) for each in allowed), f"{name}: {unknown('key', key, allowed)}")
        check_keys(item, f"{name}.{key}", allowed, years)


def block_starts(value: object, names: Collection[str] = ()) -> set[int]:
    """Every year in which some block starts."""
    if not isinstance(value, Mapping):
        return set()
    own = {int(key) for key in value} if is_blocks(value, names) else set()
    return own.union(*(block_starts(item, names) for item in value.values()))


def blocks_until(value: object, year: int, default: float | None, names: Collection[str]) -> object:
    """A value without its blocks that start after `year`; the value itself if it has none."""
    if not isinstance(value, Mapping) or max(block_starts(value, names), default=year) <= year:
        return value
    kept = list(value)
    if is_blocks(value, names):
        kept = [key for key in value if int(key) <= year]
        if not kept and default is not None:
            return default
    return {key: blocks_until(value[key], year, default, names) for key in kept or [min(value, key=int)]}


def variants(
    value: object,
    name: str,
    default: float | None = None,
    names: Collection[str] = (),
    **axes: Sequence[str] | Sequence[int],
) -> tuple[list[Any], np.ndarray]:
    """The distinct entries of a varying value, and which applies at each combination of the axes."""
    shape = tuple(len(labels) for labels in axes.values())
    if not isinstance(value, Mapping):
        return [value], np.zeros(shape, dtype=int)
    distinct: dict[int, tuple[int, Any]] = {}
    index = []
    combinations: Iterable[tuple[Any, ...]] = itertools.product(*axes.values())
    for combination in combinations:
        entry = pick(value, name, default, names, **dict(zip(axes, combination, strict=True)))
        index.append(distinct.setdefault(id(entry), (len(distinct), entry))[0])
    return [entry for _, entry in distinct.values()], np.reshape(index, shape)


def stack_values(
    value: object,
    name: str,
    default: float | None = None,
    names: Collection[str] = (),
    **axes: Sequence[str] | Sequence[int],
) -> Array:
    """A varying number as an array over the axes."""
    entries, index = variants(value, name, default, names, **axes)
    if varyings_in(entries):
        series = in_each_year(entries, cast(Sequence[int], axes["year"]))
        require(all(each.ndim == 1 for each in series), f"{name} must hold single numbers, not lists.")
        return jnp.stack(series)[index, np.indices(index.shape)[list(axes).index("year")]]
    require(all(jnp.ndim(entry) == 0 for entry in entries), f"{name} must hold single numbers, not lists.")
    if len(entries) == 1:
        return jnp.broadcast_to(entries[0], index.shape)
    return jnp.stack(entries)[index]


def by_year(
    component: Component, field: str, years: range, names: Collection[str] = (), **axes: Sequence[str]
) -> Array:
    """A component's field as an array by year and any other axes, with its default before its first block."""
    return stack_values(
        getattr(component, field), field, default_of(component, field), names, year=years, **axes
    )
