"""@project, as far as the model's `advice` can say it. Casal2 has no catch rule, so none is set."""

from ...advice import Advice, LognormalRecruitment, ResampledRecruitment
from ...advice.recruits import FutureRecruitment
from ...errors import Findings
from .addresses import MULTIPLIERS
from .fishery import Fishery
from .recruitment import lag_of
from .structure import Fields, Structure
from .syntax import Block


def _recruitment(structure: Structure, block: Block, shift: int) -> FutureRecruitment:
    """`shift` turns the block's years into years of recruitment."""
    if block.number("multiplier", 1.0) != 1 or block.number("mean", 0.0) != 0:
        block.refuse("future recruitment cannot be scaled")
    first = min(block.integers("years")) + shift
    redraw_from = max(first, structure.years[0] + 1) if first <= structure.years[-1] else None
    if block.type == "empirical_sampling":
        ends = [block.integer(key) + shift if key in block else None for key in ("start_year", "final_year")]
        return ResampledRecruitment(*ends, redraw_from=redraw_from)
    if block.type == "lognormal":
        return LognormalRecruitment(block.number("sigma"), redraw_from=redraw_from)
    if block.type == "lognormal_empirical":
        if "start_year" in block or "final_year" in block:
            structure.findings.note(
                f"{block.place}: the sd of {block} is taken from all the estimated year classes."
            )
        return LognormalRecruitment(redraw_from=redraw_from)
    if block.type != "constant" or set(block.numbers("values")) != {1.0}:
        block.refuse(f"future recruitment of type {block.type} is not supported")
    return LognormalRecruitment(0.0, redraw_from=redraw_from)


def _catch(
    structure: Structure, fishery: Fishery, block: Block, process: Block, key: str
) -> dict[str, float]:
    label = (
        key.removeprefix("method_")
        if key.startswith("method_")
        else process.label.lower() * (key == "catches")
    )
    names = [
        name
        for name, each in fishery.methods.items()
        if each.process is process and each.label.lower() == label
    ]
    if not names or fishery.methods[names[0]].measure != "biomass" or block.type != "constant":
        block.refuse("only recruitment, and constant catches by weight of a known method, are supported")
    values = block.numbers("values")
    return {names[0]: sum(values) / max(len(values), 1) * block.number("multiplier", 1.0) * structure.unit}


def advice(structure: Structure, fishery: Fishery) -> Fields:
    """The future recruitment, and the split of the future catch among fleets."""
    catches: dict[str, float] = {}
    recruitments: dict[Block, FutureRecruitment] = {}
    left_out = Findings()
    for block in structure.blocks.of("project"):
        with left_out.collecting():
            target, key, _ = structure.addresses.split(block, block.text("parameter"), "parameter")
            if key.removeprefix("standardised_") not in MULTIPLIERS:
                catches |= _catch(structure, fishery, block, target, key)
            elif target in recruitments:
                block.refuse("a stock's future recruitment can be given only once")
            else:
                recruitments[target] = _recruitment(structure, block, lag_of(structure) * ("ycs" in key))
            block.read.update(block.entries)
            structure.blocks.use(block)
    described = {repr(each) for each in recruitments.values()}
    if recruitments and (len(described) > 1 or recruitments.keys() != set(structure.partition.stocks)):
        left_out.error(
            "@project: the stocks' future recruitment differs, and the advice has one kind for all"
        )
        recruitments = {}
    for problem in left_out.problems:
        structure.findings.note(
            f"{problem.rstrip('.')}. It is left out of the advice, and has no effect on the fit."
        )
    total = sum(catches.values())
    if total > 0:
        structure.findings.note(
            f"The future catches, {total:,.6g} t a year, give the advice its split among fleets. To project them, pass "
            "that catch to `project`; for a catch limit, give the advice a `rule`."
        )
    if not (total > 0 or recruitments or structure.source.msy):
        return {}
    split = {name: catch / total for name, catch in catches.items()} if total > 0 else None
    return {
        "advice": Advice(
            split=split, recruitment=next(iter(recruitments.values()), None), msy=structure.source.msy
        )
    }
