"""The short forms of a model file. Each is used only where it reads back as what it stands for."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..model import Model
from ..parameters import Component, Estimate, Field, Setting, fields_of, leaves, transform
from ..parameters.later_options import is_built_in
from .codec import NONE, default_of, encode, expand_range, kind_of

_SHORTEST_RANGE = 6


def _whole(data: object) -> object:
    """2.0 as 2, in a field that makes floats of its numbers."""
    if isinstance(data, list):
        return list(map(_whole, data))
    if isinstance(data, dict):
        return {key: _whole(item) for key, item in data.items()}
    return int(data) if isinstance(data, float) and data.is_integer() and abs(data) < 1e9 else data


def _as_range(values: list[object]) -> object:
    numbers = [each for each in values if isinstance(each, int | float) and np.isfinite(each)]
    if len(numbers) == len(values) >= _SHORTEST_RANGE and np.all(np.diff(numbers) > 0):
        short = {"from": numbers[0], "to": numbers[-1], "by": numbers[1] - numbers[0]}
        if numbers[-1] - numbers[0] < short["by"] * len(numbers) and expand_range(short) == values:
            return short
    return values


def _is_repeated_by(component: Component, name: str) -> bool:
    """Whether the component makes this field's whole estimate from its first element, as `Deviations` does."""
    estimate = getattr(component, name)
    if isinstance(component, Model) or not isinstance(estimate, Estimate) or estimate.start.size < 2:
        return False
    arrays = {key: getattr(estimate, key) for key in ("start", "lower", "upper")}
    if any(np.any(each != each.flat[0]) for each in arrays.values()):
        return False
    try:
        single = dataclasses.replace(
            estimate, labels=None, **{key: each.flat[0] for key, each in arrays.items()}
        )
        return bool(encode(dataclasses.replace(component, **{name: single})) == encode(component))
    except InputError:
        return False


def _is_filled_in(component: Component, name: str, data: object) -> bool:
    """Whether the component comes to the same if this field is left out."""
    if data != NONE and name not in getattr(component, "_made_from_data", ()):
        return False
    default = default_of(next(field for field in dataclasses.fields(component) if field.name == name))
    if default is dataclasses.MISSING:
        return False
    try:
        remade = getattr(dataclasses.replace(component, **{name: default}), name)
    except InputError:
        return False
    return bool(encode(remade) == encode(getattr(component, name)))


def paths_of_own_labels(model: Component) -> set[str]:
    """The paths of the estimates whose labels no component would fill in again."""

    def labels_in(tree: Component) -> dict[str, tuple[str, ...] | None]:
        return {path: part.labels for path, part, _ in leaves(tree) if isinstance(part, Estimate)}

    def unlabelled(_: str, part: object) -> object:
        return dataclasses.replace(part, labels=None) if isinstance(part, Estimate) and part.labels else part

    filled_in = labels_in(transform(model, unlabelled))
    return {path for path, labels in labels_in(model).items() if labels and labels != filled_in.get(path)}


def _is_read_as(kind: type | None, data: Mapping[str, object], field: Field) -> bool:
    try:
        return not {"from", "start"} & data.keys() and kind_of(data, field, "") is kind
    except InputError:
        return False


def _of_component(component: Component, data: Mapping[str, object], field: Field) -> dict[str, object]:
    fields, untyped = fields_of(type(component)), {}
    for name, value in data.items():
        if name != "type" and not _is_filled_in(component, name, value):
            untyped[name] = short = shortened(getattr(component, name), value, fields[name])
            if isinstance(short, dict) and _is_repeated_by(component, name):
                short["start"] = _whole(float(getattr(component, name).start.flat[0]))
    is_plain = set(field.components) == {type(component)} and not field.domain
    return (
        untyped
        if is_plain and _is_read_as(type(component), untyped, field)
        else {"type": data["type"], **untyped}
    )


def shortened(node: object, data: object, field: Field = Field()) -> object:
    """`data`, the brief encoding of `node`, without needless types, decimal points or repeats.

    A user's own components are left whole, since they may read their fields in any way.
    """
    if isinstance(node, Component) and isinstance(data, dict):
        return _of_component(node, data, field) if is_built_in(type(node)) else data
    if isinstance(node, Estimate) and isinstance(data, dict):
        return _whole({key: data[key] for key in ("name", *data) if key in data})
    if isinstance(node, Mapping) and isinstance(data, dict) and node.keys() == data.keys():
        short = {key: shortened(item, data[key], field) for key, item in node.items()}
        return short if not field.components or _is_read_as(None, short, field) else data
    if isinstance(node, tuple | list) and isinstance(data, list) and tuple in field.containers:
        return [shortened(item, own, field) for item, own in zip(node, data, strict=True)]
    if field.domain or Setting in field.settings or tuple[Setting, ...] in field.settings:
        data = _whole(data)
    takes_range = (field.domain or field.settings) and not field.containers
    return _as_range(data) if isinstance(data, list) and takes_range else data
