"""What the translators share."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ...parameters import NumericField
from ...tables import SEXES
from ..imported import Lines
from .calendar import Calendar
from .estimates import Estimates
from .files import Files, Parameter, Row
from .files.data import BYCATCH_FLEET
from .refusing import Refusals

Fields = dict[str, NumericField]  # A component's arguments by name. It checks them when it is made.
Made = TypeVar("Made")
AS_A_SURVEY = 1000  # Added to a month, it gives a fishery's sample that time.
THOUSAND = 1000.0  # SS3 counts fish in thousands, and weighs them in kilograms.


class Translation:
    """The files, their calendar and parameters. `lines` are what translators add to the objective as SS3 reports it."""

    def __init__(self, files: Files) -> None:
        self.files, self.data, self.control = files, files.data, files.control
        self.biology, self.years = files.control.biology, files.data.years
        self.forecast_years = range(self.years.stop, self.years.stop + files.forecast.length)
        self.refusals, self.lambda_of = Refusals(), files.control.lambda_of
        self.calendar = Calendar(files, self.refusals)
        self.estimates = Estimates(files, self.refusals)
        self.ages = range(self.calendar.min_age, self.data.max_age + 1)
        self.areas = (
            [f"area_{number + 1}" for number in range(self.data.areas)] if self.data.areas > 1 else ["all"]
        )
        self.lines: list[Lines] = []
        self.floated: dict[Parameter, str] = {}  # Each ln q that floats, and its observation.

    def attempt(self, place: str, work: Callable[[], Made]) -> Made | None:
        """None if a component finds a mistake, which is then among the refusals with this place."""
        try:
            return work()
        except InputError as error:
            for problem in error.problems:
                self.refusals.add(place, problem)
        return None

    def by_sex(self, make: Callable[[int], Made]) -> Made | dict[str, Made]:
        """From the sex's position: 0 is female."""
        if self.data.sexes == 1:
            return make(0)
        female, male = make(0), make(1)
        return female if male is female else dict(zip(SEXES, (female, male), strict=True))

    def by_class(
        self, make: Callable[..., Made]
    ) -> Made | dict[str, Made] | dict[str, Made | dict[str, Made]]:
        """From the sex's position, and the age at `settlement`."""
        settlements = self.calendar.settlements.values()
        by_group = {each.name: self.by_sex(partial(make, settlement=each.age)) for each in settlements}
        return by_group if len(by_group) > 1 else by_group[self.calendar.first.name]

    @property
    def f_ages(self) -> tuple[int, int]:
        """Those of the starter file, which SS3 keeps two below the plus group; or else half the oldest age."""
        oldest = self.data.max_age
        first, last = (
            min(max(age, self.ages[0]), oldest - 2) for age in self.files.starter.f_ages or (oldest // 2,) * 2
        )
        return min(first, last), last

    @cached_property
    def edges(self) -> np.ndarray:
        """Of the population's length bins. The last is as wide as the one before, and none starts at 0."""
        lower = self.data.population_edges
        return np.append(np.where(lower == 0, 0.001, lower), 2 * lower[-1] - lower[-2])

    @cached_property
    def needs_lengths(self) -> bool:
        """A model whose weights are read from a file may have no use for them."""
        data, patterns = self.data, self.control.selectivity.patterns
        by_length = any(
            patterns["length", fleet].shape or patterns["length", fleet].discarding for fleet in data.fleets
        )
        conditional = any(row["low"] > 1 for row in data.ages.rows) or any(
            row["high"] > 0 for row in data.ages.rows
        )
        sampled = data.lengths.rows or data.sizes_at_age or data.mean_sizes or data.sizes
        return bool(not self.biology.reads_weights or by_length or conditional or sampled)

    def fishes(self, fleet: int) -> bool:
        return self.data.fleets[fleet].kind <= BYCATCH_FLEET

    @cached_property
    def is_split_by_season(self) -> bool:
        """A fleet has one weight at age a year, so with weights by season each season is a fleet of its own."""
        return bool(self.biology.reads_weights) and self.data.seasons > 1

    @cached_property
    def _names(self) -> dict[int, str]:
        names = {
            number: fleet.name.replace(":", "_").replace(".", "_")
            for number, fleet in self.data.fleets.items()
        }
        folded = [name.casefold() for name in names.values()]
        return {
            number: f"{name}_{number}" if folded.count(name.casefold()) > 1 or name.isdigit() else name
            for number, name in names.items()
        }

    def fleet_name(self, fleet: int, season: int | None = None) -> str:
        """`season` counts from 0."""
        is_split = self.is_split_by_season and season is not None
        return f"{self._names[fleet]}_{self.calendar.names[season or 0]}" if is_split else self._names[fleet]

    def month_of(self, row: Row) -> float | None:
        """When its sample is taken, or None if it is of the catch.

        A fleet has one time in a subseason: that of the first row of any kind that SS3 reads there.
        """
        return self._first_months[self._subseason(row)]

    def _own_month(self, row: Row) -> float | None:
        fleet, month = int(abs(row["fleet"])), abs(row["month"])
        is_catch = self.fishes(fleet) and self.data.fleets[fleet].timing < 0 and month < AS_A_SURVEY
        return None if is_catch else month % AS_A_SURVEY

    def _subseason(self, row: Row) -> tuple[float, ...]:
        season, time = self.calendar.moment(abs(row["month"]) % AS_A_SURVEY)
        time = 0.5 if self._own_month(row) is None else time
        return abs(row["fleet"]), row["year"], season, int(time * self.calendar.subseasons + 1e-9)

    @cached_property
    def _first_months(self) -> dict[tuple[float, ...], float | None]:
        data = self.data
        rows = [
            *data.indices,
            *data.discards,
            *data.mean_sizes,
            *data.lengths.rows,
            *data.ages.rows,
            *data.sizes_at_age,
        ]
        rows += [row for _, sampled in data.sizes for row in sampled.rows]
        return {self._subseason(row): self._own_month(row) for row in reversed(rows)}

    def adjustment(self, kind: int, fleet: int) -> float:
        """Kinds 1 to 3 add to an sd, and the others multiply a sample size."""
        rows = [row for row in self.control.adjustments if (row["kind"], row["fleet"]) == (kind, fleet)]
        return rows[-1]["value"] if rows else float(kind > 3)
