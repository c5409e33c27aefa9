"""Recapture probabilities for every release at once, by one backward pass over years at liberty.

`Chances` hold, for a tagged fish in each area, year and state, the chance of being reported in each recapture
cell a given number of years later. A state is a sex and a length. They share one axis, so that rows are long.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ...arrays import Array, added

Chances: TypeAlias = Float[Array, "area year cell state"]
Stage = Callable[[Chances], Chances]
"""Carries chances from the end of some part of the year back to its start."""


@dataclass(frozen=True)
class States:
    """The sexes and lengths of tagged fish, and the stages that act on them."""

    sexes: int
    lengths: int

    def in_every_cell(self, values: Float[Array, "*batch #sex #length"]) -> Float[Array, "*batch 1 state"]:
        batch = values.shape[:-2]
        return jnp.broadcast_to(values, (*batch, self.sexes, self.lengths)).reshape(*batch, 1, -1)

    def unflatten(self, values: Float[Array, "*batch state"]) -> Float[Array, "*batch sex length"]:
        return values.reshape(*values.shape[:-1], self.sexes, self.lengths)

    def survive(self, survival: Float[Array, " area #year #sex #length"]) -> Stage:
        """c = S c."""
        factor = self.in_every_cell(survival)
        return lambda chances: factor * chances

    def move(self, matrix: Float[Array, "area area #year #sex #length"]) -> Stage:
        """c[from] = sum over areas of P(from, to) c[to]. Among several areas, a matrix product is quickest."""
        areas, is_same_for_all_fish = len(matrix), matrix.shape[3:] == (1, 1)
        is_same_in_all_years = matrix.shape[2] == 1
        if areas > 2 and is_same_for_all_fish and is_same_in_all_years:
            square = matrix.reshape(areas, areas)
            return lambda chances: (square @ chances.reshape(areas, -1)).reshape(chances.shape)
        shares = matrix if is_same_for_all_fish else self.in_every_cell(matrix)
        return lambda chances: added(shares[:, to] * chances[to] for to in range(areas))

    def grow(self, by_year: Float[Array, "#year sex length length"], reach: int | None = None) -> Stage:
        """c[from] = sum over lengths of G(from, to) c[to]. Only a band is used if none grows over `reach` bins."""
        if len(by_year) > 1:
            return lambda chances: jnp.einsum("aycsj,ysij->aycsi", self.unflatten(chances), by_year).reshape(
                chances.shape
            )
        if reach is None:
            between_states = jax.scipy.linalg.block_diag(*by_year[0])
            return lambda chances: chances @ between_states.T
        # The band is zero past the longest fish, so no sex runs into the next.
        padded = jnp.pad(by_year[0], ((0, 0), (0, 0), (0, reach)))
        band = [jnp.diagonal(padded, bins, 1, 2).ravel() for bins in range(reach + 1)]

        def grown(chances: Chances) -> Chances:
            longer = jnp.pad(chances, ((0, 0), (0, 0), (0, 0), (0, reach)))
            return added(share * longer[..., bins : bins + len(share)] for bins, share in enumerate(band))

        return grown


def carry_back(stages: Sequence[Stage], chances: Chances) -> Chances:
    for stage in reversed(stages):
        chances = stage(chances)
    return chances


def backward_pass(
    reported: Chances,
    before: Sequence[Stage],
    after: Sequence[Stage],
    retained: Float[Array, "lag year"],
    keep: Callable[[Chances], Array] = lambda chances: chances,
) -> tuple[Float[Array, "lag ..."], Chances]:
    """c(k) = T c(k - 1) for fish released in each year, and their sum times `retained`.

    `reported` holds the chances within the same year for a fish at large at its start. `before` and
    `after` are the year's stages on either side of the release, in time order. Lags count from 1.
    `keep` takes what is wanted from each c(k), which saves holding them all.
    """

    def from_year_before(chances: Chances) -> Chances:
        return carry_back(after, jnp.pad(chances[:, 1:], ((0, 0), (0, 1), (0, 0), (0, 0))))

    def one_more_year(carry: tuple[Chances, Chances], kept: Array) -> tuple[tuple[Chances, Chances], Array]:
        chances, totals = carry
        totals = totals + kept[:, None, None] * chances
        return (from_year_before(carry_back(before, chances)), totals), keep(chances)

    first = from_year_before(reported)
    # Recomputing a year is quicker than storing what its derivative needs.
    body = jax.checkpoint(one_more_year, prevent_cse=False)
    (_, totals), chances = jax.lax.scan(body, (first, jnp.zeros_like(first)), retained)
    return chances, totals


def brownie_probabilities(
    survival: Float[Array, " year *state"],
    recovery: Float[Array, " #year *#state"],
    movement: Float[Array, "area area"] | None = None,
    growth: Float[Array, "length length"] | None = None,
    max_years_at_liberty: int | None = None,
) -> Array:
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
    survival, recovery = jnp.asarray(survival), jnp.asarray(recovery)
    if survival.ndim == 1:
        survival, recovery = survival[:, None, None], recovery[:, None, None]
        return brownie_probabilities(survival, recovery, max_years_at_liberty=max_years_at_liberty)[
            :, 0, 0, :, 0
        ]
    years, areas, lengths = jnp.shape(survival)
    states = States(1, lengths)
    by_area = jnp.moveaxis(jnp.broadcast_to(recovery, (years, areas, lengths)), 1, 0)
    reported = by_area[:, :, None] * jnp.eye(areas)[:, None, :, None]
    stages = [states.survive(jnp.moveaxis(survival, 1, 0)[:, :, None])]
    stages += [] if movement is None else [states.move(jnp.asarray(movement)[..., None, None, None])]
    stages += [] if growth is None else [states.grow(jnp.asarray(growth)[None, None])]
    lags = years - 1 if max_years_at_liberty is None else max_years_at_liberty
    later, _ = backward_pass(reported, [], stages, jnp.ones((lags, years)))
    return jnp.concatenate([reported[None], later]).transpose(2, 1, 4, 0, 3)
