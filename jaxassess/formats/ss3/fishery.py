"""The fleets, their catches, how F is found, and the fished start."""

from collections import defaultdict
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from ...fishery import Baranov, Fishing, Fleet, HarvestRates
from ...parameters import Estimate, NumericField
from ..expressions import PowerProduct, product
from .components import Ss3Fleet, Ss3Hybrid, Ss3Start
from .components.catches import DAMPING
from .estimates import as_varying, plus
from .files.control import EQUILIBRIUM_YEAR, Cell
from .files.data import BYCATCH_FLEET
from .life_history import weights_by_year
from .objective import hybrid_lines
from .recruitment import initial_regime
from .selectivity import Gears
from .translation import THOUSAND, Fields, Translation

POPE, IN_NUMBERS, CATCH_LAMBDA = 1, 2, 8
_PREDATOR = 4


def _in_blocks(by_year: dict[int, float]) -> float | dict[str, float]:
    changes = {str(next(own)[0]): value for value, own in groupby(by_year.items(), key=lambda item: item[1])}
    return changes if len(changes) > 1 else next(iter(changes.values()))


class Fishery:
    """The engine's rates are by step, so an F is SS3's times the season's duration.

    Attributes:
        seasons: Those in which each fleet has a catch, now or in the forecast, from 0.
    """

    def __init__(self, translation: Translation) -> None:
        self.translation, self.refusals, self.control = translation, translation.refusals, translation.control
        data, self.calendar = translation.data, translation.calendar
        known = (EQUILIBRIUM_YEAR, *translation.years)
        self.catches = {cell: catch for cell, catch in translation.files.catches.items() if cell[1] in known}
        if len(self.catches) < len(translation.files.catches):
            self.refusals.note("As in SS3, catches outside the model's years are left out.")
        self.seasons: dict[int, list[int]] = defaultdict(list)
        forecast = translation.files.forecast
        to_come = {
            (int(row["fleet"]), int(row["season"]))
            for row in (*forecast.catches, *forecast.relative_f)
            if row["value"] > 0
        }
        fished = {(fleet, season) for fleet, _, season in self.catches}
        for fleet, season in sorted(fished | {each for each in to_come if translation.fishes(each[0])}):
            self.seasons[fleet].append(season - 1)
        for (_, _, season), (_, row) in self.catches.items():
            if season < 1:
                self.refusals.add(row.place, "a catch needs its season, from 1.")
        self.bycatch = [number for number, fleet in data.fleets.items() if fleet.kind == BYCATCH_FLEET]

    def place(self, fleet: int, season: int) -> str:
        """The engine's name for a fleet in a season."""
        name = self.translation.fleet_name(fleet, season)
        has_several = len(self.seasons[fleet]) > 1 and not self.translation.is_split_by_season
        return f"{name}:{self.calendar.names[season]}" if has_several else name

    def _per_step(self, season: int) -> float:
        return 1.0 if self.control.f_method == POPE else float(self.calendar.durations[season])

    def _f_start(self, cell: Cell) -> float:
        return self.control.fishing_rates.get(cell, self.translation.files.f_starts[cell[0]]["start"])

    def _is_f_estimated(self, fleet: int) -> bool:
        return self.translation.estimates.is_in_phase(self.translation.files.f_starts[fleet]["phase"])

    def _bycatch_rate(self, fleet: int) -> NumericField:
        """Its catches only say in which years it fishes."""
        translation = self.translation
        if fleet not in translation.files.f_starts or len(self.seasons[fleet]) > 1:
            why = "a bycatch fleet needs its F to be a parameter, and must fish in one season."
            self.refusals.add(translation.data.fleets[fleet].kind.place, why)
            return 0.0
        season, rates = [*self.seasons[fleet], 0][0], dict[int, NumericField]()
        for year in translation.years:
            rate: NumericField = (
                self._f_start(cell) if (cell := (fleet, year, season + 1)) in self.catches else 0.0
            )
            if rate and self._is_f_estimated(fleet):
                rate = Estimate(rate, 0, self.control.max_f, name=f"F_fleet_{fleet}_YR_{year}_s_{season + 1}")
            rates[year] = product(rate, self._per_step(season))
        return as_varying(rates)

    def _unreported(self, fleet: int) -> NumericField:
        """The catches are m times the true ones."""
        translation = self.translation
        self.refusals.unconfirmed("a catch multiplier")
        at = sum(
            bool(each.has_multiplier) for number, each in translation.data.fleets.items() if number < fleet
        )
        multiplier = translation.estimates.value(translation.biology.parameters["catch_multiplier", 0][at])
        return plus(
            1 / multiplier if isinstance(multiplier, float) else PowerProduct(multiplier, powers=(-1, 1)),
            -1.0,
        )

    def _fleets_of(self, gears: Gears, number: int) -> dict[str, Fleet]:
        translation, names = self.translation, self.calendar.names
        given, fields = translation.data.fleets[number], gears.fields(number)
        if given.has_multiplier:
            fields["illegal_catch"] = self._unreported(number)
        if given.kind == _PREDATOR:
            self.refusals.add(given.kind.place, "a predator fleet is not supported.")
        if len(translation.areas) > 1:
            fields["area"] = translation.areas[given.area - 1]
        if number in self.bycatch:
            fields["rate"] = self._bycatch_rate(number)
        elif fields.get("retention") == 0 and self.seasons[number]:
            self.refusals.add(
                given.kind.place, "a fleet that discards all its fish must be a bycatch fleet, of type 2."
            )
        if self.seasons[number]:
            self.refusals.unless(given.units, (1, IN_NUMBERS))
        seasons = (
            [[each] for each in range(len(names))]
            if translation.is_split_by_season
            else [self.seasons[number] or [0]]
        )
        fleets = {}
        for own in seasons:
            if translation.biology.reads_weights:
                fields["weight_at_age"] = weights_by_year(translation, number, own[0])
            steps = tuple(names[season] for season in own)
            is_survey = own[0] not in self.seasons[number] and "rate" not in fields
            fleets[translation.fleet_name(number, own[0])] = (Ss3Fleet if given.has_multiplier else Fleet)(
                step=steps if len(steps) > 1 else steps[0], survey=is_survey, **fields
            )
        return fleets

    def _table(self, in_numbers: bool) -> pd.DataFrame:
        translation = self.translation
        rows = [
            (year, translation.fleet_name(fleet, season - 1), self.calendar.names[season - 1], catch)
            for (fleet, year, season), (catch, _) in sorted(self.catches.items())
            if year != EQUILIBRIUM_YEAR
            and fleet not in self.bycatch
            and (translation.data.fleets[fleet].units == IN_NUMBERS) == in_numbers
        ]
        table = pd.DataFrame(rows, columns=["year", "fleet", "step", "count" if in_numbers else "catch_t"])
        if in_numbers:
            table["count"] *= THOUSAND
        return table if len(self.calendar.names) > 1 else table.drop(columns="step")

    @property
    def fitted_cells(self) -> list[Cell]:
        """The catches whose F is a parameter, in the engine's order: by year, then by fleet and season."""
        cells = [cell for cell in self.translation.files.fitted_catches if cell[0] not in self.bycatch]
        return sorted(cells, key=lambda cell: (cell[1], cell[0], cell[2]))

    def _hybrid(self) -> Ss3Hybrid:
        translation, errors = self.translation, defaultdict[str, dict[int, float]](dict)
        for (fleet, year, season), (_, row) in sorted(self.catches.items()):
            weight = translation.lambda_of(CATCH_LAMBDA, fleet) * (row["se"] > 0)
            if year != EQUILIBRIUM_YEAR:
                errors[self.place(fleet, season - 1)][year] = weight / (row["se"] or 1.0) ** 2
        places = {
            self.place(fleet, season): (fleet, season)
            for fleet, own in list(self.seasons.items())
            for season in own
        }
        translation.lines.append(
            partial(hybrid_lines, {place: fleet for place, (fleet, _) in places.items()})
        )
        return Ss3Hybrid(
            iterations=int(self.control.iterations),
            max_f=self.control.max_f,
            first_year=translation.years[0],
            precision={place: _in_blocks(own) for place, own in errors.items()},
            durations={
                place: self._per_step(season)
                for place, (_, season) in places.items()
                if translation.data.seasons > 1
            },
            counted=tuple(
                place
                for place, (fleet, _) in places.items()
                if translation.data.fleets[fleet].units == IN_NUMBERS
            ),
        )

    def _fishing(self) -> Fishing:
        control, cells = self.control, self.fitted_cells
        if control.f_details:
            self.refusals.add(
                control.f_details[0].place, "details of F by year are not supported. Remove them."
            )
        if control.f_method == POPE:
            threshold = min(control.max_f, 0.98)
            return HarvestRates(threshold=threshold, ceiling=(1 + threshold) / 2)
        if not self.translation.files.f_starts:
            return self._hybrid()
        if not cells:
            return Baranov()
        sds: dict[str, dict[int, float]] = defaultdict(dict)
        for fleet, year, season in cells:
            row = self.catches[fleet, year, season][1]
            if row["se"] <= 0:
                self.refusals.add(row.place, "a catch whose F is a parameter needs an se above 0.")
            sds[self.place(fleet, season - 1)][year] = DAMPING * abs(row["se"]) or 1.0
        first = self.translation.years[0]
        by_place = {place: as_varying({first: own[min(own)]} | own) for place, own in sds.items()}
        if not self.translation.files.has_par_file and all(self._is_f_estimated(cell[0]) for cell in cells):
            return Baranov(catch_sd=by_place)  # It starts each F where it takes its catch.
        per_step = np.array([self._per_step(season - 1) for _, _, season in cells])
        start = np.log(np.maximum([self._f_start(cell) for cell in cells], 1e-30) * per_step)
        is_free = np.array([self._is_f_estimated(cell[0]) for cell in cells])
        lower, upper = (
            np.where(is_free, -np.inf, start),
            np.where(is_free, np.log(control.max_f * per_step), start),
        )
        return Baranov(
            catch_sd=by_place, log_f=Estimate(np.minimum(start, upper), lower, upper, name="log_f")
        )

    def _start(self) -> Ss3Start:
        translation = self.translation
        rates = {
            self.place(fleet, season - 1): product(
                translation.estimates.own(parameter), self._per_step(season - 1)
            )
            for (fleet, season), parameter in self.control.initial_rates.items()
        }
        return Ss3Start(
            rates, regime=initial_regime(translation), follows_curve=bool(self.control.start_follows_curve)
        )

    def fields(self) -> Fields:
        translation, gears, fleets = self.translation, Gears(self.translation), dict[str, Fleet]()
        for number, fleet in translation.data.fleets.items():
            fleets |= translation.attempt(fleet.kind.place, partial(self._fleets_of, gears, number)) or {}
        counts = self._table(in_numbers=True)
        return {
            "fleets": fleets,
            "catch": self._table(in_numbers=False),
            "catch_numbers": counts if len(counts) else None,
            "fishing": translation.attempt(self.control.f_method.place, self._fishing),
            "initial": translation.attempt(self.control.f_method.place, self._start),
        }
