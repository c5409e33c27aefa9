"""Recruitment, spawning biomass and the initial state."""

import math

from ..casal2.syntax import Block
from .cycle import Stage, step_label
from .frame import Frame
from .ogives import key_for, read_ogive
from .partition import Cell
from .restatement import Slot, put, row
from .syntax import Command

_TOTALS = ("b0_total", "log_b0_total", "r0_total", "log_r0_total")


def nurseries(frame: Frame) -> list[Cell]:
    """The cells that recruits enter."""
    partition = frame.partition
    areas = partition.areas_of(frame.cycle.command, "recruitment_areas", len(partition.stocks))
    return [
        Cell(stock, area, sex, "immature" if partition.values["maturity"] else "")
        for stock, area in zip(partition.stocks, areas, strict=True)
        for sex in partition.sexes
    ]


def years_to_enter(frame: Frame) -> int:
    return frame.restated.commands.required("y_enter").within("y_enter", 0, 300)


def _spawning_areas(frame: Frame) -> list[str]:
    annual, stocks = frame.cycle.command, frame.partition.stocks
    if not annual.flag("spawning_all_areas", False):
        return frame.partition.areas_of(annual, "spawning_areas", len(stocks))
    if frame.partition.values["area"] and "spawning_areas" in annual:
        annual.refuse("give `spawning_areas` or `spawning_all_areas`, not both.", "spawning_areas")
    annual.allow("spawning_areas")
    return [""] * len(stocks)


def _spawners(frame: Frame, where: Cell, share: float) -> dict[Cell, str]:
    """The cells that count towards a stock's SSB, each with the selectivity that says how much."""
    _, cycle, partition, ogives = frame
    everyone = cycle.command.flag("spawning_use_total_b", False)
    if everyone or partition.values["maturity"]:
        cells = partition.occupied(where if everyone else where._replace(maturity="mature"), cycle.command)
        return dict.fromkeys(cells, ogives.constant(share, cycle.command))
    command, cells = (
        partition.for_stock("maturity_props", where.stock),
        partition.occupied(where, cycle.command),
    )
    if share == 1:
        return dict(zip(cells, ogives.for_cells(command, cells, "maturity"), strict=True))
    keys = {cell: key_for(command, cell) or "all" for cell in cells}
    scaled = {
        key: ogives.write(command, key, f"spawning_{key}", share) for key in dict.fromkeys(keys.values())
    }
    return {cell: scaled[key].label for cell, key in keys.items()}


def spawning(frame: Frame) -> None:
    """A derived quantity for each stock, labelled with the stock's name."""
    restated, cycle, partition, _ = frame
    annual, stocks = cycle.command, partition.stocks
    if "spawning_ps" in annual:
        shares = annual.sized("spawning_ps", len(stocks))
    else:
        shares = [annual.number("spawning_p", 1.0)] * len(stocks)
    for stock, area, share in zip(stocks, _spawning_areas(frame), shares, strict=True):
        spawners = _spawners(frame, Cell(stock, area), share)
        restated.add(
            "derived_quantity",
            stock or "SSB",
            annual,
            type="biomass",
            time_step=step_label(cycle.step(annual, "spawning_time")),
            categories=partition.names(spawners),
            selectivities=list(spawners.values()),
            time_step_proportion=annual.number("spawning_part_mort", 0.5),
            time_step_proportion_method="weighted_sum",
        )


def recruitment(frame: Frame, stock: str) -> None:
    restated, cycle, partition, _ = frame
    command = partition.for_stock("recruitment", stock)
    if command in restated.processes:
        command.refuse("each stock needs a @recruitment of its own, labelled with its name.")
    male_share = command.number("p_male", 0.5)
    if not 0 <= male_share <= 1:
        command.refuse("`p_male` must be from 0 to 1.", "p_male")
    shares, entered = {"male": male_share, "female": 1 - male_share, "": 1.0}, nurseries(frame)
    cells = partition.untagged(Cell(stock), command)
    relation = command.choice("sr", ("BH", "Ricker", "none"), "none")
    process = restated.add(
        "process",
        stock or "Recruitment",
        command,
        type="recruitment_ricker" if relation == "Ricker" else "recruitment_beverton_holt",
        categories=partition.names(cells),
        proportions=[shares[cell.sex] if cell in entered else 0 for cell in cells],
        age=cycle.ages[0],
        ssb=stock or "SSB",
        ssb_offset=years_to_enter(frame),
        steepness=1,
    )
    restated.processes[command] = process
    cycle.schedule(process, cycle.step(cycle.command, "recruitment_time"), Stage.RECRUITMENT)
    if relation != "none":
        restated.carry(command, "steepness", process, "steepness")
    restated.ignore(command, "steepness", "simulation_sr", "simulation_steepness")
    if command.integer("n_rinitial", 0):
        command.refuse("`n_rinitial` is not supported. Start the model at equilibrium.", "n_rinitial")
    command.choice("cr", ("none",), "none")
    if (command, "p_male") in restated.estimated and partition.values["sex"]:
        sexes = [
            Slot(process, "proportions", partition.name(cell)).address() for cell in cells if cell in entered
        ]
        both = restated.add(
            "parameter_transformation", "p_male", command, type="sum_to_one", parameters=sexes
        )
        restated.link(command, "p_male", Slot(both, "proportion_parameter"))
    _year_classes(frame, command, process)


