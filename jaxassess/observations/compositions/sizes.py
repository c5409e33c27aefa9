"""The weights of fish at length, for samples that were weighed."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...arrays import Array
from ...dynamics import Layout
from ...dynamics.stock import Stock
from ...errors import require
from ...parameters import Estimate, in_year, pick, start_of, varyings_in
from ...tables import Column
from ..context import Context

WEIGHT = Column("weight_kg", aliases=("weight",))
_KILOGRAMS = 1000.0  # In a tonne.
Biology = TypeVar("Biology")


def by_period(
    biology: Biology, layout: Layout, array_of: Callable[[Biology], Float[Array, "*axes"]]
) -> Float[Array, "#period *axes"]:
    """An array from one of the population's fields in each period, or once if the field does not vary."""
    if not varyings_in(biology):
        return array_of(biology)[None]
    return jax.vmap(lambda year: array_of(in_year(biology, year)))(np.array(layout.period_starts))


def kilograms_at(stock: Stock, lengths: Float[np.ndarray, " length"]) -> Float[Array, "#period sex length"]:
    """1000 a l^b, for lengths in cm."""
    layout = stock.layout
    return _KILOGRAMS * by_period(
        stock.population.length_weight,
        layout,
        lambda curves: jnp.stack([pick(curves, "length_weight", sex=sex)(lengths) for sex in layout.sexes]),
    )


def starting_kilograms(context: Context) -> Float[np.ndarray, "sex edge"] | None:
    """The same at the model's edges and start values, for checks. None if the curve is not plain numbers."""
    given, layout = context.population.length_weight, context.layout
    if varyings_in(given):
        return None
    curves = [pick(given, "length_weight", sex=sex) for sex in layout.sexes]
    if not all(isinstance(each, float | int | Estimate) for curve in curves for each in (curve.a, curve.b)):
        return None
    return _KILOGRAMS * np.array([start_of(curve.a) * layout.edges ** start_of(curve.b) for curve in curves])


def check_length_weight(context: Context) -> None:
    population = context.population
    require(
        population.length_weight is not None and context.layout.length_edges,
        "its weights follow from lengths. Give the model `length_weight` and `length_edges`.",
    )
    tables = [population.weight_at_age, *(fleet.weight_at_age for fleet in population.fleets.values())]
    if any(each is not None for each in tables):
        context.findings.note(
            "Samples of weights are fitted through length at age and `length_weight`, and `weight_at_age` plays no "
            "part in them. Check that the two agree."
        )
