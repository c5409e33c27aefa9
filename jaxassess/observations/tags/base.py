"""What all tag data share: the tables, the fate of tags, and the window of years at liberty."""

from collections.abc import Iterable
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar, Literal, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from typing_extensions import TypeAliasType

from ...arrays import Array
from ...dynamics import Layout, Population, Trajectory
from ...dynamics.size import has_seasonal_mortality
from ...errors import Findings, require
from ...parameters import NonNegative, Proportion, Setting, check_keys
from ...parameters.later_options import option_changes, options_of
from ...parameters.varying import by_year
from ...tables import Column, Records, Schema, TableField
from ..base import Observation
from ..context import Context
from ..places import fleets_named
from ..samples import ObservedSamples
from ..schedule import ENDED_AFTER, repeated
from .loss import tag_retention

_MANY_RECAPTURES = 10  # In a year. They do not fall to none by chance.
_NUMBERS = ("n", "number", "numbers")
RECAPTURED = Column("count", fallbacks=(*_NUMBERS, "recaptures", "recaptured", "n_recaptured"))
RELEASED = Column("count", fallbacks=(*_NUMBERS, "releases", "released", "n_released"))
RELEASES = Schema(
    (
        Column("year", "year", aliases=("release_year", "season")),
        Column("area", "label", optional=True, aliases=("release_area",)),
        Column("fleet", "label", optional=True, aliases=("release_fleet",)),
        Column("length_cm", optional=True, aliases=("length", "release_length_cm"), grouped=True),
        Column("age", "whole", optional=True),
        RELEASED,
    ),
    key=("year", "area", "fleet", "length_cm", "age"),
    wide=("length_cm", "count"),
)
RECAPTURE_YEARS = (Column("release_year", "year"), Column("year", "year", aliases=("recapture_year",)))
ReleaseTable = TypeAliasType("ReleaseTable", Annotated[TableField, RELEASES])


class TagSamples(ObservedSamples):
    lags: int  # The most years at liberty.
    release_step: int
    release_fleets: tuple[str, ...]  # Those that release tags; "" stands for an unknown one.
    release_fleet: Int[Array, " release"]  # Each release's among those.


class Releases(NamedTuple):
    """Where and when each row of the releases was made, as positions along the model's axes."""

    year: Int[np.ndarray, " row"]
    area: Int[np.ndarray, " row"]
    fleet: Int[np.ndarray, " row"]  # -1 if unknown.
    step: int
    named_fleets: tuple[str, ...]
    named_fleet: Int[np.ndarray, " row"]  # Its fleet among those.


Data = TypeVar("Data", bound=TagSamples)


