"""The base of every part of a model. A field's annotation says how it is checked, stored and traced."""

import abc
import dataclasses
import functools
import inspect
import re
import types
import typing
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar, Union

import equinox as eqx
import jax
import numpy as np
from typing_extensions import TypeAliasType

from ..arrays import Array
from ..errors import Findings, InputError, require
from ..tables import Schema, read_table
from .estimate import Estimate
from .fields import Domain, Setting
from .later_options import is_built_in
from .own_names import keep_own_fields, keep_own_members
from .portable import declare_sent_fields, make_portable
from .read_only import read_only
from .settings import checked_setting

Tree = TypeVar("Tree")
REGISTRY: dict[str, type["Component"]] = {}


class Field(NamedTuple):
    """What a field's annotation allows."""

    domain: Domain | None = None
    schema: Schema | None = None
    components: tuple[type, ...] = ()
    settings: tuple[object, ...] = ()
    containers: tuple[type, ...] = ()
    optional: bool = False

    @property
    def static(self) -> bool:
        return bool(self.settings) and not (self.domain or self.schema or self.components)


def _describe(hint: object, field: Field = Field()) -> Field:
    if isinstance(hint, TypeAliasType) and hint is not Setting:
        return _describe(hint.__value__, field)
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated and isinstance(arguments[0], TypeAliasType):  # With a note of the user's own.
        return _describe(arguments[0], field)
    if origin in (Union, types.UnionType):
        return functools.reduce(lambda so_far, argument: _describe(argument, so_far), arguments, field)
    if hint is type(None):
        return field._replace(optional=True)
    if origin is Annotated and isinstance(arguments[1], Domain):
        return field._replace(domain=arguments[1])
    if origin is Annotated and isinstance(arguments[1], Schema):
        return field._replace(schema=arguments[1])
    if hint is float or hint is jax.Array or hint is np.ndarray:
        return field._replace(domain=Domain())
    if isinstance(hint, type) and issubclass(hint, Component):
        return field._replace(components=(*field.components, hint))
    if origin in (dict, Mapping, tuple):
        inner = _describe(arguments[0] if origin is tuple else arguments[1])
        if not inner.static:
            containers = (*field.containers, tuple if origin is tuple else dict)
            components = (*field.components, *inner.components)
            return field._replace(
                domain=field.domain or inner.domain, components=components, containers=containers
            )
    # A list of plain floats is a setting; one of `Real` or of components is traced, as a tuple is.
    if origin in (list, Sequence) and arguments and arguments[0] not in (float, np.ndarray, jax.Array):
        inner = _describe(arguments[0])
        if inner.domain or inner.components:
            traced = _describe(types.GenericAlias(tuple, (arguments[0], ...)), field)
            return traced._replace(containers=(*traced.containers, list))
    return field if hint is Any else field._replace(settings=(*field.settings, hint))


@functools.cache
def fields_of(kind: type) -> dict[str, Field]:
    hints = typing.get_type_hints(kind, include_extras=True)
    return {field.name: _describe(hints[field.name]) for field in dataclasses.fields(kind)}


def type_name(kind: type) -> str:
    """A class's name in a model file: `BevertonHolt` is `beverton_holt`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", kind.__name__).lower()


def name_in_files(kind: type) -> str:
    """A user's class must not change what a built-in name means in a file, so one that clashes gains `own_`."""
    name = type_name(kind)
    clashes = not is_built_in(kind) and name in REGISTRY and is_built_in(REGISTRY[name])
    return f"own_{name}" if clashes else name


def is_concrete(value: object) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _as_given(argument: object) -> object:
    """Equinox sorts an argument's keys, which fails for a wide table's columns: "year", 1, 2 and so on."""
    if type(argument) is not dict:
        return argument
    items = {key: _as_given(value) for key, value in argument.items()}
    return OrderedDict(items) if len(set(map(type, items))) > 1 else items


if typing.TYPE_CHECKING:  # Editors go on showing each class's own arguments.
    from equinox import Module as _Module
