"""Which rows of the data file are fitted, and where and when each was taken."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from .components.sampling import PARTS
from .files import Row
from .translation import AS_A_SURVEY, Fields, Translation


def fitted(translation: Translation, rows: Iterable[Row], what: str, with_periods: bool = False) -> list[Row]:
    """Those within the model's years, whose fleet is not negative. A note counts the others."""
    kept, dropped = [], Counter[str]()
    for row in rows:
        if row["month"] < 0 and not with_periods and row["year"] in translation.years:
            translation.refusals.add(row.place, f"a super-period is not supported in {what}.")
        elif row["year"] not in translation.years:
            dropped["outside the model's years"] += 1
        elif row["fleet"] < 0:
            dropped["with a negative fleet"] += 1
        else:
            kept.append(row)
    for why, count in dropped.items():
        translation.refusals.note(
            f"{count:,} rows of {what} {why} are not fitted, as in SS3, and are left out."
        )
    return kept


def super_periods(translation: Translation, rows: list[Row]) -> tuple[list[Row], list[list[Row]]]:
    """The rows that stand alone; and each run of a fleet's rows, from one with a negative month to the next."""
    alone, periods, unfinished = [], [], dict[float, list[Row]]()
    for row in rows:
        fleet = abs(row["fleet"])
        if row["year"] not in translation.years or not (fleet in unfinished or row["month"] < 0):
            alone.append(row)
            continue
        unfinished.setdefault(fleet, []).append(row)
        if row["month"] < 0 and len(unfinished[fleet]) > 1:
            periods.append(unfinished.pop(fleet))
    for first, *_ in unfinished.values():
        translation.refusals.add(
            first.place, "this super-period never ends. Give its last row a negative month."
        )
    for period in periods:
        if sum(row["fleet"] > 0 for row in period) > 1:
            translation.refusals.add(
                period[0].place, "only one row of this super-period can have a positive fleet."
            )
    is_fitted = [any(row["fleet"] > 0 for row in period) for period in periods]
    alone += [row for period, fits in zip(periods, is_fitted, strict=True) if not fits for row in period]
    return alone, [period for period, fits in zip(periods, is_fitted, strict=True) if fits]


def occasion(translation: Translation, row: Row, is_catch: bool = False) -> Fields:
    """The columns that say when a row was taken, and from what."""
    fleet, calendar, shared_month = int(abs(row["fleet"])), translation.calendar, translation.month_of(row)
    if not 1 <= (month := abs(row["month"]) % AS_A_SURVEY) < 13:
        translation.refusals.add(row.place, "its month must be from 1 to below 13.")
    season, time = calendar.moment(shared_month or month)
    columns: Fields = {"year": int(row["year"]), "fleet": translation.fleet_name(fleet, season)}
    columns |= {"step": calendar.names[season]} if len(calendar.names) > 1 else {}
    columns["time"] = np.nan if is_catch or shared_month is None else round(time, 12)
    if "partition" in row.named and translation.refusals.unless(row.option("partition"), range(len(PARTS))):
        columns["part"] = PARTS[int(row["partition"])]
    return columns


def fleet_numbers(translation: Translation) -> dict[str, int]:
    """By the engine's names."""
    seasons = range(translation.data.seasons)
    return {
        translation.fleet_name(fleet, season): fleet
        for fleet in translation.data.fleets
        for season in seasons
    }
