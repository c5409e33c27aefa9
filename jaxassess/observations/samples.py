"""Data as arrays, ready for compiled code."""

import inspect
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import numpy as np
from jaxtyping import Int, Num, PyTree

from ..arrays import Array, Numbers
from ..dynamics import Layout

Labels = dict[str, np.ndarray]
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
            if name not in vars(self).get("values", ()):
                raise AttributeError(f"these samples have no '{name}'")
            return self.values[name]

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

    _defaults: ClassVar[dict[str, object]] = {}

    def __init_subclass__(cls) -> None:
        own = {name: vars(cls)[name] for name in inspect.get_annotations(cls) if name in vars(cls)}
        for name in own:
            delattr(cls, name)  # A class's attribute would hide the entry.
        cls._defaults = cls._defaults | {name: own[name] for name in own if name not in ("labels", "shown")}
        jax.tree_util.register_pytree_node_class(cls)

    def __init__(
        self, labels: Labels | None = None, shown: np.ndarray | bool = True, **values: object
    ) -> None:
        super().__init__(labels, shown, **self._defaults | values)


class ObservedSamples(Record):
    """What every observation's samples hold. `prepare_samples` fills in those that have defaults."""

    labels: Labels = {}
    shown: np.ndarray | bool = True
    observed: Num[Array, "sample ..."]
    year: Int[Array, " sample"]
    used: Numbers = 1.0  # By sample; zero for those that a peel has cut.
    years: range = range(0)  # The model's.
    held: PyTree | None = None  # What the observation solves for, if a simulation holds it at a fit's values.


AnySamples = TypeVar("AnySamples", bound=Samples)


def with_values(samples: AnySamples, **values: object) -> AnySamples:
    """A copy with some entries replaced."""
    return type(samples)(samples.labels, samples.shown, **samples.values | values)
