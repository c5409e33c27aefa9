"""Numbers worked out from other numbers or estimates. Either can stand in any numeric field."""

import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from .component import Expression, estimates_in, start_of
from .fields import Real, Setting
from .yearly import varyings_in


class Exp(Expression):
    """exp(`log`). With an estimate for `log`, bounds and prior are on the log scale."""

    log: Real

    def value(self) -> Array:
        return jnp.exp(self.log)

    def _limits(self, lower: np.ndarray, upper: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        with np.errstate(divide="ignore"):
            return {"log": (np.log(np.maximum(lower, 0)), np.log(np.maximum(upper, 0)))}


class WeightedSum(Expression):
    """`first` times `weights[0]` plus `second` times `weights[1]`, such as a female value and a male offset."""

    first: Real
    second: Real
    weights: tuple[Setting, Setting] = (1.0, 1.0)

    def value(self) -> Array:
        return self.weights[0] * self.first + self.weights[1] * self.second

    def _limits(self, lower: np.ndarray, upper: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        name, other = ("first", self.second) if estimates_in(self.first) else ("second", self.first)
        weight, other_weight = self.weights if name == "first" else self.weights[::-1]
        if estimates_in(other) or varyings_in(self) or not weight:
            return {}
        ends = [(limit - other_weight * start_of(other)) / weight for limit in (lower, upper)]
        return {name: (np.minimum(*ends), np.maximum(*ends))}
