"""Penalties on parameters, which Casal2 calls additional priors."""

import math
from collections.abc import Callable

import numpy as np

from ..casal2.syntax import to_numbers
from .estimates import runs, slots_of
from .frame import Frame
from .indices import catchability_block
from .restatement import Slot, Value
from .start_values import estimable_words
from .syntax import Command

Entries = dict[str, Value]


def _address(elements: list[list[Slot]], command: Command, key: str) -> str:
    """One address for all these elements."""
    if runs(elements) != [range(len(elements))]:
        command.refuse(
            f"`{key}` must name a list, such as the YCS, all of whose values enter the model.", key
        )
    return elements[0][0].address(len(elements))


def _vector(frame: Frame, command: Command, key: str) -> list[list[Slot]]:
    return slots_of(frame, command.text(key), command, key)


def _stretch(frame: Frame, command: Command) -> dict[int, list[Slot]]:
    """The vector's elements from `lower_bound` to `upper_bound`, which count from 1, by their positions from 0."""
    elements = _vector(frame, command, "vector")
    first = command.within("lower_bound", 1, len(elements), default=1)
    last = command.within("upper_bound", first, len(elements), default=len(elements))
    return {position: elements[position] for position in range(first - 1, last)}


def _constants(frame: Frame, command: Command, positions: list[int]) -> list[float]:
    """The values of some elements of the vector that do not enter the model, and so must not be free."""
    commands = frame.restated.commands
    vector = commands.parameter(command.text("vector"))
    assert vector is not None
    values = to_numbers(estimable_words(*vector), command.place)
    for estimate in commands.of("estimate"):
        if vector in map(commands.parameter, (estimate.text("parameter"), *estimate.words("same", []))):
            lower, upper = (
                np.resize(estimate.numbers(key), len(values)) for key in ("lower_bound", "upper_bound")
            )
            if np.any(lower[positions] < upper[positions]):
                command.refuse(
                    "its vector has estimated values that do not enter the model. Give those equal bounds.",
                    "vector",
                )
    return [values[position] for position in positions]


def _ogive_values(frame: Frame, command: Command, key: str, youngest: int, oldest: int) -> str:
    found = frame.restated.commands.parameter(command.text(key))
    block = frame.ogives.written.get(found) if found else None
    if block is None or "length_based" in block:
        command.refuse(f"`{key}` must name an ogive by age that the model uses.", key)
    return Slot(block, "values", youngest - frame.cycle.ages[0] + 1).address(oldest - youngest + 1)


def _vector_average(frame: Frame, command: Command) -> Entries:
    """The square of mean(x) - k, of mean(ln x) - l, or of ln(mean(x) / m)."""
    method = command.spelling("k", "l", "m")
    target = command.number(method)
    if method == "m" and target <= 0:
        command.refuse("`m` must be positive.", "m")
    target, elements = math.log(target) if method == "m" else target, _stretch(frame, command)
    unused = [position for position, slots in elements.items() if not slots]
    used = [slots for slots in elements.values() if slots or method == "m"]
    address, share = _address(used, command, "vector"), len(used) / len(elements)
    if unused:  # They are constants, which shift the target and dilute the rest.
        constants = _constants(frame, command, unused)
        target = (target - sum(np.log(constants) if method == "l" else constants) / len(elements)) / share
    multiplier = command.number("multiplier", 1.0) * share**2
    return {
        "type": "vector_average",
        "parameter": address,
        "method": method,
        "k": float(target),
        "multiplier": multiplier,
    }


def _vector_smoothing(frame: Frame, command: Command) -> Entries:
    return {
        "type": "vector_smoothing",
        "parameter": _address(list(_stretch(frame, command).values()), command, "vector"),
        "r": command.integer("r"),
        "log_scale": command.flag("log_scale", False),
    }


