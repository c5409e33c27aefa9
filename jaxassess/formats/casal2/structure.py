"""What the translators share: a model's axes, cycle, partition and parameters, and its selectivities by class."""

from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...biology import Constant, Curve, Values
from ...dynamics.sized_curves import SizedCurve
from ...errors import Findings
from ...parameters import NumericField, Varying, varyings_in
from ...parameters.component import estimates_in
from ..imported import Lines
from ..refusals import refused_at
from .addresses import Addresses, read_parameter_file
from .annual_cycle import RECRUITMENT, TRANSITIONS, AnnualCycle
from .categories import Categories
from .components import product, scaled_curve
from .estimates import Estimates
from .partition import Partition, StagesDiffer
from .selectivities import selectivity
from .source import Source
from .syntax import Block, Blocks
from .time_varying import as_blocks

Fields = dict[str, NumericField]  # A component's arguments by name. It checks them when it is made.
Made = TypeVar("Made")
NOTHING = Constant(scale=0.0)
_TONNES = {"tonnes": 1.0, "tonne": 1.0, "kgs": 1e-3, "kg": 1e-3, "kilograms": 1e-3, "grams": 1e-6}


def tonnes_in(block: Block, key: str) -> float:
    """The tonnes in one of the units of weight that a subcommand names."""
    if (units := block.text(key, "tonnes").lower()) not in _TONNES:
        block.refuse(f"the units '{units}' are not known. Use tonnes, kgs or grams.", key)
    return _TONNES[units]


