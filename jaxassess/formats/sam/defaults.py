"""The configuration that SAM gives a stock's data by default. Each entry is a list of rows."""

import numpy as np
from numpy.typing import ArrayLike

from .folder import StockFiles


def _last_two_shared(count: int) -> np.ndarray:
    return np.minimum(np.arange(count), max(count - 2, 0))


def _fbar_range(files: StockFiles) -> list[int]:
    """The ages within the middle half of: the sum of the log catches times the sum of the catch weights."""
    catch, weights = files.fleets[0], files.biology["cw"]
    years = np.isin(weights.years, files.years)
    by_age = dict(zip(weights.ages or (), np.nansum(weights.values[years], 0), strict=True))
    logs = np.log(np.where(catch.values > 0, catch.values, 1)).sum(0)
    shares = logs * [by_age.get(age, 0) for age in catch.ages or ()]
    shares = shares / (shares.sum() or 1)
    first, from_end = (int(np.argmax(np.cumsum(each) >= 0.25)) for each in (shares, shares[::-1]))
    return [files.ages[0] + first, files.ages[0] + len(shares) - 1 - from_end]


def default_configuration(files: StockFiles, ages: range) -> dict[str, np.ndarray]:
    """Every age has its own F and catchability, but for the last two; each fleet has one sd; F's steps are AR(1)."""
    fleets = files.fleets
    none = np.full((len(fleets), len(ages)), -1)
    states, step_sds, catchabilities, sds = (none.copy() for _ in range(4))
    for fleet, table in enumerate(fleets):
        columns = np.flatnonzero(np.isin(ages, table.ages or ages[:1]))
        sds[fleet, columns] = fleet
        if fleet:
            catchabilities[fleet, columns] = catchabilities.max() + 1 + _last_two_shared(len(columns))
        else:
            caught = columns[np.nansum(table.values.clip(0), 0) > 0]
            states[0, caught], step_sds[0, columns] = _last_two_shared(len(caught)), 0
    entries: dict[str, ArrayLike] = {
        "maxAgePlusGroup": [1],
        "keyLogFsta": states,
        "corFlag": [2],
        "keyLogFpar": catchabilities,
        "keyQpow": none,
        "keyVarF": step_sds,
        "keyVarLogN": np.minimum(np.arange(len(ages)), 1),
        "keyVarObs": sds,
        "obsCorStruct": ["ID"] * len(fleets),
        "keyCorObs": none[:, 1:],
        "stockRecruitmentModelCode": [0],
        "noScaledYears": [0],
        "fbarRange": _fbar_range(files),
        "keyBiomassTreat": [-1 if each.ages else 0 for each in fleets],
        "predVarObsLink": none,
        "logNMeanAssumption": [0, 0],
        "initState": [0],
    }
    return {key: np.atleast_2d(rows) for key, rows in entries.items()}
