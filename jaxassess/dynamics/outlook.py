"""A stock as projections see it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax

from .cycle import position
from .equilibrium import equilibrium
from .stock import Stock
from .year import State, Year, cap_load, step, vulnerable_biomass


class Outcome(NamedTuple):
    """A year of any kind of stock, in tonnes. The last four have shape (fleet,)."""

    ssb: Any
    biomass: Any
    recruitment: Any
    catch: Any
    rates: Any
    vulnerable: Any  # A fleet's catch is its rate times this.
    vulnerable_everywhere: Any

    @property
    def harvest_rate(self) -> jax.Array:
        """The sum over fleets of catch over what the fleet's gear would select in the whole stock."""
        return (self.catch / self.vulnerable_everywhere).sum(-1)  # type: ignore[no-any-return]


class Steady(NamedTuple):
    """The equilibrium of any kind of stock under constant rates."""

    per_recruit: Outcome
    recruits: jax.Array  # The number that sustains itself.
    load: Callable[
        [jax.Array], jax.Array
    ]  # From fleets' rates to how near each is to the cap, which acts above 1.


class Outlook(Protocol):
    """Any kind of stock at the start of a year. Projections, reference points and closed loops ask only this."""

    @property
    def state(self) -> Any: ...

    @property
    def ssb0(self) -> jax.Array: ...

    def step(self, state: Any, target: Any, multiplier: Any, by_rate: bool = False) -> tuple[Any, Outcome]:
        """A year with each fleet's total removals, or its rate, and recruitment at `multiplier` times the curve."""

    def equilibrium(self, rates: jax.Array) -> Steady: ...


class AgeOutlook(eqx.Module):
    """An age-structured stock at the start of a year, with the selectivity that is to hold from then on."""

    stock: Stock
    state: State
    period: Any

    @property
    def ssb0(self) -> jax.Array:
        return self.stock.ssb0  # type: ignore[no-any-return]

    def _outcome(self, year: Year) -> Outcome:
        stock = self.stock
        start = position(stock.layout.cycle, "recruitment")
        biomass = (year.numbers[start] * stock.weight[start]).sum()
        return Outcome(
            year.ssb.sum(),
            biomass,
            year.recruits.sum(),
            year.catch,
            year.rates,
            *vulnerable_biomass(stock, year, self.period),
        )

    def step(
        self, state: State, target: Any, multiplier: Any, by_rate: bool = False
    ) -> tuple[State, Outcome]:
        state, year = step(self.stock, state, target, multiplier, self.period, by_rate)
        return state, self._outcome(year)

    def equilibrium(self, rates: jax.Array) -> Steady:
        steady = equilibrium(self.stock, rates, self.period)
        load = partial(cap_load, self.stock, steady.year, self.period)
        return Steady(self._outcome(steady.year), steady.recruits, load)
