"""Checking Brownie tags' two tables, and matching each recapture to its release."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Num

from ..._memory import require_memory
from ...dynamics import Layout
from ...errors import require
from ...fishery import HarvestRates
from ...parameters import check_keys
from ...tables import group_rows
from ..bins import Bins, length_bins
from ..cells import capacity_for, nonzero_cells
from ..context import Context
from ..samples import Labels
from .base import Releases, Tags
from .brownie_counts import check_excess, counts_by_fate
from .brownie_samples import BrownieSamples, Fates
from .brownie_year import growth_reach
from .rates_by_length import note_rates_by_age

if TYPE_CHECKING:
    from .brownie import BrownieTags

_COPIES = 3  # Of the recapture chances, which a gradient holds at the least.


class _Recaptures(NamedTuple):
    """The table's rows. Years and areas are positions."""

    year: Int[np.ndarray, " row"]
    area: Int[np.ndarray, " row"]  # -1 if unknown.
    lag: Num[np.ndarray, " row"]  # Years at liberty.
    usable: Bool[np.ndarray, " row"]  # Whether it holds fish, within the window of years at liberty.


def read_brownie_tables(tags: "BrownieTags", context: Context) -> BrownieSamples:
    layout, released, recaptured = context.layout, tags.releases["count"], tags.recaptures["count"]
    check_keys(tags.reporting, "reporting", layout.fleets, layout.years)
    releases, bins, length = _read_releases(tags, context)
    last, lags = tags._window(context, releases.year.min())
    release = _match(tags, context, releases, bins, length)
    tags._reject_excess(context, release, np.full(len(released), np.inf))  # Those without a release.
    check_excess(tags.recaptures, context.findings, release, released, tags._size is not None)
    found = read_recaptures(tags, context, last, lags)
    context.findings.raise_problems()
    meets_tags = context.fished.any(0) | np.isin(range(len(layout.fleets)), releases.fleet)
    note_rates_by_age(context.population, meets_tags, context.findings)

    fates = Fates.of(layout, lags, found.year, found.area, found.usable)
    _require_room(layout, fates, years=last - releases.year.min() + 1, releases=len(released))
    ever_recorded = tags._recorded(layout.years)
    recorded = ever_recorded & (np.array(layout.years) <= context.until)

    fitted = found.usable & recorded[found.year]
    counts = np.zeros((len(released), fates.count))
    fate = fates.column(found.lag, found.year, found.area)
    np.add.at(counts, (release[fitted], fate[fitted]), recaptured[fitted])
    # Masked years keep their room, so that a peel has the same shapes.
    room = capacity_for(found.usable.sum(), np.minimum(0.4 * np.sqrt(released), fates.count).sum() + 16)
    cells, cell_counts = nonzero_cells(counts, room)

    early = (found.lag == 0) & (release >= 0) & ever_recorded[found.year]
    total = released - np.bincount(release[early], recaptured[early], len(released))
    conditional = early.any() and _fished_after_release(context, releases.step)
    shows_early = np.isin(np.arange(len(released)), release[early & recorded[found.year]])

    any_length = np.ones((1, len(bins.matrix)))
    in_bin = np.append(bins.matrix.T, any_length, 0)[length]
    of_release = {f"release_{name}": tags.releases[name][:, None] for name in ("fleet", "length_cm")}
    labels, shown = fate_labels(layout, releases.year, releases.area, fates, ever_recorded, of_release)
    return BrownieSamples(
        labels=labels,
        shown=shown,
        observed=counts_by_fate(counts, total, tags._size is not None),
        total=total,
        taken_off=released - total,
        has_first_year=shows_early if conditional else None,
        year=tags.releases["year"],
        at=releases.year,
        first=int(releases.year.min()),
        area=releases.area,
        in_bin=in_bin,
        selector=np.where(in_bin.sum(1) > 1, releases.fleet, -1),
        pooling=fates.pooling(len(layout.areas), recorded),
        lags=int(lags),
        release_step=releases.step,
        release_fleets=releases.named_fleets,
        release_fleet=releases.named_fleet,
        shortest=int(in_bin.any(0).argmax()),
        reach=growth_reach(context.population, layout),
        single_bins=bool(bins.is_identity and (length >= 0).all() and not conditional),
        length=np.maximum(length, 0),
        cells=cells,
        cell_counts=cell_counts,
    )


