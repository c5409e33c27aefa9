"""The exact equilibrium of the annual cycle, with movement and with or without fishing."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..fishery import solve_small
from .stock import Stock
from .year import State, Year, run_cycle


class Equilibrium(NamedTuple):
    """A steady state for one recruit, and the number of recruits that sustains itself."""

    numbers: jax.Array  # (area, sex, age), at the start of the year
    year: Year
    recruits: Any

    @property
    def ssb(self) -> jax.Array:
        return self.recruits * self.year.ssb.sum()

    @property
    def catch(self) -> jax.Array:
        return self.recruits * self.year.catch

    def state(self, stock: Stock) -> State:
        return State(self.recruits * self.numbers, jnp.full(max(stock.layout.lag, 1), self.ssb))


def _per_recruit(stock: Stock, rates: Any, period: int) -> tuple[jax.Array, Year]:
    """At fixed rates a year is linear in the numbers, so a few probes of it give its matrices."""
    areas, sexes, ages = stock.layout.shape

    def cycle(numbers: Any, recruits: Any) -> tuple[jax.Array, Year]:
        return run_cycle(
            stock, numbers, lambda _: recruits * stock.recruit_shares, period, rates, by_rate=True
        )

    oldest = np.arange(ages) == ages - 1
    one_area = np.eye(areas)[:, :, None, None] * np.ones((sexes, 1))
    probes = np.concatenate([one_area * ~oldest, one_area * oldest, np.zeros((1, areas, sexes, ages))])
    ends = jax.vmap(cycle)(probes, np.append(np.zeros(2 * areas), 1.0))[0]
    into_age, staying, entering = ends[:areas], ends[areas:-1, ..., -1], ends[-1]

    def next_age(younger: jax.Array, terms: Any) -> tuple[jax.Array, jax.Array]:
        numbers = (younger[:, None] * terms[0]).sum(0) + terms[1]
        return numbers, numbers

    by_age = (jnp.moveaxis(into_age, -1, 0), jnp.moveaxis(entering, -1, 0))
    arriving, numbers = jax.lax.scan(next_age, jnp.zeros((areas, sexes)), by_age)
    plus_group = solve_small(jnp.eye(areas) - staying.transpose(2, 1, 0), arriving.T).T
    numbers = jnp.where(oldest, plus_group[..., None], jnp.moveaxis(numbers, 0, -1))
    return numbers, cycle(numbers, 1.0)[1]


def scaled(stock: Stock) -> tuple[Stock, Equilibrium]:
    """The stock with R0 and SSB0 set, and its unfished equilibrium."""
    numbers, year = _per_recruit(stock, None, 0)
    recruitment: Any = stock.population.recruitment
    r0 = recruitment.ssb0 / year.ssb.sum() if recruitment.r0 is None else recruitment.r0
    unfished = Equilibrium(numbers, year, r0)
    return dataclasses.replace(stock, r0=r0, ssb0=unfished.ssb), unfished


def equilibrium(stock: Stock, rates: jax.Array, period: int = -1) -> Equilibrium:
    """The equilibrium under each fleet's constant harvest rate or F, shape (fleet,)."""
    numbers, year = _per_recruit(stock, rates, period)
    spawning_ratio = year.ssb.sum() * stock.r0 / stock.ssb0
    return Equilibrium(numbers, year, stock.r0 * stock.population.recruitment.equilibrium(spawning_ratio))
