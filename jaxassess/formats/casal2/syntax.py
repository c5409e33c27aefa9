"""Casal2's file syntax: includes, comments, blocks, tables, ranges and repeats."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Never, NoReturn, cast

from typing_extensions import TypeVar

from ...errors import Findings, InputError, require
from ...tables import decode_text, read_bytes
from ..refusals import place_of, refusal

MAX_VALUES = 100_000
_MAX_TOTAL = 5_000_000
_MAX_FILES = 2000
_REQUIRED: Never = cast(Never, object())
# The type of a key's default. Without one the key is required, and only its own type comes back.
Default = TypeVar("Default", default=Never)
_COMMENT = re.compile(r"#[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_INLINE = re.compile(r"(?:([\w.-]+)\s*=\s*)?\[([^\[\]]*=[^\[\]]*)\]")
_INLINE_KINDS = {
    "selectivity": (
        "selectivities",
        "selectivity",
        "relative_m_by_age",
        "tagged_selectivities",
        "initial_mortality_selectivity",
        "selectivities2",
        "total_selectivities",
    ),
    "process": ("processes",),
    "age_length": ("age_lengths",),
    "time_step": ("time_steps",),
    "initialisation_phase": ("initialisation_phases",),
}
_NUMBER_WORDS = (
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
)


@dataclass(eq=False)
class Block:
    """One @block. It records which keys were read, so that none is passed over unseen."""

    kind: str
    label: str
    place: str
    entries: dict[str, tuple[list[str], str]] = field(default_factory=dict)
    tables: dict[str, list[tuple[list[str], str]]] = field(default_factory=dict)
    read: set[str] = field(default_factory=set)
    idle: set[str] = field(default_factory=set)  # The keys that were given, but have no effect.
    as_written: set[str] = field(default_factory=set)  # The keys whose numbers were taken as they stand.
    finished: bool = False  # Whether its translator got to the end.
    shown: str = ""  # What messages call it, if the user wrote it otherwise.

    def __str__(self) -> str:
        return self.shown or f"@{self.kind} {self.label}".strip()

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def refuse(self, why: str, key: str = "") -> NoReturn:
        raise InputError(refusal(self.entries[key][1] if key in self else self.place, self, why))

    def spelling(self, *keys: str) -> str:
        """The first of several spellings of a key that the block uses."""
        return next((key for key in keys if key in self), keys[0])

    def words(self, key: str, default: Default = _REQUIRED) -> list[str] | Default:
        self.read.add(key)
        if key not in self and default is _REQUIRED:
            self.refuse(f"needs `{key}`.")
        return self.entries[key][0] if key in self else default

    def _is_left_out(self, key: str, default: object) -> bool:
        return key not in self and default is not _REQUIRED

    def text(self, key: str, default: Default = _REQUIRED) -> str | Default:
        if self._is_left_out(key, default):
            return default
        words: list[str] = self.words(key)
        if len(words) != 1:
            self.refuse(f"`{key}` takes one value here, not {len(words)}.", key)
        return words[0]

    @property
    def type(self) -> str:
        return self.text("type", "").lower()

    def numbers(self, key: str, default: Default = _REQUIRED) -> list[float] | Default:
        self.as_written.add(key)
        return (
            default if self._is_left_out(key, default) else to_numbers(self.words(key), self.entries[key][1])
        )

    def number(self, key: str, default: Default = _REQUIRED) -> float | Default:
        self.as_written.add(key)
        return (
            default
            if self._is_left_out(key, default)
            else to_numbers([self.text(key)], self.entries[key][1])[0]
        )

    def integers(self, key: str, default: Default = _REQUIRED) -> list[int] | Default:
        if self._is_left_out(key, default):
            return default
        values: list[float] = self.numbers(key)
        if not values or any(value != int(value) for value in values):
            self.refuse(f"`{key}` takes whole numbers.", key)
        return [int(value) for value in values]

    def integer(self, key: str, default: Default = _REQUIRED) -> int | Default:
        return default if self.text(key, default) is default else self.integers(key)[0]

    def flag(self, key: str, default: bool) -> bool:
        if self._is_left_out(key, default):
            return default
        return self.truth(self.text(key), key, self.entries[key][1])

    def truth(self, word: str, key: str, place: str) -> bool:
        """Of a subcommand's value, or of a table's in the column `key`."""
        require(
            word.lower() in ("true", "false", "t", "f"),
            refusal(place, self, f"`{key}` must be true or false."),
        )
        return word.lower().startswith("t")

    def table(self, name: str) -> list[tuple[list[str], str]]:
        self.read.add(f"table {name}")
        if not self.tables.get(name):
            self.refuse(f"needs `table {name}` with rows.")
        return self.tables[name]

    def by_year(self, name: str, years: list[int]) -> list[list[float]]:
        """The numbers after the year in each row of a table, in the order of `years`. A header row is passed over."""
        rows: dict[float, list[float]] = {}
        for words, place in self.table(name):
            if words[0].lower() not in ("year", "years"):
                year, *values = to_numbers(words, place)
                require(
                    year in years and year not in rows and values,
                    refusal(place, self, "this row's year is repeated, has no values, or is not in `years`."),
                )
                rows[year] = values
        if len(rows) != len(years):
            self.refuse(f"table {name} needs one row for each of `years`.", "years")
        return [rows[year] for year in years]

    def allow(self, *keys: str) -> None:
        """Keys that do not change the result."""
        self.read.update(keys)
        self.idle.update(key for key in keys if key in self)

    def unread(self) -> list[str]:
        places = {key: place for key, (_, place) in self.entries.items()} | {
            f"table {name}": self.place for name in self.tables
        }
        return [
            refusal(place, self, f"`{key}` is not supported. Remove it only if it has no effect.")
            for key, place in places.items()
            if key not in self.read
        ]


def to_numbers(words: list[str], place: str) -> list[float]:
    values = []
    for word in words:
        try:
            values.append(float(word))
        except ValueError:
            values.append(math.nan)
        require(math.isfinite(values[-1]), f"{place}: '{word}' is not a number.")
    return values


def expand(text: str, place: str) -> list[str]:
    """The words of a line, with ranges (a:b) and repeats (v*n) written out and sums (a + b) joined."""
    words: list[str] = []
    text = re.sub(r"(?<=[^\s.=*+]) ?\* ?(?=\d+( |$))", "*", " ".join(text.split()))
    text = re.sub(r"(?<=[^\s*]) ?([+,:=]) ?(?=\S)", r"\1", text)
    for word in re.findall(r"(?:[^\s{]|\{[^}]*\}?)+", text):
        repeated = re.fullmatch(r"(.*[^.=])\*(\d+)", word)
        word, times = (repeated[1], repeated[2]) if repeated else (word, "1")
        parts = word.split(",") if re.fullmatch(r"[\d:,]+", word) and "," in word else [word]
        for part in filter(None, parts):
            span = re.fullmatch(r"(-?\d+):(-?\d+)", part)
            count = (abs(float(span[2]) - float(span[1])) + 1 if span else 1) * float(times)
            require(
                len(words) + count <= MAX_VALUES,
                f"{place}: '{word}' runs to more than {MAX_VALUES:,} values. Look for a typing slip.",
            )
            if span and count:
                step = 1 if int(span[2]) >= int(span[1]) else -1
                words += [str(value) for value in range(int(span[1]), int(span[2]) + step, step)] * int(times)
            elif count:
                words += [part] * int(times)
    return words


def _in_any_case(path: Path) -> Path | None:
    """The file, whose name and folders may be in another case, as Windows allows. It must be the only such."""
    if path.is_file():
        return path
    found = [Path(path.anchor)]
    for part in path.parts[bool(path.anchor) :]:
        found = [
            each
            for folder in found
            if folder.is_dir()
            for each in (
                [folder / part]
                if (folder / part).exists()
                else [own for own in folder.iterdir() if own.name.lower() == part.lower()]
            )
        ]
    return found[0] if len(found) == 1 and found[0].is_file() else None


def _lines(path: Path, root: Path, chain: tuple[Path, ...], opened: list[int]) -> Iterator[tuple[str, str]]:
    """Each line's text and place, with includes pasted in."""
    content = read_bytes(path)
    opened.append(len(content))
    require(
        len(opened) <= _MAX_FILES and len(chain) < 50 and sum(opened) < 2**27,
        f"{path.name}: the includes run to too many files.",
    )
    text = _COMMENT.sub(lambda match: " " + "\n" * match[0].count("\n"), decode_text(content, path))
    name = path.relative_to(root).as_posix() if path.is_relative_to(root) else path.name
    for number, line in enumerate(text.split("\n"), 1):
        line, place = line.strip(), place_of(name, number)
        if line.lower().startswith("!include"):
            target = line[len("!include") :].strip().strip("\"'").replace("\\", "/")
            # Casal2 takes a name with a slash from its working folder, which is usually the entry file's.
            options = (
                [root / target, path.parent / target, Path(target)]
                if "/" in target
                else [path.parent / target]
            )
            found = next(filter(None, map(_in_any_case, options)), None) if len(target) < 250 else None
            require(found, f"{place}: the included file '{target}' does not exist.")
            assert found is not None
            require(
                found.resolve() not in chain,
                f"{place}: '{target}' includes itself, directly or through others. Remove the cycle.",
            )
            yield from _lines(found, root, (*chain, found.resolve()), opened)
        elif line:
            yield line, place


