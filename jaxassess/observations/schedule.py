"""How sampling goes on into later years."""

import numpy as np

from ..arrays import Array
from ..errors import Findings
from ..parameters import Component, fields_of
from ..tables import Records, group_rows

ENDED_AFTER = 5  # Years without a sample, after which a yearly series counts as ended.


def later_years(sampled: Array, last: int, end: int, findings: Findings, who: str = "it") -> np.ndarray:
    """The years after `last`, up to `end`, in which a series is sampled at its usual interval.

    That is the median of its last five gaps. A series that was sampled once, or has ended, has none.
    """
    years = np.unique(sampled).astype(int)
    gaps = np.sort(np.diff(years)[-5:])
    interval = int(gaps[len(gaps) // 2]) if len(gaps) else 0
    if not interval or last - years[-1] > max(ENDED_AFTER, interval):
        reason = "last sampled" if interval else "sampled only"
        findings.note(f"{who} was {reason} in {years[-1]}, so it yields no new data.")
        return np.zeros(0, dtype=int)
    planned = np.arange(years[-1], end + 1, interval)
    return planned[planned > last]


def _series(table: Records) -> list[tuple[str, np.ndarray]]:
    """The name and the rows of each fleet's or area's own series."""
    labels = [table[name] for name in ("fleet", "area", "step") if name in table.columns]
    first, group = group_rows(np.zeros(len(table)), *(np.char.lower(each) for each in labels))
    return [
        (next((each[row] for each in labels if each[row]), ""), np.flatnonzero(group == index))
        for index, row in enumerate(first)
    ]


def repeated(table: Records, last: int, end: int, findings: Findings) -> Records:
    """A table with each series' latest rows repeated in its `later_years`."""
    rows, years = [np.arange(len(table))], [table["year"]]
    for name, own in _series(table):
        latest = own[table["year"][own] == table["year"][own].max()]
        later = later_years(table["year"][own], last, end, findings, name or "it")
        rows.append(np.tile(latest, len(later)))
        years.append(np.repeat(later, len(latest)))
    return table.take(np.concatenate(rows)).replace(year=np.concatenate(years))


def lengthened_fields(
    observation: Component, year: np.ndarray, last: int, end: int, findings: Findings
) -> dict[str, np.ndarray | tuple[object, ...]]:
    """For an observation without tables: its fields that have a value for every sample, with the latest repeated."""
    by_sample = {
        name: np.asarray(value)
        for name in fields_of(type(observation))
        if isinstance(value := getattr(observation, name), tuple | list | np.ndarray)
        and len(value) == len(year)
    }
    if not any(np.array_equal(values, year) for values in by_sample.values()):
        findings.note("none of its fields lists its samples' years, so it yields no new data.")
        return {}
    later, latest = later_years(year, last, end, findings), np.flatnonzero(year == year.max())
    rows = np.append(np.arange(len(year)), np.tile(latest, len(later)))
    years = np.append(year, np.repeat(later, len(latest)))
    longer = {name: years if np.array_equal(each, year) else each[rows] for name, each in by_sample.items()}
    return {
        name: values if isinstance(getattr(observation, name), np.ndarray) else tuple(values.tolist())
        for name, values in longer.items()
    }
