"""A population's biology as arrays, worked out once, outside the year loop."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, NoReturn, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, PyTree

from ..arrays import Array, Position, Scalar
from ..biology import Growth, Recruitment, Spread, curve_for
from ..biology.mortality import Lorenzen
from ..biology.movement import movement_matrix
from ..errors import InputError, require
from ..fishery import Encounter
from ..parameters import in_year, leaves, varyings_in
from ..parameters.component import with_unchecked
from ..parameters.later_options import options_of
from ..parameters.varying import stands_for
from .cycle import position
from .gear import BerthedGear, Gear, build_gear, with_sizes
from .grouping import group_changes, recruitment_by_stock, shares_of_recruits
from .layout import Layout
from .population import Population
from .size import (
    Size,
    growth_of,
    has_seasonal_mortality,
    mortality_by_step,
    natural_mortality,
    sizes_together,
)
from .sized_curves import reduced_to_age

Biology = TypeVar("Biology")

_MANY_OFFSETS = 4  # From this many, it is much quicker to compile them as one.
_SIZE = ("growth", "length_weight", "weight_at_age", "length_at_age")
# Each of a stock's arrays, and the population's fields that it follows from.
_SOURCES = {
    "mortality": ("natural_mortality",),
    "mortality_by_step": ("natural_mortality",),
    "weight": _SIZE,
    "spawning_output": (*_SIZE, "maturity", "fecundity"),
    "movement": ("movement",),
    "recruit_shares": ("recruitment", "groups"),
    "group_changes": ("groups", "growth"),
}


class _ByPeriod(eqx.Module):
    """An array with a first axis of periods. Read as a constant one it would give wrong numbers, so it refuses."""

    values: Float[Array, "period ..."]

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError("this part of the stock varies by year. Read it with stock.in_years(name, years).")

    __getitem__ = __array__ = __mul__ = __rmul__ = _refuse


class StockRecruit(NamedTuple):
    curve: Recruitment
    r0: Scalar
    ssb0: Scalar


class Stock(eqx.Module):
    """Everything that a year needs, for one set of parameter values.

    Attributes:
        mortality: Natural mortality, per year.
        mortality_by_step: Its part in each step, if that is not the same share at every age.
        weight: In tonnes.
        spawning_output: Maturity times weight, or times fecundity.
        movement: The chance of going from each area to each.
        group_changes: The chance of joining each class, at the start of each step.
        changing: The arrays that differ by year. They are read through `in_period` or `in_years`.
    """

    layout: Layout = eqx.field(static=True)
    population: Population
    mortality: Float[Array, "sex age"]
    weight: Float[Array, "step sex age"]
    spawning_output: Float[Array, "sex age"]
    movement: Float[Array, "area area #sex #age"] | None
    recruit_shares: Float[Array, "area sex"]
    gear: Gear
    r0: Scalar = 1.0
    ssb0: Scalar = 1.0
    changing: tuple[str, ...] = eqx.field(static=True, default=())
    group_changes: Float[Array, "step sex sex age"] | None = None
    r0_by_stock: Float[Array, " stock"] | None = None
    ssb0_by_stock: Float[Array, " stock"] | None = None
    mortality_by_step: Float[Array, "step sex age"] | None = None

    def mortality_in(self, step: int) -> Float[Array, "sex age"]:
        """The step's part of the year's natural mortality."""
        if self.mortality_by_step is None:
            return self.mortality * self.layout.cycle[step].mortality
        return self.mortality_by_step[step]

    def scaled_as(self, other: "Stock") -> "Stock":
        names = ("r0", "ssb0", "r0_by_stock", "ssb0_by_stock")
        return dataclasses.replace(self, **{name: getattr(other, name) for name in names})

    def changing_in(self, period: Int[Array, "*year"] | int) -> dict[str, Array]:
        """The arrays that differ by year, in one period or in that of each year."""
        return {name: getattr(self, name).values[period] for name in self.changing}

    def in_period(self, period: Position, arrays: Mapping[str, Array] | None = None) -> "Stock":
        """With the biology of one period. `arrays` are its `changing_in`, if they are at hand."""
        if not self.changing:
            return self
        year = jnp.asarray(self.layout.period_starts)[period]
        own: PyTree = arrays or self.changing_in(period)
        return dataclasses.replace(self, population=in_year(self.population, year), changing=(), **own)

    def by_period(self, name: str) -> Float[Array, "#period ..."]:
        """One of the arrays in each period, or once if they are all alike."""
        array = getattr(self, name)
        return array.values if name in self.changing else array[None]

    def in_years(
        self, name: str, years: Int[Array, " sample"] | slice = slice(None)
    ) -> Float[Array, "#sample ..."]:
        """One of the arrays at positions among the years. The first axis has size one if they are all alike."""
        values = self.by_period(name)
        return values[jnp.asarray(self.layout.periods)[years]] if name in self.changing else values

    @property
    def stock_recruit(self) -> list[StockRecruit]:
        """Each stock's."""
        scales = (
            zip(self.r0_by_stock, self.ssb0_by_stock, strict=True)
            if self.r0_by_stock is not None and self.ssb0_by_stock is not None
            else [(self.r0, self.ssb0)]
        )
        return [
            StockRecruit(curve_for(curve, ssb0 / r0), r0, ssb0)
            for curve, (r0, ssb0) in zip(recruitment_by_stock(self.population).values(), scales, strict=True)
        ]

    def growth(self, sex: str) -> Growth:
        return growth_of(self.population, sex)

    def length_at_age(
        self, step: int, delay: Scalar = 0.0, spread: Spread | None = None
    ) -> Float[Array, "sex age length"]:
        """P(length bin | age) in a step, for fish `delay` years behind in growth."""
        by_period = self.length_at_age_by_period(step, delay, spread)
        require(len(by_period) == 1, "this cannot follow lengths at age that vary by year.")
        return by_period[0]

    def length_at_age_by_period(
        self, step: int, delay: Scalar = 0.0, spread: Spread | None = None
    ) -> Float[Array, "#period sex age length"]:
        """The same for each period, or once if they are all alike."""
        layout = self.layout

        def bins(population: Population) -> Array:
            sizes = _sizes(population, layout, layout.cycle[step].growth - delay)
            return jnp.stack([size.bins(spread) for size in sizes])

        return by_period(
            fish_alone(self.population), layout, bins, varies=sizes_vary(self.population, layout)
        )

    def growth_transitions(self) -> Float[Array, "#period sex length length"]:
        """P(length bin a year later | length bin) by each period's growth curve, or once if they are all alike."""
        layout = self.layout

        def transitions(population: Population) -> Array:
            return jnp.stack([growth_of(population, sex).transition(layout.edges) for sex in layout.sexes])

        return by_period(self.population, layout, transitions, varies="growth" in layout.varying)

    def gear_in(self, step: int, fleets: Collection[str] | None = None) -> Gear:
        """Selectivity for fish of the size that they have in a step, rather than in each fleet's own.

        If only some `fleets` will be read, naming them may save building it again.
        """
        layout = self.layout
        offset = layout.cycle[step].growth
        steps = [
            own
            for fleet, own in zip(layout.fleets, layout.fleet_steps, strict=True)
            if fleet in (fleets or layout.fleets)
        ]
        if all(layout.cycle[own].growth == offset for own in steps):
            return self.gear
        moved = dataclasses.replace(layout, fleet_steps=(step,) * len(layout.fleets))
        return build_stock(self.population, moved).gear

    def encounter(self, step: int, numbers: Float[Array, "area sex age"], gear: BerthedGear) -> Encounter:
        """What the fleets that fish in a step meet."""
        layout = self.layout
        return Encounter(
            numbers=numbers,
            natural_mortality=self.mortality_in(step),
            fishing_time=layout.cycle[step].fishing_time,
            fleets=tuple(layout.fleets[fleet] for fleet in layout.fleets_in(step)),
            berths=layout.berths_in(step),
            selectivity=gear.killed,
            selected_weight=gear.killed_weight,
        )