def parse(path: Path) -> list[Block]:
    """The blocks of an entry file and all that it includes, in order."""
    blocks: list[Block] = []
    inline: list[Block] = []
    unlabelled: Counter[Block] = Counter()
    findings, total = Findings(), 0
    rows: list[tuple[list[str], str]] | None = None

    def add_entry(block: Block, line: str, place: str) -> int:
        key, rest = [*line.split(None, 1), ""][:2]
        key = key.lower()

        def lift(match: re.Match[str]) -> str:
            kind = next((kind for kind, keys in _INLINE_KINDS.items() if key in keys), key)
            number = unlabelled[block] = unlabelled[block] + (not match[1])
            word = _NUMBER_WORDS[number - 1] if number <= len(_NUMBER_WORDS) else number
            inline.append(own := Block(kind, match[1] or f"{block.label or block.kind}.{word}", place))
            for part in filter(str.strip, match[2].split(";")):
                add_entry(own, part.replace("=", " ", 1).strip() or "=", place)
            return f" {own.label} "

        require(key not in block, refusal(place, block, f"`{key}` is given twice. Delete one."))
        block.entries[key] = (
            expand(_INLINE.sub(lift, rest) if "[" in rest and len(rest) < 5000 else rest, place),
            place,
        )
        return len(block.entries[key][0])

    for line, place in _lines(path, path.parent, (path.resolve(),), []):
        first, *others = line.split()
        with findings.collecting():
            if line.startswith("@"):
                rows = None  # A table that lacks its end_table ends here.
                blocks.append(Block(first[1:].lower(), " ".join(others), place))
            elif not blocks:
                findings.error(f"{place}: this is outside any @block.")
            elif rows is not None:
                if first.lower() == "end_table":
                    rows = None
                elif words := expand(line, place):
                    rows.append((words, place))
                    total += len(words)
            elif first.lower() == "table":
                name = " ".join(others).lower()
                require(name not in blocks[-1].tables, f"{place}: table {name} is given twice. Delete one.")
                rows = blocks[-1].tables[name] = []
            else:
                total += add_entry(blocks[-1], line, place)
        require(
            total <= _MAX_TOTAL,
            f"{place}: the model runs to more than {_MAX_TOTAL:,} values. Look for a runaway range.",
        )
    findings.raise_problems()
    return blocks + inline


