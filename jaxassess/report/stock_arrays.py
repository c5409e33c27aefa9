"""What a report shows of a stock that is not among a fit's outputs, worked out once at its mode."""

import weakref
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Position
from ..dynamics import Trajectory
from ..dynamics.account import reported_catch
from ..dynamics.year import ssb_of_each_stock
from ..inference import Fit, solution_of
from ..model import problem_of
from ..model.compiled.program import Inputs
from ..state_space import States
from ..state_space.model import stock_and_recruits

_ALONG_THE_CURVE = np.linspace(1e-6, 1.05, 100)  # Of the largest SSB.


class StockRecruits(NamedTuple):
    """Each year's recruits beside their parents' SSB, and points on the last year's curve, if there is one."""

    parents: Float[Array, "year stock"]
    recruits: Float[Array, "year stock"]
    curve_ssb: Float[Array, "point stock"]
    curve_recruits: Float[Array, "point stock"] | None


class StockArrays(NamedTuple):
    """Selectivity is before any discarding, and discards are in tonnes."""

    stock_recruits: StockRecruits
    f_at_age: Float[Array, "year age"]
    selectivity_at_age: Float[Array, "period fleet sex age"] | None = None
    selectivity_at_length: Float[Array, "period fleet sex length"] | None = None
    discards: Float[Array, "year fleet"] | None = None
    states: States | None = None


_KNOWN: weakref.WeakKeyDictionary[Fit, StockArrays] = weakref.WeakKeyDictionary()


def _f_at_age(trajectory: Trajectory) -> Float[Array, "year age"]:
    """F = -ln(survivors / those there would be with no fishing), over all areas and sexes, summed over the steps."""

    def in_year(period: Position, numbers: tuple[Array, ...], survival: tuple[Array, ...]) -> Array:
        stock, f = trajectory.stock.in_period(period), jnp.zeros(())
        for step, (fish, surviving) in enumerate(zip(numbers, survival, strict=True)):
            unfished = (fish * jnp.exp(-stock.mortality_in(step))).sum((0, 1))
            f -= jnp.log(jnp.where(unfished > 0, (fish * surviving).sum((0, 1)) / unfished, 1.0))
        return f

    return jax.vmap(in_year)(trajectory.layout.periods, trajectory.years.numbers, trajectory.years.survival)


def _stock_recruits(trajectory: Trajectory) -> StockRecruits:
    layout, years = trajectory.layout, trajectory.years
    spawned = jax.vmap(ssb_of_each_stock)(years)
    parents = trajectory.states.past_ssb[:, : spawned.shape[1]] if layout.lag else spawned
    curves = trajectory.stock.in_period(layout.periods[-1]).stock_recruit
    ssb = _ALONG_THE_CURVE[:, None] * jnp.maximum(parents.max(0), jnp.stack([each.ssb0 for each in curves]))
    on_the_curve = [
        r0 * jax.vmap(curve.relative)(own / ssb0)
        for (curve, r0, ssb0), own in zip(curves, ssb.T, strict=True)
    ]
    recruits = years.recruits.sum(1, keepdims=True) if years.stock_recruits is None else years.stock_recruits
    return StockRecruits(parents, recruits, ssb, jnp.stack(on_the_curve, 1))


def _arrays(inputs: Inputs, vector: Array) -> StockArrays:
    model, trajectory = inputs.run(vector)
    if isinstance(trajectory, States):
        ssb = _ALONG_THE_CURVE * trajectory.ssb.max()
        parents, on_the_curve = stock_and_recruits(model, trajectory, ssb)  # type: ignore[arg-type]
        curve = None if on_the_curve is None else on_the_curve[:, None]
        pairs = StockRecruits(parents[:, None], trajectory.numbers[:, :1], ssb[:, None], curve)
        return StockArrays(pairs, trajectory.f, states=trajectory)
    gear = trajectory.stock.gear
    return StockArrays(
        _stock_recruits(trajectory),
        _f_at_age(trajectory),
        gear.part("all").at_age,
        gear.part("all").of_length,
        None if gear.discarded is None else reported_catch(trajectory, "discarded", "biomass"),
    )


def stock_arrays(fit: Fit) -> StockArrays:
    """Of an age-structured or a state-space model."""
    if fit not in _KNOWN:
        found = problem_of(fit.model).call(_arrays, solution_of(fit).vector, hastily=True)
        _KNOWN[fit] = jax.tree.map(np.asarray, found)
    return _KNOWN[fit]
