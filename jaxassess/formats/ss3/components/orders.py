"""A year in which each fleet has a rate, or a catch that is dead or landed, in tonnes or in numbers."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ....arrays import Array, Numbers
from ....dynamics import Stock
from ....dynamics.exploitation import met_by_fleets
from ....dynamics.gear import Gear, berthed
from ....dynamics.year import IN_NUMBERS, Fishery, State, Year, run_year

BASES = ("dead_t", "landed_t", "dead_thousands", "landed_thousands")


def counted_as(stock: Stock, basis: Int[Array, " fleet"]) -> Float[Array, "fleet sex age"]:
    """What a fish adds to each fleet's catch in one of the `BASES`. A bycatch fleet lands none, so its dead count."""
    gear, layout = stock.gear, stock.layout
    by_basis = jnp.concatenate([gear.killed_weight, gear.weight, gear.killed / 1000, gear.at_age / 1000])
    is_bycatch = np.isin(layout.fleets, layout.bycatch)
    return by_basis[basis - is_bycatch * (basis % 2), np.arange(len(layout.fleets))]


class Orders(NamedTuple):
    """A fleet fishes at its rate, or else takes its catch, to which a fish adds `counted`."""

    rates: Float[Array, " fleet"]
    catch: Float[Array, " fleet"]
    counted: Float[Array, "fleet sex age"]


def fished(stock: Stock, state: State, orders: Orders, multiplier: Numbers) -> tuple[State, Year]:
    """For a stock with one period."""
    layout, counted = stock.layout, orders.counted[None]
    counting = Gear(None, counted, counted, counted)
    gear = {
        step: berthed(stock.gear, layout, step, 0)._replace(
            recorded=berthed(counting, layout, step, 0).recorded
        )
        for step in range(len(layout.cycle))
        if len(layout.fleets_in(step))
    }
    fishery = Fishery(orders.catch, False, 0, jnp.full(len(layout.fleets), IN_NUMBERS), orders.rates, gear)
    return run_year(stock, state, fishery, multiplier)


def taken(stock: Stock, year: Year, counted: Float[Array, "fleet sex age"]) -> Float[Array, " fleet"]:
    return year.rates * (met_by_fleets(stock.layout, year, counted) * stock.layout.home).sum(1)


def with_last_curves(stock: Stock) -> Stock:
    """With one period: the last block of a fleet whose curves are by block."""
    return replace(stock, gear=jax.tree.map(lambda each: each[-1:], stock.gear))
