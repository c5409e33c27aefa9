"""forecast.ss as the model's advice. What cannot be carried over leaves the fit as it is, so is a warning."""

from collections import defaultdict
from typing import Literal

import pandas as pd

from ...errors import InputError
from .components import Ss3Advice, Ss3Benchmarks, Ss3Bycatch, Ss3Forecast, Ss3Limit, Ss3Limits, Ss3ReportedF
from .files import Option
from .fishery import IN_NUMBERS, Fishery
from .recruitment import later_recruits
from .translation import Fields, Translation

Units = Literal["biomass", "numbers", "apical", "mortality", "mean_mortality"]
Fishing = Literal["spawning", "msy", "biomass", "recent"]
_F_UNITS: tuple[Units, ...] = ("biomass", "biomass", "numbers", "apical", "mortality", "mean_mortality")
_MSY = {0: "spawning", 1: "spawning", 2: "greatest", 3: "biomass", 4: "last"}
_FISHING: dict[int, Fishing] = {
    1: "spawning",
    2: "msy",
    3: "biomass",
    4: "recent",
}
_BASES = {2: "dead_t", 3: "landed_t", 5: "dead_thousands", 6: "landed_thousands"}
_AS_F = 99


def _known(option: Option, *values: int) -> Option:
    if option not in values:
        raise InputError(f"{option.place}: {option} is not supported as {option.what}.")
    return option


def reported_f(translation: Translation) -> Ss3ReportedF:
    starter, oldest = translation.files.starter, translation.data.max_age
    ages = (starter.summary_age, max(oldest, starter.summary_age))
    return Ss3ReportedF(_F_UNITS[starter.f_units], translation.f_ages if starter.f_ages else ages)


