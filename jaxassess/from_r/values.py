"""Python's half of crossing.R. Only lists, numbers and text cross, which every reticulate converts alike."""

import numbers
import os
from collections.abc import Mapping, Sequence

import jax
import numpy as np
import pandas as pd

from ..tables.r_frames import KEEPS_MISSING, LABELS

Description = dict[str, object]
_LARGEST_INTEGER = 2**31 - 1
# By what pandas infers: R's type, Python's, and a stand-in for a missing value.
_VECTORS: dict[str, tuple[str, type, object]] = {
    "boolean": ("logical", bool, False),
    "integer": ("integer", int, 0),
    "floating": ("double", float, 0.0),
    "mixed-integer-float": ("double", float, 0.0),
    "integer-na": ("double", float, 0.0),
    "string": ("character", str, ""),
    "empty": ("logical", bool, False),
}
_INFERRED = {"b": "boolean", "i": "integer", "u": "integer", "f": "floating", "U": "string"}
_DTYPES = {"logical": ("bool", "boolean"), "integer": ("int64", "Int64"), "double": ("float64", "float64")}


def vector(values: list[object], missing: list[bool]) -> list[object]:
    """An R vector, with NaN for NA of any type."""
    return [np.nan if absent else value for value, absent in zip(values, missing, strict=True)]


def array(values: list[object], shape: list[int]) -> np.ndarray:
    """An R array, whose first axis runs fastest."""
    return np.array(values).reshape(shape, order="F")


def frame(
    names: list[str], types: list[str], columns: list[list[object]], labels: list[str] | None
) -> pd.DataFrame:
    """An R data frame. Whole numbers and flags take a nullable type if any are missing."""
    series = [
        pd.Series(column, dtype=_DTYPES[kind][bool(pd.isna(column).any())] if kind in _DTYPES else None)
        for kind, column in zip(types, columns, strict=True)
    ]
    table = pd.DataFrame(dict(enumerate(series))).set_axis(names, axis=1)
    table = table.set_axis(labels) if labels else table
    table.attrs[KEEPS_MISSING] = True
    table.attrs[LABELS] = [
        name.strip() for name, kind in zip(names, types, strict=True) if kind == "character"
    ]
    return table


def member(owner: object, name: str) -> object:
    """`owner$name`: an attribute, or else an item, as of an xarray dataset."""
    if not hasattr(owner, name) and hasattr(owner, "__getitem__"):
        return owner[name]
    return getattr(owner, name)


def described(value: object) -> tuple[Description, list[object]]:
    """What R is to build, and the Python objects that this names by position."""
    objects: list[object] = []
    return _describe(value, objects), objects


def _describe(value: object, objects: list[object]) -> Description:
    if value is None:
        return {"kind": "null"}
    if isinstance(value, pd.DataFrame):
        return _describe_frame(value, objects)
    if isinstance(value, pd.Series):
        names = None if isinstance(value.index, pd.RangeIndex) else list(map(_label, value.index))
        return _describe_items(value.tolist(), objects, value.dtype) | {"names": names}
    if isinstance(value, Mapping):
        items = [_describe(item, objects) for item in value.values()]
        return {"kind": "list", "items": items, "names": list(map(_label, value))}
    if _is_array(value):
        values = np.asarray(value)
        shape = list(values.shape) if values.ndim > 1 else None
        return _describe_items(values.ravel(order="F").tolist(), objects, values.dtype) | {"shape": shape}
    # A named tuple may have methods, so it stays an object.
    if isinstance(value, list | tuple | range | pd.Index) and not hasattr(value, "_fields"):
        return _describe_items(list(value), objects)
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str | numbers.Real) or value is pd.NA:
        return _describe_items([value], objects)
    objects.append(value)
    return {"kind": "object", "position": len(objects) - 1, "callable": callable(value)}


def _is_array(value: object) -> bool:
    if isinstance(value, jax.Array):
        return not (
            isinstance(value, jax.core.Tracer) or jax.dtypes.issubdtype(value.dtype, jax.dtypes.extended)
        )
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO"


def _label(key: object) -> str:
    return ".".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _describe_items(items: Sequence[object], objects: list[object], dtype: object = None) -> Description:
    """A vector if the items are of one type, and otherwise a list."""
    missing = [item is None or item is pd.NA or (isinstance(item, float) and item != item) for item in items]
    present = [item for item, absent in zip(items, missing, strict=True) if not absent]
    inferred = _INFERRED.get(getattr(dtype, "kind", "")) or pd.api.types.infer_dtype(present, skipna=False)
    if not present and inferred == "empty":
        is_number = any(isinstance(item, float) for item in items)
        inferred = "string" if isinstance(dtype, pd.StringDtype) else "floating" if is_number else inferred
    if inferred not in _VECTORS:
        return {"kind": "list", "items": [_describe(item, objects) for item in items]}
    if inferred == "integer" and np.abs(np.array(present, dtype=float)).max(initial=0) > _LARGEST_INTEGER:
        inferred = "floating"
    kind, convert, stand_in = _VECTORS[inferred]
    values = [stand_in if absent else convert(item) for item, absent in zip(items, missing, strict=True)]
    return {"kind": "vector", "type": kind, "values": values, "missing": np.flatnonzero(missing).tolist()}


def _describe_frame(table: pd.DataFrame, objects: list[object]) -> Description:
    """A named index becomes columns, and one of distinct text the row names."""
    labels = None
    if any(name is not None and name not in table.columns for name in table.index.names):
        table = table.reset_index()
    elif table.index.inferred_type != "integer" and len(table):
        labels = list(map(_label, table.index))
    return {
        "kind": "frame",
        "items": [_describe_items(column.tolist(), objects, column.dtype) for _, column in table.items()],
        "names": list(map(_label, table.columns)),
        "rows": len(table),
        "labels": labels,
    }