class Blocks:
    """A model's blocks by kind and label. It records which were used."""

    def __init__(self, blocks: list[Block]) -> None:
        self.all = blocks
        self.used: dict[Block, None] = {}  # In order.

    def use(self, block: Block) -> Block:
        self.used[block] = None
        return block

    def add(self, kind: str, label: str, origin: Block, **entries: list[str]) -> Block:
        """A block that the files imply, placed at its `origin`."""
        placed = {key: (words, origin.place) for key, words in entries.items()}
        self.all.append(block := Block(kind, label, origin.place, placed))
        return self.use(block)

    def of(self, kind: str) -> list[Block]:
        return [block for block in self.all if block.kind == kind]

    def find(self, kind: str, label: str, asker: Block, key: str = "") -> Block:
        found = [block for block in self.of(kind) if block.label == label]
        found = found or [block for block in self.of(kind) if block.label.lower() == label.lower()]
        if len(found) != 1:
            asker.refuse(f"there {'are several' if found else 'is no'} @{kind} '{label}'.", key)
        return found[0]

    def get(self, kind: str, label: str, asker: Block, key: str = "") -> Block:
        return self.use(self.find(kind, label, asker, key))

    def only(self, kind: str, name: str) -> Block:
        found = self.of(kind)
        require(
            len(found) == 1,
            f"{name}: a model needs one @{kind} block, but this has {len(found)}. "
            "Name the entry file, which includes the others.",
        )
        return self.use(found[0])
