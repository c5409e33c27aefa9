"""Movement between areas."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from ..errors import require
from ..parameters import Component, Proportion, check_keys, is_concrete, start_of
from .curves import Curve


class Movement(Component):
    """The chance of moving, as `rates[from][to]`: a number, or a curve of age. The other fish stay."""

    rates: dict[str, dict[str, Proportion | Curve]]

    def _complete(self) -> None:
        require(isinstance(self.rates, dict), "rates must be a table of areas: {from = {to = chance}}.")
        for origin, row in self.rates.items():
            require(isinstance(row, dict), f"rates.{origin} must be a table of destinations.")
            require(origin not in row, f"rates.{origin}.{origin}: leave out staying; it is what remains.")
            curves = [rate for rate in row.values() if isinstance(rate, Curve)]
            require(all(curve.by == "age" for curve in curves), f"rates.{origin}: a curve needs by = 'age'.")
            if not curves and is_concrete(row):
                total = sum(float(start_of(rate).max()) for rate in row.values())
                require(total <= 1 + 1e-9, f"the chances of leaving {origin} sum to {total:g}, above 1.")

    def matrix(self, areas: Sequence[str], ages: Any) -> jax.Array:
        """Probabilities of shape (from, to, age); the last axis has size one unless a rate varies with age."""
        check_keys(self.rates, "movement.rates", areas)
        rates = [
            self.rates.get(origin, {}).get(destination, 0.0) for origin in areas for destination in areas
        ]
        values = [rate(ages) if isinstance(rate, Curve) else jnp.atleast_1d(rate) for rate in rates]
        leaving = jnp.stack(jnp.broadcast_arrays(*values)).reshape(len(areas), len(areas), -1)
        total = leaving.sum(1, keepdims=True)
        leaving = leaving / jnp.where(total > 1, total, 1)
        return leaving + jnp.eye(len(areas))[..., None] * (1 - leaving.sum(1, keepdims=True))
