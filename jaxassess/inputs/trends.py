"""Smoothed trends with bootstrap bands."""

import numpy as np
import pandas as pd

from ..errors import require
from ..tables import Column, Schema, Table, read_and_warn

STATIONS = Schema((Column("year", "year", aliases=("season",)), Column("value", "number", aliases=("cpue",))))


def _loess_weights(x: np.ndarray, span: float) -> np.ndarray:
    """The matrix that smooths values at `x`: local lines with tricube weights. One serves every resample."""
    gaps = x[None] - x[:, None]
    reach = np.sort(abs(gaps), 1)[:, min(max(int(span * len(x) + 1e-9), 4), len(x)) - 1, None]
    weights = np.clip(1 - abs(gaps / reach) ** 3, 0, 1) ** 3
    moments = [(weights * gaps**power).sum(1, keepdims=True) for power in range(3)]
    return weights * (moments[2] - moments[1] * gaps) / (moments[0] * moments[2] - moments[1] ** 2)


def smooth_trend(data: Table, span: float = 0.75, resamples: int = 5000, seed: int = 0) -> pd.DataFrame:
    """A LOESS through yearly means, with a 95% band from resampling each year's stations.

    `data` has a row for each station: year and value. Returns year, mean, trend, lower and upper.
    """
    table = read_and_warn(data, STATIONS, "data")
    years, random = np.unique(table["year"]), np.random.default_rng(seed)
    require(
        len(years) >= 4 and 0 < span <= 1,
        "a trend needs four or more years, and a span above 0 and at most 1.",
    )
    stations = [table["value"][table["year"] == year] for year in years]
    means, smoother = np.array([each.mean() for each in stations]), _loess_weights(years.astype(float), span)
    resampled = np.array(
        [[random.choice(each, len(each)).mean() for _ in range(resamples)] for each in stations]
    )
    lower, upper = np.quantile(smoother @ resampled, [0.025, 0.975], axis=1)
    return pd.DataFrame(
        {"year": years, "mean": means, "trend": smoother @ means, "lower": lower, "upper": upper}
    )
