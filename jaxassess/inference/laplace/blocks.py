"""Cholesky's factorisation of a block-tridiagonal matrix with a border, in time and memory linear in its blocks.

    H = | A   E |      A has the blocks A(t) on its diagonal, and B(t) to the left of each.
        | E'  C |

With S(t) = A(t) - B(t) S(t-1)^-1 B(t)', ln det H = the sum of ln det S(t), plus ln det(C - E' A^-1 E).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int, Num

from ...arrays import Array, Scalar


class Blocks(NamedTuple):
    diagonal: Num[Array, "block width width"]  # A(t)
    left: Num[Array, "block width width"]  # B(t)
    edge: Num[Array, "block width border"]  # E
    corner: Num[Array, "border border"]  # C


class Places(NamedTuple):
    """Which effect each row is, and where each entry lies among the products. One past the end stands for none."""

    in_blocks: Int[Array, "block width"]
    in_border: Int[Array, " border"]
    position: Int[Array, " effect"]  # Of each effect among those rows.
    entries: Blocks


class Factor(NamedTuple):
    """`log_determinant` is not finite unless the matrix is positive definite."""

    inverses: Float[Array, "block width width"]  # S(t)^-1
    gains: Float[Array, "block width width"]  # G(t) = B(t) S(t-1)^-1
    reach: Float[Array, "block width border"]  # A^-1 E
    corner_inverse: Float[Array, "border border"]  # (C - E' A^-1 E)^-1
    log_determinant: Scalar


def _inverse_root(matrix: Float[Array, "width width"]) -> Float[jax.Array, "width width"]:
    """L^-1, where L L' is the matrix."""
    root = jax.lax.linalg.cholesky(jnp.asarray(matrix))
    return jax.lax.linalg.triangular_solve(root, jnp.eye(len(root)), left_side=True, lower=True)


def _log_determinant(inverse_roots: Float[Array, "*block width width"]) -> Scalar:
    return -2 * jnp.log(jnp.diagonal(inverse_roots, axis1=-2, axis2=-1)).sum()


def _of_next(by_block: Float[Array, "block width width"]) -> Float[Array, "block width width"]:
    return jnp.roll(by_block, -1, 0)  # The first is zero, and so serves for the one after the last.


def _solve_band(inverses: Array, gains: Array, right: Float[Array, "block width column"]) -> Array:
    """A^-1 `right`: forward through the blocks, and back."""

    def forward(last: jax.Array, block: tuple[Array, Array]) -> tuple[jax.Array, Array]:
        gain, own = block
        reduced = jnp.asarray(own - gain @ last)
        return reduced, reduced

    def back(later: jax.Array, block: tuple[Array, Array]) -> tuple[jax.Array, Array]:
        gain, own = block
        solved = jnp.asarray(own - gain.T @ later)
        return solved, solved

    none = jnp.zeros(right.shape[1:])
    reduced = jax.lax.scan(forward, none, (gains, right))[1]
    return jax.lax.scan(back, none, (_of_next(gains), inverses @ reduced), reverse=True)[1]


def _laid_out(
    products: Float[Array, "colour effect"], places: Places, moving: Bool[Array, " effect"], damping: Scalar
) -> Blocks:
    """An effect that is not `moving` has a row of the identity. `damping` scales up the others' diagonal."""
    entries, moves = jnp.append(products.ravel(), 0.0), jnp.append(moving, False)
    inner, outer = moves[places.in_blocks], moves[places.in_border]

    def between(sources: Array, rows: Array, columns: Array) -> Array:
        return jnp.where(rows[..., :, None] & columns[..., None, :], entries[sources], 0.0)

    def square(sources: Array, rows: Array) -> Array:
        own = between(sources, rows, rows)
        added = jnp.where(rows[..., None], damping * (jnp.abs(own) + 1e-3), 1.0)
        return own + jnp.eye(rows.shape[-1]) * added

    return Blocks(
        square(places.entries.diagonal, inner),
        between(places.entries.left, inner, jnp.roll(inner, 1, 0)),
        between(places.entries.edge, inner, outer),
        square(places.entries.corner, outer),
    )


def factorise(
    products: Float[Array, "colour effect"], places: Places, moving: Bool[Array, " effect"], damping: Scalar
) -> Factor:
    matrix = _laid_out(products, places, moving, damping)

    def eliminate(last: jax.Array, block: tuple[Array, Array]) -> tuple[jax.Array, tuple[Array, Array]]:
        diagonal, left = block
        link = left @ last.T
        own = _inverse_root(diagonal - link @ link.T)
        return own, (own, link @ last)

    roots, gains = jax.lax.scan(eliminate, jnp.zeros_like(matrix.diagonal[0]), matrix[:2])[1]
    inverses = roots.mT @ roots
    if not len(places.in_border):
        return Factor(inverses, gains, matrix.edge, matrix.corner, _log_determinant(roots))
    reach = _solve_band(inverses, gains, matrix.edge)
    corner = _inverse_root(matrix.corner - jnp.einsum("twi,twj->ij", matrix.edge, reach))
    return Factor(
        inverses, gains, reach, corner.T @ corner, _log_determinant(roots) + _log_determinant(corner)
    )


def solve(
    factor: Factor, places: Places, right: Float[Array, "effect column"]
) -> Float[Array, "effect column"]:
    """H^-1 `right`."""
    rows = jnp.pad(right, ((0, 1), (0, 0)))
    inner: Array = rows[places.in_blocks]
    outer = factor.corner_inverse @ (rows[places.in_border] - jnp.einsum("twi,twc->ic", factor.reach, inner))
    inner = _solve_band(factor.inverses, factor.gains, inner) - factor.reach @ outer
    return jnp.concatenate([inner.reshape(-1, right.shape[1]), outer])[places.position]


def _entries_of_inverse(factor: Factor) -> Blocks:
    """Z = H^-1 where H has blocks, by Takahashi's recursion: Z(t) = S(t)^-1 + G(t+1)' Z(t+1) G(t+1)."""

    def back(later: jax.Array, block: tuple[Array, Array]) -> tuple[jax.Array, Array]:
        inverse, gain = block
        own = jnp.asarray(inverse + gain.T @ later @ gain)
        return own, own

    blocks = (factor.inverses, _of_next(factor.gains))
    diagonal = jax.lax.scan(back, jnp.zeros_like(factor.inverses[0]), blocks, reverse=True)[1]
    edge = -factor.reach @ factor.corner_inverse
    return Blocks(
        diagonal - edge @ factor.reach.mT,
        -diagonal @ factor.gains - edge @ jnp.roll(factor.reach, 1, 0).mT,
        edge,
        factor.corner_inverse,
    )


def log_determinant_slopes(
    factor: Factor, places: Places, products: Float[Array, "colour effect"]
) -> Float[Array, "colour effect"]:
    """The derivative of ln det H by each of the `products`: the matching entry of H^-1, twice if it stands for two."""
    slopes = jnp.zeros(products.size + 1)
    for sources, entries, copies in zip(
        places.entries, _entries_of_inverse(factor), (1, 2, 2, 1), strict=True
    ):
        slopes = slopes.at[sources].add(copies * entries)
    return slopes[:-1].reshape(products.shape)
