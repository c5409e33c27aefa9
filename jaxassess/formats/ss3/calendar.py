"""SS3's seasons, spawning and settlement, as the steps of a year."""

from typing import NamedTuple

import numpy as np

from ...dynamics import Step
from .components import Ss3Settlement
from .files import Files
from .refusing import Refusals

_AT_THE_START = 1e-6  # As a share of a season.


class Moment(NamedTuple):
    season: int  # From 0.
    time: float  # The share of the season that has passed.


class Settlement(NamedTuple):
    name: str
    moment: Moment
    age: float  # Of the cohort then, in years from the start of its year of age 0.


class Calendar:
    """Each season is a step. Spawning at a season's start, and recruitment, are steps of no duration before it.

    Attributes:
        durations: In years; so too `starts`.
        min_age: That at which fish settle.
        lag: Years from spawning to settlement.
        settlements: By month. If there are several, each is a group of fish.
    """

    def __init__(self, files: Files, refusals: Refusals) -> None:
        data, rows = files.data, files.control.biology.settlements
        self.subseasons, self.durations = int(data.subseasons), data.months / data.months.sum()
        self.starts = np.cumsum(self.durations) - self.durations
        self.names = ["year"] if data.seasons == 1 else [f"season_{at + 1}" for at in range(data.seasons)]
        if abs(data.months.sum() - 12) > 0.1 or data.months.min() <= 0:
            refusals.add(data.seasons.place, "seasons whose months do not sum to 12 are not supported.")
        if not 1 <= data.spawning_month < 13:
            refusals.add(data.spawning_place, "the spawning month must be from 1 to below 13.")
        self.spawning, self.min_age = self.moment(data.spawning_month), int(rows[0]["age"])
        self.lag = self.min_age or int(rows[0]["month"] < data.spawning_month)
        self.settlements: dict[float, Settlement] = {}
        for row in rows:
            month, moment = row["month"], self.moment(row["month"])
            lag = int(row["age"]) or int(month < data.spawning_month)
            if row["age"] != self.min_age or lag != self.lag:
                refusals.add(
                    row.place, "settlements at different ages, or in different years, are not supported."
                )
            if not 1 <= month < 13:
                refusals.add(row.place, "the month of a settlement must be from 1 to below 13.")
            if not self.lag and moment.season == self.spawning.season and self.spawning.time > _AT_THE_START:
                refusals.add(
                    row.place, "spawning within a season, and settlement in that same one, is not supported."
                )
            if moment.time > _AT_THE_START:
                refusals.unconfirmed("settlement within a season")
            name = f"month_{month:g}".replace(".", "_")
            self.settlements[month] = Settlement(name, moment, self.min_age + (month - 1) / 12)
        self.first = next(iter(self.settlements.values()))
        if self.min_age:
            refusals.unconfirmed("settlement at an age above 0")

    def step_of(self, settlement: Settlement) -> str:
        return "settlement" if len(self.settlements) == 1 else f"settlement_{settlement.name}"

    def _settling(self, settlement: Settlement) -> Step:
        (season, time), name, is_first = settlement.moment, self.step_of(settlement), settlement is self.first
        start, delay = float(self.starts[season]), float(time * self.durations[season])
        if time <= _AT_THE_START:
            return Step(name, recruitment=is_first, growth=start)
        spawning = self.names[self.spawning.season]
        return Ss3Settlement(name, recruitment=is_first, growth=start, delay=delay, mortality_of=spawning)

    def moment(self, month: float) -> Moment:
        """Month 1.0 is the start of the year."""
        time = (month - 1) / 12
        season = int(np.clip(np.searchsorted(self.starts, time + 1e-9) - 1, 0, len(self.starts) - 1))
        return Moment(season, max(float((time - self.starts[season]) / self.durations[season]), 0.0))

    @property
    def spawning_time(self) -> float:
        """The start of the subseason of spawning, in years from the start of the year."""
        season, time = self.spawning
        return float(
            self.starts[season]
            + self.durations[season] * int(time * self.subseasons + 1e-9) / self.subseasons
        )

    def steps(self, has_movement: bool) -> tuple[Step, ...]:
        steps = []
        for season, name in enumerate(self.names):
            start, duration = float(self.starts[season]), float(self.durations[season])
            spawning = self.spawning.time if season == self.spawning.season else None
            if spawning is not None and spawning < _AT_THE_START:
                steps.append(Step("spawning", spawning=0.0, growth=start))
                spawning = None
            steps += [
                self._settling(each) for each in self.settlements.values() if each.moment.season == season
            ]
            is_last = name == self.names[-1]
            steps.append(Step(name, duration, spawning=spawning, growth=start + duration / 2, ageing=is_last))
            if has_movement:  # In SS3 the fish have aged by then.
                steps.append(Step(f"after_{name}", movement=True, growth=steps[-1].growth))
        return tuple(steps)
