"""Weights, maturity and mortality, from their Lowestoft tables."""

import numpy as np
import pandas as pd

from ...errors import Findings, require
from ...parameters import Real, Varying
from ...parameters.yearly import VALUES
from ...state_space.states import OF_CATCH
from ...tables import Records
from ...tables.lowestoft import LowestoftTable
from .folder import BIOLOGY, StockFiles

_SHARES = ("mo", "pf", "pm", "lf")


def _in_model(kind: str, table: LowestoftTable, files: StockFiles, ages: range) -> pd.DataFrame:
    """By the model's years and ages. What describes the catch need cover only the catch's."""
    catch, own = files.fleets[0], table.ages or ages
    years, needed = (catch.years, catch.ages or ages) if BIOLOGY[kind] in OF_CATCH else (files.years, ages)
    # SAM takes the columns by position, so a younger first age would shift them all.
    require(
        set(years) <= set(table.years) and set(needed) <= set(own) and own[0] >= ages[0],
        f"{table.file}: has the years {table.years[0]}-{table.years[-1]} and the ages {own[0]}-{own[-1]}. "
        f"It needs {years[0]}-{years[-1]}, and {needed[0]}-{needed[-1]}.",
    )
    frame = pd.DataFrame(table.values, table.years, own)
    return frame.loc[years[0] : years[-1], : ages[-1]]


def _mended(kind: str, frame: pd.DataFrame, table: LowestoftTable, findings: Findings) -> pd.DataFrame:
    """A fault in what describes the catch does not touch a fit to numbers, so it gets a warning."""
    most = 1 if kind in _SHARES else np.inf
    for is_wrong, fault, remedy in (
        (
            ~(frame >= 0),
            "is NA or negative",
            "Such cells take the nearest year's value, or else the nearest age's",
        ),
        (frame > most, "is above 1", "It is taken as 1"),
    ):
        for year in frame.index[is_wrong.any(axis=1)][:1]:
            wrong = f"{table.file}, line {table.lines[year - table.years[0]]}: has a value that {fault}"
            require(BIOLOGY[kind] in OF_CATCH, f"{wrong}. Correct it.")
            findings.note(f"{wrong}. {remedy}, which changes the tonnes of catch.")
    return frame.where(frame >= 0).clip(upper=most)


def _shortest(frame: pd.DataFrame, table: LowestoftTable) -> Real:
    """One number, one for each age, or a table."""
    values = frame.to_numpy()
    if (values == values[0]).all():
        return values[0, 0] if (values == values[0, 0]).all() else values[0]
    year, age = (each.ravel() for each in np.meshgrid(frame.index, frame.columns, indexing="ij"))
    blank = {column.name: np.full(len(year), "" if column.is_text else np.nan) for column in VALUES.columns}
    columns = blank | {"year": year.astype(float), "age": age.astype(float), "value": values.ravel()}
    lines = np.array(table.lines)[np.clip(year - table.years[0], 0, len(table.years) - 1)]
    return Varying(table=Records(columns, table.file, lines))


def biology(files: StockFiles, ages: range, findings: Findings) -> dict[str, Real]:
    fields = {}
    for kind, table in files.biology.items():
        if kind in ("lw", "dw") and not (table.values >= 0).any():
            findings.note(f"{table.file} has no values, so the catch's weights stand in for it.")
            continue
        with findings.collecting():
            frame = _mended(kind, _in_model(kind, table, files, ages), table, findings)
            require(frame.notna().any(axis=None), f"{table.file}: has no values. Give it some.")
            frame = frame.reindex(index=files.years, columns=ages).ffill().bfill().ffill(axis=1).bfill(axis=1)
            fields[BIOLOGY[kind]] = _shortest(frame, table)
    return fields
