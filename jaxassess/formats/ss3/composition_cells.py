"""A composition's row as SS3 fits it: its sexes, folded tails, range of lengths and ageing error."""

import numpy as np
import pandas as pd

from ...tables import SEXES
from .components import Ss3Ageing, Ss3AgeingCurve
from .components.ageing import Reading
from .files import Row
from .translation import Fields, Translation

_POOLED, _BOTH = 0, 3  # Codes for the sexes.
Sample = tuple[Fields, dict[str, np.ndarray]]  # The columns that its cells share, and their own.


def sexes_of(translation: Translation, row: Row) -> list[tuple[int, str]]:
    """The position among the row's values, and the name, of each sex that it holds."""
    code = row.option("sex")
    if translation.data.sexes == 1 or not translation.refusals.unless(code, range(4)) or code == _POOLED:
        return [(0, "")]
    return list(enumerate(SEXES)) if code == _BOTH else [(code - 1, SEXES[code - 1])]


def _folded(shares: np.ndarray, first: int, controls: Row) -> tuple[int, np.ndarray]:
    """The first bin that is fitted, and the shares from there to the last, with the tails folded in."""
    last = len(shares) - 1
    if np.count_nonzero(shares) > 1:
        below, above = np.cumsum(shares), np.cumsum(shares[::-1])[::-1]
        while first < last and below[first] <= controls["tail"]:
            first += 1
        while last > first and (above[last] <= controls["tail"] or last >= len(shares) - controls["pooled"]):
            last -= 1
    folded = shares[first : last + 1].copy()
    folded[0] += shares[:first].sum()
    folded[-1] += shares[last + 1 :].sum()
    return first, folded


def cells_of(
    translation: Translation, row: Row, controls: Row, edges: np.ndarray
) -> dict[str, np.ndarray] | None:
    """The sex, bin and proportion of each cell that is fitted. None if the row has no fish."""
    sexes = sexes_of(translation, row)
    shares = row.values.reshape(-1, len(edges))[[at for at, _ in sexes]]
    if shares.min() < 0 or row["size"] < 0:
        translation.refusals.add(row.place, "its sample size and its values must not be negative.")
    if shares.min() < 0 or shares.sum() == 0:
        return None
    shares = shares / shares.sum()
    combined = min(int(controls["combined"]), len(edges) - 1) * (len(sexes) == 2)
    shares[0, :combined] += shares[-1, :combined]
    shares[-1, :combined] = 0
    parts = [_folded(own, combined * half, controls) for half, own in enumerate(shares)]
    proportions = np.concatenate([own for _, own in parts]) + controls["constant"]
    return {
        "sex": np.concatenate([[sex] * len(own) for (_, sex), (_, own) in zip(sexes, parts, strict=True)]),
        "bin": np.concatenate([edges[first : first + len(own)] for first, own in parts]),
        "proportion": proportions / proportions.sum(),
    }


def length_range(translation: Translation, row: Row) -> Fields:
    """The lower edges of the first and the last of the population's bins; nothing if it holds them all."""
    data = translation.data
    lower, ends = data.population_edges, []
    for name, default in (("low", lower[0]), ("high", lower[-1])):
        given = row[name]
        if given > 0 and data.range_method < 3:
            numbered = lower if data.range_method == 1 else data.lengths.edges
            given = numbered[min(int(given), len(numbered)) - 1] if len(numbered) else np.nan
        length = default if row[name] <= 0 else np.clip(given, lower[0], lower[-1])
        if not np.isclose(lower, length).any():
            translation.refusals.add(
                row.place, f"its {name} length is not the lower edge of one of the population's bins."
            )
        ends.append(int(np.abs(lower - length).argmin()))
    if ends == [0, len(lower) - 1]:
        return {}
    return {"from_length_cm": translation.edges[ends[0]], "to_length_cm": translation.edges[ends[1]]}


def ageing_error_of(translation: Translation, row: Row) -> str:
    if row["ageing_error"] not in range(1, len(translation.data.ageing_errors) + 1):
        translation.refusals.add(
            row.place, f"the ageing error {row['ageing_error']:g} does not exist, or is not supported."
        )
    return f"error_{row['ageing_error']:g}"


def readings_of(translation: Translation, names: pd.Series) -> dict[str, Reading]:
    readings: dict[str, Reading] = {}
    for number, row in enumerate(translation.data.ageing_errors, 1):
        (mean, sd), name = row.values.reshape(2, -1), f"error_{number}"
        if name in names.values and sd[0] < 0:
            readings[name] = Ss3AgeingCurve(
                *map(translation.estimates.value, translation.biology.parameters["ageing", 0])
            )
        elif name in names.values:
            unbiased = np.arange(len(mean)) + 0.5
            mean = np.where(mean == -1, unbiased, mean)
            readings[name] = Ss3Ageing(np.maximum(sd, 1e-9), None if np.array_equal(mean, unbiased) else mean)
    return readings


def table_of(samples: list[Sample], column: str) -> pd.DataFrame:
    shared = pd.DataFrame([columns for columns, _ in samples])
    table = shared.loc[shared.index.repeat([len(cells["bin"]) for _, cells in samples])].reset_index(
        drop=True
    )
    cells = {name: np.concatenate([own[name] for _, own in samples]) for name in samples[0][1]}
    return table.assign(**cells).rename(columns={"bin": column}).dropna(axis=1, how="all")
