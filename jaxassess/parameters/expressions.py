"""Numbers worked out from other numbers or estimates. Either can stand in any numeric field."""

from typing import Any

import jax.numpy as jnp

from .component import Expression, Real, Setting


class Exp(Expression):
    """exp(`log`). With an estimate for `log`, bounds and prior are on the log scale."""

    log: Real

    def value(self) -> Any:
        return jnp.exp(self.log)


class WeightedSum(Expression):
    """`first` times `weights[0]` plus `second` times `weights[1]`, such as a female value and a male offset."""

    first: Real
    second: Real
    weights: tuple[Setting, Setting] = (1.0, 1.0)

    def value(self) -> Any:
        return self.weights[0] * self.first + self.weights[1] * self.second
