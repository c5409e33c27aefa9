"""Proportions at age or size, in the sea or in the catch."""

import math
from typing import NamedTuple

from ..casal2.syntax import Block
from .cycle import step_label
from .frame import Frame
from .mortality import Fishery
from .partition import Cell
from .restatement import put, row
from .sampling import (
    class_edges,
    errors_in,
    misread,
    observation,
    process_error,
    put_edges,
    seen_at,
    surveyed_years,
)
from .syntax import Command


class Classes(NamedTuple):
    """The edges of one sex's classes of age or size. A plus group ends at infinity."""

    edges: list[float]
    by_size: bool

    @property
    def size(self) -> int:
        return len(self.edges) - 1


def age_classes(frame: Frame, command: Command) -> Classes:
    ages, limits = frame.cycle.ages, []
    for key, default in (("min_class", ages[0]), ("max_class", ages[-1])):
        values: list[int] = command.integers(key, [default])
        if len(set(values)) > 1:
            command.refuse(
                f"a `{key}` that differs between the sexes is not supported. Regroup the data.", key
            )
        limits.append(values[0])
    youngest, oldest = limits
    if not ages[0] <= youngest <= oldest <= ages[-1]:
        command.refuse(
            f"`min_class` and `max_class` must lie within the ages {ages[0]}-{ages[-1]}.", "min_class"
        )
    return Classes(
        [*range(youngest, oldest + 1), math.inf if command.flag("plus_group", True) else oldest + 1], False
    )


def _size_classes(frame: Frame, command: Command) -> Classes:
    classes = Classes(class_edges(command), True)
    for key, whole in (("min_class", 1), ("max_class", classes.size)):
        if set(command.integers(key, [whole])) != {whole}:
            command.refuse(
                f"`{key}` is not supported with sizes. Give just the classes used in `class_mins`.", key
            )
    frame.restated.ignore(command, "ageing_error")
    return classes


def put_classes(frame: Frame, command: Command, block: Block, classes: Classes) -> None:
    if classes.by_size:
        put_edges(block, command, classes.edges, "plus_group")
    else:
        youngest, oldest, plus = classes.edges[0], classes.edges[-2], classes.edges[-1] == math.inf
        put(block, command, min_age=youngest, max_age=oldest, plus_group=plus, **misread(frame, command))


def _outside(frame: Frame, classes: Classes) -> tuple[list[float], list[float]]:
    """The edges to add below and above, so that the classes hold every fish."""
    ages, edges = frame.cycle.ages, classes.edges
    if classes.by_size:
        return [0.0] * (edges[0] > 0), [math.inf] * (edges[-1] < math.inf)
    return [*range(ages[0], int(edges[0]))], [math.inf] * (edges[-1] <= ages[-1])


def sexes_of(frame: Frame, command: Command) -> list[str]:
    """The sexes in the order of the data, or one blank if they are pooled."""
    sexed = command.flag("sexed", bool(frame.partition.values["sex"]))
    if sexed and not frame.partition.values["sex"]:
        command.refuse("`sexed True` needs @sex_partition True.", "sexed")
    return frame.partition.sexes if sexed else [""]


def _proportions(frame: Frame, command: Command, block: Block, classes: Classes, sexes: int) -> None:
    """The classes, the likelihood and the data.

    With `sum_to_one False`, expected proportions are of all fish, and not just those within the classes.
    In a multinomial that is the same as observing none in further classes that hold the rest.
    """
    likelihood, years = command.choice("dist", ("multinomial", "lognormal")), surveyed_years(frame, command)
    below, above = _outside(frame, classes)
    rescaled, error = command.flag("sum_to_one", True), "n" if likelihood == "multinomial" else "cv"
    if (below or above) and "sum_to_one" not in command:
        frame.restated.assume(command, "it has no `sum_to_one`, which is taken to be True.")
    if rescaled:
        below, above = [], []
    elif (below or above) and likelihood != "multinomial":
        command.refuse("`sum_to_one False` over only some ages or sizes needs the multinomial.", "sum_to_one")
    put(block, command, likelihood=likelihood, years=years)
    put_classes(frame, command, block, Classes([*below, *classes.edges, *above], classes.by_size))
    if likelihood == "multinomial":
        put(block, command, delta=command.number("r", 0.0) or 1e-11)
    process_error(frame, command, error, block, "process_errors")
    block.tables = {"obs": [], "error_values": []}
    for year in years:
        observed = command.sized(str(year), classes.size * sexes)
        errors, total = errors_in(command, error, year, len(observed)), sum(observed)
        if min(observed) < 0 or total <= 0:
            command.refuse(f"the proportions for {year} must not be negative, nor all zero.", str(year))
        if abs(total - 1) > 0.01:
            is_unclear = "sum_to_one" not in command and any(_outside(frame, classes))
            if is_unclear or (not rescaled and (likelihood != "multinomial" or "process_errors" in block)):
                command.refuse(
                    f"the proportions for {year} sum to {total:g}. Give `sum_to_one True` to rescale them.",
                    str(year),
                )
            # Proportions that are not rescaled count as a sample of that share of N.
            observed, errors = (
                [each / total for each in observed],
                [each * (1 if rescaled else total) for each in errors],
            )
        by_sex = [observed[start : start + classes.size] for start in range(0, len(observed), classes.size)]
        padded = [each for own in by_sex for each in (*[0.0] * len(below), *own, *[0.0] * len(above))]
        place = command.place_of(str(year))
        block.tables["obs"].append(row(place, year, padded))
        block.tables["error_values"].append(row(place, year, errors if len(set(errors)) > 1 else errors[0]))


def _composition(frame: Frame, command: Command, kind: str, cells: list[Cell]) -> tuple[Block, list[Cell]]:
    """The observation, and the cells in the order in which it lists them."""
    by_size = command.flag("at_size", False)
    classes = _size_classes(frame, command) if by_size else age_classes(frame, command)
    groups = [[cell for cell in cells if cell.matches(Cell(sex=sex))] for sex in sexes_of(frame, command)]
    block = observation(
        frame,
        command,
        type=f"{kind}_{'length' if by_size else 'age'}",
        categories=[frame.partition.joined(group) for group in groups],
    )
    _proportions(frame, command, block, classes, len(groups))
    return block, [cell for group in groups for cell in group]


def proportions_at(frame: Frame, command: Command) -> None:
    partition = frame.partition
    present = partition.occupied(Cell(area=partition.area_of(command)), command)
    block, cells = _composition(frame, command, "proportions_at", present)
    put(
        block,
        command,
        selectivities=frame.ogives.selectivities(command, "ogive", cells),
        **seen_at(frame, command),
    )


def catch_at(frame: Frame, command: Command, fleets: dict[str, Fishery], mortality: Block) -> None:
    names: list[str] = command.words("fishery")
    if not names or not set(names) <= set(fleets):
        command.refuse("its fishery is not among the `fishery_names` of @annual_cycle.", "fishery")
    # The fishery says when, where and what is caught.
    frame.restated.ignore(command, "step", "proportion_mortality", "area", "ogive")
    areas = {fleets[name].area for name in names}
    caught = [cell for cell in frame.partition.cells if cell.area in areas]
    block, _ = _composition(frame, command, "process_removals_by", caught)
    steps = [step_label(fleets[name].step) for name in names]
    put(block, command, mortality_process=mortality.label, method_of_removal=names, time_step=steps)
