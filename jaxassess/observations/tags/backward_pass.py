"""Recapture probabilities for every release at once, by one backward pass over years at liberty.

`Chances` hold, for a tagged fish in each state, the chance of being reported in each recapture cell a
given number of years later. There is one array for each area, with a row for each year and sex, cell and
length flattened along it. Every stage is then elementwise over long rows, which compiles to a few
tight loops in both directions of differentiation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

Chances = list[jax.Array]
Stage = Callable[[Chances], Chances]
"""Carries chances from the end of some part of the year back to its start."""


@dataclass(frozen=True)
class States:
    """The axes of chances, and the stages that act on them."""

    years: int
    sexes: int
    cells: int
    lengths: int

    def flatten(self, values: Any) -> jax.Array:
        """From a shape that broadcasts to (year, sex, cell, length)."""
        return jnp.broadcast_to(values, (self.years, self.sexes, self.cells, self.lengths)).reshape(
            self.years, -1
        )

    def unflatten(self, values: jax.Array) -> jax.Array:
        return values.reshape(*values.shape[:-1], self.sexes, self.cells, self.lengths)

    def survive(self, survival: Sequence[Any]) -> Stage:
        """`survival` has an array of shape (year, sex, length) for each area."""
        factors = [self.flatten(each[..., None, :]) for each in survival]
        return lambda chances: [factor * each for factor, each in zip(factors, chances, strict=True)]

    def move(self, matrix: Any) -> Stage:
        """`matrix` has shape (from, to, sex or 1, length or 1)."""
        rows = [[self.flatten(share[:, None]) for share in row] for row in matrix]
        return lambda chances: [_total(map(jnp.multiply, row, chances)) for row in rows]

    def grow(self, matrix: Any, reach: int | None = None) -> Stage:
        """`matrix` has shape (sex, from, to). If no fish grows by more than `reach` bins, only that band is used."""
        if reach is None:
            return lambda chances: [
                jnp.einsum("yscj,sij->ysci", self.unflatten(each), matrix).reshape(each.shape)
                for each in chances
            ]
        padded = jnp.pad(matrix, ((0, 0), (0, 0), (0, reach)))
        band = [self.flatten(jnp.diagonal(padded, bins, 1, 2)[:, None])[0] for bins in range(reach + 1)]

        def grown(chances: jax.Array) -> jax.Array:
            chances = jnp.pad(chances, ((0, 0), (0, reach)))
            return _total(share * chances[:, bins : bins + len(share)] for bins, share in enumerate(band))

        return lambda chances: [grown(each) for each in chances]


def _total(terms: Any) -> jax.Array:
    first, *others = terms
    return sum(others, first)  # type: ignore[no-any-return]


def carry_back(stages: Sequence[Stage], chances: Chances) -> Chances:
    for stage in reversed(stages):
        chances = stage(chances)
    return chances


def backward_pass(
    reported: Chances, before: Sequence[Stage], after: Sequence[Stage], retained: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Chances for fish released in each year: (lag, area, year, state), and their sum times `retained`.

    `reported` holds the chances within the same year for a fish at large at its start. `before` and
    `after` are the year's stages on either side of the release, in time order. `retained` has shape
    (lag, year), for lags from 1.
    """

    def from_year_before(chances: Chances) -> Chances:
        return carry_back(after, [jnp.pad(each[1:], ((0, 1), (0, 0))) for each in chances])

    def one_more_year(carry: tuple[Chances, Chances], kept: jax.Array) -> tuple[Any, jax.Array]:
        chances, totals = carry
        totals = [total + kept[:, None] * each for total, each in zip(totals, chances, strict=True)]
        return (from_year_before(carry_back(before, chances)), totals), jnp.stack(chances)

    first = from_year_before(reported)
    # Recomputing a year is quicker than storing what its derivative needs.
    body = jax.checkpoint(one_more_year, prevent_cse=False)
    (_, totals), chances = jax.lax.scan(body, (first, [jnp.zeros_like(each) for each in first]), retained)
    return chances, jnp.stack(totals)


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
        survival, recovery = (jnp.asarray(each)[:, None, None] for each in (survival, recovery))
        return brownie_probabilities(survival, recovery, max_years_at_liberty=max_years_at_liberty)[
            :, 0, 0, :, 0
        ]
    years, areas, lengths = jnp.shape(survival)
    states = States(years, 1, areas, lengths)
    reported = [
        states.flatten(recovery[:, area, None, None] * jnp.eye(areas)[area, :, None]) for area in range(areas)
    ]
    stages = [states.survive([survival[:, area, None] for area in range(areas)])]
    stages += [] if movement is None else [states.move(jnp.asarray(movement)[..., None, None])]
    stages += [] if growth is None else [states.grow(jnp.asarray(growth)[None])]
    lags = years - 1 if max_years_at_liberty is None else max_years_at_liberty
    later, _ = backward_pass(reported, [], stages, jnp.ones((lags, years)))
    chances = states.unflatten(jnp.concatenate([jnp.stack(reported)[None], later]))
    return chances[:, :, :, 0].transpose(2, 1, 4, 0, 3)
