"""Growth, mortality, fishing, spawning and the annual cycle."""

from collections import defaultdict
from dataclasses import replace

from ...biology import Constant, Growth, LengthWeight
from ...dynamics import Step
from ...errors import require
from ...fishery import Fleet, HarvestRates
from ...tables import Records
from ..refusals import refusal
from . import biology
from .structure import MORTALITY, RECRUITMENT, Fields, Structure
from .syntax import Block, to_numbers


def check_setup(structure: Structure) -> Fields:
    model = structure.model
    model.allow("projection_final_year", "threads", "length_bins", "length_plus", "length_plus_group")
    if model.type not in ("", "age"):
        model.refuse("only age-based models are supported.", "type")
    if model.text("base_weight_units", "tonnes").lower() != "tonnes":
        model.refuse("only tonnes are supported. Convert the catches and B0.", "base_weight_units")
    phases = [
        structure.blocks.get("initialisation_phase", label, model)
        for label in model.words("initialisation_phases")
    ]
    for phase in phases:
        phase.allow(
            "casal_initialisation_switch",
            "casal_intialisation_switch",
            "lambda",
            "convergence_years",
            "plus_group",
        )
        # A long iteration from nothing reaches the same equilibrium.
        if phase.type != "derived" and not (
            phase.type == "iterative" and phase.integer("years") >= max(100, 2 * len(structure.ages))
        ):
            structure.blocks.used.pop(id(phase))
            phase.refuse(
                "only a derived phase, or an iterative one of 100 years or more, is supported.", "type"
            )
    return {}


def _covers_all(structure: Structure, process: Block) -> list[str]:
    names = structure.categories.listed(process, "categories")
    if missing := [name for name in (*structure.sex, *structure.tagged) if name not in names]:
        process.refuse(f"it leaves out the category {missing[0]}, which is not supported.", "categories")
    return names


def shares_by_step(structure: Structure, process: Block) -> dict[int, float]:
    key, steps = process.spelling("time_step_proportions", "time_step_ratio"), structure.steps_of(process)
    shares = process.numbers(key, [1.0] * len(steps))
    if len(shares) != len(steps):
        process.refuse(f"`{key}` needs one value for each of the {len(steps)} time steps that run it.", key)
    return {
        step: sum(share for each, share in zip(steps, shares, strict=True) if each == step) for step in steps
    }


def natural_mortality(structure: Structure) -> Fields:
    process = structure.one_process("mortality", *MORTALITY)
    names, shares = _covers_all(structure, process), shares_by_step(structure, process)
    if abs(sum(shares.values()) - 1) > 1e-3:
        process.refuse("its time step proportions must sum to 1.", "time_step_proportions")
    for step, share in shares.items():
        structure.steps[step]["mortality"] = share
    key = process.spelling("relative_m_by_age", "selectivities")
    shapes = structure.by_sex(process, structure.categories.paired(process, names, key))
    given = dict(
        zip(structure.categories.paired(process, names, "m"), process.numbers("m") * len(names), strict=False)
    )
    single = len(process.numbers("m")) == 1
    by_category = {
        name: structure.estimates.scalar(process, "m", element=None if single else name, start=given[name])
        for name in names
    }
    rates = {}
    for name, sex in structure.sex.items():
        rate, shape = by_category[name], shapes[sex]
        kin = [other for other in names if structure.sex.get(structure.tagged.get(other, other)) == sex]
        if len({getattr(by_category[other], "name", None) or repr(by_category[other]) for other in kin}) > 1:
            process.refuse(
                "an M that differs between the categories of one sex is not supported. Tie them with `same`.",
                "m",
            )
        if shape.scale != 1:
            process.refuse("a relative_m_by_age with an alpha or c other than 1 is not supported.", key)
        rates[sex] = rate if isinstance(shape, Constant) else replace(shape, scale=rate)
    return {"natural_mortality": structure.merged(rates)}


