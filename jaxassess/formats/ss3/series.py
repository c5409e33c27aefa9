"""Indices, discards, mean sizes, equilibrium catches and the ballpark F."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...observations import Observation
from ...parameters import NumericField
from .components import Ss3Series
from .components.measures import Measure
from .estimates import exp, plus
from .files import Row
from .files.control import EQUILIBRIUM_YEAR
from .fishery import IN_NUMBERS, Fishery
from .objective import series_lines
from .rows import fitted, occasion, super_periods
from .translation import AS_A_SURVEY, Fields, Translation

_INDEX, _DISCARD, _MEAN_SIZE, _EQUILIBRIUM, _BALLPARK = 1, 2, 3, 9, 17  # As lambdas' components.
_UNITS: dict[int, Measure] = {
    0: "numbers",
    1: "biomass",
    2: "rate",
    30: "ssb",
    31: "year_class",
    32: "ssb_year_class",
    33: "recruits",
    34: "depletion",
}
_NORMAL_PRIOR = 6
_LEAST_SD = 0.001  # Of a discard.
Named = Iterator[tuple[str, Observation]]


def _tables(
    translation: Translation, rows: list[Row], what: str, is_catch: bool = False
) -> dict[int, pd.DataFrame]:
    """By fleet."""
    by_fleet: dict[int, list[Fields]] = defaultdict(list)
    alone, periods = super_periods(translation, rows)
    for number, period in enumerate(periods, 1):
        for row in period:
            own = (
                {"value": row["value"], "sd": row["se"], "share": 1.0}
                if row["fleet"] > 0
                else {"share": row["se"]}
            )
            by_fleet[int(abs(row["fleet"]))].append(
                occasion(translation, row, is_catch) | own | {"period": number}
            )
    for row in fitted(translation, alone, what, with_periods=True):
        by_fleet[int(row["fleet"])].append(
            occasion(translation, row, is_catch) | {"value": row["value"], "sd": row["se"]}
        )
    return {
        fleet: pd.DataFrame(own).sort_values("year", kind="stable") for fleet, own in sorted(by_fleet.items())
    }


def _catchability(translation: Translation, fleet: int) -> Fields:
    estimates, refusals = translation.estimates, translation.refusals
    line, parameters = translation.control.catchabilities[fleet]
    base, fields = parameters["base"], dict[str, NumericField]()
    refusals.unless(line.option("link"), (0, 1, 2, 3))
    if "Q_extraSD" in parameters:
        fields["extra_sd"] = estimates.constant(parameters["Q_extraSD"])
        if estimates.is_estimated(parameters["Q_extraSD"]) and not translation.control.counts_log_sd:
            refusals.add(
                translation.control.counts_log_sd.place,
                "an extra sd is estimated, so the sd offset must be 1.",
            )
    if "Q_power" in parameters:
        fields["power"] = plus(estimates.constant(parameters["Q_power"]), 1.0)
    if line["link"] == 2:
        other_line, others = translation.control.catchabilities.get(
            int(line["information"]), (line, parameters)
        )
        if other_line["floats"] or other_line["link"] == 2 or line["floats"]:
            refusals.add(
                line.place, "a fleet can share only a q that is another's own parameter, and does not float."
            )
        base = others["base"]
    if not line["floats"]:
        value = estimates.value(base)
        return fields | {"catchability": value if base.label.startswith("Q_") else exp(value)}
    has_prior = estimates.counts_prior(base) and translation.files.starter.counts_fixed_priors
    if (has_prior and base.line["prior_type"] != _NORMAL_PRIOR) or base.extras or "power" in fields:
        why = "a q that floats can have no power or variation, and no prior but a normal one. Estimate it instead."
        refusals.add(base.line.place, why)
    if has_prior:
        refusals.unconfirmed("a prior on a q that floats")
        fields["log_q_prior"] = (base.line["prior_mean"], base.line["prior_sd"])
    if line["bias"]:
        refusals.unconfirmed("the bias adjustment of a q that floats")
    return fields | {"floats": True, "unbiased": bool(line["bias"])}


def _series(
    translation: Translation,
    component: str,
    fleet: int,
    name: str,
    table: pd.DataFrame,
    **fields: NumericField,
) -> Named:
    series = translation.attempt(
        translation.data.fleets[fleet].kind.place,
        lambda: Ss3Series(
            table.dropna(axis=1, how="all"), subseasons=translation.calendar.subseasons, **fields
        ),
    )
    if series is not None:
        translation.lines.append(
            partial(series_lines, f"{component}->{fleet}", name, bool(translation.control.counts_log_sd))
        )
        yield name, series


def _indices(translation: Translation) -> Named:
    refusals = translation.refusals
    for fleet, table in _tables(translation, translation.data.indices, "indices").items():
        units = translation.data.index_units[fleet]
        if fleet not in translation.control.catchabilities:
            refusals.add(
                units.place, f"fleet {fleet} has an index, but no line for its q in the control file."
            )
            continue
        refusals.unless(units.option("units"), _UNITS.keys() - {32}, (32,))
        if (error := units["error"]) < 2:
            refusals.unless(units.option("error"), (0,), (-1,))
        measure = _UNITS.get(int(units["units"]), "biomass")
        if measure == "recruits" and table["year"].max() + translation.calendar.lag > translation.years[-1]:
            refusals.add(
                units.place, "an index of fish that settle after the model's last year is not supported."
            )
        control, name = translation.control, f"{translation.fleet_name(fleet)}_index"
        line, parameters = control.catchabilities[fleet]
        if line["floats"]:
            translation.floated[parameters["base"]] = name
        if measure == "depletion" and line["information"] == 1 and line["link"] < 2:
            refusals.add(
                line.place,
                "a depletion index that stops the later phases is not supported. Fix those instead.",
            )
        if "period" in table:
            refusals.unconfirmed("a super-period of an index")
            if parameters["base"].extras:
                refusals.add(line.place, "a q that varies by year is not supported with a super-period.")
        if measure.endswith("year_class") and (
            control.deviation_option > 2 or not table["year"].isin(control.main_years).all()
        ):
            refusals.add(
                units.place, "an index of deviations is supported in the main years, of option 1 or 2."
            )
        yield from _series(
            translation,
            "Survey",
            fleet,
            name,
            table.assign(sd=table["sd"] + translation.adjustment(_INDEX, fleet), part="landed"),
            measure=measure,
            is_index=True,
            errors="normal" if error < 0 else "lognormal",
            degrees_of_freedom=error if error >= 2 else None,
            weight=translation.lambda_of(_INDEX, fleet),
            **_catchability(translation, fleet),
        )


def _discard_rows(translation: Translation) -> list[Row]:
    """A negative value is not fitted, like a row of a negative fleet."""
    rows, catches = [], translation.files.catches
    for row in translation.data.discards:
        season = translation.calendar.moment(abs(row["month"]) % AS_A_SURVEY).season + 1
        if row["value"] < 0:
            row = replace(row, named={**row.named, "fleet": -abs(row["fleet"])})
        elif (
            row["fleet"] > 0
            and row["year"] in translation.years
            and (row["fleet"], row["year"], season) not in catches
        ):
            translation.refusals.add(row.place, "its fleet has no catch then. Give the row a negative fleet.")
        rows.append(row)
    return rows


def _discards(translation: Translation) -> Named:
    data = translation.data
    for fleet, table in _tables(translation, _discard_rows(translation), "discards", is_catch=True).items():
        if (units := data.discard_units.get(fleet)) is None:
            translation.refusals.add(
                data.fleets[fleet].kind.place, f"fleet {fleet} has discards, but no units for them."
            )
            continue
        translation.refusals.unless(units.option("units"), (1, 2), (3,))
        if (error := units["error"]) > 0:
            translation.refusals.unconfirmed("Student's t for discards")
        else:
            translation.refusals.unless(units.option("error"), (0, -1, -2))
        in_numbers = units["units"] == 3 or data.fleets[fleet].units == IN_NUMBERS
        if units["units"] == 2 and in_numbers:
            translation.refusals.add(
                units.place, "the discarded share of a catch in numbers is not supported."
            )
        given = table["sd"] * table["value"] if error >= 0 else table["sd"]
        sd = np.maximum(given + translation.adjustment(_DISCARD, fleet), _LEAST_SD)
        yield from _series(
            translation,
            "Discard",
            fleet,
            f"{translation.fleet_name(fleet)}_discards",
            table.assign(sd=sd, part="discarded"),
            measure="discarded_share"
            if units["units"] == 2
            else f"discarded_{'numbers' if in_numbers else 'biomass'}",
            errors="lognormal" if error == -2 else "normal",
            degrees_of_freedom=error if error > 0 else None,
            weight=translation.lambda_of(_DISCARD, fleet),
        )


def _mean_sizes(translation: Translation) -> Named:
    data = translation.data
    for row in data.mean_sizes:
        translation.refusals.unless(row.option("type"), (1, 2))
    for kind, measure in ((1, "mean_length"), (2, "mean_weight")):
        rows = [row for row in data.mean_sizes if row["type"] == kind]
        for fleet, table in _tables(translation, rows, "mean sizes").items():
            yield from _series(
                translation,
                "Mean_body_wt",
                fleet,
                f"{translation.fleet_name(fleet)}_{measure}",
                table.assign(sd=(table["sd"] + translation.adjustment(_MEAN_SIZE, fleet)) * table["value"]),
                measure=measure,
                errors="normal",
                degrees_of_freedom=data.mean_size_degrees,
                weight=translation.lambda_of(_MEAN_SIZE, fleet),
            )


def _in_year(
    translation: Translation, fleet: int, year: int, season: int, value: float, sd: float
) -> pd.DataFrame:
    where = {
        "year": year,
        "fleet": translation.fleet_name(fleet, season),
        "step": translation.calendar.names[season],
    }
    return pd.DataFrame([where | {"value": value, "sd": sd}])


def _equilibrium_catches(translation: Translation, fishery: Fishery) -> Named:
    for (fleet, year, season), (catch, row) in sorted(fishery.catches.items()):
        weight = translation.lambda_of(_EQUILIBRIUM, fleet)
        if year == EQUILIBRIUM_YEAR and weight and row["se"] > 0 and fleet not in fishery.bycatch:
            yield from _series(
                translation,
                "Equil_catch",
                fleet,
                f"{fishery.place(fleet, season - 1).replace(':', '_')}_initial_catch",
                _in_year(translation, fleet, translation.years[0], season - 1, catch, row["se"]),
                measure="initial_numbers"
                if translation.data.fleets[fleet].units == IN_NUMBERS
                else "initial_biomass",
                errors="damped",
                weight=weight,
            )


def _ballpark(translation: Translation) -> Named:
    """F is Z - M at the ages that the starter file gives, or else at half the oldest age."""
    line, weight = translation.control.ballpark, translation.lambda_of(_BALLPARK)
    if line["year"] >= translation.years[0] and weight:
        measure: Measure = (
            "mean_fishing_mortality" if translation.files.starter.f_units == 5 else "fishing_mortality"
        )
        table = _in_year(translation, 1, min(int(line["year"]), translation.years[-1]), 0, line["value"], 1.0)
        series = Ss3Series(table, measure, ages=translation.f_ages, weight=weight)
        translation.lines.append(partial(series_lines, "F_Ballpark", "ballpark_f", False))
        yield "ballpark_f", series


def series(translation: Translation, fishery: Fishery) -> dict[str, Observation]:
    made = (_indices, _discards, _mean_sizes, partial(_equilibrium_catches, fishery=fishery), _ballpark)
    return {name: observation for each in made for name, observation in each(translation)}
