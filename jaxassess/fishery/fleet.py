"""A fleet or survey."""

from dataclasses import KW_ONLY

import jax

from ..biology import Curve
from ..parameters import Component, NonNegative
from ..parameters.varying import by_year
from ..tables import Column, Schema

CATCH = Schema(
    (
        Column("year", "year", aliases=("season",)),
        Column("fleet", "label", optional=True),
        Column("catch_t", aliases=("catch", "catch_tonnes")),
    ),
    key=("year", "fleet"),
    wide=("fleet", "catch_t"),
)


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
    """

    selectivity: Curve | dict[str, Curve]
    area: str | None = None
    _: KW_ONLY
    step: str | None = None
    survey: bool = False
    illegal_catch: NonNegative | dict[str, NonNegative] = 0.0
    depredation: NonNegative | dict[str, NonNegative] = 0.0

    def _removals_per_tonne_landed(self, years: range) -> jax.Array:
        """1 + illegal_catch + depredation, shape (year,)."""
        return 1 + by_year(self, "illegal_catch", years) + by_year(self, "depredation", years)
