"""A fleet or survey."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated

import jax.numpy as jnp
from jaxtyping import Float
from typing_extensions import TypeAliasType

from ..arrays import Array
from ..biology import Curve
from ..parameters import Component, NonNegative
from ..parameters.varying import blocks_as_varying, by_year
from ..tables import Column, Schema, TableField

CATCH = Schema(
    (
        Column("year", "year", aliases=("season",)),
        Column("fleet", "label", optional=True),
        Column("catch_t", aliases=("catch", "catch_tonnes")),
    ),
    key=("year", "fleet"),
    wide=("fleet", "catch_t"),
)
CatchTable = TypeAliasType("CatchTable", Annotated[TableField, CATCH])


class Fleet(Component):
    """A fishery or a survey.

    Args:
        selectivity: A curve, or a dict of them by sex or by the first year of each block (or both, nested).
        area: Where it fishes; needed if the model has several areas.
        step: The step in which it fishes; by default the first with natural mortality.
        survey: It only samples, and may have no catch.
        illegal_catch: Unreported catch as a share of the landed, as a number or by block of years. There
            is none before the first block, and the last goes on in the future.
        depredation: Fish lost to predators, likewise. Total removals are the landed catch times
            (1 + illegal_catch + depredation). Only the landed fish return tags.
        weight_at_age: Tonnes at each age in its catch, in place of the stock's; may differ by sex.
    """

    selectivity: Curve | dict[str, Curve]
    area: str | None = None
    _: KW_ONLY
    step: str | None = None
    survey: bool = False
    illegal_catch: NonNegative | dict[str, NonNegative] = 0.0
    depredation: NonNegative | dict[str, NonNegative] = 0.0
    weight_at_age: NonNegative | dict[str, NonNegative] | None = None

    def _complete(self) -> None:
        self._assign(weight_at_age=blocks_as_varying(self.weight_at_age))


def removals_per_tonne_landed(fleets: Mapping[str, Fleet], years: range) -> Float[Array, "year fleet"]:
    """1 + illegal_catch + depredation."""
    by_fleet = [
        1 + by_year(fleet, "illegal_catch", years) + by_year(fleet, "depredation", years)
        for fleet in fleets.values()
    ]
    return jnp.stack(by_fleet, 1)
