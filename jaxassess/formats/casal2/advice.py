"""@project, as far as the model's `advice` can say it. Casal2 has no catch rule, so none is set."""

from ...advice import Advice, LognormalRecruitment
from ...advice.recruits import FutureRecruitment
from ...errors import Findings
from .addresses import MULTIPLIERS
from .components import Casal2Resampling
from .fishery import Fishery
from .priors import sized
from .recruitment import lag_of
from .structure import Fields, Structure
from .syntax import Block


def _future(structure: Structure) -> range:
    """The years that the file projects. Without a last one, they go on for as long as anything is given."""
    last = structure.years[-1]
    return range(last + 1, structure.model.integer("projection_final_year", last + 1000) + 1)


def _recruitment(structure: Structure, block: Block, shift: int) -> FutureRecruitment:
    """`shift` turns the block's years into years of recruitment."""
    if block.number("multiplier", 1.0) != 1 or block.number("mean", 0.0) != 0:
        block.refuse("future recruitment cannot be scaled")
    listed, future = {year + shift for year in block.integers("years")}, _future(structure)
    first = min(*listed, future.start)
    redraw_from = max(first, structure.years[0] + 1) if first < future.start else None
    last = future.stop - 1 if "projection_final_year" in structure.model else max(*listed, future.start)
    if unlisted := sorted(set(range(first, last + 1)) - listed):
        structure.findings.note(
            f"{block.place}: the advice draws every year class from {first} on, though {block} leaves out "
            f"{', '.join(map(str, unlisted[:10]))}."
        )
    if block.type == "empirical_sampling":
        ends = [block.integer(key) + shift if key in block else None for key in ("start_year", "final_year")]
        return Casal2Resampling(*ends, redraw_from=redraw_from)
    if block.type == "lognormal":
        return LognormalRecruitment(block.number("sigma"), redraw_from=redraw_from)
    if block.type == "lognormal_empirical":
        structure.findings.note(
            f"{block.place}: the sd of {block} is taken from all the estimated year classes, and no held ones."
        )
        return LognormalRecruitment(redraw_from=redraw_from)
    if block.type != "constant" or set(block.numbers("values")) != {1.0}:
        block.refuse(f"future recruitment of type {block.type} is not supported")
    return LognormalRecruitment(0.0, redraw_from=redraw_from)


def _catch(
    structure: Structure, fishery: Fishery, block: Block, process: Block, key: str
) -> dict[tuple[str, int], float]:
    """Tonnes, by fleet and year."""
    label = process.label.lower() if key == "catches" else key.removeprefix("method_")
    names = [
        name
        for name, each in fishery.methods.items()
        if each.process is process and each.label.lower() == label
    ]
    is_catch = key == "catches" or key.startswith("method_")
    if not (is_catch and names) or fishery.methods[names[0]].measure != "biomass" or block.type != "constant":
        block.refuse("only recruitment, and constant catches by weight of a known method, are supported")
    years = block.integers("years")
    tonnes = sized(block, "values", len(years)) * block.number("multiplier", 1.0) * structure.unit
    future = _future(structure)
    if min(years) < future.start:
        structure.findings.note(
            f"{block.place}: the catches of {block} before {future.start} are left out, and the model's own stay."
        )
    return {(names[0], year): float(each) for year, each in zip(years, tonnes, strict=True) if year in future}


def _split(structure: Structure, catches: dict[tuple[str, int], float]) -> dict[str, float] | None:
    """Each fleet's share of all the future catches."""
    years = range(structure.years[-1] + 1, max((year for _, year in catches), default=0) + 1)
    by_fleet = {fleet: [round(catches.get((fleet, year), 0.0), 6) for year in years] for fleet, _ in catches}
    if not (total := sum(map(sum, by_fleet.values()))) > 0:
        return None
    schedule = {fleet: own[0] if len(set(own)) == 1 else own for fleet, own in by_fleet.items()}
    note = (
        "The future catches of @project alone give the advice its split among fleets, and a `rule` there gives a "
        "catch limit. To project them, "
        f"call project(result, {len(years)}, catch={schedule}, recruitment=model.advice.recruitment)."
    )
    if structure.cycle.processes("mortality_instantaneous_retained"):
        note += (
            " They are landings, but `project` and the split are in total removals, so add the dead discards."
        )
    structure.findings.note(note)
    return {fleet: sum(own) / total for fleet, own in by_fleet.items()}


def advice(structure: Structure, fishery: Fishery) -> Fields:
    """The future recruitment, and the split of the future catch among fleets."""
    catches: dict[tuple[str, int], float] = {}
    recruitments: dict[Block, FutureRecruitment] = {}
    left_out, unread_catches = Findings(), set()
    for block in structure.blocks.of("project"):
        with left_out.collecting():
            target, key, _ = structure.addresses.split(block, block.text("parameter"), "parameter")
            if key.removeprefix("standardised_") not in MULTIPLIERS:
                # It stays among the unread if it is refused.
                unread_catches |= {block} if key.startswith(("method_", "catches")) else set()
                catches |= _catch(structure, fishery, block, target, key)
                unread_catches.discard(block)
            elif target in recruitments:
                block.refuse("a stock's future recruitment can be given only once")
            else:
                recruitments[target] = _recruitment(
                    structure, block, lag_of(structure) if "ycs" in key else 0
                )
            block.read.update(block.entries)
            structure.blocks.use(block)
    if unread_catches and catches:
        left_out.error("@project: the other future catches would give a split that lacks a fleet")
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
    split = None if unread_catches else _split(structure, catches)
    if not (split or recruitments or structure.source.msy):
        return {}
    return {
        "advice": Advice(
            split=split, recruitment=next(iter(recruitments.values()), None), msy=structure.source.msy
        )
    }
