"""A sparse matrix that is known only by its products with vectors: where its entries are, and how to measure them.

Columns that share no row have one colour. One product with their sum then gives them all (Curtis, Powell and
Reid 1974).
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

# From seeds, shape (seed, column), to the matrix times each, shape (seed, row).
Products = Callable[[np.ndarray], np.ndarray]
_FEW = 64  # Columns. Up to this many, a product for each costs no more than a search.
_AT_ONCE = 256  # Seeds.


def colours_of(pattern: sparse.csr_array) -> Int[np.ndarray, " column"]:
    """Each column in turn takes the first colour that none of its rows has yet."""
    by_column, columns = sparse.csc_array(pattern), pattern.shape[1]
    if np.diff(pattern.indptr).max(initial=0) == columns:
        return np.arange(columns)
    taken = [0] * pattern.shape[0]  # A bit for each colour.
    colours = []
    for own in np.split(by_column.indices, by_column.indptr[1:-1]):
        rows, used = own.tolist(), 0
        for row in rows:
            used |= taken[row]
        first_free = ~used & (used + 1)
        for row in rows:
            taken[row] |= first_free
        colours.append(first_free.bit_length() - 1)
    return np.array(colours)


def seeds_of(colours: Int[np.ndarray, " column"]) -> Float[np.ndarray, "colour column"]:
    return (colours == np.arange(colours.max() + 1)[:, None]).astype(float)


def _by_colour(products: Products, colours: np.ndarray, sizes: np.ndarray) -> sparse.csr_array:
    """The product with each colour's columns at these sizes, shape (row, colour). What is not finite is left out."""
    parts = []
    for first in range(0, colours.max() + 1, _AT_ONCE):
        wanted = np.arange(first, min(first + _AT_ONCE, colours.max() + 1))
        found = products((colours == wanted[:, None]) * sizes)
        parts.append(sparse.csr_array(np.where(np.isfinite(found), found, 0)))
    return sparse.csr_array(sparse.vstack(parts).T)


def discover(products: Products, columns: int) -> sparse.csr_array:
    """The whole matrix. If it is banded, that takes a few times the square root of its `columns` in products.

    Runs of neighbouring columns are tried first, to see which rows each reaches (Gillis and Diehl 2014). Runs that
    share no row are then taken apart together.
    """
    length = 1 if columns <= _FEW else int(np.sqrt(columns))
    run, place = np.divmod(np.arange(columns), length)
    if length == 1:
        return _by_colour(products, run, np.ones(columns))
    uneven = np.random.default_rng(0).uniform(1, 2, columns)  # So that entries do not cancel.
    reached = _by_colour(products, run, uneven)
    colours = colours_of(reached)[run] * length + place
    found = _by_colour(products, colours, np.ones(columns)).tocoo()
    # A row meets at most one run of each colour.
    rows, runs = reached.nonzero()
    run_met = np.full((reached.shape[0], colours.max() // length + 1), -1)
    run_met[rows, colours[runs * length] // length] = runs
    runs = run_met[found.row, found.col // length]
    own = runs * length + found.col % length
    known = (runs >= 0) & (own < columns)
    return sparse.csr_array(
        (found.data[known], (found.row[known], own[known])), shape=(reached.shape[0], columns)
    )
