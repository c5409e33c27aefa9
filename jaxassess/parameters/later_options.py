"""Fields that released components have gained, whose names a user's subclass may already have taken."""

import dataclasses
import inspect
from typing import Any

from .component import REGISTRY, Component

# By the class that has them, as model files name it. These are read through `option_of`.
_YIELDING = {
    "index": ("power", "ages", "error", "degrees_of_freedom"),
    "compositions": ("part",),
    "age_at_length": ("part",),
    "age_length_pairs": ("part",),
    "length_compositions": ("split_bins",),
    "dirichlet_multinomial": ("theta",),
    "brownie_tags": ("size",),
}
LATER_OPTIONS = _YIELDING | {
    "population": ("catch_numbers", "weight_at_age", "length_at_age", "groups"),
    "movement": ("ages", "sex", "group"),
    "fleet": ("weight_at_age", "retention", "discard_mortality", "rate"),
    "baranov": ("catch_sd", "log_f", "exact_from"),
}


def _declaring(component: Component, name: str) -> list[type]:
    return [kind for kind in type(component).__mro__ if name in inspect.get_annotations(kind)]


def _is_taken(component: Component, name: str) -> bool:
    return not _declaring(component, name)[0].__module__.startswith("jaxassess.")


def option_of(component: Component, name: str) -> Any:
    """A later option, or its default if a user's subclass has a field of its own by that name."""
    if not _is_taken(component, name):
        return getattr(component, name)
    built_in = dataclasses.fields(_declaring(component, name)[-1])
    return next(field.default for field in built_in if field.name == name)


def taken_names(component: Component) -> list[str]:
    """Notes on a subclass's fields that are named as later options are, since either might be meant."""
    return [
        f"{type(component).__name__} declares `{name}`, which is also an option of {REGISTRY[base].__name__}. "
        + ("That option keeps its default." if base in _YIELDING else "It is read as that option.")
        + " If that is not what you mean, rename the field or remove it."
        for base, names in LATER_OPTIONS.items()
        if isinstance(component, REGISTRY.get(base, ()))
        for name in names
        if _is_taken(component, name)
    ]
