"""Tag releases, shedding and recaptures."""

import math
from itertools import pairwise

from .cycle import Stage
from .frame import Frame
from .ogives import read_ogive
from .partition import Cell
from .restatement import Slot, put, row
from .sampling import class_edges, observation, put_edges, seen_at, surveyed_years
from .syntax import Command


def releases(frame: Frame) -> list[Command]:
    """The @tag commands whose fish are released within the model's years."""
    commands, within = frame.restated.commands, []
    for command in commands.of("tag"):
        if command.integer("year") <= frame.cycle.years[-1]:
            within.append(commands.named("tag", command.label, command, ""))
    return list(dict.fromkeys(within))


def _taggable(frame: Frame, command: Command) -> dict[str, list[Cell]]:
    """The untagged cells that each of a release's lists of proportions is taken from."""
    partition = frame.partition
    mature_only = command.flag("mature_only", False)
    if mature_only and not partition.values["maturity"]:
        command.refuse("`mature_only` needs @mature_partition True. Use an `ogive`.", "mature_only")
    sex = partition.sex_of(command, command.text("sex", "both"), "sex")
    where = Cell(partition.chosen("stock", command), partition.area_of(command), sex, "mature" * mature_only)
    if "props_all" in command or not partition.values["sex"]:
        return {"props_all": partition.untagged(where, command)}
    sexes = [sex] if sex else partition.sexes
    return {f"props_{each}": partition.untagged(where._replace(sex=each), command) for each in sexes}


def tagged_cells(frame: Frame, command: Command) -> list[Cell]:
    tag = frame.partition.known("tag", command.text("tag_name"), command, "tag_name")
    return [cell._replace(tag=tag) for cells in _taggable(frame, command).values() for cell in cells]


def _is_by_size(command: Command) -> bool:
    return command.choice("release_type", ("deterministic", "free")) == "deterministic"


def release_edges(commands: list[Command]) -> list[float]:
    """The edges of all releases by size, since Casal2 has one set for them all."""
    return sorted({edge for command in commands if _is_by_size(command) for edge in class_edges(command)})


def _by_size(command: Command, key: str, edges: list[float]) -> list[float]:
    own = list(pairwise(class_edges(command)))
    shares, classes = dict(zip(own, command.sized(key, len(own)), strict=True)), list(pairwise(edges))
    if any(share and size_class not in classes for size_class, share in shares.items()):
        command.refuse(
            "another @tag divides its size classes. Give all releases the same classes.", "class_mins"
        )
    return [shares.get(size_class, 0.0) for size_class in classes]


def _by_age(frame: Frame, command: Command, key: str) -> list[float]:
    ogive = read_ogive(command, key, frame.cycle.ages)
    if ogive.name != "allvalues":
        command.refuse("a free release needs its proportions at age as allvalues.", key)
    return ogive.values


def _penalty(frame: Frame, release: Command) -> str | None:
    for command in frame.restated.commands.of("fish_tagged_penalty"):
        if command.text("tagging_episode") == release.label:
            frame.restated.commands.used.add(command)
            label, multiplier = command.text("label", release.label), command.number("multiplier", 1.0)
            return frame.restated.add("penalty", label, command, type="process", multiplier=multiplier).label
    return None


def release(frame: Frame, command: Command, edges: list[float]) -> None:
    restated, cycle, partition, ogives = frame
    by_size, sources = _is_by_size(command), _taggable(frame, command)
    year, number = command.within("year", cycle.years[0], cycle.years[-1]), command.number("number")
    shares = {
        key: _by_size(command, key, edges) if by_size else _by_age(frame, command, key) for key in sources
    }
    total = sum(map(sum, shares.values()))
    if number and abs(total - 1) > 0.05:
        command.refuse(f"its proportions sum to {total:g}. Make them sum to 1.", next(iter(sources)))
    if number and abs(total - 1) > 0.01:
        restated.assume(command, f"its proportions sum to {total:g}, and are rescaled to 1.")
    if "ogive" in command and not by_size:
        command.refuse("an `ogive` is not supported in a free release. Remove it.", "ogive")
    penalty, step, tag = _penalty(frame, command), cycle.step(command, "step"), command.text("tag_name")
    # New tags suffer the whole of their step's shedding at once, so it is counted with the deaths from tagging.
    kept = (1 - command.number("mortality", 0.0)) * math.exp(
        -_shedding_rates(frame)[tag] * _shedding_shares(frame)[step]
    )
    for key, cells in sources.items():
        process = restated.add(
            "process",
            command.label + key.removeprefix("props").removesuffix("_all"),
            command,
            type="tag_by_length" if by_size else "tag_by_age",
            years=year,
            selectivities=ogives.selectivities(command, "ogive", cells),
            initial_mortality=1 - kept,
            initial_mortality_selectivity=ogives.constant(1, command),
        )
        targets = [cell._replace(tag=tag) for cell in cells]
        put(process, command, **{"from": partition.joined(cells), "to": partition.joined(targets)})
        process.tables["numbers"] = [
            row(command.place_of(key), year, [number * share / (total or 1) for share in shares[key]])
        ]
        if not by_size:
            put(process, command, min_age=cycle.ages[0], max_age=cycle.ages[-1])
        elif len(cells) > 1:
            put(process, command, compatibility_option="casal")
        if penalty:
            put(process, command, penalty=penalty)
        cycle.schedule(process, step, Stage.RELEASE)


