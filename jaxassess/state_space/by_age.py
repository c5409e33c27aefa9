"""Numbers that ages share, and correlations between ages."""

from collections.abc import Mapping, Sequence
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array
from ..errors import require
from ..parameters import Real, in_year, start_of, varyings_in

CorrelationForm = Literal["ar1", "equal", "unstructured"]


def check_blocks(value: Real, name: str, ages: Sequence[int]) -> None:
    """Refuse a dict by the first age of each block that leaves an age out, or has a block that holds none."""
    if not isinstance(value, Mapping):
        return
    require(
        value and all(key.isdigit() for key in value),
        f"{name} must be a number, a list with one for each age, or a dict by the first age of each block.",
    )
    starts = sorted(map(int, value))
    require(starts[0] <= min(ages), f"{name} has no value for age {min(ages)}. Add one.")
    for start in set(starts) - {starts[each] for each in np.searchsorted(starts, ages, side="right") - 1}:
        require(False, f"{name} has a block from age {start}, which would never apply. Remove it.")


def by_age(value: Real, name: str, ages: Sequence[int]) -> Float[Array, " age"]:
    """From one number, one for each of `ages`, or a dict by the first age of each block."""
    if not isinstance(value, Mapping):
        require(
            jnp.shape(value) in ((), (len(ages),)),
            f"{name} needs one number, or {len(ages)}: one for each of the ages {', '.join(map(str, ages))}.",
        )
        return jnp.broadcast_to(jnp.asarray(value, dtype=float), (len(ages),))
    require(all(jnp.ndim(each) == 0 for each in value.values()), f"each block of {name} must be one number.")
    starts = sorted(value, key=int)
    blocks = np.searchsorted(list(map(int, starts)), ages, side="right") - 1
    return jnp.stack([jnp.asarray(value[starts[block]], dtype=float) for block in blocks])


def by_year_and_age(value: Real, name: str, years: range, ages: range) -> Float[Array, "year age"]:
    """The same, where a `Varying` may stand for any of the numbers."""
    if varyings_in(value):
        return jax.vmap(lambda year: by_age(in_year(value, year), name, ages))(np.array(years))
    return jnp.broadcast_to(by_age(value, name, ages), (len(years), len(ages)))


def check_correlation(correlation: Real, form: CorrelationForm, ages: Sequence[int]) -> None:
    if correlation is None:
        return
    require(len(ages) > 1, "a correlation needs at least two ages. Remove it.")
    require(form == "ar1" or not isinstance(correlation, Mapping), f"an {form} correlation cannot go by age.")
    check_blocks(correlation, "correlation", ages[:-1])
    if form != "unstructured":
        least = -1 / (len(ages) - 1) if form == "equal" else -1
        given = correlation.values() if isinstance(correlation, Mapping) else [correlation]
        require(
            all(((start_of(each) > least) & (start_of(each) < 1)).all() for each in given),
            f"correlation must be above {least:.3g} and below 1.",
        )


def correlation_matrix(
    correlation: Real, form: CorrelationForm, ages: Sequence[int]
) -> Float[Array, "age age"]:
    """Between every two ages.

    "equal": the one `correlation`. "ar1": the product of the correlations between neighbours, which may go by the
    younger one's age. "unstructured": L L', where L has ones on its diagonal and the numbers given below it, row by
    row, and each row is then scaled to length 1.
    """
    size = len(ages)
    if correlation is None:
        return jnp.eye(size)
    if form == "equal":
        require(jnp.ndim(correlation) == 0, "an equal correlation is one number.")
        return jnp.where(np.eye(size, dtype=bool), 1.0, correlation)
    if form == "unstructured":
        pairs = size * (size - 1) // 2
        require(
            jnp.shape(correlation) == (pairs,),
            f"an unstructured correlation of {size} ages needs a list of {pairs} numbers.",
        )
        root = jnp.eye(size).at[np.tril_indices(size, -1)].set(correlation)
        root = root / jnp.sqrt((root**2).sum(1, keepdims=True))
        return root @ root.T
    rows = [jnp.eye(size)[0]]
    for own, link in zip(np.eye(size)[1:], by_age(correlation, "correlation", ages[:-1]), strict=True):
        rows.append(rows[-1] * link + own)
    lower = jnp.stack(rows)
    return lower + lower.T - jnp.eye(size)
