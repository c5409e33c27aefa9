"""SS3's forecast: the OFL, and the catch under its control rule."""

from dataclasses import KW_ONLY
from functools import partial
from typing import Annotated, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from jaxtyping import Float, Int
from typing_extensions import TypeAliasType

from ....advice.rules import CatchRule
from ....arrays import Array, Scalar
from ....dynamics import Layout, Stock, Trajectory
from ....dynamics.cycle import position
from ....dynamics.exploitation import retained_share
from ....dynamics.stock import stock_in_year
from ....dynamics.year import Fishery, State, run_year
from ....errors import Findings, require
from ....parameters import Setting, pick
from ....tables import Column, Records, Schema, TableField
from .benchmarks import Ss3Benchmarks, Targets
from .control_rule import Ss3Limits, ramp
from .effort import Effort, effort_of, rates_per_f
from .later_recruits import Ss3LaterRecruits, recruits_to_come, with_level
from .orders import BASES, Orders, counted_as, fished, taken, with_last_curves
from .spans import mean_curves

_GIVEN = Schema(
    (Column("year", "year"), Column("fleet", "label"), Column("value"), Column("basis", "label")),
    key=("year", "fleet"),
)
GivenTable = TypeAliasType("GivenTable", Annotated[TableField, _GIVEN])
_AS_F = len(BASES)


class Given(NamedTuple):
    """What is set in advance for each year. `basis` is a position among `BASES`, then F, or -1 for nothing."""

    value: Float[Array, "*year fleet"]
    basis: Int[Array, "*year fleet"]
    buffer: Float[Array, "*year"]
    allocation: Float[Array, "*year group"]


