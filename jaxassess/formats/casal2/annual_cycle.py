"""Casal2's time steps as the engine's steps.

Casal2 runs processes in any order. An engine step has one order, so a process that comes out of it opens another.
"""

from dataclasses import dataclass, field
from itertools import takewhile

from ...dynamics import Step
from ...errors import Findings
from ..refusals import refusal
from .categories import Categories
from .components import ContinuedStep
from .syntax import Block, Blocks

RECRUITMENT = ("recruitment_beverton_holt", "recruitment_ricker", "recruitment_constant")
TRANSITIONS = ("transition_category", "maturation")
INSTANTANEOUS = ("mortality_instantaneous", "mortality_instantaneous_retained")
EVENTS = ("mortality_event", "mortality_event_biomass")
FISHING = (*INSTANTANEOUS, *EVENTS)
MORTALITY = ("mortality_constant_rate", *FISHING)
TAGGING = ("tag_by_length", "tag_by_age")
TAG_LOSS = ("tag_loss", "tag_loss_empirical")
MIGRATING = ("process_proportions_migrating", "proportions_migrating")
_ORDER = (RECRUITMENT, TRANSITIONS, (*MORTALITY, *TAG_LOSS, *TAGGING), ("ageing",))
_RANKS = {kind: rank for rank, kinds in enumerate(_ORDER) for kind in kinds}


@dataclass
class PlannedStep:
    """An engine step and the processes in it. The translators fill in the rest."""

    name: str
    time_step: str
    processes: list[Block] = field(default_factory=list)
    continues_mortality: bool = False
    mortality: float = 0.0
    fishing_time: float = 0.5
    growth: float = 0.0
    tag_loss: float | None = None
    spawning: float | None = None
    spawning_as_product: bool = False

    def of(self, *kinds: str) -> list[Block]:
        return [process for process in self.processes if process.type in kinds]


