"""The years, the ages and the time steps, with CASAL's fixed order of processes within a step."""

from collections import defaultdict
from enum import IntEnum

from ..casal2.syntax import Block
from .restatement import Restatement
from .syntax import Command


class Stage(IntEnum):
    """Observations lie between the numbers before mortality and those at the end of the step, after tagging."""

    AGEING = 0
    RECRUITMENT = 1
    MATURATION = 2
    MIGRATION = 3
    MORTALITY = 4
    SHEDDING = 5  # In CASAL this follows release, which `tags.release` makes up for.
    RELEASE = 6


def step_label(step: int) -> str:
    return f"step{step}"


class Cycle:
    def __init__(self, restated: Restatement) -> None:
        commands = restated.commands
        youngest = commands.required("min_age").within("min_age", 0, 300)
        self.ages = range(youngest, commands.required("max_age").within("max_age", youngest + 1, 300) + 1)
        first = commands.required("initial").within("initial", 0, 9999)
        last = commands.required("current").within("current", first, first + 2000)
        self.years = range(first, last + 1)
        self.final_year = commands.setting("final").within("final", last, last + 2000, default=last)
        self.command = commands.required("annual_cycle")
        self.steps = range(1, self.command.within("time_steps", 1, 100) + 1)
        restated.ignore(self.command, "n_growths", "growth_times")  # They are for size-based models.
        self._findings = restated.findings
        self._processes: dict[tuple[int, Stage], list[str]] = defaultdict(list)

    def step(self, command: Command, key: str) -> int:
        return command.within(key, 1, len(self.steps))

    def times(self, key: str, count: int) -> list[int]:
        """The step of each of so many fisheries, migrations or maturations."""
        times = self.command.sized(key, count)
        if not set(times) <= set(self.steps):
            self.command.refuse(f"`{key}` must be time steps, from 1 to {len(self.steps)}.", key)
        return [int(time) for time in times]

    def shares(self, command: Command, key: str) -> dict[int, float]:
        """The share of a yearly rate that falls in each step."""
        shares = command.sized(key, len(self.steps))
        if min(shares) < 0 or abs(sum(shares) - 1) > 0.011:
            command.refuse(f"`{key}` must be shares that sum to 1.", key)
        if abs(sum(shares) - 1) > 1e-3:
            self._findings.note(
                f"{command.place_of(key)}: `{key}` sums to {sum(shares):g}, and is used as it is."
            )
        return dict(zip(self.steps, shares, strict=True))

    def schedule(self, process: Block, step: int, stage: Stage) -> None:
        self._processes[step, stage].append(process.label)

    def processes(self, step: int) -> list[str]:
        return [label for stage in Stage for label in self._processes[step, stage]]
