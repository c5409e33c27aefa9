"""Fields that released components have gained, whose names a user's subclass may already have taken.

The engine reads these through `options_of` and writes them through `option_changes`. A subclass therefore keeps
whatever it has of the same name, and the option has its default.
"""

import dataclasses
import inspect
from typing import TypeVar, cast

from ..errors import require

AnyComponent = TypeVar("AnyComponent")

# By class. Saved digests of formats 1 and 2 leave these out while they have their defaults.
_SINCE_FORMAT_2 = {
    "Index": ("power", "ages", "error", "degrees_of_freedom"),
    "Compositions": ("part",),
    "AgeAtLength": ("part",),
    "AgeLengthPairs": ("part",),
    "LengthCompositions": ("split_bins",),
    "DirichletMultinomial": ("theta",),
    "BrownieTags": ("size",),
    "Population": ("catch_numbers", "weight_at_age", "length_at_age", "groups"),
    "Movement": ("ages", "sex", "group"),
    "Fleet": ("weight_at_age", "retention", "discard_mortality", "rate"),
    "Baranov": ("catch_sd", "log_f", "exact_from"),
    "CPUEModel": ("size", "dispersion", "power"),
    "GrowthModel": ("error", "sd"),
    "LengthWeightModel": ("error",),
}
_SINCE_FORMAT_1 = {
    "Population": ("plus_group_growth",),
    "Recruitment": ("area_shares_dirichlet",),
    "Movement": ("dirichlet",),
    "Tags": ("unrecorded_years",),
    "FalklandsRule": ("previous",),
    "ChapmanEstimator": ("deduct_current_recaptures",),
    "ConditionalGrowthModel": ("age_distribution", "age_deviations"),
}


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("jaxassess.")


def _inherited(kind: type, version: int = 1) -> dict[str, type]:
    """The options since a format `version` that a class has, each with the built-in class that gives it."""
    tables = (_SINCE_FORMAT_2, _SINCE_FORMAT_1 if version == 1 else {})
    bases = filter(is_built_in, kind.__mro__)
    return {name: base for base in bases for table in tables for name in table.get(base.__name__, ())}


def taken_options(kind: type) -> dict[str, type]:
    """Those whose names a user's class has for something of its own."""
    if is_built_in(kind):
        return {}
    users = [each for each in kind.__mro__ if not is_built_in(each)]
    own = {name for each in users for name in (*vars(each), *inspect.get_annotations(each))}
    return {name: base for name, base in _inherited(kind).items() if name in own}


def later_options(kind: type, version: int) -> set[str]:
    """The fields that a class would not have had in a format `version`."""
    return _inherited(kind, version).keys() - taken_options(kind).keys()


def _defaults_of_taken(kind: type) -> dict[str, object]:
    return {
        name: next(field.default for field in dataclasses.fields(base) if field.name == name)
        for name, base in taken_options(kind).items()
    }


class _WithDefaults:
    def __init__(self, component: object, defaults: dict[str, object]) -> None:
        vars(self).update(defaults, _component=component)

    def __getattr__(self, name: str) -> object:
        return getattr(vars(self)["_component"], name)


def options_of(component: AnyComponent) -> AnyComponent:
    """The component as the engine reads it: an option whose name a subclass has taken has its default."""
    defaults = _defaults_of_taken(type(component))
    return cast(AnyComponent, _WithDefaults(component, defaults)) if defaults else component


def option_changes(component: object, **changes: object) -> dict[str, object]:
    """Changes to its fields, without those that would overwrite what a subclass has under an option's name."""
    kind = type(component)
    for name, default in _defaults_of_taken(kind).items():
        value = changes.pop(name, default)
        require(
            type(value) is type(default) and value == default,
            f"this needs the option `{name}`, but {kind.__name__} has its own `{name}`. Rename that.",
        )
    return changes


def taken_names(component: object) -> list[str]:
    """Notes on what a subclass has under the names of later options, since either might be meant."""
    return [
        f"{type(component).__name__} declares `{name}`, which is also an option of {base.__name__}. "
        "That option keeps its default. If that is not what you mean, rename it or remove it."
        for name, base in taken_options(type(component)).items()
    ]
