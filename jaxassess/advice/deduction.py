"""Deducting other fleets' catches from MSY by the spawning biomass that they forgo (FIFD 2016, section 4.7.3)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..biology import Curve, Growth, LengthWeight
from ..errors import Findings, require, unknown
from ..tables import Column, Schema, Table, read_and_warn

CATCH_AT_AGE = Schema(
    (
        Column("fleet", "label"),
        Column("age", "whole", aliases=("age_yr",)),
        Column("proportion", aliases=("count", "proportion_by_number")),
    ),
    key=("fleet", "age"),
    wide=("fleet", "proportion"),
)


def bycatch_deduction(
    msy: float,
    catch: Mapping[str, float],
    catch_at_age: Table,
    *,
    target: str,
    growth: Growth,
    length_weight: LengthWeight,
    maturity: Curve,
    natural_mortality: float,
    max_age: int,
) -> pd.DataFrame:
    """The share of MSY left to the `target` fleet once other fleets' catches are charged at their cost.

    MSY and the catches are total removals. Each fleet's catch, in tonnes, becomes
    numbers at age by `catch_at_age` (fleet, age, proportion by number).
    Those fish are projected with growth and natural mortality for `max_age` years, counting the year of
    the catch and dropping fish older than `max_age`. A fleet's multiplier is its mean spawning biomass
    per tonne caught, over the target fleet's.

    Returns:
        A row for each fleet: catch_t, mean_ssb_t, multiplier, deduction_t and, for the target, allowable_t.
    """
    require(target in catch, unknown("target fleet", target, catch))
    table, findings = read_and_warn(catch_at_age, CATCH_AT_AGE, "catch_at_age"), Findings()
    fleets = table.positions("fleet", catch, findings)
    findings.raise_problems()
    require(len(set(fleets)) == len(catch), "catch_at_age needs rows for every fleet in `catch`.")
    years = np.arange(max_age)
    ages = table["age"][:, None] + years
    lengths = growth.length(ages)
    spawning = (
        length_weight(lengths)
        * maturity(ages if maturity.by == "age" else lengths)
        * np.exp(-natural_mortality * years)
    )
    forgone = np.bincount(fleets, table["proportion"] * np.mean(np.asarray(spawning) * (ages <= max_age), 1))
    per_tonne = forgone / np.bincount(fleets, table["proportion"] * np.asarray(length_weight(lengths[:, 0])))
    tonnes, own = np.array(list(catch.values()), dtype=float), np.array(list(catch)) == target
    multiplier = per_tonne / per_tonne[own]
    deduction = np.where(own, 0.0, tonnes * multiplier)
    columns = {
        "catch_t": tonnes,
        "mean_ssb_t": tonnes * per_tonne,
        "multiplier": multiplier,
        "deduction_t": deduction,
    }
    return pd.DataFrame(
        {"fleet": list(catch), **columns, "allowable_t": np.where(own, msy - deduction.sum(), np.nan)}
    )
