"""Which rows of the data file are fitted, and where and when each was taken."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from .components.sampling import PARTS
from .files import Row
from .translation import Fields, Translation

_AS_A_SURVEY = 1000  # Added to a month, it gives a fishery's sample that time.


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


def occasion(translation: Translation, row: Row, is_catch: bool = False) -> Fields:
    """The columns that say when a row was taken, and from what."""
    fleet, month, calendar = int(abs(row["fleet"])), abs(row["month"]), translation.calendar
    is_catch = is_catch or (translation.data.fleets[fleet].timing < 0 and month < _AS_A_SURVEY)
    month %= _AS_A_SURVEY
    if not 1 <= month < 13:
        translation.refusals.add(row.place, "its month must be from 1 to below 13.")
    season, time = calendar.moment(month)
    columns: Fields = {"year": int(row["year"]), "fleet": translation.fleet_name(fleet, season)}
    columns |= {"step": calendar.names[season]} if len(calendar.names) > 1 else {}
    columns["time"] = np.nan if is_catch else round(time, 12)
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
