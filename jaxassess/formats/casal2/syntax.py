"""Casal2's blocks and tables, and their values with ranges and repeats."""

import math
import re
from dataclasses import dataclass, field
from typing import Never, NoReturn, cast

from typing_extensions import TypeVar

from ...errors import InputError, require
from ..refusals import refusal

MAX_VALUES = 100_000
_REQUIRED: Never = cast(Never, object())
# The type of a key's default. Without one the key is required, and only its own type comes back.
Default = TypeVar("Default", default=Never)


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
