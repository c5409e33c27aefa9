"""A population's biology and selectivity as arrays, worked out once, outside the year loop."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..biology import Curve, Growth, Spread
from ..errors import require
from ..parameters import pick, variants
from .cycle import position
from .layout import Layout
from .population import Population
from .size import Size, natural_mortality


class Gear(eqx.Module):
    """Selectivity, shape (period, fleet, sex, age or length).

    A fish is selected with `of_length` times `of_age`; one of the two is 1. `at_age` is the mean of that
    over length at age, and `weight` the mean of that times weight, in tonnes.
    """

    of_length: Any
    of_age: jax.Array
    at_age: jax.Array
    weight: jax.Array


class Stock(eqx.Module):
    """Everything that the yearly step needs, for one set of parameter values."""

    layout: Layout = eqx.field(static=True)
    population: Population
    mortality: jax.Array  # (sex, age), per year
    weight: jax.Array  # (step, sex, age), tonnes
    spawning_output: jax.Array  # (sex, age)
    movement: Any  # (from, to, age or 1), or None
    recruit_shares: jax.Array  # (area, sex)
    gear: Gear
    r0: Any = 1.0
    ssb0: Any = 1.0

    def growth(self, sex: str) -> Growth:
        return pick(self.population.growth, "growth", sex=sex)

    def length_at_age(self, step: int, delay: Any = 0.0, spread: Spread | None = None) -> jax.Array:
        """P(length bin | age) in a step, shape (sex, age, length), for fish `delay` years behind in growth."""
        offset = self.layout.cycle[step].growth - delay
        return jnp.stack(
            [Size(self.population, self.layout, sex, offset).bins(spread) for sex in self.layout.sexes]
        )

    def gear_in(self, step: int) -> Gear:
        """Selectivity for fish of the size that they have in a step, rather than in each fleet's own."""
        layout = self.layout
        offset = layout.cycle[step].growth
        if all(layout.cycle[own].growth == offset for own in layout.fleet_steps):
            return self.gear
        moved = dataclasses.replace(layout, fleet_steps=(step,) * len(layout.fleets))
        sizes = [Size(self.population, layout, sex, offset) for sex in layout.sexes]
        return _gear(self.population, moved, [sizes] * len(layout.cycle), self.weight)


def _gear(population: Population, layout: Layout, sizes: list[list[Size]], weight: jax.Array) -> Gear:
    curves: list[Curve] = []
    indices = []
    for name, fleet in population.fleets.items():
        own, index = variants(
            fleet.selectivity, f"fleets.{name}.selectivity", year=layout.period_starts, sex=layout.sexes
        )
        require(
            layout.length_edges or all(curve.by == "age" for curve in own),
            f'fleets.{name}.selectivity is by length. Give it by="age", or give the model `length_edges`.',
        )
        indices.append(index + len(curves))
        curves += own
    index = np.stack(indices, 1)
    by_length = np.array([curve.by == "length" for curve in curves])[index][..., None]

    def table(basis: str, x: np.ndarray) -> jax.Array:
        return jnp.stack([curve(x) if curve.by == basis else np.ones(len(x)) for curve in curves])[index]

    of_age = table("age", np.array(layout.ages))
    of_length = table("length", layout.midpoints) if layout.length_edges else None
    at_age, selected_weight = of_age, of_age * weight[np.array(layout.fleet_steps)]
    for step in sorted(set(layout.fleet_steps)):
        here = by_length & (np.array(layout.fleet_steps) == step)[:, None, None]
        if of_length is not None and here.any():
            means = [
                size.over_lengths(of_length[:, :, sex], size.length_weight)
                for sex, size in enumerate(sizes[step])
            ]
            at_age = jnp.where(here, jnp.stack([plain for plain, _ in means], 2), at_age)
            selected_weight = jnp.where(
                here, jnp.stack([weighted for _, weighted in means], 2), selected_weight
            )
    return Gear(of_length, of_age, at_age, selected_weight)


def build_stock(population: Population, layout: Layout) -> Stock:
    """The arrays for a population whose fields all hold numbers. Its scale is not yet set."""
    offsets = {step.growth for step in layout.cycle}
    by_offset = {
        offset: [Size(population, layout, sex, offset) for sex in layout.sexes] for offset in sorted(offsets)
    }
    sizes = [by_offset[step.growth] for step in layout.cycle]
    weights = {
        offset: jnp.stack([size.mean(size.length_weight) for size in row])
        for offset, row in by_offset.items()
    }
    weight = jnp.stack([weights[step.growth] for step in layout.cycle])
    spawning = [
        jnp.zeros(len(layout.ages))
        if sex == "male" and population.spawners == "female"
        else size.spawning_output(pick(population.maturity, "maturity", sex=sex), population.fecundity)
        for sex, size in zip(layout.sexes, sizes[position(layout.cycle, "spawning")], strict=True)
    ]
    return Stock(
        layout=layout,
        population=population,
        mortality=jnp.stack([natural_mortality(population, layout, sex) for sex in layout.sexes]),
        weight=weight,
        spawning_output=jnp.stack(spawning),
        movement=population.movement and population.movement.matrix(layout.areas, np.array(layout.ages)),
        recruit_shares=population.recruitment._shares(layout.areas, len(layout.sexes)),
        gear=_gear(population, layout, sizes, weight),
    )
