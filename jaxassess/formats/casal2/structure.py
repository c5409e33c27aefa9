"""A Casal2 model's annual cycle and partition, in the engine's terms."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ...biology import Constant, Curve, Values
from ...errors import Findings
from ...parameters import Estimate, leaves
from ..refusals import refused_at
from . import biology
from .categories import Categories
from .estimates import Estimates
from .syntax import Block, Blocks

MORTALITY = ("mortality_instantaneous", "mortality_constant_rate")
RECRUITMENT = ("recruitment_beverton_holt", "recruitment_constant")
# An engine step runs its processes in this order; one that comes out of order opens another step.
_RANKS = (
    dict.fromkeys(RECRUITMENT, 0)
    | dict.fromkeys((*MORTALITY, "tag_loss", "tag_by_length"), 1)
    | {"ageing": 2}
)
_SEX_PARTS = {"female": ("f", "female", "females", "fem"), "male": ("m", "male", "males", "mal")}
Made = TypeVar("Made")


class Structure:
    """Categories become sexes. Tagged ones become tracers, and stages of maturity an ogive."""

    def __init__(self, blocks: Blocks, name: str, findings: Findings) -> None:
        self.blocks, self.findings = blocks, findings
        self.model = model = blocks.only("model", name)
        self.categories = Categories(blocks.only("categories", name))
        self.years = range(model.integer("start_year"), model.integer("final_year") + 1)
        self.ages = range(model.integer("min_age"), model.integer("max_age") + 1)
        if not (0 < len(self.years[:3000]) <= 2000 and 1 < len(self.ages[:3000]) <= 300):
            model.refuse("it needs from 1 to 2,000 years and from 2 to 300 ages.")
        self.plus_group = model.flag("age_plus", True)
        self.estimates = Estimates(blocks, findings)
        self.steps: list[dict[str, Any]] = []
        self.order: list[tuple[Block, int]] = []  # Each process as it runs, with its engine step.
        self.observed: dict[
            str, tuple[int, int]
        ] = {}  # A time step's engine step, and the processes before it.
        self.time_steps = model.words("time_steps")
        for label in self.time_steps:
            self._add_time_step(blocks.get("time_step", label, model, "time_steps"))
        self._curves: dict[int, Curve] = {}
        self.sex: dict[str, str] = {}
        self.tagged: dict[str, str] = {}  # Each tagged category, and the untagged one that it comes from.

    def _add_time_step(self, time_step: Block) -> None:
        first, rank, last_kind, block_at = len(self.steps), 9, "", None

        def open_step() -> None:
            number = len(self.steps) - first
            self.steps.append(
                {
                    "name": f"{time_step.label}_{number + 1}" if number else time_step.label,
                    "time_step": time_step.label,
                }
            )

        for label in time_step.words("processes", []):
            with self.findings.collecting():
                process = self.blocks.get("process", label, time_step, "processes")
                if process.type in _RANKS:
                    kind = "mortality" if process.type in (*MORTALITY, "tag_loss") else process.type
                    if _RANKS[process.type] <= rank and not (kind == last_kind and _RANKS[process.type] == 1):
                        open_step()
                    rank, last_kind = _RANKS[process.type], kind
                    if kind == "mortality":
                        if block_at and block_at[0] != len(self.steps) - 1:
                            time_step.refuse("it has two separate blocks of mortality.", "processes")
                        block_at = (len(self.steps) - 1, len(self.order))
                elif process.type not in ("transition_category", "null_process", "nop"):
                    self.blocks.used.pop(id(process))
                    process.refuse(f"the process type '{process.type}' is not supported.", "type")
                self.order.append((process, len(self.steps) - 1))
        if block_at is None and rank >= 2:
            open_step()  # With no mortality, observations see the end of the time step.
        self.observed[time_step.label] = block_at or (len(self.steps) - 1, len(self.order))

    def processes(self, *kinds: str) -> list[Block]:
        return list({id(process): process for process, _ in self.order if process.type in kinds}.values())

    def one_process(self, what: str, *kinds: str) -> Block:
        found = self.processes(*kinds)
        if len(found) != 1:
            (found[1] if found else self.model).refuse(
                f"the annual cycle must have one {what} process, but has {len(found)}."
            )
        return found[0]

    def steps_of(self, process: Block) -> list[int]:
        return [step for each, step in self.order if each is process]

    def when(self, block: Block, label: str | None = None) -> tuple[str, int]:
        """The engine step in which a block observes, and how many processes have run by then."""
        named: str = label if label else block.text("time_step")
        time_step = self.blocks.find("time_step", named, block, "time_step").label
        if time_step not in self.observed:
            block.refuse("its time step is not in the model's time_steps.", "time_step")
        step, position = self.observed[time_step]
        return self.steps[step]["name"], position

    def find_sexes(self) -> None:
        categories, recruitment = self.categories, self.one_process("recruitment", *RECRUITMENT)
        proportions = categories.paired(
            recruitment, categories.listed(recruitment, "categories"), "proportions"
        )
        self.recruited = dict(
            zip(proportions, recruitment.numbers("proportions") * len(proportions), strict=False)
        )
        self.recruited = {name: share for name, share in self.recruited.items() if share}
        names = list(self.recruited)
        sexes = [
            next(
                (
                    sex
                    for sex, parts in _SEX_PARTS.items()
                    if set(parts) & set(name.lower().replace("_", ".").split("."))
                ),
                "",
            )
            for name in names
        ]
        if len(names) != 1 and sorted(sexes) != ["female", "male"]:
            recruitment.refuse(
                "recruits must enter one category, or one female and one male; areas and stocks are not supported.",
                "categories",
            )
        self.sex = dict(zip(names, sexes if len(names) == 2 else ["all"], strict=True))
        self.sexes = sorted(self.sex.values())
        for process in self.processes("transition_category"):
            for source, target in self.pairs(process):
                if source in self.sex and (
                    target in self.recruited
                    or self.sex.setdefault(target, self.sex[source]) != self.sex[source]
                ):
                    process.refuse(
                        "only a one-way transition within a sex, such as maturation, is supported; migration is not."
                    )
        for process in self.processes("tag_by_length"):
            for source, target in self.pairs(process):
                if source not in self.sex or target in self.sex or len(self.sex) > len(self.sexes):
                    process.refuse(
                        "tags must go from each untagged sex to a category of their own, "
                        "in a model without maturity stages."
                    )
                self.tagged[target] = source

    def pairs(self, process: Block) -> list[tuple[str, str]]:
        sources, targets = (self.categories.listed(process, key) for key in ("from", "to"))
        if len(sources) != len(targets):
            process.refuse("`from` and `to` must name as many categories as each other.", "to")
        return list(zip(sources, targets, strict=True))

    def curve(self, label: str, asker: Block, key: str = "") -> Curve:
        block = self.blocks.get("selectivity", label, asker, key)
        if id(block) not in self._curves:
            self._curves[id(block)] = built(
                block, lambda: biology.selectivity(block, self.estimates, self.ages)
            )
        return self._curves[id(block)]

    def fixed_values(self, curve: Curve, asker: Block, why: str) -> np.ndarray:
        if any(isinstance(part, Estimate) for _, part, _ in leaves(curve)):
            asker.refuse(f"an estimated selectivity is not supported {why}.")
        return np.asarray(curve(np.array(self.ages)))

    def _stage_shares(self, position: int) -> dict[str, np.ndarray]:
        """Each untagged category's share of its sex at age, after so many processes of the year."""
        numbers = {name: np.zeros(len(self.ages)) for name in self.sex}
        for process, _ in self.order * (len(self.ages) + 2) + self.order[:position]:
            if process.type in RECRUITMENT:
                for name in self.recruited:
                    numbers[name][0] += 1
            elif process.type == "ageing":
                numbers = {name: np.append(0, each[:-1]) for name, each in numbers.items()}
            elif process.type == "transition_category":
                for source, (target, rate) in self._transitions(process).items():
                    numbers[target], numbers[source] = (
                        numbers[target] + rate * numbers[source],
                        (1 - rate) * numbers[source],
                    )
        if self.plus_group and any(1e-4 < each[-1] < 1 - 1e-4 for each in numbers.values()):
            self.processes("transition_category")[0].refuse(
                "a transition that is not complete by the plus group is not supported."
            )
        return numbers

    def _transitions(self, process: Block) -> dict[str, tuple[str, np.ndarray]]:
        pairs = dict(self.pairs(process))
        labels, shares = (
            self.categories.paired(process, list(pairs), key) for key in ("selectivities", "proportions")
        )
        process.numbers("proportions")
        return {
            source: (
                target,
                float(shares[source])
                * self.fixed_values(self.curve(labels[source], process), process, "in a transition"),
            )
            for source, target in pairs.items()
            if source in self.sex
        }

    def by_sex(self, block: Block, labels: dict[str, str], position: int | None = None) -> dict[str, Curve]:
        """Each sex's curve from a selectivity for each category. Sexes that are left out get none.

        With a `position` in the year, stages of maturity may differ, and are averaged; in mortality they may not.
        """
        curves: dict[str, dict[str, Curve]] = defaultdict(dict)
        for name, label in labels.items():
            if name in self.sex:
                curves[self.sex[name]][name] = self.curve(label, block)
        for name, source in self.tagged.items():
            if labels.get(name, labels.get(source) if position is not None else None) != labels.get(source):
                block.refuse(f"it treats the tagged category {name} unlike {source}, which is not supported.")
        result = {}
        for sex, own in curves.items():
            stages = [name for name in self.sex if self.sex[name] == sex]
            if len(own) == len(stages) and len(set(map(id, own.values()))) == 1:
                result[sex] = next(iter(own.values()))
            elif position is None:
                block.refuse(
                    "mortality that differs between the categories of one sex, "
                    "such as by maturity or area, is not supported."
                )
            else:
                shares = self._stage_shares(position)
                values = sum(
                    shares[name] * self.fixed_values(curve, block, "on part of a sex")
                    for name, curve in own.items()
                )
                result[sex] = Values(tuple(self.ages), values, by="age")
        if not result:
            block.refuse("it names no category that holds untagged fish.")
        return result

    def merged(self, by_sex: Mapping[str, object], absent: object = Constant(scale=0.0)) -> Any:
        """One value if the sexes agree, and otherwise a dict."""
        values = {sex: by_sex.get(sex, absent) for sex in self.sexes}
        first = values[self.sexes[0]]
        return (
            first
            if all(each is first or (isinstance(each, float) and each == first) for each in values.values())
            else values
        )


def built(block: Block, make: Callable[[], Made]) -> Made:
    """`make()`, with the block's place put on mistakes that components find."""
    with refused_at(block.place, block):
        made = make()
    block.finished = block.kind != "model" and block.type != "tag_recapture_by_length"
    return made


Fields = dict[str, Any]  # A component's arguments by name. It checks them when it is made.
