"""CASAL's file syntax: commands, subcommands, comments and the names of parameters."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...errors import Findings, InputError, unknown
from ...tables import decode_text, read_bytes
from ..casal2.syntax import Block
from ..refusals import place_of, refusal

# The words after these commands are a label. After any other they are its value.
_LABELLED = (
    *("initialization", "recruitment", "natural_mortality", "size_at_age", "size_weight", "maturity_props"),
    *("maturation", "migration", "fishery", "selectivity", "tag", "tag_growth_loss", "q", "estimate"),
    *("abundance", "relative_abundance", "proportions_at", "catch_at", "proportions_mature"),
    *("proportions_migrating", "age_size", "tag_recapture", "ageing_error"),
)
_PARAMETER = re.compile(r"(\w+)(?:\[([^\]]+)\])?(?:\.(\w+))?")


class Command(Block):
    """One @command. The value in `@min_age 1` is kept as a subcommand with the command's own name."""

    def flag(self, key: str, default: bool) -> bool:
        text = str(self.text(key, default)).lower()
        if text not in ("true", "t", "1", "false", "f", "0"):
            self.refuse(f"`{key}` must be True or False.", key)
        return text in ("true", "t", "1")

    def choice(self, key: str, options: tuple[str, ...], default: str | None = None) -> str:
        """One of `options`, whatever its case."""
        text = self.text(key) if default is None else self.text(key, default)
        for option in options:
            if option.lower() == text.lower():
                return option
        self.refuse(f"`{key} {text}` is not supported. Use {' or '.join(options)}.", key)

    def sized(self, key: str, size: int) -> list[float]:
        values: list[float] = self.numbers(key)
        if len(values) != size:
            self.refuse(f"`{key}` needs {size} values, but has {len(values)}.", key)
        return values

    def within(self, key: str, lowest: int, highest: int, default: int | None = None) -> int:
        value = self.integer(key) if default is None else self.integer(key, default)
        if not lowest <= value <= highest:
            self.refuse(f"`{key}` must be from {lowest} to {highest}.", key)
        return value

    def place_of(self, key: str) -> str:
        return self.entries[key][1] if key in self else self.place


def _lines(path: Path, findings: Findings) -> Iterator[tuple[list[str], str]]:
    """Each line's words and place. A comment runs from # to the line's end, or from { to }."""
    opened = ""
    for number, line in enumerate(decode_text(read_bytes(path), path).split("\n"), 1):
        place, text = place_of(path.name, number), line.partition("#")[0].strip("\x1a \t\r").strip()
        if text.startswith("{"):
            if opened:
                findings.error(
                    f"{place}: this {{ is inside the comment opened at {opened}. Close that with }}."
                )
            opened = opened or place
        if not opened and "}" in text:
            findings.error(
                f"{place}: this }} closes no comment. Look for one that ends an earlier line, after a # too."
            )
        elif not opened and text:
            yield text.split(), place
        elif opened and (text.endswith("}") or line.rstrip().endswith("}")):
            opened = ""
        elif opened and "}" in text:
            findings.error(
                f"{place}: it is not clear whether this }} ends the comment. Put it at the line's end."
            )
            opened = ""
    if opened:
        findings.error(f"{opened}: this comment is never closed. End its last line with }}.")


def parse(path: Path, findings: Findings) -> list[Command]:
    commands: list[Command] = []
    for (first, *words), place in _lines(path, findings):
        key = first.lower()
        if first.startswith("@"):
            kind = key[1:]
            if kind in _LABELLED:
                commands.append(Command(kind, " ".join(words), place, shown=" ".join([first, *words])))
            else:
                commands.append(
                    Command(kind, "", place, {kind: (words, place)} if words else {}, shown=first)
                )
        elif not commands:
            findings.error(
                f"{place}: this is outside any @command. Start the line with # if it is a comment."
            )
        elif commands[-1].entries.setdefault(key, (words, place))[0] != words:
            findings.error(refusal(place, commands[-1], f"`{first}` is given twice. Delete one."))
    return commands


class Commands:
    """The commands of the population and estimation files. It records which were used."""

    def __init__(self, commands: list[Command], population_file: str) -> None:
        self.all, self.population_file = commands, population_file
        self.used: set[Command] = set()

    def of(self, kind: str) -> list[Command]:
        return [command for command in self.all if command.kind == kind]

    def each(self, kind: str) -> list[Command]:
        self.used.update(self.of(kind))
        return self.of(kind)

    def optional(self, kind: str, label: str | None = None) -> Command | None:
        """The one command of a kind, or the one with this label."""
        found = [command for command in self.of(kind) if label in (None, command.label)]
        self.used.update(found)
        for repeat in found[1:]:
            if [(key, words) for key, (words, _) in repeat.entries.items()] != [
                (key, words) for key, (words, _) in found[0].entries.items()
            ]:
                repeat.refuse("this command is given twice. Delete one.")
            repeat.allow(*repeat.entries)
        return found[0] if found else None

    def required(self, kind: str) -> Command:
        command = self.optional(kind)
        if command is None:
            raise InputError(f"{self.population_file}: the model needs @{kind}. Add it.")
        return command

    def named(self, kind: str, label: str, asker: Command, key: str) -> Command:
        command = self.optional(kind, label)
        if command is None:
            asker.refuse(unknown(f"@{kind}", label, [each.label for each in self.of(kind)]), key)
        return command

    def setting(self, kind: str) -> Command:
        """A command that holds one value or list. If it is absent, an empty one, so that defaults apply."""
        return self.optional(kind) or Command(kind, "", place_of(self.population_file, 1), shown=f"@{kind}")

    def is_on(self, kind: str, default: bool = False) -> bool:
        return self.setting(kind).flag(kind, default)

    def parameter(self, name: str) -> tuple[Command, str] | None:
        """The command and subcommand behind a name such as selectivity[trawl].all or maturation[1].rates_all."""
        parts = _PARAMETER.fullmatch(name)
        if parts is None:
            return None
        kind, label = parts[1].lower(), parts[2] or ""
        key, of_kind = (parts[3] or kind).lower(), self.of(kind)
        found = [command for command in of_kind if command.label == label]
        found = found or [command for number, command in enumerate(of_kind, 1) if str(number) == label]
        return (found[0], key) if found and key in found[0] else None
