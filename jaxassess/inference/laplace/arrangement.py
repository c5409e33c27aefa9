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


def _banded(pattern: sparse.csr_array, inner: np.ndarray) -> tuple[np.ndarray, int]:
    """The `inner` effects in an order that keeps their entries near the diagonal, and the size of block that needs."""
    own = sparse.csr_array(pattern[inner][:, inner])
    order = reverse_cuthill_mckee(own, symmetric_mode=True)
    rows, columns = (np.argsort(order)[each] for each in own.nonzero())
    width = max(int(abs(rows - columns).max()), _LEAST_BLOCK)
    return inner[order], width if 2 * width < len(inner) else len(inner)


def _cheapest(pattern: sparse.csr_array) -> tuple[Int[np.ndarray, "block width"], Int[np.ndarray, " border"]]:
    """The blocks, filled up with effects that do not exist, and the border. The fullest rows are tried as borders."""
    size, entries = pattern.shape[0], np.diff(pattern.indptr)
    limits = entries.max() / 2.0 ** np.arange(np.log2(entries.max() / np.median(entries)) + 1)
    tried = [(*_banded(pattern, np.flatnonzero(entries <= most)), most) for most in limits if most >= entries.min()]
    order, width, most = min(tried, key=lambda each: each[1] + size - len(each[0]))
    blocks = np.pad(order, (0, -len(order) % width), constant_values=size).reshape(-1, width)
    return blocks, np.flatnonzero(entries > most)


@dataclass(frozen=True)
class Arrangement:
    """How a Hessian with this `pattern` is measured, by its products with the `seeds`, and laid out in blocks."""

    pattern: sparse.csr_array
    seeds: Float[np.ndarray, "colour effect"]
    sources: Int[np.ndarray, " entry"]  # Where each of the pattern's entries lies among the flattened products.
    places: Places

    @classmethod
    def of(cls, pattern: sparse.csr_array) -> "Arrangement":
        size = pattern.shape[0]
        pattern = sparse.csr_array(abs(pattern) + abs(pattern.T) + sparse.identity(size) != 0)
        pattern.sort_indices()
        blocks, border = _cheapest(pattern)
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
        return sparse.csr_array((products.ravel()[self.sources], pattern.indices, pattern.indptr), pattern.shape)