def _sizes(population: Population, layout: Layout, offset: Scalar) -> list[Size]:
    return [Size(population, layout, sex, offset) for sex in layout.sexes]


def _sizes_by_offset(population: Population, layout: Layout) -> dict[float, list[Size]]:
    """Steps in which the fish have grown equally far share their arrays."""
    offsets = sorted({step.growth for step in layout.cycle})
    if len(offsets) < _MANY_OFFSETS or population.growth is None or not layout.length_edges:
        return {offset: _sizes(population, layout, offset) for offset in offsets}
    by_sex = [sizes_together(population, layout, sex, offsets) for sex in layout.sexes]
    return {offset: [sizes[at] for sizes in by_sex] for at, offset in enumerate(offsets)}


def fish_alone(population: Population) -> Population:
    """Without the parts that sizes do not follow from, which would be worked out for each year in vain."""
    others = {
        "fleets",
        "recruitment",
        "groups",
        "movement",
        "fishing",
        "initial",
        "observations",
        "penalties",
    }
    return with_unchecked(population, **dict.fromkeys(others & vars(population).keys()))


def _varying_fields(population: Population, layout: Layout) -> set[str]:
    """With those that follow from them: a growing plus group's size from M, and Lorenzen's M from size."""
    varying = set(layout.varying)
    if "growth" in varying and any(
        isinstance(part, Lorenzen) for _, part, _ in leaves(population.natural_mortality)
    ):
        varying.add("natural_mortality")
    return varying | (
        {"growth"} if options_of(population).plus_group_growth and "natural_mortality" in varying else set()
    )


