"""The Casal2 blocks as they are written, and where each of CASAL's parameters went."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ...errors import Findings, InputError
from ..casal2.syntax import Block
from .syntax import Command, Commands

Value = str | float | Sequence[str | float]
Row = tuple[list[str], str]


class Slot(NamedTuple):
    """One number in a Casal2 block. `element` is a year, a position or a category."""

    block: Block
    key: str
    element: int | str | None = None

    def address(self, count: int = 1) -> str:
        """Its address, or that of so many elements from here."""
        whole = f"{self.block.kind}[{self.block.label}].{self.key}"
        if isinstance(self.element, int) and count > 1:
            is_all = self.key in self.block and count == len(self.block.entries[self.key][0])
            return whole if is_all else f"{whole}{{{self.element}:{self.element + count - 1}}}"
        return whole if self.element is None else f"{whole}{{{self.element}}}"


def words_of(value: Value) -> list[str]:
    if isinstance(value, str):
        return [value]
    if isinstance(value, bool):
        return [str(value).lower()]
    if isinstance(value, int | float):
        return [repr(value).removesuffix(".0")]
    return [word for each in value for word in words_of(each)]


def row(place: str, *values: Value) -> Row:
    return [word for value in values for word in words_of(value)], place


def put(block: Block, origin: Command, **entries: Value) -> None:
    for key, value in entries.items():
        block.entries[key] = (words_of(value), origin.place_of(key))


class Restatement:
    """What has been written so far.

    Attributes:
        slots: For each CASAL parameter and each of its elements, the Casal2 numbers that stand for it.
        estimated: The CASAL parameters that some @estimate names.
        processes: The process that each migration, recruitment or fishery became.
        complete: False once a refusal has left some block unwritten.
    """

    def __init__(self, commands: Commands, findings: Findings) -> None:
        self.commands, self.findings = commands, findings
        self.blocks: list[Block] = []
        self.slots: dict[tuple[Command, str], dict[int, list[Slot]]] = {}
        self.estimated: set[tuple[Command, str]] = set()
        self.processes: dict[Command, Block] = {}
        self.without_effect: list[str] = []
        self.complete = True

    def add(self, kind: str, label: str, origin: Command, /, **entries: Value) -> Block:
        """A new block. Its label grows if another of its kind has taken it."""
        taken = {block.label.lower() for block in self.blocks if block.kind == kind}
        while label and label.lower() in taken:
            label += "_"
        self.blocks.append(block := Block(kind, label, origin.place, shown=str(origin)))
        put(block, origin, **entries)
        return block

    def link(self, command: Command, key: str, *slots: Slot, element: int = 0) -> None:
        self.slots.setdefault((command, key), defaultdict(list))[element].extend(slots)

    def carry(self, command: Command, key: str, block: Block, casal2_key: str) -> None:
        """Copy a number that may be estimated."""
        block.entries[casal2_key] = row(command.place_of(key), command.number(key))
        self.link(command, key, Slot(block, casal2_key))

    def ignore(self, command: Command, *keys: str) -> None:
        """Subcommands that do not change the result, which a note will list."""
        for key in keys:
            if key in command and key not in command.read:
                command.allow(key)
                self.without_effect.append(f"`{key}` of @{command.kind}")

    def assume(self, command: Command, assumption: str) -> None:
        self.findings.note(f"{command.place}: {command}: {assumption}")

    @contextmanager
    def attempt(self, *commands: Command) -> Iterator[None]:
        """Carry on after a refusal. Without one, the `commands` have been read to their ends."""
        try:
            yield
        except InputError as error:
            self.findings.problems += error.problems
            self.complete = False
        else:
            for command in commands:
                command.finished = True
