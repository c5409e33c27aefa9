"""@time_varying: a parameter that is replaced in some years."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ...parameters import NumericField, Varying, WeightedSum
from .syntax import Block

Read = Callable[[str], list[NumericField]]  # The values of one of the block's subcommands.


def is_same(one: object, other: object) -> bool:
    """Whether two fields hold the same fixed number or the very same parameter, or are dicts of such."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(is_same(one[key], other[key]) for key in one)
    return one is other or (isinstance(one, float) and isinstance(other, float) and one == other)


def as_blocks(by_year: Mapping[int, NumericField]) -> dict[str, NumericField]:
    """By the first year of each run of the same value."""
    return {
        str(year): value
        for year, value in by_year.items()
        if year - 1 not in by_year or not is_same(value, by_year[year - 1])
    }


def varying(block: Block, own: NumericField, read: Read, model_years: range) -> NumericField:
    """The parameter by year. It has its `own` value in the years that are not listed, and in the starting state."""
    listed = block.integers("years")
    if (
        len(set(listed)) < len(listed)
        or not model_years[0] <= min(listed) <= max(listed) < model_years[-1] + 1000
    ):
        block.refuse(f"`years` must name each year once, from {model_years[0]} on.", "years")
    years = range(model_years[0] - 1, max(model_years[-1], *listed) + 2)
    levels, covariates = _terms(block, own, read, listed)
    base = as_blocks(dict.fromkeys(years, own) | dict(zip(listed, levels, strict=True)))
    if not covariates:
        changes_later = max(map(int, base)) > model_years[-1]
        return Varying(base, future="process" if changes_later else "last")
    table = pd.DataFrame(covariates, index=listed).reindex(years, fill_value=0.0).reset_index(names="year")
    slopes = {name: read(name)[0] for name in covariates}
    return Varying(
        base if len(base) > 1 else own, covariates=table, slopes=slopes, link="identity", future="process"
    )


def _one_a_year(block: Block, key: str, years: list[int]) -> np.ndarray:
    if len(block.numbers(key)) != len(years):
        block.refuse(f"`{key}` needs one value for each of `years`.", key)
    return np.array(block.numbers(key))


def _terms(
    block: Block, own: NumericField, read: Read, years: list[int]
) -> tuple[list[NumericField], dict[str, np.ndarray]]:
    """The level in each listed year, and the covariates that are added to it, by the name of their slope."""
    if block.type == "constant":
        return read("values"), {}
    if block.type == "exogenous":
        variable = _one_a_year(block, "exogenous_variable", years)
        return [own] * len(years), {"a": variable - variable.mean()}
    if block.type == "linear":
        (intercept,) = read("intercept")
        return [intercept] * len(years), {"slope": np.array(years, dtype=float) - years[0]}
    if block.type == "annual_shift":
        values, scaling = _one_a_year(block, "values", years), block.integers("scaling_years", years)
        if not set(scaling) <= set(years):
            block.refuse("`scaling_years` must be among `years`.", "scaling_years")
        (a,), (b,), (c,) = map(read, "abc")
        shifts = (values - values[np.isin(years, scaling)].mean()).tolist()
        return [WeightedSum(WeightedSum(a, b, (z, z**2)), c, (1, z**3)) for z in shifts], {}
    block.refuse(
        f"the type '{block.type}' is not supported. Use constant, exogenous, linear or annual_shift; random walks and "
        "draws are for Casal2's simulations.",
        "type",
    )