class Tags(Observation[Data, Trajectory]):
    """Tags ride on the population's survival, movement and harvest, and never feed back into it.

    Fish are released just after the fishing of `release_step`. Rates may be dicts by block of release years;
    earlier years take the default. Only landed fish return tags, so none come from a fleet's illegal catch or
    depredation.

    Args:
        releases: Columns year and count, with area or fleet, and length_cm (a bin's lower edge) if known.
        max_years_at_liberty: Later recaptures are left out.
        tagging_mortality: The share that die of being tagged; may also differ by releasing fleet.
        shedding: The yearly rate at which one tag is lost.
        tags_per_fish: With one tag, exp(-shedding t) of the fish keep it for t years; with two,
            1 - (1 - exp(-shedding t))^2 keep at least one.
        emigration: The yearly rate at which tagged fish leave the stock's waters.
        release_step: By default the step in which the releasing fleets fish.
        length_edges: The tables' bin edges, if coarser than the model's.
        last_year: The last year in which recaptures were recorded, if before the model's last.
        unrecorded_years: Other years in which they were not recorded, which is not the same as none found.
    """

    releases: ReleaseTable
    recaptures: TableField
    _: KW_ONLY
    max_years_at_liberty: int | None = None
    tagging_mortality: Proportion | dict[str, Proportion] = 0.0
    shedding: NonNegative | dict[str, NonNegative] = 0.0
    tags_per_fish: Literal[1, 2] = 1
    emigration: NonNegative | dict[str, NonNegative] = 0.0
    release_step: str | None = None
    length_edges: tuple[Setting, ...] = ()
    last_year: int | None = None
    unrecorded_years: tuple[int, ...] = ()

    _beyond_limit: ClassVar[str] = "are not fitted"

    def _complete(self) -> None:
        require(
            self.max_years_at_liberty is None or self.max_years_at_liberty >= 1,
            "max_years_at_liberty must be 1 or more.",
        )

    def _retained(self, years: range, release: Array | slice, time: Array) -> Array:
        """`tag_retention` after `time` years, at the rates of the release years at the positions `release`."""
        shedding, emigration = (by_year(self, name, years)[release] for name in ("shedding", "emigration"))
        return tag_retention(time, shedding, emigration, self.tags_per_fish)

    def _surviving(
        self, layout: Layout, samples: Data, release: Int[Array, " release"]
    ) -> Float[Array, " release"]:
        """1 - tagging_mortality. `release` is the position of each one's year."""
        dying = by_year(self, "tagging_mortality", layout.years, layout.fleets, fleet=samples.release_fleets)
        return 1 - dying[release, samples.release_fleet]

    def _reported_rates(self, trajectory: Trajectory) -> Float[Array, "year fleet"]:
        """u x the landed share x reporting: the part of each fleet's rate whose tags come back."""
        layout = trajectory.layout
        reporting = by_year(self, "reporting", layout.years, layout.fleets, fleet=layout.fleets)
        return trajectory.rates * trajectory.reported_share * reporting

    def _places(
        self, context: Context, table: Records, area: str, fleet: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's area and fleet, -1 if unknown. A fleet gives its area."""
        layout = context.layout
        areas = table.positions(area, layout.areas, context.findings, 0 if len(layout.areas) == 1 else -1)
        named = fleets_named(table, fleet, layout, context.findings, None) & table.has(fleet)[:, None]
        in_area = named & (np.array(layout.fleet_areas) == areas[:, None])
        possible = np.where(in_area.any(1, keepdims=True), in_area, named)
        table.reject(
            context.findings,
            possible.sum(1) > 1,
            lambda row: (
                f"needs an area in which its fleet fishes, or a fleet such as {layout.fleets[possible[row].argmax()]}."
            ),
        )
        fleets = np.where(possible.any(1), possible.argmax(1), -1)
        home = np.array([*layout.fleet_areas, -1])[fleets]
        table.reject(
            context.findings,
            (areas >= 0) & (home >= 0) & (areas != home),
            lambda row: (
                f"{layout.fleets[fleets[row]]} does not fish in {layout.areas[areas[row]]}. Correct one of them."
            ),
        )
        return np.maximum(areas, home), fleets

    def _locate_releases(self, context: Context) -> Releases:
        layout, table = context.layout, self.releases
        require(
            not (isinstance(context.model, Population) and has_seasonal_mortality(context.model, layout)),
            "tags cannot follow a natural mortality that changes by season. Give M by age alone.",
        )
        years = context.years(table)
        check_keys(self.tagging_mortality, "tagging_mortality", layout.fleets, layout.years)
        for name in ("shedding", "emigration"):
            check_keys(getattr(self, name), name, (), layout.years)
        require(len(table), f"{table.source} has no releases.")
        areas, fleets = self._places(context, table, "area", "fleet")
        table.reject(context.findings, areas < 0, lambda _: "needs the area or the fleet of release.")
        named, position = np.unique(fleets, return_inverse=True)
        fishing = fleets[fleets >= 0] if (fleets >= 0).any() else np.flatnonzero(context.fished.any(0))
        names = tuple([*layout.fleets, ""][fleet] for fleet in named)
        return Releases(
            years, np.maximum(areas, 0), fleets, context.step(self.release_step, fishing), names, position
        )

    def _window(self, context: Context, first_release: int) -> tuple[int, int]:
        """The position of the last year with recaptures, and the most years at liberty."""
        years = context.layout.years
        last = min(self.last_year or years[-1], years[-1]) - years[0]
        return last, max(min(self.max_years_at_liberty or len(years), last - first_release), 1)

    def _recorded(self, years: range) -> np.ndarray:
        """Whether recaptures were recorded in each year."""
        return (np.array(years) <= (self.last_year or years[-1])) & ~np.isin(
            years, options_of(self).unrecorded_years
        )

    def _usable(self, context: Context, lags: int, last: int, shortest: int = 1) -> np.ndarray:
        """Which recaptures fall in the window. The rest are reported."""
        table, findings = self.recaptures, context.findings
        years, lag = context.years(table), table["year"] - table["release_year"]
        table.reject(
            findings,
            lag < 0,
            lambda row: f"is a recapture in {table['year'][row]}, before its release. Correct the years.",
        )
        recorded = self._recorded(context.layout.years)[years]
        for left_out, what, fate in (
            ((lag >= 0) & (lag < shortest), "in the year of release", "are not fitted"),
            (~recorded & (years <= last), "in unrecorded_years", self._beyond_limit),
            ((lag > lags) & recorded, f"after more than {lags} years at liberty", self._beyond_limit),
            (years > last, f"after last_year, {self.last_year},", self._beyond_limit),
        ):
            if fish := table["count"][left_out].sum():
                findings.note(f"{table.source}: {fish:g} recaptures {what} {fate}.")
        self._note_early_end(context, lags)
        return ~(lag < shortest) & ~(lag > lags) & recorded

    def _note_early_end(self, context: Context, lags: int) -> None:
        """Years that were never entered would be fitted as years in which no tag came back."""
        table, years = self.recaptures, np.array(context.layout.years)
        final = table["year"][table["count"] > 0].max(initial=0)
        at_large = years <= self.releases["year"].max() + lags
        could_have_some = at_large & self._recorded(context.layout.years) & context.fished.any(1)
        empty = years[could_have_some & (years > final)]
        if len(empty) and (fish := table["count"][table["year"] == final].sum()) >= _MANY_RECAPTURES:
            context.findings.note(
                f"{table.source} has {fish:g} recaptures in {final} and none after, so it is fitted as if none were "
                f"found up to {empty[-1]}. If they were not recorded, give the tags last_year = {final}."
            )

    def _reject_excess(self, context: Context, release: np.ndarray, released: np.ndarray) -> None:
        """Refuse recaptures without a release (-1), or more than there were fish."""
        table = self.recaptures
        table.reject(
            context.findings,
            (release < 0) & (table["count"] > 0),
            lambda _: (
                f"matches no release in {self.releases.source}. Check its year, area, fleet and length."
            ),
        )
        seen = np.bincount(release[release >= 0], table["count"][release >= 0], len(released))
        for at in np.flatnonzero(seen > released + 1e-9):
            context.findings.error(
                f"{table.place(np.argmax(release == at))}: its release has {seen[at]:g} recaptures from "
                f"{released[at]:g} fish. Correct the counts."
            )

    def _effort(self, samples: Data) -> tuple[np.ndarray, np.ndarray]:
        return self.releases["year"], self.releases["count"]

    def _resized(self, samples: Data, sizes: np.ndarray) -> Self:
        changed = self.releases["year"][sizes != self.releases["count"]]
        table = self.recaptures
        recaptures = table.replace(
            count=np.where(
                np.nan_to_num(table["release_year"], nan=table["year"]) >= changed.min(initial=2**30),
                0,
                table["count"],
            )
        )
        return self._replace(releases=self.releases.replace(count=sizes), recaptures=recaptures)

    def _also_unrecorded(self, years: Iterable[int]) -> dict[str, object]:
        return option_changes(
            self, unrecorded_years=tuple(sorted({*options_of(self).unrecorded_years, *years}))
        )

    def _extended(self, samples: Data, last: int, end: int, findings: Findings) -> Self:
        """Recording starts again after `last`. The years since it stopped stay unrecorded."""
        stopped = min(self.last_year or last, last)
        if stopped < last - ENDED_AFTER:
            findings.note(f"recaptures were last recorded in {stopped}, so it yields no new data.")
            return self
        return self._replace(
            releases=repeated(self.releases, last, end, findings),
            last_year=None,
            **self._also_unrecorded(range(stopped + 1, last + 1)),
        )

    def _check_can_read(self, source: Observation) -> None:
        assert isinstance(source, Tags)
        own, simulated = (each.max_years_at_liberty or np.inf for each in (self, source))
        by_release = not source._pools_releases
        require(
            own == simulated or (own < simulated and by_release),
            f"it has max_years_at_liberty = {self.max_years_at_liberty}, but recaptures are simulated with "
            f"{source.max_years_at_liberty}"
            + (", so later ones would be read as none." if by_release else " and pooled over release years.")
            + " Give the operating model the longest window of any estimator, and do not pool its releases.",
        )

    @property
    def _pools_releases(self) -> bool:
        """Whether each year's recaptures are fitted as one total over release years."""
        return False

    def _with_tables_of(self, source: Observation) -> Self:
        """A year that the source did not record is not recorded here either."""
        assert isinstance(source, Tags)
        return self._replace(
            **source._tables(),
            last_year=min(filter(None, (self.last_year, source.last_year)), default=None),
            **self._also_unrecorded(options_of(source).unrecorded_years),
        )

    def _until(self, year: int) -> Self | None:
        shorter = super()._until(year)
        return shorter if shorter is not None and shorter.releases["year"].min() < year else None


def selectivity_of_releases(
    layout: Layout,
    selectivity: Float[Array, "period fleet sex x"],
    year: Int[Array, " release"],
    fleet: Int[Array, " release"],
) -> Float[Array, "release sex x"]:
    """That of each release's fleet in its year; 1 where the fleet is -1."""
    return jnp.where((fleet >= 0)[:, None, None], selectivity[jnp.asarray(layout.periods)[year], fleet], 1.0)
