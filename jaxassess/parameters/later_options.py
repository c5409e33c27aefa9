"""Fields that released components have gained, whose names a user's subclass may already have taken."""

import dataclasses
import inspect
from typing import Any, ClassVar

# By class. The engine reads these through `option_of`, so a subclass keeps whatever it has of the same name.
_LEFT_TO_SUBCLASSES = {
    "Index": ("power", "ages", "error", "degrees_of_freedom"),
    "Compositions": ("part",),
    "AgeAtLength": ("part",),
    "AgeLengthPairs": ("part",),
    "LengthCompositions": ("split_bins",),
    "DirichletMultinomial": ("theta",),
    "BrownieTags": ("size",),
}
_READ_DIRECTLY = {
    "Population": ("catch_numbers", "weight_at_age", "length_at_age", "groups"),
    "Movement": ("ages", "sex", "group"),
    "Fleet": ("weight_at_age", "retention", "discard_mortality", "rate"),
    "Baranov": ("catch_sd", "log_f", "exact_from"),
}
_SINCE_FORMAT_1 = {
    "Population": ("plus_group_growth",),
    "Recruitment": ("area_shares_dirichlet",),
    "Movement": ("dirichlet",),
    "Tags": ("unrecorded_years",),
    "ConditionalGrowthModel": ("age_distribution", "age_deviations"),
}


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("jaxassess.")


def _among(kind: type, *tables: dict[str, tuple[str, ...]]) -> dict[str, type]:
    """The options that a class inherits, each with the built-in class that has it."""
    bases = filter(_is_built_in, kind.__mro__)
    return {name: base for base in bases for table in tables for name in table.get(base.__name__, ())}


def later_options(kind: type, version: int) -> dict[str, type]:
    """Those that a digest of a model, in a format `version`, leaves out while they have their defaults."""
    return _among(kind, _LEFT_TO_SUBCLASSES, _READ_DIRECTLY, _SINCE_FORMAT_1 if version == 1 else {})


def _is_taken(kind: type, name: str) -> bool:
    users = (each for each in kind.__mro__ if not _is_built_in(each))
    return any(name in vars(each) or name in inspect.get_annotations(each) for each in users)


def keep_own_attributes(kind: type) -> None:
    """While a user's class is made: its method or constant must not be replaced by an option of that name."""
    annotations = inspect.get_annotations(kind)
    own = [
        name for name in _among(kind, _LEFT_TO_SUBCLASSES) if name in vars(kind) and name not in annotations
    ]
    if own:
        kind.__annotations__ = annotations | dict.fromkeys(own, ClassVar[object])


def own_argument_order(kind: type) -> list[str] | None:
    """A user's class's positional arguments, if an option of the same name has pulled one of them forward."""
    if _is_built_in(kind):
        return None
    options = later_options(kind, version=1)
    if not any(_is_taken(kind, name) for name in options):
        return None
    declared = [
        name
        for each in reversed(kind.__mro__)
        for name in inspect.get_annotations(each)
        if not (_is_built_in(each) and name in options)
    ]
    positional = [field.name for field in dataclasses.fields(kind) if field.init and not field.kw_only]
    parameters = list(inspect.signature(kind.__init__).parameters)[1 : len(positional) + 1]  # type: ignore[misc]
    return sorted(positional, key=declared.index) if parameters == positional else None


def option_of(component: object, name: str) -> Any:
    """A later option, or its default if a user's subclass has something of its own by that name."""
    kind = type(component)
    if not _is_taken(kind, name):
        return getattr(component, name)
    built_in = next(each for each in kind.__mro__ if _is_built_in(each))
    return next(field.default for field in dataclasses.fields(built_in) if field.name == name)


def taken_names(component: object) -> list[str]:
    """Notes on what a subclass has under the names of later options, since either might be meant."""
    kind = type(component)
    return [
        f"{kind.__name__} declares `{name}`, which is also an option of {base.__name__}. "
        + (
            "That option keeps its default."
            if name in _among(kind, _LEFT_TO_SUBCLASSES)
            else "It is read as that option."
        )
        + " If that is not what you mean, rename it or remove it."
        for name, base in later_options(kind, version=1).items()
        if _is_taken(kind, name)
    ]