def _year_classes(frame: Frame, command: Command, process: Block) -> None:
    """CASAL counts year classes by year of spawning, and Casal2 by year of recruitment."""
    restated, years, lag = frame.restated, frame.cycle.years, years_to_enter(frame)
    listed: list[int] = command.integers("ycs_years")
    if listed != list(range(listed[0], listed[0] + len(listed))):
        command.refuse("`YCS_years` must be consecutive.", "ycs_years")
    strengths = dict(zip(listed, command.sized("ycs", len(listed)), strict=True))
    put(process, command, recruitment_multipliers=[strengths.get(year - lag, 1.0) for year in years])
    for element, spawned in enumerate(listed):
        slots = [Slot(process, "recruitment_multipliers", spawned + lag)] if spawned + lag in years else []
        restated.link(command, "ycs", *slots, element=element)
    first, last = years[0] - lag, years[-1] - lag
    if (listed[0], listed[-1]) != (first, last):
        restated.assume(
            command,
            f"the year classes of {first}-{last} enter the model. Any that are not in `YCS_years` are taken "
            "to be 1, and any others there are left out.",
        )
    standardised = range(0)
    if restated.commands.is_on("standardise_ycs"):
        first, last = max(first, listed[0]), min(last, listed[-1])
        start = command.within("first_free", first, last, default=listed[0])
        standardised = range(start, command.within("last_free", start, last, default=listed[-1]) + 1)
    restated.ignore(command, "first_free", "last_free")
    put(process, command, standardise_years=[spawned + lag for spawned in standardised])


def _shared_size(frame: Frame, total: Command, processes: list[Block]) -> None:
    """Two stocks' B0 or R0, given as their total and the first stock's share."""
    restated, key = frame.restated, total.kind.removeprefix("log_").removesuffix("_total")
    if len(processes) != 2:
        total.refuse("this needs a model of two stocks. Give each stock's size in @initialization.")
    share = restated.commands.required(f"{key}_prop_stock1")
    size, logged = total.number(total.kind), total.kind.startswith("log_")
    if not (0 < size < (700 if logged else math.inf) and 0 < share.number(share.kind) < 1):
        total.refuse(f"the total must be positive, and {share} between 0 and 1.")
    size = math.exp(size) if logged else size
    put(processes[0], total, **{key: size * share.number(share.kind)})
    put(processes[1], total, **{key: size * (1 - share.number(share.kind))})
    if (total, total.kind) in restated.estimated and not logged:
        total.refuse(f"estimating it is not supported. Estimate @log_{str(total)[1:]}, with bounds to suit.")
    if {(total, total.kind), (share, share.kind)} & restated.estimated:
        sizes = [Slot(process, key).address() for process in processes]
        both = restated.add(
            "parameter_transformation", f"{key}_total", total, type="log_sum", parameters=sizes
        )
        restated.link(total, total.kind, Slot(both, "log_total_parameter"))
        restated.link(share, share.kind, Slot(both, "total_proportion_parameter"))


def unfished_sizes(frame: Frame) -> None:
    restated, _, partition, _ = frame
    processes = [restated.processes[partition.for_stock("recruitment", stock)] for stock in partition.stocks]
    totals = [command for kind in _TOTALS if (command := restated.commands.optional(kind))]
    if totals:
        _shared_size(frame, totals[0], processes)
        return
    for stock, process in zip(partition.stocks, processes, strict=True):
        command = partition.for_stock("initialization", stock)
        key = command.spelling("b0", "r0")
        restated.carry(command, key, process, key)


def initial_state(frame: Frame) -> list[str]:
    """The labels of the initialisation phases: equilibrium, then any numbers at age that replace it."""
    restated, cycle, partition, _ = frame
    phases = [restated.add("initialisation_phase", "Equilibrium", cycle.command, type="derived")]
    for stock in partition.stocks if restated.commands.of("initialization") else ():
        command = partition.for_stock("initialization", stock)
        given = (
            {"cinitial": ""} if "cinitial" in command else {f"cinitial_{sex}": sex for sex in partition.sexes}
        )
        if not any(key in command for key in given):
            continue
        if len(phases) == 1:
            phases.append(restated.add("initialisation_phase", "Cinitial", command, type="cinitial"))
        for key, sex in given.items():
            _initial_numbers(
                frame, command, key, partition.untagged(Cell(stock, sex=sex), command), phases[1]
            )
    return [phase.label for phase in phases]


def _initial_numbers(frame: Frame, command: Command, key: str, cells: list[Cell], phase: Block) -> None:
    ages, group = frame.cycle.ages, frame.partition.joined(cells)
    ogive = read_ogive(command, key, ages)
    if not ogive.name.startswith("allvalues"):
        command.refuse("initial numbers must be given as allvalues or allvalues_bounded.", key)
    numbers = [0.0] * len(ages)
    for position, age in enumerate(ages):
        element = min(age - int(ogive.fixed.get("l", ages[0])), len(ogive.values) - 1)
        if element >= 0:
            numbers[position] = ogive.values[element]
            frame.restated.link(command, key, Slot(phase, group, position + 1), element=element)
    rows = phase.tables.setdefault("n", [])
    rows.append(row(command.place_of(key), group, numbers))
    put(phase, command, categories=[words[0] for words, _ in rows])
