"""Length and age compositions, and mean lengths at age, with their observed values as SS3 fits them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...observations import DirichletMultinomial, Multinomial, Observation
from ...tables import SEXES
from .components import Ss3Ageing, Ss3AgeingCurve, Ss3Ages, Ss3Lengths, Ss3SizesAtAge
from .components.ageing import Reading
from .estimates import exp
from .files import Row
from .files.data import Sampled
from .objective import composition_lines, size_lines
from .rows import fitted, fleet_numbers, occasion
from .translation import Fields, Translation

_LENGTHS, _AGES, _SIZES = 4, 5, 7  # As lambdas' components.
_SIZE_ADJUSTMENT = 6
_POOLED, _BOTH = 0, 3  # Codes for the sexes.


class _Kind(NamedTuple):
    """What the samples of one observation share."""

    name: str
    weight: float
    is_dirichlet: bool
    constant: float
    combined_bins: int


def _sexes_of(translation: Translation, row: Row) -> list[tuple[int, str]]:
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


def _cells(
    translation: Translation, row: Row, controls: Row, edges: np.ndarray
) -> dict[str, np.ndarray] | None:
    """The sex, bin and proportion of each cell that is fitted. None if the row has no fish."""
    sexes = _sexes_of(translation, row)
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


def _length_range(translation: Translation, row: Row) -> Fields:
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


def _ageing_error(translation: Translation, row: Row) -> str:
    if row["ageing_error"] not in range(1, len(translation.data.ageing_errors) + 1):
        translation.refusals.add(
            row.place, f"the ageing error {row['ageing_error']:g} does not exist, or is not supported."
        )
    return f"error_{row['ageing_error']:g}"


def _readings(translation: Translation, names: pd.Series) -> dict[str, Reading]:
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


def _table(samples: list[tuple[Fields, dict[str, np.ndarray]]], column: str) -> pd.DataFrame:
    shared = pd.DataFrame([columns for columns, _ in samples])
    table = shared.loc[shared.index.repeat([len(cells["bin"]) for _, cells in samples])].reset_index(
        drop=True
    )
    cells = {name: np.concatenate([own[name] for _, own in samples]) for name in samples[0][1]}
    return table.assign(**cells).rename(columns={"bin": column}).dropna(axis=1, how="all")


def _compositions(
    translation: Translation, sampled: Sampled, by_age: bool
) -> Iterator[tuple[str, Observation]]:
    component, what = (_AGES, "ages") if by_age else (_LENGTHS, "lengths")
    by_kind: dict[_Kind, list[tuple[Fields, dict[str, np.ndarray]]]] = defaultdict(list)
    multipliers: dict[_Kind, Fields] = defaultdict(dict)
    thetas: dict[_Kind, Fields] = defaultdict(dict)
    counts = Counter[tuple[int, str]]()
    for row in fitted(translation, sampled.rows, what):
        fleet, columns = int(row["fleet"]), occasion(translation, row)
        if (controls := sampled.controls.get((fleet, int(row["partition"])))) is None:
            translation.refusals.add(row.place, "its fleet and partition have no settings for compositions.")
            continue
        translation.refusals.unless(controls.option("error"), (0, 1))
        if (cells := _cells(translation, row, controls, sampled.edges)) is None:
            translation.refusals.note(f"{row.place}: the sample has no fish, so it is not fitted.")
            continue
        if by_age:
            columns |= {"ageing_error": _ageing_error(translation, row)} | _length_range(translation, row)
        name = "ages_at_length" if "from_length_cm" in columns else what
        is_dirichlet, multiplier = controls["error"] > 0, translation.adjustment(component, fleet)
        kind = _Kind(
            name,
            translation.lambda_of(component, fleet),
            is_dirichlet,
            controls["constant"],
            int(controls["combined"]),
        )
        least = 0.0 if is_dirichlet and not by_age else controls["least_size"]
        size, multipliers[kind][columns["fleet"]] = max(row["size"] * multiplier, least), multiplier or 1.0
        if is_dirichlet:
            parameter = translation.control.selectivity.dirichlet[int(controls["parameter"]) - 1]
            thetas[kind][columns["fleet"]] = exp(translation.estimates.constant(parameter))
        counts[key := (columns["year"], columns["fleet"])] += 1
        by_kind[kind].append(
            (columns | {"sample": counts[key], "sample_size": size / (multiplier or 1.0)}, cells)
        )
    names = Counter[str]()
    for kind, samples in by_kind.items():
        names[kind.name] += 1
        name, table = (
            kind.name + f"_{names[kind.name]}" * (names[kind.name] > 1),
            _table(samples, "age" if by_age else "length_cm"),
        )
        fields: Fields = {
            "likelihood": DirichletMultinomial(theta=thetas[kind]) if kind.is_dirichlet else Multinomial(),
            "sample_size_multiplier": 1.0 if set(multipliers[kind].values()) == {1.0} else multipliers[kind],
            "edges": tuple(sampled.edges.tolist()),
            "constant": kind.constant,
            "combined_bins": kind.combined_bins,
            "subseasons": translation.calendar.subseasons,
            "weight": kind.weight,
        }
        if by_age:
            fields["ageing_error"] = _readings(translation, table["ageing_error"])
        label = "Age_comp" if by_age else "Length_comp"
        translation.lines.append(partial(composition_lines, label, name, fleet_numbers(translation)))
        if made := translation.attempt(
            sampled.rows[0].place, partial(Ss3Ages if by_age else Ss3Lengths, table, **fields)
        ):
            yield name, made


def _sizes_at_age(translation: Translation) -> Iterator[tuple[str, Observation]]:
    data, edges = translation.data, translation.data.ages.edges
    by_weight: dict[float, list[tuple[Fields, dict[str, np.ndarray]]]] = defaultdict(list)
    for row in fitted(translation, data.sizes_at_age, "sizes at age"):
        fleet, (means, counts) = int(row["fleet"]), row.values.reshape(2, data.sexes, -1)
        columns = occasion(translation, row) | {"ageing_error": _ageing_error(translation, row)}
        for at, sex in _sexes_of(translation, row):
            sizes = counts[at] * translation.adjustment(_SIZE_ADJUSTMENT, fleet)
            if (seen := (means[at] > 0) & (sizes > 0)).any():
                cells = {"bin": edges[seen], "length_cm": means[at, seen], "sample_size": sizes[seen]}
                by_weight[translation.lambda_of(_SIZES, fleet)].append((columns | {"sex": sex}, cells))
    for number, (weight, samples) in enumerate(by_weight.items(), 1):
        if not translation.control.counts_log_sd:
            translation.refusals.add(
                translation.control.counts_log_sd.place, "with sizes at age the sd offset must be 1."
            )
        name, table = "sizes_at_age" + f"_{number}" * (number > 1), _table(samples, "age")
        translation.lines.append(partial(size_lines, name, fleet_numbers(translation)))
        yield (
            name,
            Ss3SizesAtAge(
                table,
                edges=tuple(edges.tolist()),
                ageing_error=_readings(translation, table["ageing_error"]),
                subseasons=translation.calendar.subseasons,
                weight=weight,
            ),
        )


def compositions(translation: Translation) -> dict[str, Observation]:
    data = translation.data
    return dict(
        [
            *_compositions(translation, data.lengths, False),
            *_compositions(translation, data.ages, True),
            *_sizes_at_age(translation),
        ]
    )