def _ogive_smoothing(frame: Frame, command: Command) -> Entries:
    ages = frame.cycle.ages
    youngest = command.within("lower_bound", ages[0], ages[-1], default=ages[0])
    oldest = command.within("upper_bound", youngest, ages[-1], default=ages[-1])
    address = _ogive_values(frame, command, "ogive", youngest, oldest)
    return {"type": "vector_smoothing", "parameter": address, "r": command.integer("r")}


def _difference(addresses: list[str]) -> Entries:
    return {"type": "element_difference", "parameter": addresses[0], "second_parameter": addresses[1]}


def _element_difference(frame: Frame, command: Command) -> Entries:
    vectors = {key: _vector(frame, command, key) for key in ("vector1", "vector2")}
    index = command.within("i", 1, min(map(len, vectors.values()))) - 1
    return _difference([_address([elements[index]], command, key) for key, elements in vectors.items()])


def _ogive_difference(frame: Frame, command: Command) -> Entries:
    age = command.within("class", frame.cycle.ages[0], frame.cycle.ages[-1])
    return _difference([_ogive_values(frame, command, key, age, age) for key in ("ogive1", "ogive2")])


def _year_class_difference(frame: Frame, command: Command) -> Entries:
    addresses = []
    for key in ("stock1", "stock2"):
        recruitment = frame.restated.commands.named("recruitment", command.text(key), command, key)
        years: list[int] = recruitment.integers("ycs_years")
        element = command.within("year", years[0], years[-1]) - years[0]
        addresses.append(
            _address([frame.restated.slots.get((recruitment, "ycs"), {}).get(element, [])], command, key)
        )
    frame.restated.assume(command, "it is taken to act on the YCS before they are standardised.")
    return _difference(addresses)


def _ratio(frame: Frame, command: Command, mean: float, cv: float) -> Entries:
    addresses = []
    for key in ("q1", "q2"):
        block = catchability_block(frame, command.text(key))
        if block is None:
            command.refuse(f"`{key}` must name the q of a @relative_abundance.", key)
        addresses.append(Slot(block, "q").address())
    return {
        "type": "ratio",
        "parameter": addresses[0],
        "second_parameter": addresses[1],
        "mu": mean,
        "cv": cv,
    }


def _ratio_of_qs(frame: Frame, command: Command) -> Entries:
    return _ratio(frame, command, command.number("mu"), command.number("cv"))


def _similar_qs(frame: Frame, command: Command) -> Entries:
    """multiplier x ln(q1/q2)^2 is, but for a constant, a lognormal prior on the ratio with its mode at 1."""
    multiplier = command.number("multiplier", 1.0)
    if multiplier < 0.01:
        command.refuse("a `multiplier` below 0.01 is not supported. Remove the penalty.", "multiplier")
    variance = 1 / (2 * multiplier)
    return _ratio(frame, command, math.exp(1.5 * variance), math.sqrt(math.expm1(variance)))


PENALTIES: dict[str, Callable[[Frame, Command], Entries]] = {
    "vector_average_penalty": _vector_average,
    "vector_smoothing_penalty": _vector_smoothing,
    "element_difference_penalty": _element_difference,
    "ycs_difference_penalty": _year_class_difference,
    "ogive_smoothing_penalty": _ogive_smoothing,
    "ogive_difference_penalty": _ogive_difference,
    "ratio_qs_penalty": _ratio_of_qs,
    "similar_qs_penalty": _similar_qs,
}


def penalty(frame: Frame, command: Command) -> None:
    vectors = [command.text(key) for key in ("vector", "vector1", "vector2") if key in command]
    if not frame.restated.complete and not all(any(slots_of(frame, each, command, "")) for each in vectors):
        return command.allow(*command.entries)  # What it acts on was refused.
    entries = PENALTIES[command.kind](frame, command)
    if entries["type"] != "ratio":
        entries.setdefault("multiplier", command.number("multiplier", 1.0))
    frame.restated.add("additional_prior", command.text("label", command.kind), command, **entries)