class AnnualCycle:
    """Without `transitions`, those are in `order` but in no step's processes."""

    def __init__(
        self, blocks: Blocks, model: Block, categories: Categories, findings: Findings, transitions: bool
    ) -> None:
        self.blocks, self.categories, self._with_transitions = blocks, categories, transitions
        self.steps: list[PlannedStep] = []
        self.order: list[Block] = []  # Each process as it runs.
        self.shed_at_once: list[Block] = []
        # By time step: the engine step in which it is observed, and the number of processes that have run by then.
        self._observed: dict[str, tuple[int, int]] = {}
        self._watched = {
            block.text("process", "").lower() for block in blocks.of("observation") if block.type in MIGRATING
        }
        for label in model.words("time_steps"):
            time_step = blocks.get("time_step", label, model, "time_steps")
            if time_step.label in self._observed:
                model.refuse(f"it lists the time step {label} twice.", "time_steps")
            self._add(time_step, findings)
            time_step.finished = True
        self.time_steps = list(self._observed)

    def _open(self, time_step: Block) -> PlannedStep:
        number = sum(step.time_step == time_step.label for step in self.steps)
        name = f"{time_step.label}_{number + 1}" if number else time_step.label
        while name in [step.name for step in self.steps]:
            name += "_"
        self.steps.append(PlannedStep(name, time_step.label))
        return self.steps[-1]

    def _touches(self, process: Block) -> set[str]:
        keys = ("from", "to") if process.type in TRANSITIONS else ("categories",)
        return {name for key in keys for name in self.categories.listed(process, key)}

    def _can_join(self, step: PlannedStep, process: Block) -> bool:
        """Whether running it within this step is the same as running it after the step's processes."""
        last = step.processes[-1]
        if _RANKS[last.type] != _RANKS[process.type]:
            return _RANKS[last.type] < _RANKS[process.type]
        if (last.type in TAGGING) != (process.type in TAGGING):
            return False
        rivals = next((step.of(*kinds) for kinds in (TRANSITIONS, FISHING) if process.type in kinds), [])
        is_watched = process.type in TRANSITIONS and last.label.lower() in self._watched
        return not is_watched and not any(self._touches(each) & self._touches(process) for each in rivals)

    def _place(self, time_step: Block, process: Block) -> None:
        step = self.steps[-1] if self.steps and self.steps[-1].time_step == time_step.label else None
        if process.type in TRANSITIONS and process.label.lower() in self._watched:
            self._open(time_step)  # An empty step shows the fish as they are before they migrate.
            step = self._open(time_step)
        elif step is None or not self._can_join(step, process):
            goes_on = step is not None and step.processes[-1].type in (*MORTALITY, *TAG_LOSS)
            step = self._open(time_step)
            step.continues_mortality = goes_on and process.type in MORTALITY
        step.processes.append(process)

    def _with_loss_before_release(self, processes: list[Block]) -> list[Block]:
        """Tag loss is part of the mortality that observations lie within, even if releases come between the two.

        So it is moved ahead of them, and those whose new tags it would have met are put in `shed_at_once`.
        """
        start = max((at + 1 for at, each in enumerate(processes) if each.type in MORTALITY), default=0)
        run = list(takewhile(lambda each: each.type in (*TAGGING, *TAG_LOSS), processes[start:]))
        for at, release in enumerate(processes):
            if start and release in run and release.type in TAGGING:
                tagged = set(self.categories.listed(release, "to"))
                losses = [
                    each for each in processes if each.type in TAG_LOSS and tagged & self._touches(each)
                ]
                moved = [each for each in losses if each in run and each in processes[at:]]
                if moved and moved != losses:
                    release.refuse("its fish lose tags at two points in its time step. Join those processes.")
                self.shed_at_once += [release] if moved else []
        ordered = sorted(run, key=lambda each: each.type in TAGGING) if start else run
        return [*processes[:start], *ordered, *processes[start + len(run) :]]

    def _add(self, time_step: Block, findings: Findings) -> None:
        first, positions, processes = len(self.steps), {}, []
        for label in time_step.words("processes", []):
            with findings.collecting():
                process = self.blocks.find("process", label, time_step, "processes")
                if process.type not in (*_RANKS, "null_process", "nop"):
                    process.refuse(f"the process type '{process.type}' is not supported.", "type")
                processes.append(self.blocks.use(process))
        for process in self._with_loss_before_release(processes):
            with findings.collecting():
                if process.type in _RANKS and (self._with_transitions or process.type not in TRANSITIONS):
                    self._place(time_step, process)
                    positions[len(self.steps) - 1] = len(self.order)
                self.order.append(process)
        own = range(first, len(self.steps))
        block = [at for at in own if self.steps[at].of(*MORTALITY)] or [
            at for at in own if self.steps[at].of(*TAG_LOSS)
        ]
        if any(not self.steps[at].continues_mortality for at in block[1:]):
            findings.error(
                refusal(time_step.place, time_step, "it has two separate blocks of mortality. Join them.")
            )
        if not block and (not own or self.steps[-1].of("ageing")):
            self._open(time_step)  # With no mortality, observations see the end of the time step.
        self._observed[time_step.label] = (
            (block[-1], self._position_of(self.steps[block[-1]], positions[block[-1]]))
            if block
            else (len(self.steps) - 1, len(self.order))
        )

    def _position_of(self, step: PlannedStep, last: int) -> int:
        """That of the step's last mortality in `order`, given the position of its last process."""
        mortality = step.of(*MORTALITY, *TAG_LOSS)[-1]
        return max(at for at, process in enumerate(self.order[: last + 1]) if process is mortality)

    def processes(self, *kinds: str) -> list[Block]:
        return list(dict.fromkeys(process for process in self.order if process.type in kinds))

    def steps_of(self, process: Block) -> list[int]:
        """One for each time that it runs."""
        return [at for at, step in enumerate(self.steps) for each in step.processes if each is process]

    def only_step_of(self, process: Block) -> PlannedStep:
        if len(steps := self.steps_of(process)) != 1:
            process.refuse(f"it must run once a year, but runs {len(steps)} times.")
        return self.steps[steps[0]]

    def time_step(self, block: Block, label: str = "") -> str:
        """The one that a block names."""
        named = self.blocks.find("time_step", label or block.text("time_step"), block, "time_step").label
        if named not in self._observed:
            block.refuse("its time step is not in the model's time_steps.", "time_step")
        return named

    def when(self, block: Block) -> tuple[PlannedStep, int]:
        """The step in which a block observes, and how many processes have run by then."""
        step, position = self._observed[self.time_step(block)]
        return self.steps[step], position

    def shares(self, process: Block) -> dict[str, float]:
        """The share of its yearly rate that a process applies each time that it runs, by time step."""
        key = process.spelling("time_step_proportions", "time_step_ratio")
        labels = list(dict.fromkeys(self.steps[at].time_step for at in self.steps_of(process)))
        shares = process.numbers(key, [1.0] * len(labels))
        if len(shares) != len(labels) or min(shares) < 0:
            process.refuse(
                f"`{key}` needs a share for each of the {len(labels)} time steps that run it.", key
            )
        return dict(zip(labels, shares, strict=True))

    def engine_steps(self, geometric: bool) -> tuple[Step, ...]:
        """The stocks' recruits may enter in several steps. The first is the cycle's own step of recruitment."""
        recruiting = next(step for step in self.steps if step.of(*RECRUITMENT))
        return tuple(
            (ContinuedStep if step.continues_mortality else Step)(
                step.name,
                step.mortality,
                recruitment=step is recruiting,
                spawning=step.spawning,
                ageing=bool(step.of("ageing")),
                fishing_time=step.fishing_time,
                growth=step.growth,
                tag_loss=step.tag_loss,
                interpolation="geometric" if geometric else "linear",
                spawning_interpolation="total" if step.spawning_as_product and not geometric else None,
            )
            for step in self.steps
        )