else:

    class _ModuleType(type(eqx.Module)):
        def __call__(cls, *arguments: object, **named: object) -> object:
            return super().__call__(*map(_as_given, arguments), **_as_given(named))

        def __setattr__(cls, name: str, value: object) -> None:
            if name == "__dataclass_fields__":  # They are set just before `__init__` is made from them.
                keep_own_fields(cls, value)
            super().__setattr__(name, value)

    class _Module(eqx.Module, metaclass=_ModuleType):
        pass


class Component(_Module):
    """A frozen pytree with one job.

    Fields annotated `Real`, `Positive`, `NonNegative`, `Proportion` or `float` hold numbers or estimates.
    Text, whole numbers and flags are static. A subclass can be named in model files, in snake case.
    """

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if declare_sent_fields(cls):
            REGISTRY.setdefault(name_in_files(cls), cls)
            return
        hints = typing.get_type_hints(cls, include_extras=True)
        for name in inspect.get_annotations(cls):
            default = cls.__dict__.get(name, dataclasses.MISSING)
            plain = (
                hints[name] is not dataclasses.KW_ONLY
                and typing.get_origin(hints[name]) is not typing.ClassVar
            )
            if plain and _describe(hints[name]).static and not isinstance(default, dataclasses.Field):
                setattr(cls, name, eqx.field(static=True, default=default))
        if not is_built_in(cls):
            make_portable(cls)
            # Annotations written as text name things that another process has not imported.
            cls.__annotations__ = {name: hints[name] for name in inspect.get_annotations(cls)}
            keep_own_members(cls)
        known = REGISTRY.get(name_in_files(cls))
        if known is None or not is_built_in(known):
            REGISTRY[name_in_files(cls)] = cls

    def __post_init__(self) -> None:
        findings = Findings()
        for name, field in fields_of(type(self)).items():
            with findings.collecting():
                self._assign(**{name: _normalise(getattr(self, name), field, name)})
        findings.raise_problems()
        self._complete()

    def _lock(self) -> None:
        for name in vars(self).keys() & fields_of(type(self)).keys():
            object.__setattr__(self, name, read_only(vars(self)[name]))

    def __check_init__(self) -> None:
        """Equinox calls this last, also for a subclass that has an `__init__` of its own."""
        self._lock()

    def __reduce__(self) -> tuple[object, ...]:
        # Equinox's own `__new__` would leave a copy open to assignment.
        return _blank, (type(self),), self.__getstate__()

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._lock()

    def _complete(self) -> None:
        """Check the fields against each other and fill in what follows from them."""

    def _assign(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, read_only(value))

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def _until(self, year: int) -> Self | None:
        """See `cut_after`."""
        return self

    def _doubts(self, areas: tuple[str, ...]) -> list[str]:
        """See `doubts_of`."""
        return []


AnyComponent = TypeVar("AnyComponent", bound=Component)


def with_fields(component: AnyComponent, **fields: object) -> AnyComponent:
    """`dataclasses.replace`, for fields that only some kinds of the component have."""
    return component._replace(**fields)


def cut_after(component: AnyComponent, year: int) -> AnyComponent | None:
    """The component in a model that ends in `year`, or None if nothing of it is left."""
    return component._until(year)


def doubts_of(component: Component, areas: tuple[str, ...]) -> list[str]:
    """Warnings about its values, once numbers stand in place of its estimates."""
    return component._doubts(areas)


def with_unchecked(component: AnyComponent, **fields: object) -> AnyComponent:
    """A copy with other fields, for a running model. Its tables are gone, so it could not be checked again."""
    copy = jax.tree.map(lambda leaf: leaf, component)
    vars(copy).update(fields)
    return copy


def _blank(kind: type[Component]) -> Component:
    return object.__new__(kind)


