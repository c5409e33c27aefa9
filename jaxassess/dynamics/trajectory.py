"""The population's history."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from ..arrays import Array, Position
from ..errors import require, unknown
from ..parameters import varyings_in
from .equilibrium import Equilibrium
from .layout import Layout
from .outlook import AgeOutlook
from .processes import numbers_within, through_block
from .stock import Stock, stock_in_year
from .year import State, Year


class Trajectory(eqx.Module):
    """An age-structured population through the model's years. Weights are in tonnes.

    Attributes:
        years: By year: `ssb` and `recruits`, shape (year, area).
        wanted: The total removals asked for.
        reported_share: The share of a fleet's rate that is not illegal catch or depredation, and so is seen.
        multipliers: Recruitment relative to the curve.
    """

    stock: Stock
    unfished: Equilibrium
    initial: Equilibrium
    years: Year
    states: State
    final: State
    multipliers: Float[Array, " year #area"]
    wanted: Float[Array, "year fleet"]
    reported_share: Float[Array, "year fleet"] | float = 1.0

    @property
    def layout(self) -> Layout:
        return self.stock.layout

    @property
    def numbers(self) -> Float[Array, "year step area sex age"]:
        """Numbers as each step's mortality begins."""
        return jnp.stack(self.years.numbers, 1)

    @property
    def ssb(self) -> Float[Array, "year area"]:
        """Spawning biomass."""
        return self.years.ssb

    @property
    def rates(self) -> Float[Array, "year fleet"]:
        """Each fleet's harvest rate, or F."""
        return self.years.rates

    @property
    def catch(self) -> Float[Array, "year fleet"]:
        """The total removals taken."""
        return self.years.catch

    def numbers_at(self, step: int | str, time: float | None = None) -> Float[Array, "year area sex age"]:
        """Numbers a share `time` through the mortality of a step, given by name or position.

        Without `time` they are the numbers that fishing acts on, to which catches are proportional.
        """
        step = self.layout.step_index(step) if isinstance(step, str) else step
        if time is None:
            return self.years.numbers[step] * self.years.exposure[step]
        cycle = self.layout.cycle
        before, survival = through_block(cycle, step % len(cycle), self.years.numbers, self.years.survival)
        return numbers_within(before, survival, time, cycle[step].interpolation)

    def outlook(self, last: Position) -> AgeOutlook:
        """The stock after the year at position `last`, ready to be carried forward."""
        state = jax.tree.map(
            lambda past, final: jnp.append(past, final[None], 0)[last + 1], self.states, self.final
        )
        stock, layout = self.stock, self.layout
        period = jnp.asarray(layout.of_one_year.periods)[last]
        if not layout.varying:
            return AgeOutlook(stock, state, period)
        coming = stock_in_year(stock.population, layout, layout.years[0] + last + 1)
        runs_on = any(each.future == "process" for each in varyings_in(stock.population))
        return AgeOutlook(coming.scaled_as(stock), state, period, stock.population if runs_on else None)

    def abundance(
        self,
        years: Int[Array, " sample"],
        fleet: str | None = None,
        step: str | None = None,
        time: float | None = None,
        units: str = "biomass",
    ) -> Float[Array, " sample"]:
        """What a fleet would land from its area at a rate of 1, at positions `years` among the years.

        `units` is "biomass", in tonnes, or "numbers".
        Without a fleet it is the whole stock, by default in the first step with mortality.
        """
        layout, stock = self.layout, self.stock
        require(units in ("biomass", "numbers"), unknown("units", units, ("biomass", "numbers")))
        if fleet is None:
            index = layout.step_index(step or next(part.name for part in layout.cycle if part.mortality))
            per_fish = stock.in_years("weight", years)[:, index, None] if units == "biomass" else 1.0
            return (self.numbers_at(index, time)[years] * per_fish).sum((1, 2, 3))
        own = layout.fleet_index(fleet)
        index = layout.fleet_steps[own] if step is None else layout.step_index(step)
        gear = stock.gear_in(index, [layout.fleets[own]])
        per_fish = (gear.weight if units == "biomass" else gear.at_age)[
            jnp.asarray(layout.periods)[years], own
        ]
        return (self.numbers_at(index, time)[years, layout.fleet_areas[own]] * per_fish).sum((1, 2))
