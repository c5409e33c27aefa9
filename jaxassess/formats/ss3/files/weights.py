"""wtatage.ss."""

import numpy as np

from .data import Data
from .tokens import Stream

START, MIDDLE, SPAWNING = 0, -1, -2  # Stand-ins for a fleet: the stock in a season, and its spawning output.
Weights = dict[tuple[int, int, int], dict[int, np.ndarray]]  # By fleet, season and sex; then by year.


def read_weights(stream: Stream, data: Data, years_ahead: int) -> Weights:
    """In kilograms, for the model's years and those ahead. Later rows overwrite earlier ones."""
    oldest = stream.option("the greatest age", range(1, 300))
    ages = np.minimum(np.arange(data.max_age + 1), oldest)
    weights: Weights = {}
    has_filled, end = set(), data.years.stop + years_ahead
    for row in stream.listed("a row of weights", "year season sex pattern settlement fleet", oldest + 1):
        year, first = int(row["year"]), int(row["fleet"])
        years = range(-year, end) if year < 0 else [year]
        for fleet in range(first, len(data.fleets) + 1) if row["season"] < 0 else [first]:
            key = (fleet, int(abs(row["season"])), int(row["sex"]) - 1)
            weights.setdefault(key, {}).update(dict.fromkeys(years, row.values[ages]))
            has_filled |= {key} if year < 0 else set()
    for key, by_year in weights.items():
        if key not in has_filled and by_year:
            by_year |= dict.fromkeys(range(max(by_year), end), by_year[max(by_year)])
    return weights
