"""@age_length and @length_weight."""

from functools import partial

from ...biology import (
    Growth,
    LengthWeight,
    LognormalSpread,
    MeanLengths,
    NormalSpread,
    Schnute,
    Spread,
    VonBertalanffy,
)
from ...parameters import Estimate, NumericField
from .components import product
from .length_table import lengths_from_table, told_apart
from .structure import Fields, Structure, built, tonnes_in
from .syntax import Block
from .time_varying import is_same

_NO_SPREAD = 1e-6  # A CV.
_NEARLY_ZERO = 1e-7  # Schnute's curve is continuous at a = 0 and b = 0, where its formula cannot be used.
_SPREADS: dict[str, type[NormalSpread | LognormalSpread]] = {
    "normal": NormalSpread,
    "lognormal": LognormalSpread,
    "none": NormalSpread,
}


def age_lengths(structure: Structure) -> dict[str, Block]:
    """Of each category that can hold fish."""
    block, partition = structure.categories.block, structure.partition
    labels = structure.categories.paired(block, structure.categories.names, "age_lengths")
    return {
        name: structure.blocks.get("age_length", label, block, "age_lengths")
        for name, label in labels.items()
        if name in partition.classes or name in partition.twin
    }


def _spread(block: Block, structure: Structure) -> Spread:
    if (law := block.text("distribution", "normal").lower()) not in _SPREADS:
        block.refuse(f"the distribution '{law}' is not supported.", "distribution")
    youngest = structure.estimates.scalar(block, "cv_first")
    oldest = structure.estimates.scalar(block, "cv_last") if "cv_last" in block else 0.0
    if isinstance(oldest, Estimate) and is_same(youngest, float(oldest.start)):
        structure.findings.note(
            f"{block.place}: the cv_last of {block} is estimated from a start equal to its cv_first. Casal2 v22.09 has "
            "been seen to leave such a cv_last where it starts. If your fit did, fix it here to get the same answer."
        )
    if law == "none":
        youngest = oldest = 0.0
    return _SPREADS[law](
        cv=_NO_SPREAD if is_same(youngest, 0.0) else youngest,
        cv_oldest=None if is_same(oldest, 0.0) else oldest,
        by="length" if block.flag("by_length", True) else "age",
    )


def growth(block: Block, structure: Structure) -> Growth:
    def value(key: str) -> NumericField:
        return structure.estimates.scalar(block, key)

    block.allow("compatibility_option", "casal_switch")
    spread = _spread(block, structure)
    if block.type == "von_bertalanffy":
        return VonBertalanffy(value("linf"), value("k"), value("t0"), spread=spread)
    if block.type == "schnute":
        a, b = (_NEARLY_ZERO if is_same(value(key), 0.0) else value(key) for key in "ab")
        return Schnute(
            value("y1"), value("y2"), a, block.number("tau1"), block.number("tau2"), b, spread=spread
        )
    if block.type == "data":
        return MeanLengths(*lengths_from_table(block, structure, offsets(block, structure)), spread=spread)
    block.refuse("only von_bertalanffy, schnute and data are supported, or none for all categories.", "type")


def length_weight(age_length: Block, structure: Structure) -> Block:
    return structure.blocks.get(
        "length_weight", age_length.text("length_weight"), age_length, "length_weight"
    )


def weight(block: Block, structure: Structure) -> LengthWeight:
    if block.type != "basic":
        block.refuse("only the basic type is supported, or none for all categories.", "type")
    a, b = (structure.estimates.scalar(block, key) for key in "ab")
    return LengthWeight(product(a, tonnes_in(block, "units")), b)


def offsets(block: Block, structure: Structure) -> list[float]:
    """The years that are added to the age in each time step."""
    count, own = len(structure.cycle.time_steps), block.numbers("time_step_proportions", [0.0])
    if len(own) not in (1, count):
        block.refuse("time_step_proportions needs one value for each time step.", "time_step_proportions")
    return own * (count // len(own))


def _weightless(structure: Structure, block: Block) -> Fields:
    structure.findings.note(
        f"{block.place}: {block} is of type none, so as in Casal2 each fish weighs one unit, and a biomass is a number."
    )
    return {"weight_at_age": structure.unit}


def size(structure: Structure) -> Fields:
    partition, cycle = structure.partition, structure.cycle
    blocks = {name: block for name, block in age_lengths(structure).items() if name in partition.classes}
    first, *others = distinct = list(dict.fromkeys(blocks.values()))
    if all(block.type == "none" for block in distinct):
        for block in distinct:
            block.allow(
                "length_weight", "time_step_proportions", "distribution", "cv_first", "cv_last", "by_length"
            )
            block.finished = True
        return _weightless(structure, first)
    for block in others:
        if offsets(block, structure) != offsets(first, structure):
            block.refuse(f"its time_step_proportions must be those of {first}.", "time_step_proportions")
    in_steps = offsets(first, structure)
    if any(block.type == "data" for block in distinct):
        in_steps = told_apart(in_steps)
    for step in cycle.steps:
        step.growth = in_steps[cycle.time_steps.index(step.time_step)]
    weighing = {block: length_weight(block, structure) for block in distinct}
    curves = {block: built(block, partial(growth, block, structure)) for block in distinct}
    growing = partition.by_class({name: curves[block] for name, block in blocks.items()}, curves[first])
    if all(block.type == "none" for block in weighing.values()):
        return {"growth": growing, **_weightless(structure, weighing[first])}
    weights = {
        block: built(block, partial(weight, block, structure)) for block in dict.fromkeys(weighing.values())
    }
    return {
        "growth": growing,
        "length_weight": partition.by_class(
            {name: weights[weighing[block]] for name, block in blocks.items()}, weights[weighing[first]]
        ),
        "mean_weight": "cv_corrected",
    }
