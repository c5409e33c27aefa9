"""SS3's seasons, spawning and settlement, as the steps of a year."""

from typing import NamedTuple

import numpy as np

from ...dynamics import Step
from .files import Files
from .refusing import Refusals


class Moment(NamedTuple):
    season: int  # From 0.
    time: float  # The share of the season that has passed.


class Calendar:
    """Each season is a step. Spawning at a season's start, and recruitment, are steps of no duration before it.

    Attributes:
        durations: In years; so too `starts`.
        min_age: That at which fish settle.
        lag: Years from spawning to settlement.
        settlement: The age of a cohort as it settles, in years from the start of its year of age 0.
    """

    def __init__(self, files: Files, refusals: Refusals) -> None:
        data, settlements = files.data, files.control.biology.settlements
        self.subseasons, self.durations = int(data.subseasons), data.months / data.months.sum()
        self.starts = np.cumsum(self.durations) - self.durations
        self.names = ["year"] if data.seasons == 1 else [f"season_{at + 1}" for at in range(data.seasons)]
        if abs(data.months.sum() - 12) > 0.1 or data.months.min() <= 0:
            refusals.add(data.seasons.place, "seasons whose months do not sum to 12 are not supported.")
        if not 1 <= data.spawning_month < 13:
            refusals.add(data.spawning_place, "the spawning month must be from 1 to below 13.")
        first = settlements[0]
        for other in settlements[1:]:
            if (other["month"], other["age"]) != (first["month"], first["age"]):
                refusals.add(other.place, "several times of settlement are not supported.")
                break
        self.spawning, self.settling = self.moment(data.spawning_month), self.moment(first["month"])
        if self.settling.time > 1e-6 or not 1 <= first["month"] < 13:
            refusals.add(first.place, "settlement other than at the start of a season is not supported.")
        self.min_age = int(first["age"])
        self.lag = self.min_age or int(first["month"] < data.spawning_month)
        self.settlement = self.min_age + (first["month"] - 1) / 12
        if self.min_age:
            refusals.unconfirmed("settlement at an age above 0")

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
            if spawning is not None and spawning < 1e-6:
                steps.append(Step("spawning", spawning=0.0, growth=start))
                spawning = None
            if season == self.settling.season:
                steps.append(Step("settlement", recruitment=True, growth=start))
            is_last = name == self.names[-1]
            steps.append(Step(name, duration, spawning=spawning, growth=start + duration / 2, ageing=is_last))
            if has_movement:  # In SS3 the fish have aged by then.
                steps.append(Step(f"after_{name}", movement=True, growth=steps[-1].growth))
        return tuple(steps)
