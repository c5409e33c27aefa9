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
from .files import Files
from .files.data import BYCATCH_FLEET
from .refusing import Refusals

Fields = dict[str, NumericField]  # A component's arguments by name. It checks them when it is made.
Made = TypeVar("Made")
THOUSAND = 1000.0  # SS3 counts fish in thousands, and weighs them in kilograms.


class Translation:
    """The files, their calendar and parameters. `lines` are what translators add to the objective as SS3 reports it."""

    def __init__(self, files: Files) -> None:
        self.files, self.data, self.control = files, files.data, files.control
        self.biology, self.years = files.control.biology, files.data.years
        self.forecast_years = range(self.years.stop, self.years.stop + files.forecast.length)
        self.refusals = Refusals()
        self.calendar = Calendar(files, self.refusals)
        self.estimates = Estimates(files, self.refusals)
        self.ages = range(self.calendar.min_age, self.data.max_age + 1)
        self.areas = (
            [f"area_{number + 1}" for number in range(self.data.areas)] if self.data.areas > 1 else ["all"]
        )
        self.lines: list[Lines] = []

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

    def lambda_of(self, component: int, fleet: int | None = None, method: int | None = None) -> float:
        """The weight that holds in the last phase. `fleet` is None for a component that has no fleets."""
        rows = [
            row
            for row in self.control.lambdas
            if row["component"] == component
            and fleet in (None, row["fleet"])
            and method in (None, row["method"])
            and row["phase"] <= self.control.last_lambda_phase
        ]
        return max(reversed(rows), key=lambda row: row["phase"])["value"] if rows else 1.0

    def adjustment(self, kind: int, fleet: int) -> float:
        """Kinds 1 to 3 add to an sd, and the others multiply a sample size."""
        rows = [row for row in self.control.adjustments if (row["kind"], row["fleet"]) == (kind, fleet)]
        return rows[-1]["value"] if rows else float(kind > 3)
