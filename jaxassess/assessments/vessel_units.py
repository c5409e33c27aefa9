"""Effort control by vessel units (FIFD 2016, section 3.2.7). A vessel unit is 1,000 t of allowable catch."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import Findings, require
from ..tables import Column, Schema, Table, read_and_warn

VESSELS = Schema(
    (
        Column("year", "year"),
        Column("vessel", "label"),
        Column("licence", "label"),
        *map(Column, ("grt", "catch_t", "effort_h", "days")),
    ),
    key=("year", "vessel", "licence"),
)
_DAYS_A_MONTH = 30.5


def vessel_units(data: Table, biomass: Mapping[int, float], years: int = 5) -> pd.DataFrame:
    """Each vessel's units a month: its mean catchability x mean monthly effort x the latest biomass / 1000.

    Catchability is catch per hour over that year's biomass, and monthly effort is hours a day times 30.5.

    Args:
        data: year, vessel, licence, grt, catch_t, effort_h and days (fished).
        biomass: Tonnes by year, for each of the years averaged; the latest is the current biomass.
        years: How many of the data's last years are averaged.
    """
    table, findings = read_and_warn(data, VESSELS, "data"), Findings()
    table = table.take(table["year"] > table["year"].max(initial=0) - years)
    table.reject(
        findings, (table["effort_h"] == 0) | (table["days"] == 0), lambda _: "has no effort. Delete the row."
    )
    for year in sorted(set(table["year"].tolist()) - set(biomass)):
        findings.error(f"biomass has no value for {year}. Add one, by interpolation if there was no survey.")
    findings.raise_problems()
    frame = table.to_frame()
    frame["catchability"] = frame["catch_t"] / frame["effort_h"] / frame["year"].map(biomass)
    frame["monthly_effort_h"] = frame["effort_h"] / frame["days"] * _DAYS_A_MONTH
    means = frame.groupby(["licence", "vessel"], as_index=False)[
        ["grt", "catchability", "monthly_effort_h"]
    ].mean()
    return means.assign(
        units_per_month=means["catchability"] * means["monthly_effort_h"] * biomass[max(biomass)] / 1000
    )


def fishing_time(
    vessels: pd.DataFrame, allocation: Mapping[str, float], band: float = 500, significance: float = 0.05
) -> pd.DataFrame:
    """Vessel-months for each licence and band of tonnage: its `allocation` of units over units a month.

    `vessels` is from `vessel_units`. Units a month follow their regression on tonnage, at each band's middle,
    if its slope is significant, and are otherwise the licence's mean.
    """
    from scipy.stats import linregress

    tables = []
    for licence, own in vessels.groupby("licence"):
        require(licence in allocation, f"allocation has no vessel units for licence '{licence}'.")
        middles = (np.unique(own["grt"] // band) + 0.5) * band
        line = (
            linregress(own["grt"], own["units_per_month"])
            if len(own) > 2 and own["grt"].nunique() > 1
            else None
        )
        units = (
            line.intercept + line.slope * middles
            if line and line.pvalue < significance
            else own["units_per_month"].mean()
        )
        columns = {"grt": middles, "p_value": line.pvalue if line else np.nan, "units_per_month": units}
        tables.append(
            pd.DataFrame({"licence": licence, **columns, "vessel_months": allocation[str(licence)] / units})
        )
    return pd.concat(tables, ignore_index=True)
