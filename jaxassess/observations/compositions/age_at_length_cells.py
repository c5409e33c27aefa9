"""Conditional age-at-length on the cells that hold fish alone. It is tested against the plain distribution."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...arrays import Array
from ...tables import group_rows
from ..cells import capacity_for

_BLOCK = 8


class Blocks(eqx.Module):
    """The cells that hold fish, in blocks of eight, padded with empty ones.

    A group is the samples of one year, fleet and sex. They share their numbers at age, and no block spans two.
    """

    first: Int[Array, " group"]  # Each group's first sample.
    group: Int[Array, " sample"]
    sample: Int[Array, "block cell"]
    age: Int[Array, "block cell"]
    counts: Float[Array, "block cell"]


def in_blocks(
    counts: Float[np.ndarray, "sample read_age"], size: np.ndarray, keys: tuple[np.ndarray, ...]
) -> Blocks:
    """`keys` are what the samples of a group share."""
    first, group = group_rows(*keys)
    sample, age = np.nonzero(counts)
    in_group = np.bincount(group[sample], minlength=len(first))
    blocks = -(-in_group // _BLOCK)
    padding_before = _BLOCK * (np.cumsum(blocks) - blocks) - (np.cumsum(in_group) - in_group)
    slot = np.arange(len(sample)) + padding_before[group[sample]]
    # Fish of one length fall in about twice the root of their number of ages.
    usual = np.minimum(np.ceil(size), 2 * np.sqrt(size)).sum() / _BLOCK + len(first)

    def placed(values: np.ndarray) -> np.ndarray:
        array = np.zeros((capacity_for(blocks.sum(), usual), _BLOCK), dtype=values.dtype)
        array.flat[slot] = values
        return array

    return Blocks(first, group, placed(sample), placed(age), placed(counts[sample, age]))


def expected_in_cells(
    blocks: Blocks,
    sex: Int[Array, " sample"],
    length: Int[Array, " sample"],
    numbers: Float[Array, "group age"],
    length_at_age: Float[Array, "sex age length"],
    reading: Float[Array, "age read_age"],
) -> tuple[Float[Array, "block cell"], Float[Array, " sample"]]:
    """The sum over true ages of N P(length | age) P(read age | age): in each cell, and over each sample's."""
    kernel = length_at_age[sex[blocks.sample], :, length[blocks.sample]] * reading.T[blocks.age]
    in_cells = (kernel * numbers[blocks.group[blocks.sample[:, 0]], None]).sum(2)
    by_group = jnp.tensordot(numbers, length_at_age * reading.sum(1)[:, None], (1, 1))
    return in_cells, by_group[blocks.group, sex, length]