class _Plan:
    def __init__(self, translation: Translation, fishery: Fishery) -> None:
        self.translation, self.fishery, self.file = translation, fishery, translation.files.forecast

    def _places(self, fleet: int) -> list[str]:
        return [self.fishery.place(fleet, season) for season in self.fishery.seasons[fleet]]

    def _bycatch(self) -> dict[str, Ss3Bycatch]:
        made: dict[str, Ss3Bycatch] = {}
        for number in self.fishery.bycatch:
            if row := self.translation.data.fleets[number].bycatch:
                kind = _known(row.option("forecast"), 1, 2, 3)
                years = (int(row["first"]), int(row["last"])) if kind == 3 else None
                own = Ss3Bycatch(row["first"] if kind == 2 else None, years, row["in_yield"] == 1)
                made |= dict.fromkeys(self._places(number), own)
        return made

    def _effort(self) -> Fields:
        """The forecast's. One that is not read has the last year's."""
        if self.file.kind <= 0:
            return {}
        if not self.file.relative_f:
            return {"effort_years": self.file.years.get("relative_f", (0, 0))}
        self.translation.refusals.unconfirmed("a relative F that is given")
        rows = [
            row
            for row in self.file.relative_f
            if row["value"] > 0 and self.translation.fishes(int(row["fleet"]))
        ]
        shares = {self.fishery.place(int(row["fleet"]), int(row["season"]) - 1): row["value"] for row in rows}
        return {"effort_years": self.file.years.get("relative_f", (0, 0)), "effort_shares": shares or None}

    def benchmarks(self) -> Ss3Benchmarks:
        file, years, refusals = self.file, self.file.benchmark_years, self.translation.refusals
        if file.benchmarks == 2 or file.msy == 4:
            refusals.unconfirmed("F0.1, or the last year's F, as a benchmark")
        if keeps_curve := self.translation.files.starter.keeps_curve_in_benchmarks:
            refusals.unconfirmed("benchmarks that keep the first year's stock-recruit curve")
        fields: Fields = {
            "msy": _MSY[_known(file.msy, *_MSY)],
            "biology_years": years["biology"],
            "selectivity_years": years["selectivity"],
            "sharing_years": years["sharing"],
            "effort_years": years["relative_f"],
        }
        return Ss3Benchmarks(
            file.spr_target,
            None if file.benchmarks == 2 else file.biomass_target,
            bycatch=self._bycatch(),
            reported_f=reported_f(self.translation),
            keeps_curve=keeps_curve,
            **fields | (self._effort() if file.relative_f_basis == 2 else {}),
        )

    def _given(self) -> pd.DataFrame | None:
        cells, years = {}, self.translation.forecast_years
        for row in self.file.catches:
            fleet, basis = (
                int(row["fleet"]),
                row.option("basis") if "basis" in row.named else self.file.input_basis,
            )
            if row["year"] not in years:
                self.translation.refusals.note(
                    "As in SS3, input catches outside the forecast's years are left out."
                )
            elif not self.translation.fishes(fleet):
                self.translation.refusals.note(
                    f"{row.place}: as in SS3, the input catch of a survey is left out."
                )
            elif row["value"] > 0 or int(row["season"]) - 1 in self.fishery.seasons[fleet]:
                in_numbers = self.translation.data.fleets[fleet].units == IN_NUMBERS
                units = "thousands" if in_numbers else "t"
                name = {2: f"dead_{units}", 3: f"landed_{units}", _AS_F: "f"}[_known(basis, 2, 3, _AS_F)]
                cells[int(row["year"]), self.fishery.place(fleet, int(row["season"]) - 1)] = (
                    row["value"],
                    name,
                )
        rows = [(*cell, *given) for cell, given in sorted(cells.items()) if given[0] >= 0]
        return pd.DataFrame(rows, columns=["year", "fleet", "value", "basis"]) if rows else None

    def _limits(self) -> Ss3Limits | None:
        file, fleets = self.file, self.translation.data.fleets
        caps, members = {}, defaultdict[int, list[str]](list)
        for row in (row for row in file.caps if row["value"] > 0):
            kind = "fleet" if "fleet" in row.named else "area"
            own = [at for at, fleet in fleets.items() if row[kind] == (at if kind == "fleet" else fleet.area)]
            if places := tuple(place for at in own for place in self._places(at)):
                caps[f"{kind}_{row[kind]:g}"] = Ss3Limit(places, cap=row["value"])
        for row in (row for row in file.groups if row["group"] > 0):
            members[int(row["group"])] += self._places(int(row["fleet"]))
        groups = {
            f"group_{number}": Ss3Limit(
                tuple(places), share={f"{row['year']:g}": row.values[number - 1] for row in file.allocations}
            )
            for number, places in members.items()
            if len(members) > 1
        }
        if not (caps or groups) or file.first_capped_year > self.translation.forecast_years[-1]:
            return None
        self.translation.refusals.unconfirmed("caps and allocations in the forecast")
        return Ss3Limits(int(file.first_capped_year), caps=caps, groups=groups)

    def _control(self) -> Fields:
        file = self.file
        if file.loops < 2:  # SS3 then stops at the OFL.
            return {}
        fields: Fields = {
            "given": self._given(),
            "limits": self._limits(),
            "basis": _BASES.get(file.catch_basis, "dead_t"),
        }
        if not file.rule:
            return fields
        if file.cut_off or file.upper < 0:
            raise InputError(f"{file.rule.place}: a ramp with a cut-off, or up to Bmsy, is not supported.")
        if file.rule == 4:
            self.translation.refusals.unconfirmed("control rule 4")
        by_year = {f"{row['year']:g}": row["value"] for row in file.buffers[:-1]}
        if by_year and min(map(float, by_year)) > self.translation.forecast_years[0]:
            raise InputError(f"{file.buffers[0].place}: the buffers must begin by the forecast's first year.")
        return fields | {
            "ramp": "catch" if file.rule in (1, 3) else "f",
            "limit": file.lower,
            "trigger": file.upper,
            "anchor": "ssb0" if _known(file.anchor, -1, 0, 1, 2) == 1 else "unfished",
            "buffer": by_year or file.buffer,
            "buffers": "f" if file.rule < 3 else "catch",
        }

    def rule(self) -> Ss3Forecast:
        file, refusals = self.file, self.translation.refusals
        for row in file.other_means:
            raise InputError(f"{row.place}: a mean of biology is not supported in the forecast.")
        if file.implementation["sd"] > 0:
            refusals.note(
                f"{file.implementation.place}: the forecast has no implementation error. Use a closed loop."
            )
        if file.kind == 4:
            refusals.unconfirmed("a forecast at the recent F")
        return Ss3Forecast(
            int(file.length),
            _FISHING.get(file.kind, file.f_multiplier),
            max_f=self.translation.control.max_f,
            selectivity_years=file.years.get("selectivity"),
            recruits=later_recruits(self.translation),
            sees_deviations=file.first_loop_with_deviations < 3,
            **self._effort() | self._control(),
        )


def advice(translation: Translation, fishery: Fishery) -> Ss3Advice | None:
    plan, benchmarks, rule = _Plan(translation, fishery), None, None
    try:
        benchmarks = plan.benchmarks()
        rule = plan.rule() if plan.file.kind > 0 else None
    except InputError as error:
        lost = (
            "There is no forecast or catch limit"
            if benchmarks
            else "Reference points are the engine's own, and there is no forecast"
        )
        place = "" if ", line " in error.problems[0] else f"{plan.file.name}: "
        translation.refusals.note(f"{place}{error.problems[0]} {lost}; the fit is not affected.")
    return Ss3Advice(rule, benchmarks=benchmarks, msy=True) if benchmarks else None
