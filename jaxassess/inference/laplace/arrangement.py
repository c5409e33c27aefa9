"""An order of the random effects that makes their Hessian block-tridiagonal, but for a border of a few dense rows.

A diagonal Hessian is the case of blocks that do not touch, and a dense one that of a single block.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .blocks import Blocks, Places
from .sparsity import colours_of, seeds_of

_LEAST_BLOCK = 8  # Smaller blocks would only lengthen the loop over them.


def _narrowest_block(pattern: sparse.csr_array, order: np.ndarray) -> int:
    """The least size of block with which no entry lies beyond the next block, when the effects are in this order."""
    own = sparse.csr_array(pattern[order][:, order])
    rows, reach = np.arange(len(order)), np.maximum.reduceat(own.indices, own.indptr[:-1])
    widths = range(max(int((reach - rows).max()) // 2, _LEAST_BLOCK), len(order) // 2)
    return next((width for width in widths if (reach // width - rows // width <= 1).all()), len(order))


def _cheapest(
    pattern: sparse.csr_array, times: Float[np.ndarray, " effect"]
) -> tuple[Int[np.ndarray, "block width"], Int[np.ndarray, " border"]]:
    """The blocks, filled up with effects that do not exist, and the border.

    The fullest rows are tried as the border, and the rest in order of time and in Cuthill and McKee's order.
    """
    size, entries = pattern.shape[0], np.diff(pattern.indptr)
    limits = entries.max() / 2.0 ** np.arange(np.log2(entries.max() / entries.min()) + 1)
    orders = []
    for inner in (np.flatnonzero(entries <= most) for most in limits if most >= entries.min()):
        nearby = reverse_cuthill_mckee(sparse.csr_array(pattern[inner][:, inner]), symmetric_mode=True)
        orders += [inner[np.argsort(times[inner], kind="stable")], inner[nearby]]
    tried = [(order, _narrowest_block(pattern, order)) for order in orders]
    order, width = min(tried, key=lambda each: each[1] + size - len(each[0]))
    blocks = np.pad(order, (0, -len(order) % width), constant_values=size).reshape(-1, width)
    return blocks, np.setdiff1d(np.arange(size), order)


@dataclass(frozen=True)
class Arrangement:
    """How a Hessian with this `pattern` is measured, by its products with the `seeds`, and laid out in blocks."""

    pattern: sparse.csr_array
    seeds: Float[np.ndarray, "colour effect"]
    sources: Int[
        np.ndarray, " entry"
    ]  # Where each of the pattern's entries lies among the flattened products.
    places: Places

    @classmethod
    def of(cls, pattern: sparse.csr_array, times: Float[np.ndarray, " effect"]) -> "Arrangement":
        """`times` suggest an order, which is used if it is the best."""
        size = pattern.shape[0]
        pattern = sparse.csr_array(abs(pattern) + abs(pattern.T) + sparse.identity(size) != 0)
        pattern.sort_indices()
        blocks, border = _cheapest(pattern, times)
        inner = np.setdiff1d(np.arange(size), border)
        colours = np.zeros(size, dtype=int)
        colours[inner] = colours_of(sparse.csr_array(pattern[inner][:, inner]))
        colours[border] = colours.max() + 1 + np.arange(len(border))
        rows, columns = pattern.nonzero()
        # A border's row meets every colour, so it is read from its column.
        sources = np.where(
            np.isin(rows, border), colours[rows] * size + columns, colours[columns] * size + rows
        )
        keys, nowhere = rows.astype(np.int64) * (size + 1) + columns, (colours.max() + 1) * size

        def source(row: np.ndarray, column: np.ndarray) -> np.ndarray:
            wanted = row[..., :, None].astype(np.int64) * (size + 1) + column[..., None, :]
            at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            return np.where(keys[at] == wanted, sources[at], nowhere).astype(np.int32)

        before = np.concatenate([np.full_like(blocks[:1], size), blocks[:-1]])
        entries = Blocks(
            source(blocks, blocks), source(blocks, before), source(blocks, border), source(border, border)
        )
        position = np.argsort(np.append(blocks, border))[:size]
        return cls(pattern, seeds_of(colours), sources, Places(blocks, border, position, entries))

    @property
    def is_dense(self) -> bool:
        return self.seeds.shape[0] == self.seeds.shape[1]

    def matrix(self, products: Float[np.ndarray, "colour effect"]) -> sparse.csr_array:
        pattern = self.pattern
        return sparse.csr_array(
            (products.ravel()[self.sources], pattern.indices, pattern.indptr), pattern.shape
        )