def by_period(
    biology: Biology,
    layout: Layout,
    array_of: Callable[[Biology], Float[Array, "*axes"]],
    varies: bool = True,
) -> Float[Array, "#period *axes"]:
    """An array from the population, or a part of it, in each period; or once if the array cannot vary."""
    if varies and varyings_in(biology):
        return jax.vmap(lambda year: array_of(in_year(biology, year)))(np.array(layout.period_starts))
    return array_of(in_year(biology, layout.years[0]))[None]


def sizes_vary(population: Population, layout: Layout) -> bool:
    """Whether length at age differs by year."""
    return bool(_varying_fields(population, layout) & {"growth", "length_at_age"})


def _spawning_output(population: Population, size: Size) -> Float[Array, " age"]:
    if stands_for("male", size.sex) and population.spawners == "female":
        return jnp.zeros(len(size.ages))
    return size.spawning_output()


def stock_in_year(
    population: Population, layout: Layout, year: Position, curves: Gear | None = None
) -> Stock:
    """The arrays of a stock that keeps one year's value of each `Varying`. Its scale is not yet set.

    `curves`, such as a mean over some years, take the place of the fleets' own.
    """
    described, layout = in_year(population, year), layout.of_one_year
    population = reduced_to_age(described, layout)
    sizes_at = _sizes_by_offset(population, layout)
    weight_at = {offset: jnp.stack([size.weight() for size in own]) for offset, own in sizes_at.items()}
    sizes = [sizes_at[step.growth] for step in layout.cycle]
    weight = jnp.stack([weight_at[step.growth] for step in layout.cycle])
    spawners, movement = sizes[position(layout.cycle, "spawning")], population.movement
    by_step = None
    if has_seasonal_mortality(population, layout):
        by_step = jnp.stack([mortality_by_step(population, layout, sex) for sex in layout.sexes], 1)
    return Stock(
        layout=layout,
        population=described,
        mortality_by_step=by_step,
        mortality=jnp.stack([natural_mortality(population, layout, sex) for sex in layout.sexes]),
        weight=weight,
        spawning_output=jnp.stack([_spawning_output(population, size) for size in spawners]),
        movement=movement_matrix(movement, layout.areas, layout.sexes, layout.ages) if movement else None,
        recruit_shares=shares_of_recruits(population, layout),
        group_changes=group_changes(population, layout),
        gear=build_gear(population, layout, sizes, weight)
        if curves is None
        else with_sizes(curves, population, layout, sizes, weight),
    )


def build_stock(population: Population, layout: Layout) -> Stock:
    """The arrays for all of a population's years. Its scale is not yet set."""
    first = stock_in_year(population, layout, layout.years[0])
    if not layout.varying:
        return first
    varying = _varying_fields(population, layout)
    changing = tuple(
        name
        for name, sources in _SOURCES.items()
        if varying & set(sources) and getattr(first, name) is not None
    )

    def in_period(year: Position, block: Position) -> tuple[dict[str, Array], Gear]:
        own = stock_in_year(population, layout, year)
        return {name: getattr(own, name) for name in changing}, jax.tree.map(
            lambda each: each[block], own.gear
        )

    starts = np.array(layout.period_starts)
    arrays, gear = jax.vmap(in_period)(starts, layout.of_one_year.periods[starts - layout.years[0]])
    by_period = {name: cast(Array, _ByPeriod(values)) for name, values in arrays.items()}
    return dataclasses.replace(
        first, layout=layout, population=population, gear=gear, changing=changing, **by_period
    )
