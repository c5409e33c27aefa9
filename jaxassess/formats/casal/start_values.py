"""Start values from CASAL's -i file, and their passing on to the parameters named by `same`."""

from pathlib import Path

from ...errors import InputError, require
from ...tables import decode_text, read_bytes
from ..casal2.syntax import to_numbers
from ..refusals import place_of
from .ogives import first_estimable
from .restatement import Restatement
from .syntax import Command


def estimable_words(command: Command, key: str) -> list[str]:
    words = command.entries[key][0]
    return words[first_estimable(words) :]


def _replace(command: Command, key: str, values: list[str], asker: str) -> None:
    words, place = command.entries[key]
    count = len(estimable_words(command, key))
    require(
        len(values) == count,
        f"{asker} has {len(values)} values, but `{key}` of {command} ({place}) has {count}. Make them agree.",
    )
    command.entries[key] = (words[: len(words) - count] + values, place)


def _sizes(header: list[str], place: str) -> dict[str, int]:
    """Each name in the header, which is followed by its length if it is a vector or an ogive."""
    sizes: dict[str, int] = {}
    for previous, word in zip(["0", *header], header, strict=False):
        is_size = word.isdecimal() and len(word) < 7
        require(
            not previous.isdecimal() if is_size else word not in sizes,
            f"{place}: '{word}' is out of place. The first line names each parameter once, as CASAL's -o writes it.",
        )
        sizes[previous if is_size else word] = int(word) if is_size else 1
    return sizes


def apply_parameter_file(restated: Restatement, path: Path) -> None:
    lines = enumerate(decode_text(read_bytes(path), path).split("\n"), 1)
    rows = [(line.split(), place_of(path.name, number)) for number, line in lines if line.strip()]
    require(
        len(rows) > 1, f"{path.name}: it needs a line of names and a line of values, as CASAL's -o writes."
    )
    (header, header_place), (values, place) = rows[:2]
    sizes = _sizes(header, header_place)
    require(
        len(to_numbers(values, place)) == sum(sizes.values()),
        f"{place}: it has {len(values)} values, but the first line asks for {sum(sizes.values())}.",
    )
    for name, size in sizes.items():
        own, values = values[:size], values[size:]
        with restated.attempt():
            found = restated.commands.parameter(name)
            if found is None:
                raise InputError(
                    f"{header_place}: the model has no parameter {name}. Check that the files match."
                )
            _replace(*found, own, f"{header_place}: {name}")
    if len(rows) > 2:
        restated.findings.note(f"{path.name}: only the first of its {len(rows) - 1} rows of values is used.")


def mark_estimated(restated: Restatement, estimate: Command) -> None:
    """Record what an @estimate names, and give its followers the value of its parameter."""
    leader = restated.commands.parameter(estimate.text("parameter"))
    for name in [estimate.text("parameter"), *estimate.words("same", [])]:
        found = restated.commands.parameter(name)
        if found in restated.estimated:
            estimate.refuse(f"{name} is estimated twice. Delete one.", "parameter")
        if found and leader:
            restated.estimated.add(found)
            _replace(*found, estimable_words(*leader), f"{estimate.place}: {estimate.text('parameter')}")