def _shedding_rates(frame: Frame) -> dict[str, float]:
    tags = frame.partition.values["tag"]
    rates = frame.restated.commands.required("tag_shedding_rate").sized("tag_shedding_rate", len(tags))
    if min(rates) < 0:
        frame.restated.commands.required("tag_shedding_rate").refuse("a rate cannot be negative.")
    return dict(zip(tags, rates, strict=True))


def _shedding_shares(frame: Frame) -> dict[int, float]:
    cycle, timing = frame.cycle, frame.restated.commands.optional("tag_loss_props")
    return cycle.shares(timing, "tag_loss_props") if timing else cycle.shares(cycle.command, "m_props")


def shedding(frame: Frame) -> None:
    restated, cycle, partition, ogives = frame
    cells = [cell for cell in partition.cells if cell.tag]
    if not cells:
        return
    command, rates = restated.commands.required("tag_shedding_rate"), _shedding_rates(frame)
    shares = {step: share for step, share in _shedding_shares(frame).items() if share}
    if not any(rates.values()):
        return
    process = restated.add(
        "process",
        "Shedding",
        command,
        type="tag_loss",
        tag_loss_type="single",
        year=cycle.years[0],
        categories=partition.names(cells),
        tag_loss_rate=[rates[cell.tag] for cell in cells],
        selectivities=ogives.constant(1, command),
        time_step_proportions=list(shares.values()),
    )
    for step in shares:
        cycle.schedule(process, step, Stage.SHEDDING)


def _check_at_liberty(frame: Frame, command: Command, years: list[int]) -> None:
    """CASAL sees a share of the new tags in the step of their release, and the engine sees none."""
    for each in frame.restated.commands.of("tag"):
        year = each.integer("year")
        if (
            each.text("tag_name") == command.text("tag_name")
            and (year in years and each.integer("step") == command.integer("step"))
            and command.number("proportion_mortality", 0.5) > 0
            and any(command.numbers(f"scanned_{year}"))
        ):
            command.refuse(
                f"scanning in the year and step of {each} is not supported. Leave out {year}.", "years"
            )


def recapture(frame: Frame, command: Command) -> None:
    restated, _, partition, ogives = frame
    command.choice("sample", ("size",))
    where = Cell(partition.chosen("stock", command), partition.area_of(command))
    tag = partition.known("tag", command.text("tag_name"), command, "tag_name")
    tagged = partition.select(where._replace(tag=tag))
    if not tagged:
        command.refuse(
            f"no fish with the tag {tag} are released, or none reach this area. Check @tag.", "tag_name"
        )
    if "ogive" in command:
        command.refuse(
            "an `ogive` is not supported with `sample size`. Remove it if CASAL lists it as an unused parameter.",
            "ogive",
        )
    edges, years, everyone = class_edges(command), surveyed_years(frame, command), ogives.constant(1, command)
    _check_at_liberty(frame, command, years)
    block = observation(
        frame,
        command,
        type="tag_recapture_by_length",
        likelihood="binomial",
        years=years,
        categories=partition.joined(partition.select(where)),
        tagged_categories=partition.joined(tagged),
        selectivities=everyone,
        tagged_selectivities=everyone,
        detection=command.number("detection_probability", 1.0),
        dispersion=command.number("dispersion", 1.0),
        delta=command.number("r", 0.0) or 1e-11,
        **seen_at(frame, command),
    )
    restated.link(command, "detection_probability", Slot(block, "detection"))
    put_edges(block, command, edges, "plus_group")
    for table in ("recaptured", "scanned"):
        keys = {year: f"{table}_{year}" for year in years}
        block.tables[table] = [
            row(command.place_of(key), year, command.sized(key, len(edges) - 1)) for year, key in keys.items()
        ]
