"""Data as arrays, ready for compiled code."""

import inspect
from typing import TYPE_CHECKING, Any, Self, TypeVar, dataclass_transform

import jax
import numpy as np
from jaxtyping import Int, Num, PyTree

from ..arrays import Array, Numbers
from ..dynamics import Layout

Labels = dict[str, np.ndarray]
_OPTIONAL: set[str] = set()  # Entries that are None unless given, in a subclass's rebuilt `Samples` too.
_Structure = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]


@jax.tree_util.register_pytree_node_class
class Samples:
    """Data ready for tracing, read as `samples["name"]` or `samples.name`.

    NumPy arrays are passed to compiled code as arguments, so new data of the same shapes compile nothing.
    Other values are static. An observation gives at least `observed`, shape (sample, ...), and `year`,
    shape (sample,). `labels` name the cells for tables and plots, and `shown` marks those that exist;
    both broadcast against `observed`, and neither is traced.
    """

    def __init__(self, labels: Labels | None = None, shown: np.ndarray | bool = True, **values: Any) -> None:
        self.labels, self.shown, self.values = labels or {}, shown, values
        self._traced: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    if not TYPE_CHECKING:  # So that a misspelt field of a `Record` is found by the type checker.

        def __getattr__(self, name: str) -> object:
            if name in vars(self).get("values", ()):
                return self.values[name]
            if name not in _OPTIONAL:
                raise AttributeError(f"these samples have no '{name}'")
            return None

    def tree_flatten(self) -> tuple[list[object], _Structure]:
        static = {
            name: value
            for name, value in self.values.items()
            if isinstance(value, bool | int | str | tuple | range | Layout) and name not in self._traced
        }
        traced = tuple(name for name in self.values if name not in static)
        return [self.values[name] for name in traced], (traced, tuple(static.items()))

    @classmethod
    def tree_unflatten(cls, structure: _Structure, arrays: list[object]) -> Self:
        traced, static = structure
        samples = cls()
        samples.values = dict(zip(traced, arrays, strict=True)) | dict(static)
        samples._traced = traced  # JAX may put integers in for arrays.
        return samples


@dataclass_transform(kw_only_default=True)
class Record(Samples):
    """`Samples` whose entries are declared, with their types, as a dataclass's fields are."""

    def __init_subclass__(cls) -> None:
        for name in inspect.get_annotations(cls).keys() & vars(cls).keys():
            if vars(cls)[name] is None:
                _OPTIONAL.add(name)
            delattr(cls, name)  # A class's attribute would hide the entry.
        jax.tree_util.register_pytree_node_class(cls)


class ObservedSamples(Record):
    """What every observation's samples hold. `prepare_samples` adds `used` and `years`."""

    labels: Labels = {}
    shown: np.ndarray | bool = True
    observed: Num[Array, "sample ..."]
    year: Int[Array, " sample"]
    used: Numbers = 1.0  # By sample; zero for those that a peel has cut.
    years: range = range(0)  # The model's.
    # What the observation solves for, if a simulation holds it at a fit's values.
    held_solution: PyTree | None = None


AnySamples = TypeVar("AnySamples", bound=Samples)


def with_values(samples: AnySamples, **values: object) -> AnySamples:
    """A copy with some entries replaced."""
    return type(samples)(samples.labels, samples.shown, **samples.values | values)
