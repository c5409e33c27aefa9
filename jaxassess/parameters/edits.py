"""From changes that name parameters or their elements, to changes by path."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import require
from .estimate import Estimate
from .vector import Parameters


def changes_by_path(parameters: Parameters, changes: Mapping[str, object]) -> dict[str, object]:
    """An estimate's name stands for every path that holds it, and `name[label]` for one of its elements."""
    estimates = dict(parameters.estimates)
    by_path: dict[str, object] = {}
    for key, value in changes.items():
        if key.endswith("]") and key in parameters.names:
            name = key[: key.rindex("[")]
            elements = np.array(parameters.names[parameters.slots[name].span])
            estimates[name] = _with_element_fixed(estimates[name], elements == key, key, value)
            key, value = name, estimates[name]
        paths = [path for path, name in parameters.paths.items() if name == key]
        if paths and paths != [key] and isinstance(value, Estimate) and value.name is None:
            value = replace(value, name=key)
        by_path |= dict.fromkeys(paths or [key], value)
    return by_path


def _with_element_fixed(estimate: Estimate, chosen: np.ndarray, key: str, value: object) -> Estimate:
    number = np.asarray(value)
    require(number.ndim == 0 and not isinstance(value, Estimate), f"{key} can only be fixed to a number.")
    start, lower, upper = (
        np.where(chosen.reshape(each.shape), number, each)
        for each in (estimate.start, estimate.lower, estimate.upper)
    )
    return replace(estimate, start=start, lower=lower, upper=upper)
