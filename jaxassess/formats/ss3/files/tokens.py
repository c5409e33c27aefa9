"""A file as a stream of numbers, in which line breaks mean nothing and `#` starts a comment."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Self

import numpy as np

from ....errors import InputError
from ....tables import decode_text, read_bytes
from ...refusals import place_of

END_OF_LIST = -9999
_LEADING_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MOST = 100_000  # Of anything that a file counts.


class Option(int):
    """A whole number that chooses something, with what it chooses and where it stands."""

    what: str
    place: str

    def __new__(cls, value: int, what: str, place: str) -> Self:
        option = super().__new__(cls, value)
        option.what, option.place = what, place
        return option


@dataclass(frozen=True)
class Row:
    """Named leading numbers, and then any `values`, such as a composition's."""

    place: str
    named: Mapping[str, float]
    values: np.ndarray

    def __getitem__(self, name: str) -> float:
        return self.named[name]

    def option(self, name: str) -> Option:
        return Option(int(self[name]), name.replace("_", " "), self.place)


class Stream:
    """Each method takes the next tokens, and is told what they are for the sake of its errors."""

    def __init__(self, path: Path) -> None:
        self.name, self._next = path.name, 0
        self._tokens = [
            (token, number)
            for number, line in enumerate(decode_text(read_bytes(path), path).splitlines(), 1)
            for token in line.partition("#")[0].split()
        ]

    @property
    def place(self) -> str:
        """That of the next token, or of the last."""
        return place_of(
            self.name, self._tokens[min(self._next, len(self._tokens) - 1)][1] if self._tokens else 1
        )

    @property
    def ahead(self) -> list[str]:
        return [token for token, _ in self._tokens[self._next :]]

    def fail(self, why: str, place: str = "") -> NoReturn:
        raise InputError(f"{place or self.place}: {why}")

    def word(self, what: str) -> str:
        if self._next == len(self._tokens):
            self.fail(
                f"the file ends before {what}. Look for a missing value, or a wrong count, before this."
            )
        self._next += 1
        return self._tokens[self._next - 1][0]

    def number(self, what: str) -> float:
        """As in SS3, what follows a token's leading number is passed over."""
        word = self.word(what)
        if not (found := _LEADING_NUMBER.match(word)) or not np.isfinite(float(found[0])):
            self._next -= 1
            self.fail(
                f"'{word}' stands where {what} should. Put a # before a comment, or look for a missing value."
            )
        return float(found[0])

    def option(self, what: str, known: Collection[int] | None = None) -> Option:
        """`known` are the values after which the layout of the file is known."""
        place, value = self.place, self.number(what)
        if value != int(value) or (known is not None and value not in known):
            self.fail(
                f"{what} cannot be {value:g}, or is not supported so. Look for a missing or extra value before this.",
                place,
            )
        return Option(int(value), what, place)

    def flag(self, what: str) -> Option:
        return self.option(what, (0, 1))

    def count(self, what: str, least: int = 0, most: int = _MOST) -> Option:
        return self.option(f"the number of {what}", range(least, most + 1))

    def numbers(self, count: int, what: str) -> np.ndarray:
        return np.array([self.number(what) for _ in range(count)])

    def row(self, what: str, names: str, values: int = 0) -> Row:
        place = self.place
        named = {name: self.number(what) for name in names.split()}
        return Row(place, named, self.numbers(values, what))

    def rows(self, count: int, what: str, names: str, values: int = 0) -> list[Row]:
        return [self.row(what, names, values) for _ in range(count)]

    def listed(self, what: str, names: str, values: int = 0) -> list[Row]:
        """Rows up to a whole one that starts with -9999."""
        return self.listed_to(what, names, values)[:-1]

    def listed_to(self, what: str, names: str, values: int = 0, end: float = END_OF_LIST) -> list[Row]:
        """With the closing row, which is the first that starts with `end` or less."""
        rows = [self.row(what, names, values)]
        while rows[-1][names.split()[0]] > end:
            rows.append(self.row(what, names, values))
        return rows

    def finish(self) -> None:
        self.option("the closing 999", (999,))
