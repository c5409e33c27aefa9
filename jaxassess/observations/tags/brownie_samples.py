"""Brownie releases and recaptures as arrays: a row for each release, and a column for each way that it can end."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from ...arrays import Array
from ...dynamics import Layout
from .base import TagSamples


class BrownieSamples(TagSamples):
    """A release's fates are the recapture cells of each year at liberty in turn, and last of all "never seen"."""

    observed: Float[Array, "sample fate"]
    total: Float[Array, " sample"]  # The fish released, less those `taken_off`.
    taken_off: Float[Array, " sample"]  # Recaptured in the year of release.
    # Which releases show that such recaptures are recorded. None if there are none, or the model can have none.
    has_first_year: Bool[Array, " sample"] | None = None
    at: Int[Array, " sample"]  # The position of its year.
    first: int  # The earliest of those.
    area: Int[Array, " sample"]
    in_bin: Float[Array, "sample length"]  # One in the model's length bins that its fish may be in.
    selector: Int[Array, " sample"]  # The fleet whose selectivity shares them among those bins, or -1.
    pooling: Float[Array, "area year cell"]  # One in the cell that takes an area's recaptures, if recorded.

    # The rest only save work.
    shortest: int  # The first length bin that any release has.
    reach: int | None  # The most bins that a fish grows in a year.
    single_bins: bool  # Whether each release is in one of the model's bins, which is then its `length`.
    length: Int[Array, " sample"]
    cells: Int[Array, " seen"]  # The flat positions in (release, recapture fate) that hold `cell_counts`.
    cell_counts: Float[Array, " seen"]


@dataclass(frozen=True)
class Fates:
    """The recapture cells of each year at liberty. A cell is an area; or in a `pooled` year the first is all areas."""

    lags: int
    cells: int
    pooled: Bool[np.ndarray, " year"]

    @classmethod
    def of(cls, layout: Layout, lags: int, year: np.ndarray, area: np.ndarray, usable: np.ndarray) -> "Fates":
        """From each recapture's year and area, as positions. The area is -1 if it is unknown."""
        cells = 1 if len(area) and np.all(area < 0) else len(layout.areas)
        pooled = np.isin(np.arange(len(layout.years)), year[usable & (area < 0)])
        return cls(lags, cells, pooled | (cells == 1))

    @property
    def count(self) -> int:
        return self.lags * self.cells

    def column(self, lag: np.ndarray, year: np.ndarray, area: np.ndarray) -> np.ndarray:
        """Each recapture's fate."""
        return (lag - 1) * self.cells + np.where(self.pooled[year], 0, area)

    def places(
        self, release_year: Int[np.ndarray, " release"], recorded: Bool[np.ndarray, " year"]
    ) -> tuple[
        Int[np.ndarray, "release fate"], Int[np.ndarray, "release fate"], Bool[np.ndarray, "release fate"]
    ]:
        """Each fate's year and area (-1 for all), and whether a recapture could have been recorded there."""
        lag, cell = np.divmod(np.arange(self.count), self.cells)
        year = release_year[:, None] + 1 + lag
        within = np.minimum(year, len(recorded) - 1)
        exists = (year < len(recorded)) & recorded[within] & (~self.pooled[within] | (cell == 0))
        return year, np.where(self.pooled[within], -1, cell), exists

    def pooling(self, areas: int, recorded: Bool[np.ndarray, " year"]) -> Float[np.ndarray, "area year cell"]:
        first_cell, own_cell = np.arange(self.cells) == 0, np.eye(areas, self.cells)[:, None]
        return np.where(self.pooled[:, None], first_cell, own_cell) * recorded[:, None]