def fishery(structure: Structure) -> Fields:
    process = structure.one_process("mortality", *MORTALITY)
    if process.type == "mortality_constant_rate":
        return {"fleets": {}, "catch": {"year": [], "catch_t": []}}
    if not process.flag("biomass", True):
        process.refuse("catches in numbers are not supported.", "biomass")
    (header, _), *rows = process.table("method")
    methods: dict[str, list[dict[str, str]]] = defaultdict(list)
    for words, place in rows:
        row = dict(zip(map(str.lower, header), words, strict=False))
        require(
            len(words) == len(header)
            and {"method", "category", "selectivity", "u_max", "time_step"} <= set(row),
            f"{place}: the row does not match the method table's columns.",
        )
        require(
            row.get("age_weight_label", "none").lower() == "none" and len(row) <= 7,
            f"{place}: age weights and other extra columns are not supported.",
        )
        methods[row["method"]].append(row | {"place": place})
    fleets, limits, penalties = {}, {}, [0.0]
    for name, own in methods.items():
        labels: dict[str, str] = {}
        for row in own:
            words = (
                [row["category"]]
                if "=" in row["category"]
                or row["category"].count(".") <= 1 < len(structure.categories.format)
                or "." not in row["category"]
                else row["category"].split(",")
            )
            labels |= structure.categories.paired(
                process,
                structure.categories.listed(process, "method", words),
                "selectivity",
                row["selectivity"].split(","),
            )
            if row.get("penalty", "none").lower() != "none":
                penalty = structure.blocks.get("penalty", row["penalty"], process)
                penalty.allow("type", "log_scale")
                penalties.append(penalty.number("multiplier", 1.0))
        step = structure.when(process, own[0]["time_step"])[0]
        runs = step in [structure.steps[index]["name"] for index in structure.steps_of(process)]
        require(
            runs and len({row["time_step"] for row in own}) == 1,
            f"{own[0]['place']}: a method must fish in one time step, which runs {process}.",
        )
        fleets[name] = Fleet(structure.merged(structure.by_sex(process, labels)), step=step)
        limits[name] = min(*to_numbers([row["u_max"] for row in own], own[0]["place"]), 0.999)
    (header, _), *rows = process.table("catches")
    cells, lines = [], []
    for words, place in rows:
        require(len(words) == len(header), f"{place}: the row does not match the catch table's columns.")
        catches = dict(zip(header, to_numbers(words, place), strict=True))
        year = catches.pop(next((name for name in header if name.lower() == "year"), header[0]))
        require(
            year in structure.years or not any(catches.values()),
            f"{place}: {year:g} is not one of the model's years.",
        )
        for name, tonnes in catches.items() if year in structure.years else ():
            require(
                name in fleets and tonnes >= 0,
                f"{place}: the catch of '{name}' is negative, or has no row in the method table.",
            )
            cells.append((int(year), name, tonnes))
            lines.append(int(place.rpartition(" ")[2]))
    require(
        cells and len({cell[:2] for cell in cells}) == len(cells),
        refusal(process.place, process, "the catch table needs one row for each year."),
    )
    catch = Records(
        dict(zip(("year", "fleet", "catch_t"), zip(*cells, strict=True), strict=True)),
        place.partition(",")[0],
        lines,
    )
    ceilings = {name: min(limit + 0.01, (1 + limit) / 2) for name, limit in limits.items()}
    return {
        "fleets": fleets,
        "catch": catch,
        "fishing": HarvestRates(threshold=limits, ceiling=ceilings, penalty=max(*penalties, 100.0)),
    }


def age_lengths(structure: Structure) -> dict[str, Block]:
    block = structure.categories.block
    labels = structure.categories.paired(block, structure.categories.names, "age_lengths")
    return {
        name: structure.blocks.get("age_length", label, block, "age_lengths")
        for name, label in labels.items()
        if name in structure.sex or name in structure.tagged
    }


def size(structure: Structure) -> Fields:
    curves: dict[str, Growth] = {}
    blocks, weights, offsets = age_lengths(structure), {}, set()
    made: dict[int, tuple[Growth, LengthWeight]] = {}
    for name, sex in structure.sex.items():
        block = blocks[name]
        if id(block) not in made:
            weight = structure.blocks.get(
                "length_weight", block.text("length_weight"), block, "length_weight"
            )
            made[id(block)] = (
                biology.growth(block, structure.estimates),
                biology.length_weight(weight, structure.estimates),
            )
        if curves.setdefault(sex, made[id(block)][0]) is not made[id(block)][0]:
            structure.categories.block.refuse(
                "growth that differs between the untagged categories of one sex is not supported.",
                "age_lengths",
            )
        weights[sex] = made[id(block)][1]
        own = block.numbers("time_step_proportions", [0.0])
        offsets.add(tuple(own * len(structure.time_steps) if len(own) == 1 else own))
        if len(offsets) > 1 or len(next(iter(offsets))) != len(structure.time_steps):
            block.refuse(
                "time_step_proportions needs one value for each time step, the same for both sexes.",
                "time_step_proportions",
            )
    by_time_step = dict(zip(structure.observed, offsets.pop(), strict=False))
    for step in structure.steps:
        step["growth"] = by_time_step[step["time_step"]]
    return {
        "growth": structure.merged(curves),
        "length_weight": structure.merged(weights),
        "mean_weight": "cv_corrected",
    }


def spawning(structure: Structure) -> Fields:
    process, blocks = structure.one_process("recruitment", *RECRUITMENT), structure.blocks
    if "ssb" not in process and not blocks.of("derived_quantity"):
        process.refuse("the model needs a @derived_quantity of biomass to serve as spawning biomass.")
    block = blocks.get(
        "derived_quantity",
        process.text("ssb", "") or blocks.of("derived_quantity")[0].label,
        process,
        "ssb",
    )
    method = block.text("time_step_proportion_method", "weighted_sum").lower()
    if block.type != "biomass" or method not in ("weighted_sum", "weighted_product"):
        block.refuse("spawning biomass must be of type biomass, by weighted_sum or weighted_product.", "type")
    name, position = structure.when(block)
    step = next(step for step in structure.steps if step["name"] == name)
    step |= {
        "spawning": block.number("time_step_proportion", 0.5),
        "spawning_interpolation": "total" if method == "weighted_product" else None,
    }
    labels = structure.categories.paired(
        block, structure.categories.listed(block, "categories"), "selectivities"
    )
    return {"maturity": structure.merged(structure.by_sex(block, labels, position)), "spawners": "both"}


def cycle(structure: Structure) -> tuple[Step, ...]:
    for what, kinds in (("recruitment", RECRUITMENT), ("ageing", ("ageing",))):
        processes = structure.processes(*kinds)
        steps = [step for process in processes for step in structure.steps_of(process)]
        if what == "ageing":
            aged = [
                name for process in processes for name in structure.categories.listed(process, "categories")
            ]
            whole = all(aged.count(name) == 1 for name in (*structure.sex, *structure.tagged))
        if len(steps) != 1 or (what == "ageing" and not whole):
            (processes[0] if processes else structure.model).refuse(
                f"{what} must happen once a year, to every category at once."
            )
        structure.steps[steps[0]][what] = True
    return tuple(
        Step(**{key: value for key, value in step.items() if key != "time_step"}, interpolation="linear")
        for step in structure.steps
    )
