"""The model as an observation sees it while reading its tables."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from ..dynamics import Layout, Population
from ..dynamics.catches import Catches
from ..errors import Findings, InputError, require
from ..parameters import Component
from ..tables import Records
from .places import fleet_of_rows
from .samples import Samples


@dataclass(frozen=True)
class Context:
    """What an observation may consult, and where it reports mistakes, while it prepares its data."""

    layout: Layout
    findings: Findings
    until: float = np.inf  # Later data are masked, which gives a retrospective peel the same shapes.
    # The tonnes in the model's catch table.
    catch: Float[np.ndarray, "year fleet"] = dataclasses.field(default_factory=lambda: np.zeros((0, 0)))
    model: Component | None = None
    prepared: Mapping[str, Samples] | None = None  # By a model for its own observations, by part.
    catches: Catches | None = None

    @property
    def population(self) -> Population:
        """The model, for an observation that needs ages."""
        if not isinstance(self.model, Population):
            raise InputError("this kind of observation needs an age-structured model.")
        return self.model

    @property
    def fished(self) -> Bool[np.ndarray, "year fleet"]:
        """Where a fleet has a catch, in tonnes or in numbers, or a rate of its own."""
        if self.catches is None:
            return self.catch > 0
        return self.catches.are_listed | self.layout.has_own_rate

    def years(self, table: Records, column: str = "year") -> np.ndarray:
        return table.offsets(column, self.layout.years, self.findings)

    def fleets(self, table: Records, column: str = "fleet", default: str | None = None) -> np.ndarray:
        """Each row's fleet. Blanks take `default`, or the only fleet."""
        return fleet_of_rows(table, column, self.layout, self.findings, default)

    def sexes(self, table: Records) -> np.ndarray:
        """Each row's sex; -1 if unsexed, which in a one-sex model all must be."""
        if len(self.layout.table_sexes) == 2:
            return table.positions("sex", self.layout.table_sexes, self.findings)
        require(
            not table.has("sex").any(),
            f"{table.source} gives sexes, but the model has one. Pool the sexes, or set sexes = 2.",
        )
        return np.full(len(table), -1)

    def steps(self, name: str | None, fleets: Sequence[int] | np.ndarray) -> tuple[int, ...]:
        """The named step, or else those in which these fleets fish."""
        if name is not None:
            return (self.layout.step_index(name),)
        own = {self.layout.fleet_steps[fleet] for fleet in np.unique(fleets)}
        return tuple(sorted(own)) or self.layout.fleet_steps[:1]

    def step(self, name: str | None, fleets: Sequence[int] | np.ndarray) -> int:
        """The named step, or else the one in which all these fleets fish."""
        step, *others = self.steps(name, fleets)
        require(
            not others, "its fleets fish in different steps. Make an observation for each, or set `step`."
        )
        return step

    def check_fishing(self, table: Records, rows: np.ndarray, years: np.ndarray, fleets: np.ndarray) -> None:
        """Flag samples of the catch from a fishing fleet in a year when it caught nothing."""
        fished = self.fished
        for row, year, fleet in zip(rows, years, fleets, strict=True):
            if fished[:, fleet].any() and not fished[year, fleet] and self.layout.years[year] <= self.until:
                self.findings.note(
                    f"{table.place(row)}: {self.layout.fleets[fleet]} has a sample but no catch in "
                    f"{self.layout.years[year]}. It is fitted to what the fleet would have caught; check the year."
                )