class Expression(Component):
    """A number that is worked out from others."""

    _differs_by_year: ClassVar[bool] = False

    @abc.abstractmethod
    def value(self) -> Array: ...

    def _evaluated(self) -> "Array | Expression":
        """Its value, once its parts hold numbers. One that holds a `Varying` has to wait for a year."""
        parts = jax.tree.leaves(self, is_leaf=_is_expression_in(self))
        return self if any(isinstance(part, Expression) for part in parts) else self.value()

    def _at_start(self) -> Array:
        return jax.tree.map(start_of, self, is_leaf=_is_expression_in(self)).value()

    def _limits(self, lower: np.ndarray, upper: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """By field, limits that keep the value from `lower` to `upper`; none if they depend on an estimate."""
        return {}


def _is_expression_in(outer: object) -> Callable[[object], bool]:
    return lambda part: isinstance(part, Expression) and part is not outer


def estimates_in(tree: object) -> list[Estimate]:
    return [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, Estimate)]


def start_of(value: object) -> np.ndarray:
    """A fixed number itself, or its value when estimates are at their starts."""
    if isinstance(value, Expression):
        value = value._at_start()
    return np.asarray(value.start if isinstance(value, Estimate) else value)


def evaluated(tree: Tree) -> Tree:
    """A tree of numbers with each expression replaced by its value."""

    def value(node: object) -> object:
        if not isinstance(node, Expression):
            return node
        return jax.tree.map(value, node, is_leaf=_is_expression_in(node))._evaluated()

    return jax.tree.map(value, tree, is_leaf=lambda node: isinstance(node, Expression))


def _normalise(value: object, field: Field, name: str) -> object:
    if value is None and field.optional:
        return None
    if field.schema:
        return read_table(value, field.schema, name)
    if field.static:
        return checked_setting(value, field.settings, name)
    if not (field.domain or field.components):
        return value
    if isinstance(value, field.components):
        return value
    if field.domain and dict not in field.containers and _is_by_year(value):
        with (findings := Findings()).collecting(name):
            value = REGISTRY["varying"](value)
        findings.raise_problems()
    if isinstance(value, Expression) and field.domain:
        require(
            not is_concrete(value) or value._differs_by_year or field.domain.holds(start_of(value)),
            f"{name} must be {field.domain} at the start.",
        )
        return value
    if field.containers == (dict,) and not field.domain and isinstance(value, list) and not value:
        value = {}  # R's list() is both.
    if isinstance(value, Mapping) and dict in field.containers:
        return {str(key): _normalise(item, field, f"{name}.{key}") for key, item in value.items()}
    if isinstance(value, list | tuple) and tuple in field.containers:
        kind = list if list in field.containers else tuple
        return kind(_normalise(item, field, f"{name}.{index}") for index, item in enumerate(value))
    if field.domain and not isinstance(value, Mapping | Component):
        return _number(value, field.domain, name)
    expected = [kind.__name__ for kind in dict.fromkeys(field.components)] + ["number"] * bool(field.domain)
    is_named_number = field.domain and isinstance(value, Mapping) and len(value) == 1
    hint = " In R, take a number's name off with unname()." if is_named_number else ""
    raise InputError(f"{name} must be a {' or '.join(expected)}, not {type(value).__name__}.{hint}")


def _is_by_year(value: object) -> bool:
    return (
        isinstance(value, Mapping) and bool(value) and all(re.fullmatch(r"\d{4}", str(key)) for key in value)
    )


def _number(value: object, domain: Domain, name: str) -> object:
    if isinstance(value, Estimate):
        name = f"{name} ({value.name})" if value.name else name
        outside = ~((value.lower <= value.start) & (value.start <= value.upper))
        if outside.any():
            start, lower, upper = (array[outside][0] for array in (value.start, value.lower, value.upper))
            raise InputError(
                f"{name}: the start value {start:g} is outside its bounds, {lower:g} to {upper:g}. "
                "Move the start or widen the bounds."
            )
        require(domain.holds(value.start), f"{name}: the start value must be {domain}.")
        return value._replace(
            lower=np.maximum(value.lower, domain.lower), upper=np.minimum(value.upper, domain.upper)
        )
    if not is_concrete(value):
        return jax.numpy.asarray(value, dtype=float)
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    require(
        array.dtype.kind in "iuf",
        f"{name} must be a number, a list of numbers or one Estimate, not {str(value)[:40]!r}.",
    )
    require(domain.holds(array), f"{name} must be {domain}, not {str(value)[:60]}.")
    return array.astype(float) if array.ndim else float(array)
