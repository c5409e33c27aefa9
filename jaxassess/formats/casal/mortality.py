"""Natural mortality and the fisheries, which together are one instantaneous mortality process."""

from typing import NamedTuple

from ..casal2.syntax import Block
from .cycle import Stage, step_label
from .frame import Frame
from .ogives import key_for
from .partition import Cell
from .restatement import Slot, put, row
from .syntax import Command


class Fishery(NamedTuple):
    command: Command
    step: int
    area: str


def fisheries(frame: Frame) -> dict[str, Fishery]:
    restated, cycle, partition, _ = frame
    annual = cycle.command
    names: list[str] = annual.words("fishery_names", [])
    if len(set(names)) < len(names):
        annual.refuse("`fishery_names` must differ from each other.", "fishery_names")
    if not names:
        return {}
    steps, areas = (
        cycle.times("fishery_times", len(names)),
        partition.areas_of(annual, "fishery_areas", len(names)),
    )
    return {
        name: Fishery(restated.commands.named("fishery", name, annual, "fishery_names"), step, area)
        for name, step, area in zip(names, steps, areas, strict=True)
    }


def mortality_process(frame: Frame, fleets: dict[str, Fishery]) -> Block:
    restated, cycle, partition, _ = frame
    # Tagging counts as part of a step's mortality, even where no fish die.
    needed = cycle.steps if partition.values["tag"] else [fishery.step for fishery in fleets.values()]
    shares = {
        step: share
        for step, share in cycle.shares(cycle.command, "m_props").items()
        if share or step in needed
    }
    process = restated.add(
        "process",
        "Mortality",
        partition.for_stock("natural_mortality", partition.stocks[0]),
        type="mortality_instantaneous" if fleets else "mortality_constant_rate",
        categories=partition.names(partition.cells),
        time_step_proportions=list(shares.values()),
    )
    for step in shares:
        cycle.schedule(process, step, Stage.MORTALITY)
    return process


def _average_and_difference(frame: Frame, command: Command) -> dict[str, str]:
    """Each sex's M as a level curve, which any number of categories can then share."""
    restated = frame.restated
    if not frame.partition.values["sex"]:
        command.refuse("`avg` and `diff` need @sex_partition True. Use `all`.", "avg")
    average, difference = command.number("avg"), command.number("diff")
    rates = {
        sex: restated.add(
            "selectivity", f"M_{sex}", command, type="constant", c=average + sign * difference / 2
        )
        for sex, sign in (("male", 1), ("female", -1))
    }
    restated.assume(command, "`diff` is taken to be the male M less the female M.")
    if {(command, "avg"), (command, "diff")} & restated.estimated:
        addresses = [Slot(block, "c").address() for block in rates.values()]
        both = restated.add(
            "parameter_transformation", "M", command, type="average_difference", parameters=addresses
        )
        restated.link(command, "avg", Slot(both, "average_parameter"))
        restated.link(command, "diff", Slot(both, "difference_parameter"))
    return {sex: block.label for sex, block in rates.items()}


def natural_mortality(frame: Frame, process: Block) -> None:
    restated, _, partition, ogives = frame
    rates, shapes = [], []
    by_sex: dict[Command, dict[str, str]] = {}
    for cell in partition.cells:
        command = partition.for_stock("natural_mortality", cell.stock)
        key = key_for(command, cell)
        rates.append(command.number(key) if key else 1.0)
        if key:
            restated.link(command, key, Slot(process, "m", partition.name(cell)))
            shapes.append(ogives.constant(1, command))
        elif "avg" in command:
            if command not in by_sex:
                by_sex[command] = _average_and_difference(frame, command)
            shapes.append(by_sex[command][cell.sex])
        elif key_for(command, cell, "ogive_"):
            shapes += ogives.for_cells(command, [cell], "M", "ogive_")
        else:
            command.refuse(
                "it must give M for all fish: as `all`, by sex or maturity, as `avg` and `diff`, or as "
                "`ogive_all` or an ogive for each sex. `ogive_avg` is not supported."
            )
    put(process, command, m=rates, relative_m_by_age=shapes)


def _catch_penalty(frame: Frame, fishery: str) -> str:
    restated = frame.restated
    found = [
        each for each in restated.commands.each("catch_limit_penalty") if each.text("fishery") == fishery
    ]
    if not found:
        return "none"
    if len(found) > 1:
        found[1].refuse(f"the fishery {fishery} has a penalty already. Delete one.")
    (command,) = found
    return restated.add(
        "penalty",
        command.text("label", f"{fishery}_catch"),
        command,
        type="process",
        log_scale=command.flag("log_scale", False),
        multiplier=command.number("multiplier", 1.0),
    ).label


def _catches(frame: Frame, command: Command) -> dict[int, float]:
    years: list[int] = command.integers("years")
    catches, modelled = dict(zip(years, command.sized("catches", len(years)), strict=True)), frame.cycle.years
    if len(catches) < len(years) or min(catches.values()) < 0:
        command.refuse("each year needs one catch, which cannot be negative.", "years")
    if any(catch for year, catch in catches.items() if year not in modelled):
        frame.restated.assume(command, f"its catches outside {modelled[0]}-{modelled[-1]} are left out.")
    return catches


def fishing(frame: Frame, process: Block, fleets: dict[str, Fishery]) -> None:
    restated, cycle, partition, ogives = frame
    for penalty in restated.commands.each("catch_limit_penalty"):
        with restated.attempt():
            if penalty.text("fishery") not in fleets:
                penalty.refuse("its fishery is not among the `fishery_names` of @annual_cycle.", "fishery")
    if not fleets:
        return
    methods = [row(process.place, "method", "category", "selectivity", "u_max", "time_step", "penalty")]
    catches: dict[str, dict[int, float]] = {}
    for name, (command, step, area) in fleets.items():
        with restated.attempt(command):
            restated.processes[command] = process
            catches[name], cells = _catches(frame, command), partition.occupied(Cell(area=area), command)
            command.words("selectivity")
            restated.ignore(command, "f_max")
            shared = (command.number("u_max"), step_label(step), _catch_penalty(frame, name))
            for cell, selectivity in zip(
                cells, ogives.selectivities(command, "selectivity", cells), strict=True
            ):
                methods.append(row(command.place, name, partition.name(cell), selectivity, shared))
    place = next(iter(fleets.values())).command.place_of("catches")
    process.tables["method"] = methods
    process.tables["catches"] = [
        row(place, "year", list(catches)),
        *(row(place, year, [own.get(year, 0) for own in catches.values()]) for year in cycle.years),
    ]
