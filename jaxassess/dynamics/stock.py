"""A population's biology as arrays, worked out once, outside the year loop."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Position, Scalar
from ..biology import Growth, Recruitment, Spread, curve_for, recruit_shares
from ..fishery import Encounter
from ..parameters import pick
from .cycle import position
from .gear import Gear, build_gear
from .layout import Layout
from .population import Population
from .size import Size, natural_mortality


class Stock(eqx.Module):
    """Everything that a year needs, for one set of parameter values.

    Attributes:
        mortality: Natural mortality, per year.
        weight: In tonnes.
        spawning_output: Maturity times weight, or times fecundity.
        movement: The chance of going from each area to each.
    """

    layout: Layout = eqx.field(static=True)
    population: Population
    mortality: Float[Array, "sex age"]
    weight: Float[Array, "step sex age"]
    spawning_output: Float[Array, "sex age"]
    movement: Float[Array, "area area #age"] | None
    recruit_shares: Float[Array, "area sex"]
    gear: Gear
    r0: Scalar = 1.0
    ssb0: Scalar = 1.0

    @property
    def stock_recruit_curve(self) -> Recruitment:
        return curve_for(self.population.recruitment, self.ssb0 / self.r0)

    def growth(self, sex: str) -> Growth:
        return pick(self.population.growth, "growth", sex=sex)

    def length_at_age(
        self, step: int, delay: Scalar = 0.0, spread: Spread | None = None
    ) -> Float[Array, "sex age length"]:
        """P(length bin | age) in a step, for fish `delay` years behind in growth."""
        sizes = _sizes(self.population, self.layout, self.layout.cycle[step].growth - delay)
        return jnp.stack([size.bins(spread) for size in sizes])

    def gear_in(self, step: int) -> Gear:
        """Selectivity for fish of the size that they have in a step, rather than in each fleet's own."""
        layout = self.layout
        offset = layout.cycle[step].growth
        if all(layout.cycle[own].growth == offset for own in layout.fleet_steps):
            return self.gear
        moved = dataclasses.replace(layout, fleet_steps=(step,) * len(layout.fleets))
        sizes = _sizes(self.population, layout, offset)
        return build_gear(self.population, moved, [sizes] * len(layout.cycle), self.weight)

    def encounter(self, step: int, numbers: Float[Array, "area sex age"], period: Position) -> Encounter:
        """What the fleets that fish in a step meet."""
        layout, fleets = self.layout, self.layout.fleet_slice(step)
        in_own_area = layout.home[fleets][:, :, None, None]
        return Encounter(
            numbers=numbers,
            natural_mortality=self.mortality * layout.cycle[step].mortality,
            fishing_time=layout.cycle[step].fishing_time,
            fleets=tuple(layout.fleets[fleet] for fleet in layout.fleets_in(step)),
            selectivity=in_own_area * self.gear.at_age[period][fleets][:, None],
            selected_weight=in_own_area * self.gear.weight[period][fleets][:, None],
            home=layout.home[fleets],
        )


def _sizes(population: Population, layout: Layout, offset: Scalar) -> list[Size]:
    return [Size(population, layout, sex, offset) for sex in layout.sexes]


def _spawning_output(population: Population, size: Size) -> Float[Array, " age"]:
    if size.sex == "male" and population.spawners == "female":
        return jnp.zeros(len(size.ages))
    return size.spawning_output(pick(population.maturity, "maturity", sex=size.sex), population.fecundity)


def build_stock(population: Population, layout: Layout) -> Stock:
    """The arrays for a population whose fields all hold numbers. Its scale is not yet set."""
    # Steps in which the fish have grown equally far share their arrays.
    offsets = sorted({step.growth for step in layout.cycle})
    sizes_at = {offset: _sizes(population, layout, offset) for offset in offsets}
    weight_at = {
        offset: jnp.stack([size.mean(size.length_weight) for size in sizes_at[offset]]) for offset in offsets
    }
    sizes = [sizes_at[step.growth] for step in layout.cycle]
    weight = jnp.stack([weight_at[step.growth] for step in layout.cycle])
    spawners, movement = sizes[position(layout.cycle, "spawning")], population.movement
    return Stock(
        layout=layout,
        population=population,
        mortality=jnp.stack([natural_mortality(population, layout, sex) for sex in layout.sexes]),
        weight=weight,
        spawning_output=jnp.stack([_spawning_output(population, size) for size in spawners]),
        movement=None if movement is None else movement.matrix(layout.areas, np.array(layout.ages)),
        recruit_shares=recruit_shares(population.recruitment, layout.areas, len(layout.sexes)),
        gear=build_gear(population, layout, sizes, weight),
    )