class Structure:
    """With `as_ogive`, stages of maturity are an ogive and not groups. That is quicker, but may raise `StagesDiffer`.

    Attributes:
        unit: The tonnes in one of the model's units of weight.
        lines: What each translator adds to the objective as Casal2 reports it.
    """

    def __init__(
        self, source: Source, blocks: Blocks, parameters: Path | None, findings: Findings, as_ogive: bool
    ) -> None:
        self.source, self.blocks, self.findings = source, blocks, findings
        self.model = model = blocks.only("model", source.path.name)
        self.categories = Categories(blocks.only("categories", source.path.name))
        self.years = range(model.integer("start_year"), model.integer("final_year") + 1)
        self.ages = range(model.integer("min_age"), model.integer("max_age") + 1)
        if not (0 < len(self.years[:3000]) <= 2000 and 1 < len(self.ages[:3000]) <= 300):
            model.refuse("it needs from 1 to 2,000 years and from 2 to 300 ages.")
        self.plus_group, self.unit = model.flag("age_plus", True), tonnes_in(model, "base_weight_units")
        self.addresses = Addresses(blocks, self.categories, self.years, self.ages)
        given = read_parameter_file(parameters, self.addresses, findings) if parameters else {}
        self.estimates = Estimates(self.addresses, findings, given)
        self.cycle = AnnualCycle(blocks, model, self.categories, findings, not as_ogive)
        self.partition = Partition(self.cycle, self.estimates, model, as_ogive)
        self.lines: list[Lines] = []
        self._curves: dict[Block, Curve | dict[str, Curve]] = {}
        self._transitions: dict[Block, list[tuple[str, str, Curve]]] = {}
        self._products: dict[
            Hashable, tuple[NumericField, ...]
        ] = {}  # With their factors, whose ids must last.

    @property
    def is_casal(self) -> bool:
        return self.source.program == "CASAL"

    def attempt(self, block: Block, work: Callable[[], Made]) -> Made | None:
        """`built`, or None once its refusals are among the findings."""
        with self.findings.collecting():
            return built(block, work)
        return None

    def fleet_curve(self, label: str, asker: Block, key: str = "") -> Curve | dict[str, Curve]:
        """A curve, or for a multi_selectivity those of its blocks of years."""
        block = self.blocks.get("selectivity", label, asker, key)
        if block not in self._curves:
            self._curves[block] = built(
                block,
                lambda: (
                    self._by_year(block)
                    if block.type == "multi_selectivity"
                    else selectivity(block, self.estimates, self.ages, self.is_casal)
                ),
            )
        return self._curves[block]

    def _by_year(self, block: Block) -> dict[str, Curve]:
        years, labels = block.integers("years"), block.words("selectivity_labels")
        if len(labels) != len(years):
            block.refuse("it needs one of `selectivity_labels` for each of `years`.", "selectivity_labels")
        block.allow("projection_selectivity", "length_based", "intervals")
        named = dict.fromkeys(self.years, block.text("default_selectivity")) | dict(
            zip(years, labels, strict=True)
        )
        self.findings.note(f"{block.place}: projections keep the curve that {block} has in {self.years[-1]}.")
        return as_blocks({year: self.curve(named[year], block) for year in self.years})

    def curve(self, label: str, asker: Block, key: str = "") -> Curve:
        is_multiple = self.blocks.find("selectivity", label, asker, key).type == "multi_selectivity"
        curve = None if is_multiple else self.fleet_curve(label, asker, key)
        if not isinstance(curve, Curve):
            asker.refuse(
                "a multi_selectivity is supported only for fisheries and observations. Use @time_varying.",
                key,
            )
        return curve

    def fixed_values(self, curve: Curve | dict[str, Curve]) -> np.ndarray | None:
        """At each age; None if they follow from an estimate, the year or the fish's lengths."""
        if isinstance(curve, dict | SizedCurve) or estimates_in(curve) or varyings_in(curve):
            return None
        return np.asarray(curve(np.array(self.ages)))

    def by_class(
        self, block: Block, labels: Mapping[str, str], position: int | None = None, by_year: bool = True
    ) -> NumericField:
        """The selectivity of each class, from a label for each category. Those that are left out have none.

        A `position` in the year is given for what only observes. It may leave out tagged fish, and in an ogive its
        stages may differ.
        """
        partition, find = self.partition, self.fleet_curve if by_year else self.curve
        curves = {name: find(label, block) for name, label in labels.items()}
        partition.check_tagged(block, curves, may_leave_out=position is not None)
        if not curves.keys() & partition.classes.keys():
            block.refuse("it names no category that holds untagged fish.")
        if partition.as_ogive and position is not None:
            curves = self._averaged_over_stages(curves, position)
        return partition.by_class(curves, NOTHING)

    def _averaged_over_stages(
        self, curves: dict[str, Curve | dict[str, Curve]], position: int
    ) -> dict[str, Curve | dict[str, Curve]]:
        averaged = dict(curves)
        for sex in self.partition.sexes:
            stages = [name for name, own in self.partition.classes.items() if own.sex == sex]
            if len({id(curves.get(name)) for name in stages}) > 1:
                shares = self._stage_shares(position)
                values = sum(shares[name] * self.of_stage(curves.get(name, NOTHING)) for name in stages)
                averaged |= dict.fromkeys(stages, Values(tuple(self.ages), values, by="age"))
        return averaged

    def of_stage(self, curve: Curve | dict[str, Curve]) -> np.ndarray:
        """A curve's values at age, which an ogive needs to be fixed."""
        if (values := self.fixed_values(curve)) is None:
            raise StagesDiffer
        return values

    def _stage_shares(self, position: int) -> dict[str, np.ndarray]:
        """Each untagged category's share of its sex at age, after so many processes of the year."""
        numbers = {name: np.zeros(len(self.ages)) for name in self.partition.classes}
        rates = {
            process: [
                (name, to, self.of_stage(rate))
                for name, to, rate in self.transitions(process)
                if name in numbers
            ]
            for process in self.cycle.processes(*TRANSITIONS)
        }
        for process in self.cycle.order * (len(self.ages) + 2) + self.cycle.order[:position]:
            if process.type in RECRUITMENT:
                for name in self.partition.recruited[process]:
                    numbers[name][0] += 1
            elif process.type == "ageing":
                numbers = {name: np.append(0, each[:-1]) for name, each in numbers.items()}
            for name, to, moving in [
                (name, to, rate * numbers[name]) for name, to, rate in rates.get(process, ())
            ]:
                numbers[name], numbers[to] = numbers[name] - moving, numbers[to] + moving
        # Stages that still change in the plus group have shares that depend on its mortality.
        if self.plus_group and any(self._changes_later(numbers, own) for own in rates.values()):
            raise StagesDiffer
        return numbers

    @staticmethod
    def _changes_later(shares: dict[str, np.ndarray], rates: list[tuple[str, str, np.ndarray]]) -> bool:
        return any(shares[name][-1] > 1e-6 and rate[-1] > 0 for name, _, rate in rates)

    def transitions(self, process: Block) -> list[tuple[str, str, Curve]]:
        """From, to and the share that moves at each age."""
        if process not in self._transitions:
            self._transitions[process] = built(process, lambda: self._read_transitions(process))
        return self._transitions[process]

    def _read_transitions(self, process: Block) -> list[tuple[str, str, Curve]]:
        pairs, labels = self.partition.pairs(process), process.words("selectivities")
        if len(labels) not in (1, len(pairs)):
            process.refuse(
                f"`selectivities` has {len(labels)} values for {len(pairs)} categories.", "selectivities"
            )
        shares = (
            [self._maturing(process)] * len(pairs)
            if process.type == "maturation"
            else self.estimates.each(process, "proportions")
        )
        return [
            (source, target, self.times(self.curve(label, process, "selectivities"), share))
            for (source, target), label, share in zip(
                pairs, labels * (len(pairs) // len(labels)), shares, strict=True
            )
        ]

    def _maturing(self, process: Block) -> NumericField:
        rates = dict(zip(process.integers("years"), self.estimates.each(process, "rates"), strict=True))
        if not set(self.years) <= rates.keys():
            process.refuse(
                "Casal2's versions differ over years that are not listed. List all the model's.", "years"
            )
        if len(blocks := as_blocks({year: rates[year] for year in self.years})) == 1:
            return rates[self.years[0]]
        self.findings.note(
            f"{process.place}: the starting state is taken to have the first year's rate of {process}, and the "
            "future the last year's. Casal2's versions differ in this."
        )
        return Varying(blocks)

    def times(self, value: NumericField, factor: NumericField) -> NumericField:
        """A number or a curve times a factor. The same two give the same object, so that it is seen to be shared."""
        key = tuple(each if isinstance(each, float) else (id(each),) for each in (value, factor))
        if key not in self._products:
            made = scaled_curve(value, factor) if isinstance(value, Curve) else product(value, factor)
            self._products[key] = (made, value, factor)
        return self._products[key][0]


def built(block: Block, make: Callable[[], Made]) -> Made:
    """`make()`, with the block's place put on mistakes that components find."""
    with refused_at(block.place, block):
        made = make()
    block.finished = block.kind != "model"
    return made
