"""What observations have in common: when they are made, their classes, their errors and ageing error."""

import math
import re
from itertools import pairwise

from ..casal2.syntax import Block
from .cycle import step_label
from .frame import Frame
from .restatement import Value, put, row
from .syntax import Command

_YEARLY = re.compile(r"(?:(?:cvs?|ns?|recaptured|scanned)_)?(\d{1,4})")
_AGEING_ERROR = "ageing_error"


def observation(frame: Frame, command: Command, suffix: str = "", /, **entries: Value) -> Block:
    if not command.label:
        command.refuse("it needs a label.")
    if any(
        (block.kind, block.label) == ("observation", command.label + suffix)
        for block in frame.restated.blocks
    ):
        command.refuse("this label is given twice: another observation has it. Rename one.")
    # `weight` is for least squares, and `do_bootstrap` for simulation.
    frame.restated.ignore(command, "weight", "do_bootstrap")
    return frame.restated.add("observation", command.label + suffix, command, **entries)


def surveyed_years(frame: Frame, command: Command) -> list[int]:
    """The observation's years. Rows for other years are passed over, as in CASAL."""
    years: list[int] = command.integers("years")
    if len(set(years)) < len(years) or not set(years) <= set(frame.cycle.years):
        command.refuse("its `years` must differ from each other, and lie from @initial to @current.", "years")
    spare = {
        key: found[1]
        for key in command.entries
        if (found := _YEARLY.fullmatch(key)) and int(found[1]) not in years
    }
    if spare:
        command.allow(*spare)
        listed = ", ".join(sorted(set(spare.values())))
        frame.restated.assume(command, f"its rows for {listed} are left out, as they are not in `years`.")
    return years


def seen_at(frame: Frame, command: Command) -> dict[str, Value]:
    return {
        "time_step": step_label(frame.cycle.step(command, "step")),
        "time_step_proportion": command.number("proportion_mortality", 0.5),
    }


def class_edges(command: Command) -> list[float]:
    """The edges of the size classes. A plus group ends at infinity."""
    edges: list[float] = command.numbers("class_mins") + [math.inf] * command.flag("plus_group", True)
    if len(edges) < 2 or any(lower >= upper for lower, upper in pairwise(edges)):
        command.refuse("`class_mins` must rise, and make at least one class.", "class_mins")
    return edges


def put_edges(block: Block, origin: Command, edges: list[float], plus_key: str) -> None:
    finite = [edge for edge in edges if edge < math.inf]
    put(block, origin, length_bins=finite, **{plus_key: len(finite) < len(edges)})


def errors_in(command: Command, name: str, year: int, classes: int) -> list[float]:
    """A year's `cv` or `n` for each class. It is given for all years, for the year, or class by class."""
    given = [key for key in (name, f"{name}_{year}", f"{name}s_{year}") if key in command]
    if len(given) != 1:
        command.refuse(f"it needs just one of `{name}`, `{name}_{year}` and `{name}s_{year}`.")
    (key,) = given
    return command.sized(key, classes) if key.startswith(f"{name}s") else [command.number(key)] * classes


def process_error(frame: Frame, command: Command, name: str, block: Block, casal2_key: str) -> None:
    """Carry over the process error on `cv` or on `n`. CASAL reads nothing of the other kind."""
    if f"{name}_process_error" in command:
        frame.restated.carry(command, f"{name}_process_error", block, casal2_key)
    other = re.compile(r"ns?(_\d+|_process_error)?|r" if name == "cv" else r"cvs?(_\d+|_process_error)?")
    frame.restated.ignore(command, *filter(other.fullmatch, command.entries))


def ageing_error(frame: Frame) -> None:
    restated, ages = frame.restated, frame.cycle.ages
    command = restated.commands.optional("ageing_error")
    if command is None:
        return
    kind = command.choice("type", ("none", "normal", "off_by_one", "misclassification_matrix"))
    exact = kind == "normal" and not command.number("c") and (command, "c") not in restated.estimated
    if kind == "none" or exact:
        restated.ignore(command, *command.entries)
    elif kind == "misclassification_matrix":
        block = restated.add("ageing_error", _AGEING_ERROR, command, type="data")
        block.tables["data"] = [
            row(command.place_of(str(age)), command.sized(str(age), len(ages))) for age in ages
        ]
    else:
        block = restated.add("ageing_error", _AGEING_ERROR, command, type=kind, k=command.integer("k", 0))
        for key, casal2_key in ({"c": "cv"} if kind == "normal" else {"p1": "p1", "p2": "p2"}).items():
            restated.carry(command, key, block, casal2_key)


def misread(frame: Frame, command: Command) -> dict[str, Value]:
    """Ages are misread unless the observation says that they are not."""
    defined = any(block.kind == "ageing_error" for block in frame.restated.blocks)
    return {"ageing_error": _AGEING_ERROR} if command.flag("ageing_error", True) and defined else {}
