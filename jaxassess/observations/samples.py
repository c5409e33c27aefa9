"""Data as arrays, ready for compiled code."""

from typing import Any

import jax

from ..dynamics import Layout


@jax.tree_util.register_pytree_node_class
class Samples:
    """Data ready for tracing, read as `samples["name"]`.

    NumPy arrays are passed to compiled code as arguments, so new data of the same shapes compile nothing.
    Other values are static. An observation gives at least `observed`, shape (sample, ...), and `year`,
    shape (sample,). `labels` name the cells for tables and plots, and `shown` marks those that exist;
    both broadcast against `observed`, and neither is traced.
    """

    def __init__(self, labels: dict[str, Any] | None = None, shown: Any = True, **values: Any) -> None:
        self.labels, self.shown, self.values = labels or {}, shown, values

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def _with(self, **values: object) -> "Samples":
        return Samples(self.labels, self.shown, **self.values | values)

    def tree_flatten(self) -> tuple[list[Any], Any]:
        static = {
            name: value
            for name, value in self.values.items()
            if isinstance(value, bool | int | str | tuple | range | Layout)
            and name not in getattr(self, "_traced", ())
        }
        traced = tuple(name for name in self.values if name not in static)
        return [self.values[name] for name in traced], (traced, tuple(static.items()))

    @classmethod
    def tree_unflatten(cls, structure: Any, arrays: Any) -> "Samples":
        samples = cls(**dict(zip(structure[0], arrays, strict=True)), **dict(structure[1]))
        samples._traced = structure[0]  # type: ignore[attr-defined]  # JAX may put integers in for arrays.
        return samples
