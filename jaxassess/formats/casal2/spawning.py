"""Each stock's spawning biomass: the derived quantity that measures it, and when."""

from functools import partial

from .partition import plain_name
from .structure import Fields, Structure
from .syntax import Block


def spawning_quantity(structure: Structure, process: Block) -> Block:
    """Constant recruitment names none, so one is chosen or made for it when it is first asked for."""
    if "ssb" not in process:
        process.entries["ssb"] = ([_likeliest_quantity(structure, process).label], process.place)
    return structure.blocks.get("derived_quantity", process.text("ssb"), process, "ssb")


def _likeliest_quantity(structure: Structure, process: Block) -> Block:
    """Of those that count only its own fish: one that is called SSB, or else a biomass, or else the first."""
    own = [
        each for each in structure.blocks.of("derived_quantity") if _stocks_in(structure, each) == {process}
    ]
    if not own and "b0" in process:
        process.refuse("its `b0` needs a @derived_quantity to serve as spawning biomass. Add one.", "b0")
    if not own:
        return _whole_stock(structure, process)
    block = max(own, key=lambda each: ("ssb" in each.label.lower(), each.type == "biomass"))
    structure.findings.note(
        f"{process.place}: {process} names no `ssb`, so the {block.type} {block} is reported as its SSB."
    )
    return block


def _whole_stock(structure: Structure, process: Block) -> Block:
    """A quantity for a stock that has none, which then changes nothing but what is reported."""
    label, time_step = f"{process.label}_stock", structure.cycle.only_step_of(process).time_step
    names = [name for name, stock in structure.partition.stock_of.items() if stock is process]
    add = partial(structure.blocks.add, label=label, origin=process)
    add("selectivity", type=["constant"], c=["1"])
    structure.findings.note(
        f"{process.place}: the stock of {process} has no @derived_quantity, so its SSB is reported as the biomass of "
        f"all its fish, midway through the time step {time_step}. Add one to count only the spawners."
    )
    return add(
        "derived_quantity", type=["biomass"], time_step=[time_step], categories=names, selectivities=[label]
    )


def _stocks_in(structure: Structure, quantity: Block) -> set[Block]:
    stock_of = structure.partition.stock_of
    return {
        stock_of[name] for name in structure.categories.listed(quantity, "categories") if name in stock_of
    }


def stock_name(structure: Structure, process: Block) -> str:
    """That of its spawning biomass, as in Casal2's reports. An only stock has none."""
    return (
        plain_name(spawning_quantity(structure, process).label) if len(structure.partition.stocks) > 1 else ""
    )


def spawning(structure: Structure) -> Fields:
    labels: dict[str, str] = {}
    timings = set()
    for process in structure.partition.stocks:
        block = spawning_quantity(structure, process)
        method = block.text("time_step_proportion_method", "weighted_sum").lower()
        if block.type not in ("biomass", "abundance") or method not in ("weighted_sum", "weighted_product"):
            block.refuse(
                "it must be of type biomass or abundance, by weighted_sum or weighted_product.", "type"
            )
        if _stocks_in(structure, block) != {process}:
            block.refuse(f"it must count the fish that {process} feeds, and no others.", "categories")
        step, position = structure.cycle.when(block)
        step.spawning, step.spawning_as_product = (
            block.number("time_step_proportion", 0.5),
            method != "weighted_sum",
        )
        timings.add((step.name, step.spawning, method, block.type))
        if len(timings) > 1:
            block.refuse(
                "stocks whose spawning is measured at different times, or in different ways, are not supported."
            )
        labels |= structure.categories.selectivities(block)
        block.finished = True
    fields = {"maturity": structure.by_class(block, labels, position, by_year=False), "spawners": "both"}
    return fields | ({"fecundity": 1.0} if block.type == "abundance" else {})