def _read_releases(tags: "BrownieTags", context: Context) -> tuple[Releases, Bins, np.ndarray]:
    """With the tables' length bins, and each release's among them, or -1."""
    layout, table = context.layout, tags.releases
    require(not table.has("age").any(), f"{table.source}: Brownie tags are released by length, not by age.")
    bins = length_bins(layout.edges, tags.length_edges, table)
    length = bins.locate(table, "length_cm", context.findings)
    releases = tags._locate_releases(context)
    if len(layout.fleets) == 1:
        releases = releases._replace(fleet=np.where(length < 0, 0, releases.fleet))
    table.reject(
        context.findings,
        (length < 0) & (releases.fleet < 0),
        "needs a length, or the fleet that released it.",
    )
    return releases, bins, length


def _match(
    tags: "BrownieTags", context: Context, releases: Releases, bins: Bins, length: np.ndarray
) -> np.ndarray:
    """Each recapture's row among the releases, or -1. Fleets are compared only if both tables give them."""
    table, count = tags.recaptures, len(tags.releases)
    area, fleet = tags._places(context, table, "release_area", "release_fleet")
    keys = [
        (releases.year, context.years(table, "release_year")),
        (releases.area, area),
        (length, bins.locate(table, "release_length_cm", context.findings)),
    ]
    if not len(table) or ((fleet >= 0).any() and tags.releases.has("fleet").any()):
        keys.append((releases.fleet, fleet))
    # With the releases listed first, the first row that has a recapture's keys is its release.
    first, group = group_rows(*map(np.concatenate, keys))
    of_release, of_recapture = np.split(first[group], [count])
    tags.releases.reject(
        context.findings,
        of_release != np.arange(count),
        f"cannot be told from another release. Add release_fleet to {table.source}, or merge the rows.",
    )
    return np.where(of_recapture < count, of_recapture, -1)


def read_recaptures(tags: Tags, context: Context, last: int, lags: int) -> _Recaptures:
    """When and where each was caught. One that is to be fitted needs a catch there."""
    table = tags.recaptures
    usable = tags._usable(context, lags, last) & (table["count"] > 0)
    year, (area, _) = context.years(table), tags._places(context, table, "area", "fleet")
    fished = context.fished @ context.layout.home > 0
    table.reject(
        context.findings,
        usable & ~np.where(area < 0, fished.any(1)[year], fished[year, area]),
        lambda row: (
            f"is a recapture in {table['year'][row]}, when there was no catch there. Check it, and the catches."
        ),
    )
    return _Recaptures(year, area, table["year"] - table["release_year"], usable)


def _require_room(layout: Layout, fates: Fates, years: int, releases: int) -> None:
    states = years * len(layout.areas) * len(layout.sexes) * len(layout.midpoints)
    require_memory(
        _COPIES * 8.0 * fates.count * (states + releases),
        f"following tags for {fates.lags} years at liberty",
        "Set max_years_at_liberty, or use wider length bins or fewer areas.",
    )


def fate_labels(
    layout: Layout,
    release_year: Int[np.ndarray, " release"],
    release_area: Int[np.ndarray, " release"],
    fates: Fates,
    recorded: Bool[np.ndarray, " year"],
    of_release: Labels,
) -> tuple[Labels, Bool[np.ndarray, "release fate"]]:
    """The names of the cells, and which to show. "Never seen" has the year 0 and no area, and is not shown."""
    year, area, exists = fates.places(release_year, recorded)
    never_seen = ((0, 0), (0, 1))
    labels = {
        "release_year": release_year[:, None] + layout.years[0],
        "release_area": np.array(layout.areas)[release_area, None],
        **of_release,
        "year": np.pad(year + layout.years[0], never_seen),
        "area": np.array([*layout.areas, ""])[np.pad(area, never_seen, constant_values=-1)],
    }
    return labels, np.pad(exists, never_seen)


def _fished_after_release(context: Context, release_step: int) -> bool:
    """Whether a tagged fish can be caught in the rest of the year of its release."""
    layout, is_pulse = context.layout, isinstance(context.population.fishing, HarvestRates)
    return any(len(layout.fleets_in(step)) for step in range(release_step + is_pulse, len(layout.cycle)))
