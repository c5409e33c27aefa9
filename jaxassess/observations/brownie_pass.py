"""Recapture probabilities for every release at once, by one backward pass over years at liberty.

Arrays of chances have shape (sex, area, cell, year, length): for a tagged fish in that state, the chance
of being reported in that recapture cell a given number of years later.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

Stage = Callable[[jax.Array], jax.Array]
"""Carries chances from the end of some part of the year back to its start."""


def survive(survival: Any) -> Stage:
    """`survival` has shape (sex, area, year, length)."""
    return lambda chances: chances * survival[:, :, None]


def move(matrix: Any) -> Stage:
    """`matrix` has shape (sex or 1, from, to, length or 1)."""
    return lambda chances: sum(  # type: ignore[return-value]
        matrix[:, :, to, None, None, :] * chances[:, to, None] for to in range(matrix.shape[2])
    )


def grow(matrix: Any) -> Stage:
    """`matrix` has shape (sex, from, to)."""
    return lambda chances: jnp.einsum("srcyj,sij->srcyi", chances, matrix)


def backward_pass(reported: jax.Array, before: Sequence[Stage], after: Sequence[Stage], lags: int) -> jax.Array:
    """Chances for fish released in each year, 1 to `lags` years on; a leading axis is added for the lag.

    `reported` holds the chances within the same year for a fish at large at its start. `before` and
    `after` are the stages of a year on either side of the moment of release, in time order.
    """

    def one_more_year(chances: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        chances = jnp.pad(chances[:, :, :, 1:], ((0, 0), (0, 0), (0, 0), (0, 1), (0, 0)))
        for stage in reversed(after):
            chances = stage(chances)
        at_release = chances
        for stage in reversed(before):
            chances = stage(chances)
        return chances, at_release

    return jax.lax.scan(one_more_year, reported, length=lags)[1]


def brownie_probabilities(
    survival: Any,
    recovery: Any,
    movement: Any = None,
    growth: Any = None,
    max_years_at_liberty: int | None = None,
) -> jax.Array:
    """The Brownie model's chance that a tag released at the start of a year is recovered.

    In one state, an animal released in year i is recovered in year j with chance S_i ... S_(j-1) f_j.
    With several, survivors move and grow at the end of each year.

    Args:
        survival: S, the chance of surviving the year, shape (year,) or (year, area, length).
        recovery: f, the chance of being recovered in the year, with the same shape.
        movement: Shape (from area, to area).
        growth: Shape (from length, to length).
        max_years_at_liberty: By default all that the years allow.

    Returns:
        Shape (release year, years at liberty), or (release year, area, length, years at liberty,
        recovery area). Years at liberty count from 0; years beyond the last have chance 0.
    """
    if jnp.ndim(survival) == 1:
        one_state = (jnp.asarray(each)[:, None, None] for each in (survival, recovery))
        return brownie_probabilities(*one_state, max_years_at_liberty=max_years_at_liberty)[:, 0, 0, :, 0]
    survival, recovery = (jnp.moveaxis(jnp.asarray(each), 0, 1)[None] for each in (survival, recovery))
    reported = recovery[:, :, None] * jnp.eye(recovery.shape[1])[:, :, None, None]
    stages = [survive(survival)]
    stages += [] if movement is None else [move(jnp.asarray(movement)[None, :, :, None])]
    stages += [] if growth is None else [grow(jnp.asarray(growth)[None])]
    lags = survival.shape[2] - 1 if max_years_at_liberty is None else max_years_at_liberty
    chances = jnp.concatenate([reported[None], backward_pass(reported, [], stages, lags)])
    return chances[:, 0].transpose(3, 1, 4, 0, 2)
