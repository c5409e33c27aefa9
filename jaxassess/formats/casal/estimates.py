"""@estimate: bounds and priors, moved to wherever each parameter went."""

import re

from .frame import Frame
from .indices import catchability_block, is_nuisance
from .restatement import Slot, Value, put
from .start_values import estimable_words
from .syntax import Command

# Each prior's Casal2 type, and its arguments by their CASAL and Casal2 names.
_PRIORS: dict[str, tuple[str, dict[str, str]]] = {
    "uniform": ("uniform", {}),
    "uniform-log": ("uniform_log", {}),
    "normal": ("normal", {"mu": "mu", "cv": "cv"}),
    "normal-by-stdev": ("normal_by_stdev", {"mu": "mu", "stdev": "sigma"}),
    "lognormal": ("lognormal", {"mu": "mu", "cv": "cv"}),
    "normal-log": ("normal_log", {"m": "mu", "s": "sigma"}),
    "beta": ("beta", {"mu": "mu", "stdev": "sigma", "a": "a", "b": "b"}),
}
_PRIOR_ARGUMENTS = ("prior", "mu", "cv", "stdev", "m", "s", "a", "b", "rho")
_CATCHABILITY = re.compile(r"q\[(.+)\]\.q")
Terms = dict[str, list[float]]


def _for_each(command: Command, key: str, size: int) -> list[float]:
    return command.numbers(key) * size if len(command.words(key)) == 1 else command.sized(key, size)


def _bounds(command: Command, size: int) -> Terms:
    return {key: _for_each(command, key, size) for key in ("lower_bound", "upper_bound")}


def is_bayesian(frame: Frame) -> bool:
    setting = frame.restated.commands.required("estimator")
    return setting.choice("estimator", ("Bayes", "likelihood")) == "Bayes"


def _prior(frame: Frame, command: Command, size: int) -> tuple[str, Terms]:
    kind, arguments = _PRIORS[command.choice("prior", tuple(_PRIORS)) if is_bayesian(frame) else "uniform"]
    terms = {casal2_key: _for_each(command, key, size) for key, casal2_key in arguments.items()}
    frame.restated.ignore(command, *_PRIOR_ARGUMENTS)
    return kind, terms


def catchability_label(name: str) -> str | None:
    found = _CATCHABILITY.fullmatch(name)
    return found[1] if found else None


def slots_of(frame: Frame, name: str, asker: Command, key: str) -> list[list[Slot]]:
    """The Casal2 numbers for each element of a CASAL parameter. An element with no effect has none."""
    restated = frame.restated
    found = restated.commands.parameter(name)
    if found is None:
        asker.refuse(f"the files give no value for a parameter {name}. Check its name, or give it one.", key)
    command, subcommand = found
    if found not in restated.slots and command in restated.commands.used and restated.complete:
        asker.refuse(
            f"{name} is not used by the model, or cannot be estimated or penalised. Remove this.", key
        )
    slots = restated.slots.get(found, {})
    return [slots.get(element, []) for element in range(len(estimable_words(command, subcommand)))]


def _follows(before: list[Slot], after: list[Slot]) -> bool:
    return len(before) == len(after) and all(
        isinstance(first.element, int) and second == first._replace(element=first.element + 1)
        for first, second in zip(before, after, strict=True)
    )


def runs(elements: list[list[Slot]]) -> list[range]:
    """The stretches of elements that are neighbours in Casal2 too, and so can share an address."""
    found: list[range] = []
    for index, slots in enumerate(elements):
        if found and _follows(elements[index - 1], slots) and slots:
            found[-1] = range(found[-1].start, index + 1)
        elif slots:
            found.append(range(index, index + 1))
    return found


def _leave_out(frame: Frame, command: Command) -> None:
    command.allow(*command.entries)
    name = command.text("parameter")
    frame.restated.assume(
        command, f"the model does not use {name}, so this is left out. Check the label's spelling."
    )


def _nuisance(frame: Frame, command: Command, label: str) -> None:
    """A q that is solved for keeps its bounds and its prior."""
    block = catchability_block(frame, label)
    if block is None:
        return _leave_out(frame, command)
    if "same" in command:
        command.refuse("`same` is not supported on a nuisance q. Give the indices one `q`.", "same")
    bounds, (kind, terms) = _bounds(command, 1), _prior(frame, command, 1)
    frame.restated.ignore(command, "mcmc_fixed")
    if bounds["lower_bound"] == bounds["upper_bound"]:
        block.entries.clear()
        return put(block, command, type="free", q=bounds["lower_bound"])
    put(block, command, **bounds)
    if kind != "uniform":
        address = Slot(block, "q").address()
        frame.restated.add(
            "additional_prior", command.text("parameter"), command, type=kind, parameter=address, **terms
        )


def estimate(frame: Frame, command: Command) -> None:
    restated, name = frame.restated, command.text("parameter")
    command.shown = f"@estimate {name}"
    restated.ignore(command, "phase")
    label = catchability_label(name)
    if label and (is_nuisance(frame) or not restated.commands.parameter(name)):
        return _nuisance(frame, command, label)
    tied = [slots_of(frame, each, command, "parameter") for each in (name, *command.words("same", []))]
    elements = [[slot for own in slots for slot in own] for slots in zip(*tied, strict=False)]
    if not any(elements):
        return _leave_out(frame, command)
    kind, terms = _prior(frame, command, len(elements))
    terms |= _bounds(command, len(elements))
    stretches = runs(elements)
    for stretch in stretches:
        leader, *followers = elements[stretch.start]
        entries: dict[str, Value] = {
            key: values[stretch.start : stretch.stop] for key, values in terms.items()
        }
        if followers:
            entries["same"] = [slot.address(len(stretch)) for slot in followers]
        if command.flag("mcmc_fixed", False):
            entries["mcmc_fixed"] = True
        part = (
            "" if len(stretches) == 1 else f".{leader.key if leader.element is None else stretch.start + 1}"
        )
        restated.add(
            "estimate", name + part, command, type=kind, parameter=leader.address(len(stretch)), **entries
        )
