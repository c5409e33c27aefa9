"""Values that differ by sex, fleet or block of years, written as nested dicts."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError, require, unknown


def is_blocks(value: Any) -> bool:
    """Whether a dict is keyed by the first years of blocks."""
    return isinstance(value, Mapping) and bool(value) and all(str(key).isdigit() for key in value)


def pick(value: Any, name: str, **labels: Any) -> Any:
    """Descend through dicts to the entry for the given `sex`, `fleet` or `year`.

    A year takes the last block that starts at or before it; earlier years take the first block.
    """
    while isinstance(value, Mapping):
        named = [label for axis, label in labels.items() if axis != "year" and label in value]
        if named:
            value = value[named[0]]
        elif "year" in labels and is_blocks(value):
            starts = sorted(value, key=int)
            value = value[([start for start in starts if int(start) <= labels["year"]] or starts[:1])[-1]]
        else:
            wanted = " or ".join(f"{axis} '{label}'" for axis, label in labels.items() if axis != "year")
            raise InputError(
                f"{name} has entries for {', '.join(value) or 'nothing'} but none for {wanted or 'a year'}. "
                "Add one, or give a single value."
            )
    return value


def check_keys(value: Any, name: str, allowed: Sequence[str], years: range | None = None) -> None:
    """Refuse keys that `pick` would never reach, such as a misspelt fleet."""
    if not isinstance(value, Mapping):
        return
    for key, item in value.items():
        if years is not None and is_blocks(value) and key not in allowed:
            require(
                int(key) <= years[-1] or key == min(value, key=int),
                f"{name} has a block from {key}, after the last year, {years[-1]}. Remove it.",
            )
        else:
            require(key in allowed, f"{name}: {unknown('key', key, allowed)}")
        check_keys(item, f"{name}.{key}", allowed, years)


def block_starts(value: Any) -> set[int]:
    """Every year in which some block starts."""
    if not isinstance(value, Mapping):
        return set()
    own = {int(key) for key in value} if is_blocks(value) else set()
    return own.union(*map(block_starts, value.values()))


def variants(value: Any, name: str, **axes: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct entries of a varying value, and which applies at each combination of the axes."""
    shape = tuple(len(labels) for labels in axes.values())
    if not isinstance(value, Mapping):
        return [value], np.zeros(shape, dtype=int)
    distinct: dict[int, tuple[int, Any]] = {}
    index = []
    for combination in itertools.product(*axes.values()):
        entry = pick(value, name, **dict(zip(axes, combination, strict=True)))
        index.append(distinct.setdefault(id(entry), (len(distinct), entry))[0])
    return [entry for _, entry in distinct.values()], np.reshape(index, shape)


def stack_values(value: Any, name: str, **axes: Sequence[Any]) -> jax.Array:
    """A varying number as an array over the axes."""
    entries, index = variants(value, name, **axes)
    require(all(jnp.ndim(entry) == 0 for entry in entries), f"{name} must hold single numbers, not lists.")
    if len(entries) == 1:
        return jnp.broadcast_to(entries[0], index.shape)
    return jnp.stack(entries)[index]
