"""The linear predictor of a mixed model, and the rows that it is given."""

from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float, Int

from ...arrays import Array
from ...observations import Record
from ...parameters import Component, Positive, Real


class Covariates(Record):
    """Rows to predict for."""

    design: Sequence[Array]  # The sparse design matrix, as `by_row` gives it.
    levels: list[Int[Array, " record"]]  # For each random effect, each row's level; -1 if it was never seen.
    offset: Float[Array, " record"]  # The log of effort.


class RandomLevels(Component):
    """Normal effects, one for each level of a grouping."""

    values: Real
    sd: Positive

    _spread_fields: ClassVar[dict[str, str]] = {"values": "sd"}


class Predictor(Component):
    """A linear predictor."""

    coefficients: Real
    effects: dict[str, RandomLevels] = eqx.field(default_factory=dict)

    def __call__(self, rows: Covariates) -> Array:
        columns, values = rows.design
        total = sum(self.coefficients[column] * value for column, value in zip(columns, values, strict=True))
        # A level that was never seen points at the appended zero, the effects' mean.
        return jnp.asarray(total) + sum(
            jnp.append(each.values, 0.0)[level]
            for each, level in zip(self.effects.values(), rows.levels, strict=True)
        )
