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


def _in_model(
    kind: str, table: LowestoftTable, files: StockFiles, ages: range, findings: Findings
) -> pd.DataFrame:
    """By year and age. What describes the catch is carried into the years and cells that lack it."""
    of_catch, catch = BIOLOGY[kind] in OF_CATCH, files.fleets[0]
    years, own = catch.years if of_catch else files.years, table.ages or ages
    require(
        set(years) <= set(table.years)
        and own[0] == ages[0]
        and own[-1] >= ((catch.ages or ages) if of_catch else ages)[-1],
        f"{table.file}: has the years {table.years[0]}-{table.years[-1]} and the ages {own[0]}-{own[-1]}. "
        f"It needs {years[0]}-{years[-1]}, and {ages[0]}-{ages[-1]}.",
    )
    frame = pd.DataFrame(table.values, table.years, own).reindex(index=files.years, columns=ages)
    is_possible = (frame >= 0) & (frame <= (1 if kind in _SHARES else np.inf))
    for year in is_possible.index[~is_possible.all(axis=1)].intersection(years)[:1]:
        place = f"{table.file}, line {table.lines[year - table.years[0]]}"
        wrong = f"{place}: has a value that is NA or negative" + ", or above 1" * (kind in _SHARES)
        require(of_catch and is_possible.any(axis=None), f"{wrong}. Correct it.")
        findings.note(f"{wrong}. Such cells take the nearest year's, which changes the tonnes of catch.")
    return frame.where(is_possible).ffill().bfill().ffill(axis=1).bfill(axis=1)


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
        with findings.collecting():
            fields[BIOLOGY[kind]] = _shortest(_in_model(kind, table, files, ages, findings), table)
    return fields
