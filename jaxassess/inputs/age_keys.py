"""Age-length keys, and catch-at-age raised by haul."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..errors import Findings, InputError, require
from ..observations.compositions.tables import AGE, LENGTH
from ..tables import Column, Records, Schema, Table, read_and_warn
from .records_model import COUNT, counts

_YEAR = Column("year", "year", optional=True)
KEY = Schema((_YEAR, LENGTH, AGE, Column("proportion")), key=("year", "length_cm", "age"))
MEASURED = Schema(
    (
        Column("year", "year"),
        Column("fleet", "label", optional=True),
        Column("haul", "label"),
        LENGTH,
        COUNT,
        Column("catch_kg"),
        Column("sample_kg"),
    )
)


def _lower_edges(lengths: np.ndarray, edges: Sequence[float]) -> np.ndarray:
    """The last edge closes the last bin, and the end bins take the tails."""
    require(
        len(edges) > 1 and np.all(np.diff(edges) > 0), "length_edges must rise and make at least one bin."
    )
    return np.asarray(edges, dtype=float)[np.searchsorted(edges[1:-1], lengths, side="right")]


def _warn_of_fish_outside(table: Records, edges: Sequence[float]) -> None:
    outside = (table["length_cm"] < edges[0]) | (table["length_cm"] > edges[-1])
    if outside.any():
        warnings.warn(
            f"{table.place(int(outside.argmax()))}: {counts(table)[outside].sum():,.0f} of {counts(table).sum():,.0f} "
            f"fish lie outside the key's edges, {edges[0]:g}-{edges[-1]:g} cm, and are put in its end bins. "
            "Widen length_edges, and check that the lengths are in cm.",
            stacklevel=3,
        )


def age_length_key(
    data: Table, length_edges: Sequence[float], *, max_age: int | None = None, by_year: bool = False
) -> pd.DataFrame:
    """P(age | length bin): length_cm (the lower edge), age and proportion, and with `by_year` the year.

    `data` has age, length_cm, and optionally year and count. Ages from `max_age` are one plus group.
    """
    table = read_and_warn(data, Schema((_YEAR, AGE, LENGTH, COUNT)), "data")
    require(not by_year or table.has("year").all(), "a key by year needs the year of every fish.")
    keys = ["year", "length_cm"] if by_year else ["length_cm"]
    fish = pd.DataFrame(
        {
            "year": table["year"],
            "length_cm": _lower_edges(table["length_cm"], length_edges),
            "age": np.minimum(table["age"], max_age or 10**6),
            "proportion": counts(table),
        }
    )
    _warn_of_fish_outside(table, length_edges)
    key = fish.groupby([*keys, "age"], as_index=False)["proportion"].sum()
    return key.assign(proportion=key["proportion"] / key.groupby(keys)["proportion"].transform("sum"))


def catch_at_age(
    data: Table,
    key: Table,
    length_edges: Sequence[float],
    *,
    sample_size: Literal["hauls", "effective"] = "hauls",
) -> pd.DataFrame:
    """year, fleet, age, proportion and sample_size; the table that `AgeCompositions` takes.

    Each measured fish is shared among ages by the key, and raised by its haul's catch_kg over sample_kg.

    Args:
        data: year, optionally fleet, haul, length_cm, optionally count, and the haul's catch_kg and sample_kg.
        key: From `age_length_key`. A length bin that it lacks takes the nearest that it has, with a warning.
        length_edges: The key's bin edges.
        sample_size: The number of "hauls"; or the "effective" size, that of the multinomial whose variance
            equals the variance among hauls, sum p(1 - p) / sum var(p).
    """
    table, keys, findings = (
        read_and_warn(data, MEASURED, "data"),
        read_and_warn(key, KEY, "key").to_frame(),
        Findings(),
    )
    require(sample_size in ("hauls", "effective"), "sample_size must be 'hauls' or 'effective'.")
    table.reject(
        findings,
        ~(table["sample_kg"] > 0) | (table["sample_kg"] > table["catch_kg"] * 1.001),
        lambda _: "sample_kg must be above zero and no more than catch_kg.",
    )
    findings.raise_problems()
    fish = pd.DataFrame(table.columns).assign(
        length_cm=_lower_edges(table["length_cm"], length_edges),
        raised=counts(table) * table["catch_kg"] / table["sample_kg"],
    )
    _warn_of_fish_outside(table, length_edges)
    if strays := [
        each for each in keys["length_cm"].unique() if not np.isclose(each, length_edges[:-1]).any()
    ]:
        raise InputError(
            f"the key has a bin from {strays[0]:g} cm, which length_edges lack. Give the edges that it was made with."
        )
    tables = []
    for (year, fleet), own in fish.groupby(["year", "fleet"]):
        matrix = (
            (keys[keys["year"] == year] if "year" in keys else keys)
            .pivot(index="length_cm", columns="age", values="proportion")
            .fillna(0)
        )
        require(len(matrix), f"the key has nothing for {year}. Pool the years.")
        lengths = own.pivot_table(
            index="haul", columns="length_cm", values="raised", aggfunc="sum", fill_value=0
        )
        if len(missing := lengths.columns.difference(matrix.index)):
            warnings.warn(
                f"{year}: no fish were aged at {', '.join(f'{each:g}' for each in missing)} cm; "
                "the nearest bin's ages are used.",
                stacklevel=2,
            )
        ages = lengths.to_numpy() @ matrix.reindex(lengths.columns, method="nearest").to_numpy()
        proportion, size = ages.sum(0) / ages.sum(), float(len(ages))
        if sample_size == "effective" and size > 1:
            variance = (
                size / (size - 1) * ((ages - np.outer(ages.sum(1), proportion)) ** 2).sum() / ages.sum() ** 2
            )
            size = min(
                (proportion * (1 - proportion)).sum() / max(variance, 1e-300), own["count"].fillna(1).sum()
            )
        tables.append(
            pd.DataFrame(
                {
                    "year": year,
                    "fleet": fleet,
                    "age": matrix.columns,
                    "proportion": proportion,
                    "sample_size": size,
                }
            )
        )
    return pd.concat(tables, ignore_index=True)


def overlap_statistic(sampled: Table, caught: Table, length_edges: Sequence[float]) -> float:
    """How alike two length distributions are, in percent: 100 (1 - sum |p - q| / 2) over the bins.

    Each table has length_cm and optionally count.
    """
    shares = []
    for name, source in (("sampled", sampled), ("caught", caught)):
        table = read_and_warn(source, Schema((LENGTH, COUNT)), name)
        require(counts(table).sum() > 0, f"{name} has no fish.")
        shares.append(
            pd.Series(counts(table) / counts(table).sum())
            .groupby(_lower_edges(table["length_cm"], length_edges))
            .sum()
        )
    return float(100 * (1 - shares[0].sub(shares[1], fill_value=0).abs().sum() / 2))