def read_given(table: Records | None, years: range, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Rows for later years wait until the forecast reaches them."""
    value, basis = np.zeros((len(years), len(layout.fleets))), np.full((len(years), len(layout.fleets)), -1)
    if table is not None:
        findings, own = Findings(), table.take(np.isin(table["year"], years))
        table.reject(findings, table["year"] < years[0], "its year is one of the model's. Delete the row.")
        fleet = own.positions("fleet", layout.fleets, findings)
        own.reject(
            findings, np.isin(own["fleet"], layout.surveys), "its fleet is a survey, and takes no catch."
        )
        kind = own.positions("basis", (*BASES, "f"), findings)
        findings.raise_problems()
        value[own["year"] - years[0], fleet], basis[own["year"] - years[0], fleet] = own["value"], kind
    return value, basis


class Forecasted(NamedTuple):
    """In tonnes, or numbers of recruits."""

    ofl: Float[Array, "*year"]
    ssb: Float[Array, "*year"]
    biomass: Float[Array, "*year"]
    recruitment: Float[Array, "*year"]
    catch: Float[Array, "*year fleet"]  # Dead.
    landed: Float[Array, "*year fleet"]
    wanted: Float[Array, "*year"]


class _Course(NamedTuple):
    """What holds in all the years."""

    effort: Effort
    multiplier: Scalar  # Of F, for the OFL.
    unfished_ssb: Scalar


class Forecasting(CatchRule):
    """Each year's OFL is the dead catch at a set F. The catch follows from it in four steps.

    1. F is multiplied by the ramp, and by the buffer if it `buffers` F.
    2. `given` catches and F take the place of a fleet's own.
    3. If it `buffers` the catch, all catches are multiplied by the buffer, the given ones too.
    4. The `limits` act.

    Args:
        years: How many.
        fishing: The F of the OFL: the benchmarks' at the "spawning" or "biomass" target or at "msy", the "recent"
            mean of the `effort_years`, or a number. It is bent smoothly to stay below `max_f`.
        selectivity_years: The curves are the mean of these years'. With None they follow their parameters.
        effort_years: As in `Ss3Benchmarks`; so too `effort_shares`.
        ramp: What falls in a straight line from the `trigger` to the `limit`. They are shares of the benchmarks'
            unfished SSB, or of the model's own "ssb0", as the `anchor` says.
        buffer: One number, or a dict by the first year of each block.
        given: Columns year, fleet, value and basis, which is "f" or as below.
        basis: Of steps 3 and 4: "dead_t", "landed_t", "dead_thousands" or "landed_thousands".
        sees_deviations: Whether catches are set knowing the recruitment to come. If not, they are set for a stock
            with no deviations, and then taken from the true one.
    """

    years: int
    fishing: Literal["spawning", "msy", "biomass", "recent"] | Setting
    _: KW_ONLY
    max_f: Setting
    selectivity_years: tuple[int, int] | None = (0, 0)
    effort_years: tuple[int, int] = (0, 0)
    effort_shares: dict[str, Setting] | None = None
    recruits: Ss3LaterRecruits | None = None
    ramp: Literal["catch", "f"] | None = None
    limit: Setting = 0.1
    trigger: Setting = 0.4
    anchor: Literal["unfished", "ssb0"] = "unfished"
    buffer: Setting | dict[str, Setting] = 1.0
    buffers: Literal["catch", "f"] = "f"
    given: GivenTable | None = None
    limits: Ss3Limits | None = None
    basis: Literal["dead_t", "landed_t", "dead_thousands", "landed_thousands"] = "dead_t"
    sees_deviations: bool = False

    def _complete(self) -> None:
        require(1 <= self.years <= 2000, "years must be from 1 to 2,000.")
        require(
            not self.ramp or 0 <= self.limit < self.trigger, "the ramp's limit must be below its trigger."
        )

    def years_after(self, layout: Layout) -> range:
        return range(layout.years[-1] + 1, layout.years[-1] + 1 + self.years)

    def in_advance(self, layout: Layout) -> Given:
        years = self.years_after(layout)
        buffer = np.array([pick(self.buffer, "buffer", year=year) for year in years])
        allocation = self.limits.shares(years) if self.limits else np.zeros((len(years), 0))
        return Given(*read_given(self.given, years, layout), buffer, allocation)

    def _course(self, trajectory: Trajectory, benchmarks: Ss3Benchmarks, targets: Targets) -> _Course:
        effort = effort_of(trajectory, self.effort_years, self.effort_shares, benchmarks.bycatch)
        named = {
            "spawning": targets.spawning.multiplier[0],
            "msy": targets.msy.multiplier,
            "biomass": targets.biomass.multiplier,
            "recent": effort.recent,
        }
        f = named[self.fishing] if isinstance(self.fishing, str) else self.fishing
        is_low = sigmoid(30 * (self.max_f - f))
        unfished = trajectory.stock.ssb0 if self.anchor == "ssb0" else targets.unfished.ssb
        return _Course(effort, is_low * f + (1 - is_low) * self.max_f, unfished)

    def _planned(
        self, course: _Course, stock: Stock, state: State, year: Array, given: Given, recruits: Array
    ) -> tuple[Array, Orders, Array]:
        """The OFL; each fleet's catch; and the dead tonnes that those would be."""
        (effort, multiplier, unfished), fleets = course, len(stock.layout.fleets)
        at_limit = run_year(stock, state, Fishery(effort.rates(multiplier), True, 0), recruits)[1]
        if self.ramp:
            multiplier *= ramp(at_limit.ssb.sum(), self.limit * unfished, self.trigger * unfished, self.ramp)
        rates = effort.rates(multiplier * (given.buffer if self.buffers == "f" else 1.0))
        rates = jnp.where(given.basis == _AS_F, given.value * rates_per_f(stock), rates * (given.basis < 0))
        catch = given.value * (given.basis != _AS_F)
        ruled = fished(stock, state, Orders(rates, catch, counted_as(stock, given.basis % _AS_F)), recruits)[
            1
        ]
        counted = counted_as(stock, np.full(fleets, BASES.index(self.basis)))
        catch = before = taken(stock, ruled, counted)
        if self.buffers == "catch":
            catch = catch * jnp.where(effort.held > 0, 1.0, given.buffer)
        if self.limits:
            catch = self.limits.applied(catch, year, given.allocation, stock.layout)
        wanted = ruled.catch @ (catch / (before + 1e-100))
        return effort.counts @ at_limit.catch, Orders(jnp.zeros(fleets), catch, counted), wanted

    def run(
        self,
        trajectory: Trajectory,
        benchmarks: Ss3Benchmarks,
        given: Given,
        drawn: Float[Array, " year #area"],
    ) -> Forecasted:
        """`drawn` are multipliers of recruitment, or NaN for their most likely values."""
        past, layout = trajectory.stock, trajectory.layout
        course, years = (
            self._course(trajectory, benchmarks, benchmarks.targets(trajectory)),
            self.years_after(layout),
        )
        curves = self.selectivity_years and mean_curves(past, self.selectivity_years)
        expected, true, is_level = recruits_to_come(self.recruits, trajectory, years, drawn)

        def one_year(states: State, drivers: tuple[Array, Given, Array, Array]) -> tuple[State, Forecasted]:
            """`states` and `recruits` are those of the stock that is planned for, and of the true one."""
            year, given, recruits, is_level = drivers
            stock = with_last_curves(stock_in_year(past.population, layout, year, curves)).scaled_as(past)
            stock = with_level(stock, is_level)
            planning = jax.tree.map(lambda each: each[0], states)
            ofl, orders, wanted = self._planned(course, stock, planning, year, given, recruits[0])
            states, both = jax.vmap(partial(fished, stock), (0, None, 0))(states, orders, recruits)
            own, entry = jax.tree.map(lambda each: each[1], both), position(layout.cycle, "recruitment")
            landed = (
                own.catch * retained_share(stock, own, 0) * (trajectory.reported_share * jnp.ones((1, 1)))[-1]
            )
            biomass = (own.numbers[entry] * stock.weight[entry]).sum()
            return states, Forecasted(
                ofl, own.ssb.sum(), biomass, own.recruits.sum(), own.catch, landed, wanted
            )

        recruits = jnp.stack([true if self.sees_deviations else expected, true], 1)
        start = jax.tree.map(lambda each: jnp.stack([each, each]), trajectory.final)
        return jax.lax.scan(one_year, start, (np.array(years), given, recruits, is_level))[1]
