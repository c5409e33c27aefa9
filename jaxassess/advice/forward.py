"""Carrying draws of a stock through the years to come, as pure JAX functions."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, PyTree, UInt32

from ..arrays import Array, Position, Scalar
from ..dynamics.outlook import Outlook
from ..model import Model
from ..model.base import random_key
from ..model.compiled.program import Inputs
from .basis import over_draws
from .status import ComingYear, Status

Mode = Literal["catch", "rates", "harvest_rate", "rule"]
Rule = Callable[[Status], Scalar]


def stock_series(model: Model, inputs: Inputs, trajectory: object) -> dict[str, Float[Array, " year"]]:
    """The history of any kind of stock. A production model's spawning biomass is its biomass."""
    outputs = inputs.outputs(model, trajectory)
    biomass = outputs["biomass"]
    usual = {"ssb": biomass, "recruitment": 0 * biomass, "landed_catch": outputs["catch"]}
    return {name: (usual | outputs)[name] for name in ("biomass", "depletion", "catch", *usual)}


class Origin(NamedTuple):
    """Where a projection starts."""

    outlook: Outlook
    history: dict[str, Float[Array, "*draw year"]]
    removals_per_tonne_reported: Float[Array, "*draw fleet"]


def future_keys(seed: int, draws: int) -> UInt32[np.ndarray, "draw 2"]:
    """A key for each draw's future. A projection and a closed loop with one seed share them."""
    return np.asarray(jax.random.key_data(jax.random.split(random_key(seed), draws)))


def origins(
    inputs: Inputs,
    vectors: Float[Array, "draw parameter"],
    imposed: Float[Array, "draw year #area"],
    last: Position,
    keys: UInt32[Array, "draw 2"],
    years: Int[Array, " future"],
) -> Origin:
    """Each draw's stock after the year at position `last`, with any `imposed` year classes.

    `keys` draw the deviations in those `years` to come, of whatever else runs on.
    """

    def origin(vector: Array, imposed: Array, key: Array) -> Origin:
        model, trajectory = inputs.with_future(key, len(years)).with_data(imposed=imposed).run(vector)
        history = stock_series(model, inputs, trajectory)
        return Origin(trajectory.outlook(last), history, inputs.removals_per_tonne_reported(vector)[last])

    return over_draws(origin, vectors, imposed, keys)


class FutureFishing(NamedTuple):
    """The fishing in the years to come. What `plan` holds depends on the mode.

    - "catch": each fleet's total removals, in tonnes.
    - "rates": each fleet's harvest rate or F.
    - "harvest_rate": the stock's, with the catch shared by `split`.
    - "rule": each fleet's removals besides those that the rule sets, which are shared by `split`.
    """

    years: Int[Array, " year"]
    plan: Float[Array, "year ..."]
    split: Float[Array, " fleet"]
    last_catch: Scalar  # What a rule first sees as its last catch.


class Future(NamedTuple):
    """In tonnes, or numbers of recruits."""

    ssb: Float[Array, "*year"]
    biomass: Float[Array, "*year"]
    recruitment: Float[Array, "*year"]
    catch: Float[Array, "*year fleet"]  # The total removals taken.
    wanted: Float[Array, "*year"]  # Those asked for, over all fleets.
    retained_share: Float[Array, "*year fleet"]  # Of the removals; the rest is dead discards.
    stock_depletion: Float[Array, "*year stock"] | None


def carry_forward(
    rule: Rule | None,
    mode: Mode,
    outlooks: Outlook,
    multipliers: Float[Array, "draw year #area"],
    fishing: FutureFishing,
) -> Future:
    """N(y + 1) is N(y) through the same year as in the history, with recruits at `multipliers` x R0 g(SSB/SSB0)."""

    def one_draw(outlook: Outlook, multipliers: Array) -> Future:
        one_year = partial(_one_year, rule, mode, outlook, fishing.split)
        drivers = (fishing.years, multipliers, fishing.plan)
        return jax.lax.scan(one_year, (outlook.state, fishing.last_catch), drivers)[1]

    return over_draws(one_draw, outlooks, multipliers)


def _one_year(
    rule: Rule | None,
    mode: Mode,
    outlook: Outlook,
    split: Float[Array, " fleet"],
    before: tuple[PyTree, Scalar],
    drivers: tuple[Array, ...],
) -> tuple[tuple[PyTree, Scalar], Future]:
    """Turn the year's plan into each fleet's tonnes or rate, and fish the stock so."""
    (state, last_catch), (year, multiplier, plan) = before, drivers
    outlook = outlook.in_year(year)
    if rule is not None:
        status = ComingYear(outlook, state, multiplier, split, plan).status(year, last_catch)
        last_catch = jnp.maximum(rule(status), 0.0)
        state, future = _fished(outlook, state, plan + split * last_catch, multiplier, by_rate=False)
    elif mode == "harvest_rate":
        rates, _ = ComingYear(outlook, state, multiplier, split, jnp.zeros_like(split)).rates_for(plan)
        state, future = _fished(outlook, state, rates, multiplier, by_rate=True)
    else:
        state, future = _fished(outlook, state, plan, multiplier, by_rate=mode == "rates")
    return (state, last_catch), future


def _fished(
    outlook: Outlook, state: PyTree, amounts: Float[Array, " fleet"], multiplier: Array, by_rate: bool
) -> tuple[PyTree, Future]:
    """`amounts` are rates or tonnes."""
    state, year = outlook.step(state, amounts, multiplier, by_rate)
    wanted = amounts * year.vulnerable if by_rate else amounts
    retained = year.retained_share * jnp.ones_like(year.catch)
    return state, Future(
        year.ssb, year.biomass, year.recruitment, year.catch, wanted.sum(), retained, year.stock_depletion
    )
