"""Checking the tables of Brownie tags by age, and matching each recapture to its release group."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._memory import require_memory
from ...parameters import check_keys
from ...tables import group_rows
from ..context import Context
from .brownie_age_samples import BrownieAgeSamples
from .brownie_counts import check_excess, counts_by_fate
from .brownie_samples import Fates
from .brownie_tables import fate_labels, read_recaptures

if TYPE_CHECKING:
    from .brownie_age import BrownieAgeTags

_COPIES = 3  # Of the tagged fish in each year at liberty, which a gradient holds at the least.


class _Groups(NamedTuple):
    """The release groups, in order of year, area and age. Those are positions."""

    year: Int[np.ndarray, " group"]
    area: Int[np.ndarray, " group"]
    age: Int[np.ndarray, " group"]  # -1 if ages are pooled.
    released: Float[np.ndarray, " group"]
    of_release: Int[np.ndarray, " release_row"]
    of_recapture: Int[np.ndarray, " recapture_row"]  # -1 if it has none.


def read_brownie_age_tables(tags: "BrownieAgeTags", context: Context) -> BrownieAgeSamples:
    layout, recaptured = context.layout, tags.recaptures["count"]
    check_keys(tags.reporting, "reporting", layout.fleets, layout.years)
    cohorts = tags._cohorts(context)
    context.findings.raise_problems()
    groups = _group(tags, context)
    last, lags = tags._window(context, groups.year.min())
    found = read_recaptures(tags, context, last, lags)
    _check_counts(tags, context, groups)
    context.findings.raise_problems()
    require_memory(
        _COPIES * 8.0 * lags * len(cohorts["cohort_at"]) * len(layout.areas) * np.prod(layout.shape),
        f"following tags for {lags} years at liberty",
        "Set max_years_at_liberty, or use fewer areas.",
    )

    fates = Fates.of(layout, lags, found.year, found.area, found.usable)
    ever_recorded = tags._recorded(layout.years)
    recorded = ever_recorded & (np.array(layout.years) <= context.until)
    group, count = groups.of_recapture, len(groups.year)

    fitted = found.usable & recorded[found.year]
    counts = np.zeros((count, fates.count))
    np.add.at(
        counts, (group[fitted], fates.column(found.lag, found.year, found.area)[fitted]), recaptured[fitted]
    )
    early = (found.lag == 0) & (group >= 0) & ever_recorded[found.year]
    taken_off = np.bincount(group[early], recaptured[early], count).astype(float)
    # A group's fractional rows may sum to a hair less than its recaptures.
    total = np.maximum(groups.released - taken_off, 0)
    observed = np.maximum(counts_by_fate(counts, total, tags.size is not None), 0)

    pooling = np.pad(fates.pooling(len(layout.areas), recorded), ((0, 0), (0, lags), (0, 0)))
    at_liberty = np.arange(lags + 1)[:, None] + cohorts["cohort_at"]
    ages = {"release_age": groups.age[:, None] + layout.ages[0]} if tags._by_age else {}
    labels, shown = fate_labels(layout, groups.year, groups.area, fates, ever_recorded, ages)
    return BrownieAgeSamples(
        labels=labels,
        shown=shown,
        observed=observed,
        total=total,
        taken_off=taken_off,
        has_first_year=np.isin(np.arange(count), group[early & recorded[found.year]]),
        year=groups.year + layout.years[0],
        cohort=np.searchsorted(cohorts["cohort_at"], groups.year),
        area=groups.area,
        age=groups.age if tags._by_age else None,
        row_group=groups.of_release,
        pooling=np.moveaxis(pooling[:, at_liberty], 0, 2),
        lags=int(lags),
        # Every cohort is followed through all its years, so none is picked out.
        pair_cohort=np.zeros(0, dtype=int),
        pair_lag=np.zeros(0, dtype=int),
        **cohorts,
    )


def _group(tags: "BrownieAgeTags", context: Context) -> _Groups:
    releases, recaptures, findings = tags.releases, tags.recaptures, context.findings
    rows = tags._locate_releases(context)
    area, _ = tags._places(context, recaptures, "release_area", "release_fleet")
    if len(np.unique(rows.area)) == 1:
        area = np.where(area < 0, rows.area[0], area)
    recaptures.reject(
        findings, area < 0, "needs a release_area or release_fleet, as fish were released in several areas."
    )
    ages = _ages(tags, context)
    years = np.append(rows.year, context.years(recaptures, "release_year"))
    findings.raise_problems()

    own = slice(len(releases))
    first, of_release = group_rows(rows.year, rows.area, ages[own])
    # With the releases listed first, the first row that has a recapture's keys is a release of its group.
    earliest, alike = group_rows(years, np.append(rows.area, area), ages)
    of_recapture = np.append(of_release, np.full(len(recaptures), -1))[earliest[alike[len(releases) :]]]
    released = np.bincount(of_release, releases["count"])
    return _Groups(rows.year[first], rows.area[first], ages[first], released, of_release, of_recapture)


def _ages(tags: "BrownieAgeTags", context: Context) -> Int[np.ndarray, " row"]:
    """The release age of each row of the releases and then of the recaptures, or -1 if ages are pooled."""
    releases, recaptures, findings = tags.releases, tags.recaptures, context.findings
    if not tags._by_age:
        if recaptures.has("release_age").any():
            findings.note(f"{recaptures.source}: its release ages are pooled, as by_release_age is false.")
        return np.full(len(releases) + len(recaptures), -1)
    ages = []
    for table, column in ((releases, "age"), (recaptures, "release_age")):
        table.reject(
            findings,
            ~table.has(column),
            f"has no {column}, but the release groups are by age. Fill it in, or set by_release_age = false.",
        )
        ages.append(table.offsets(column, context.layout.ages, findings))
    return np.concatenate(ages)


def _check_counts(tags: "BrownieAgeTags", context: Context, groups: _Groups) -> None:
    """Refuse recaptures without a release, or more than there were fish."""
    table, findings, group = tags.recaptures, context.findings, groups.of_recapture
    released = np.append(groups.released, 0)[group]
    keys = "release_year, release_area and release_age" if tags._by_age else "release_year and release_area"
    table.reject(
        findings,
        (released == 0) & (table["count"] > 0),
        f"matches no release in {tags.releases.source}. Check its {keys}.",
    )
    check_excess(table, findings, np.where(released > 0, group, -1), groups.released, tags.size is not None)
