"""The fleets' selectivity as arrays, and its mean at age."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import Array
from ..biology import Curve
from ..errors import InputError, require
from ..parameters import variants
from .layout import Layout
from .population import Population
from .size import Size, given_at_age


class Gear(eqx.Module):
    """Selectivity. A period is a run of years in which no fleet's changes.

    A fish is selected with `of_length` times `of_age`; one of the two is 1. `at_age` is the mean of that
    over length at age, and `weight` the mean of that times weight, in tonnes.
    """

    of_length: Float[Array, "period fleet sex length"] | None
    of_age: Float[Array, "period fleet sex age"]
    at_age: Float[Array, "period fleet sex age"]
    weight: Float[Array, "period fleet sex age"]

    @property
    def by_length(self) -> Float[Array, "period fleet sex length"]:
        """`of_length`, for work that needs length bins."""
        if self.of_length is None:
            raise InputError("this needs length bins. Give the model `length_edges`.")
        return self.of_length


class _Curves(NamedTuple):
    """The fleets' distinct curves, and which applies where."""

    distinct: list[Curve]
    which: Int[Array, "period fleet sex"]

    def at(self, basis: str, x: Float[Array, " x"]) -> Float[Array, "period fleet sex x"]:
        """The curves that go by `basis` at these lengths or ages, and 1 for the others."""
        values = [curve(x) if curve.by == basis else np.ones(len(x)) for curve in self.distinct]
        return jnp.stack(values)[self.which]

    def by_length(self) -> Bool[Array, "period fleet sex 1"]:
        return np.array([curve.by == "length" for curve in self.distinct])[self.which][..., None]


def _selectivity_curves(population: Population, layout: Layout) -> _Curves:
    distinct: list[Curve] = []
    which = []
    for name, fleet in population.fleets.items():
        path = f"fleets.{name}.selectivity"
        own, index = variants(fleet.selectivity, path, year=layout.period_starts, sex=layout.sexes)
        require(
            layout.length_edges or all(curve.by == "age" for curve in own),
            f'{path} is by length. Give it by="age", or give the model `length_edges`.',
        )
        which.append(index + len(distinct))
        distinct += own
    return _Curves(distinct, np.stack(which, 1))


def build_gear(
    population: Population,
    layout: Layout,
    sizes: Sequence[Sequence[Size]],
    weight: Float[Array, "step sex age"],
) -> Gear:
    """s(a) = sum over lengths of P(l | a) s(l), and likewise s w. `sizes` are by step and sex.

    Each fleet meets fish of the size that they have in its own step.
    """
    curves, fleet_steps = _selectivity_curves(population, layout), np.array(layout.fleet_steps)
    of_age = curves.at("age", np.array(layout.ages, dtype=float))
    of_length = curves.at("length", layout.midpoints) if layout.length_edges else None
    at_age, selected_weight = of_age, of_age * weight[fleet_steps]
    for step in sorted(set(layout.fleet_steps)):
        by_length_here = curves.by_length() & (fleet_steps == step)[:, None, None]
        if of_length is not None and by_length_here.any():
            by_sex = [size.over_lengths(of_length[:, :, sex]) for sex, size in enumerate(sizes[step])]
            mean, mean_with_weight = (jnp.stack(each, 2) for each in zip(*by_sex, strict=True))
            at_age = jnp.where(by_length_here, mean, at_age)
            selected_weight = jnp.where(by_length_here, mean_with_weight, selected_weight)
    for index, (name, fleet) in enumerate(population.fleets.items()):
        if fleet.weight_at_age is not None:
            own = [
                given_at_age(fleet.weight_at_age, f"fleets.{name}.weight_at_age", layout, sex)
                for sex in layout.sexes
            ]
            selected_weight = jnp.asarray(selected_weight).at[:, index].set(at_age[:, index] * jnp.stack(own))
    return Gear(of_length, of_age, at_age, selected_weight)
