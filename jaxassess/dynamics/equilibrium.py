"""The exact equilibrium of the annual cycle, with movement and with or without fishing."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Position, Scalar
from ..fishery import solve_small
from .exploitation import retained_share
from .grouping import recruitment_by_stock
from .population import years_from_empty
from .stock import Stock
from .year import Fishery, State, Year, run_cycle, ssb_of_each_stock


class Equilibrium(NamedTuple):
    """A steady state for one recruit, and the number of recruits that sustains itself."""

    numbers: Float[Array, "area sex age"]  # At the start of the year.
    year: Year
    recruits: Scalar
    retained_share: Float[Array, " fleet"] | float = 1.0  # Of the catch; the rest is dead discards.

    @property
    def ssb(self) -> Scalar:
        return self.recruits * self.year.ssb.sum()

    @property
    def catch(self) -> Float[Array, " fleet"]:
        return self.recruits * self.year.catch

    def state(self, stock: Stock) -> State:
        return State(
            self.recruits * self.numbers,
            jnp.tile(self.recruits * ssb_of_each_stock(self.year), max(stock.layout.lag, 1)),
        )


class _Transition(NamedTuple):
    """At fixed rates a year is linear in the numbers. The first `area` is where a fish starts the year."""

    into_age: Float[Array, "area area sex age"]  # Survivors into each age, of one fish a year younger.
    staying: Float[Array, "area area sex"]  # Survivors of one fish in the plus group.
    entering: Float[Array, "area sex age"]  # Survivors of one recruit.


def _transition(stock: Stock, fishery: Fishery | None) -> _Transition:
    """Found by running the cycle itself on a few probes, so it cannot differ from the history's.

    Where fish change group the classes do not keep apart, so each class in each area counts as an area.
    """
    areas, sexes, ages = stock.layout.shape
    if stock.layout.change_steps:
        areas, sexes = areas * sexes, 1
    is_oldest = np.arange(ages) == ages - 1
    in_one_area = np.eye(areas)[:, :, None, None] * np.ones((sexes, 1))
    fish = np.concatenate(
        [in_one_area * ~is_oldest, in_one_area * is_oldest, np.zeros((1, areas, sexes, ages))]
    )
    recruits = np.append(np.zeros(2 * areas), 1.0)

    def survivors(numbers: Array, recruits: Array) -> Array:
        start = numbers.reshape(stock.layout.shape)
        return run_cycle(stock, start, lambda _: recruits * stock.recruit_shares, fishery)[0].reshape(
            numbers.shape
        )

    ends = jax.vmap(survivors)(fish, recruits)
    return _Transition(ends[:areas], ends[areas:-1, ..., -1], ends[-1])


def _numbers_per_recruit(transition: _Transition) -> Float[Array, "area sex age"]:
    """N[a] = T[a] N[a - 1] + entering[a]. The plus group keeps its own survivors S too: N = (I - S)^-1 arriving."""
    areas, sexes, ages = transition.entering.shape

    def next_age(younger: jax.Array, terms: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        into_age, entering = terms
        numbers = (younger[:, None] * into_age).sum(0) + entering
        return numbers, numbers

    by_age = (jnp.moveaxis(transition.into_age, -1, 0), jnp.moveaxis(transition.entering, -1, 0))
    arriving, numbers = jax.lax.scan(next_age, jnp.zeros((areas, sexes)), by_age)
    plus_group = solve_small(jnp.eye(areas) - transition.staying.transpose(2, 1, 0), arriving.T).T
    return jnp.where(np.arange(ages) == ages - 1, plus_group[..., None], jnp.moveaxis(numbers, 0, -1))


def _per_recruit(stock: Stock, fishery: Fishery | None) -> tuple[Float[Array, "area sex age"], Year]:
    """For one recruit of each stock."""
    numbers = _numbers_per_recruit(_transition(stock, fishery)).reshape(stock.layout.shape)
    return numbers, run_cycle(stock, numbers, lambda _: stock.recruit_shares, fishery)[1]


def _grown_from_empty(stock: Stock, years: int) -> tuple[Float[Array, "area sex age"], Year]:
    """The same without fishing, after only so many years of recruits. The plus group is then not yet full."""

    def one_year(numbers: Array) -> tuple[Array, Year]:
        return run_cycle(stock, numbers, lambda _: stock.recruit_shares, None)

    numbers = jax.lax.fori_loop(0, years, lambda _, fish: one_year(fish)[0], jnp.zeros(stock.layout.shape))
    return numbers, one_year(numbers)[1]


def _sustained(
    stock: Stock,
    numbers: Float[Array, "area sex age"],
    year: Year,
    recruits: list[Scalar],
    fishery: Fishery | None,
) -> Equilibrium:
    """From each stock's `recruits`. With several stocks, "one recruit" is a mixture of them in those proportions."""
    if not stock.layout.stocks:
        return Equilibrium(numbers, year, recruits[0])
    by_stock = jnp.stack(recruits)
    mixture = (by_stock + 1e-100) / (by_stock + 1e-100).sum() @ stock.layout.in_stock
    numbers = numbers * mixture[:, None]
    year = run_cycle(stock, numbers, lambda _: stock.recruit_shares * mixture, fishery)[1]
    return Equilibrium(numbers, year, by_stock.sum())


def scaled(stock: Stock) -> tuple[Stock, Equilibrium]:
    """The stock with R0 and SSB0 = R0 x SSB per recruit set, and its unfished equilibrium."""
    years = years_from_empty(stock.population.initial)
    numbers, year = _per_recruit(stock, None) if years is None else _grown_from_empty(stock, years)
    curves, per_recruit = recruitment_by_stock(stock.population).values(), ssb_of_each_stock(year)
    r0 = [
        jnp.asarray(each.ssb0) / ssb if each.r0 is None else each.r0
        for each, ssb in zip(curves, per_recruit, strict=True)
    ]
    unfished = _sustained(stock, numbers, year, r0, None)
    if stock.layout.stocks:
        stock = dataclasses.replace(
            stock, r0_by_stock=jnp.stack(r0), ssb0_by_stock=jnp.stack(r0) * per_recruit
        )
    return dataclasses.replace(stock, r0=unfished.recruits, ssb0=unfished.ssb), unfished


def equilibrium(stock: Stock, rates: Float[Array, " fleet"], period: Position = -1) -> Equilibrium:
    """The equilibrium under each fleet's constant harvest rate or F."""
    fishery = Fishery(rates, by_rate=True, period=period)
    numbers, year = _per_recruit(stock, fishery)
    recruits = [
        r0 * curve.equilibrium(per_recruit * r0 / ssb0)
        for (curve, r0, ssb0), per_recruit in zip(stock.stock_recruit, ssb_of_each_stock(year), strict=True)
    ]
    steady = _sustained(stock, numbers, year, recruits, fishery)
    return steady._replace(retained_share=retained_share(stock, steady.year, period))
