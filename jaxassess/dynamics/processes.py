"""What happens to fish within a step, apart from fishing."""

import functools
import operator
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, added
from .cycle import Step, mortality_block
from .stock import Stock


def add_recruits(
    numbers: Float[Array, "area sex age"], recruits: Float[Array, "area sex"]
) -> Float[Array, "area sex age"]:
    """N[youngest] += R."""
    is_youngest = np.arange(numbers.shape[-1]) == 0
    return numbers + recruits[..., None] * is_youngest


def change_groups(
    stock: Stock, step: int, numbers: Float[Array, "*batch area sex age"]
) -> Float[Array, "*batch area sex age"]:
    """N[to] = sum over groups of N[from] P(from, to), at the start of a step."""
    if stock.group_changes is None or step not in stock.layout.change_steps:
        return numbers
    return (numbers[..., None, :] * stock.group_changes[step]).sum(-3)


def move(
    numbers: Float[Array, "*batch area sex age"], movement: Float[Array, "area area #sex #age"]
) -> Float[Array, "*batch area sex age"]:
    """N[to] = sum over areas of N[from] P(from, to)."""
    return added(
        [numbers[..., origin : origin + 1, :, :] * movement[origin] for origin in range(len(movement))]
    )


def age(numbers: Float[Array, "*batch age"], plus_group: bool) -> Float[Array, "*batch age"]:
    """N[a + 1] = N[a]. The oldest fish stay if they are a plus group, and otherwise die."""
    is_oldest = np.arange(numbers.shape[-1]) == numbers.shape[-1] - 1
    a_year_older = jnp.pad(numbers[..., :-1], [(0, 0)] * (numbers.ndim - 1) + [(1, 0)])
    return a_year_older + numbers * is_oldest if plus_group else a_year_older


def move_and_age(
    stock: Stock, step: Step, survivors: Float[Array, "*batch area sex age"]
) -> Float[Array, "*batch area sex age"]:
    """The end of a step, for the population or for tagged fish."""
    if step.movement and stock.movement is not None:
        survivors = move(survivors, stock.movement)
    return age(survivors, stock.layout.plus_group) if step.ageing else survivors


def numbers_within(
    numbers: Float[Array, "*classes"], survival: Array, time: float, method: str
) -> Float[Array, "*classes"]:
    """Numbers a share t of the way through a step's mortality: N S^t, or if "linear" N (1 - t + t S)."""
    if time == 0:
        return numbers
    if method == "linear" or time == 1:
        return numbers * (1 - time + time * survival)
    survival = jnp.maximum(survival, 1e-300)
    return numbers * (jnp.sqrt(survival) if time == 0.5 else survival**time)  # A root's slope is far quicker.


def through_block(
    cycle: Sequence[Step], step: int, starts: Sequence[Array], survivals: Sequence[Array]
) -> tuple[Array, Array]:
    """The numbers as a step's `mortality_block` begins, and their survival through it."""
    block = mortality_block(cycle, step)
    return starts[block[0]], functools.reduce(operator.mul, (survivals[each] for each in block))


def spawning_biomass(
    stock: Stock, step: Step, numbers: Float[Array, "area sex age"], survival: Array
) -> Float[Array, " area"]:
    """SSB = sum of N x maturity x weight, with N at the time of spawning.

    Under the "total" method it is B^(1 - t) B'^t, from the SSB before and after the step's mortality.
    """

    def ssb_of(spawners: Array) -> Array:
        return (spawners * stock.spawning_output).sum((1, 2))

    time, method = step.spawning or 0.0, step.spawning_interpolation or step.interpolation
    if method == "total":
        before, after = ssb_of(numbers) + 1e-300, ssb_of(numbers * survival) + 1e-300
        return before ** (1 - time) * after**time
    return ssb_of(numbers_within(numbers, survival, time, method))
