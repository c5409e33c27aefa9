"""CASAL's partition by stock, area, sex, maturity and tag, as Casal2 categories."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...errors import unknown
from .restatement import Restatement
from .syntax import Command

_SEX_WORDS = {"f", "fem", "female", "females", "m", "mal", "male", "males"}
_SEX_CODES = {"1": "male", "2": "female", "male": "male", "female": "female", "0": "", "both": ""}


class Cell(NamedTuple):
    """A row of the partition. A blank is a character that the model lacks, or in a pattern any value."""

    stock: str = ""
    area: str = ""
    sex: str = ""
    maturity: str = ""
    tag: str = ""

    def matches(self, pattern: "Cell") -> bool:
        return all(wanted in ("", own) for own, wanted in zip(self, pattern, strict=True))

    def changed(self, change: "Cell") -> "Cell":
        return Cell(*(new or old for old, new in zip(self, change, strict=True)))


class Move(NamedTuple):
    """A maturation or a migration: some of the fish that match `source` undergo `change`."""

    command: Command
    label: str
    step: int
    source: Cell
    change: Cell


def _plain(character: str, name: str) -> str:
    """A name free of Casal2's punctuation, which cannot be taken for a sex."""
    name = re.sub(r"\W", "_", name)
    return character + name.replace("_", "") if _SEX_WORDS & set(name.lower().split("_")) else name


class Partition:
    def __init__(self, restated: Restatement) -> None:
        self.commands = commands = restated.commands
        self.values = {
            "stock": self._names("stock", 1),
            "area": self._names("area", 1),
            "sex": ["male", "female"] if commands.is_on("sex_partition") else [],
            "maturity": ["immature", "mature"] if commands.is_on("mature_partition") else [],
            "tag": self._names("tag", 0),
        }
        self.stocks, self.sexes = self.values["stock"] or [""], self.values["sex"] or [""]
        self.cells: list[Cell] = []

    def _names(self, character: str, fewest: int) -> list[str]:
        """The names of the stocks, areas or tags. One stock or one area needs none."""
        count = self.commands.setting(f"n_{character}s").within(
            f"n_{character}s", fewest, 500, default=fewest
        )
        if count == fewest:
            return []
        key = f"{character}_names"
        names: list[str] = self.commands.required(key).words(key)
        if not len(names) == len({_plain(character, name).lower() for name in names}) == count:
            self.commands.required(key).refuse(f"it needs {count} different names, as @n_{character}s says.")
        return names

    def known(self, character: str, name: str, asker: Command, key: str) -> str:
        """A stock, area or tag by name. With one stock or one area the name plays no part."""
        if not self.values[character] and character != "tag":
            return ""
        if name not in self.values[character]:
            asker.refuse(unknown(character, name, self.values[character]), key)
        return name

    def chosen(self, character: str, command: Command) -> str:
        """The stock or area to which a command is confined, if any."""
        name = command.text(character, "")
        return name and self.known(character, name, command, character)

    def area_of(self, command: Command) -> str:
        if self.values["area"] and "area" not in command:
            command.refuse("needs `area`, as the model has several.")
        return self.chosen("area", command)

    def areas_of(self, command: Command, key: str, count: int) -> list[str]:
        """An area for each of so many stocks, fisheries or migrations."""
        if not self.values["area"]:
            command.allow(key)
            return [""] * count
        names: list[str] = command.words(key)
        if len(names) != count:
            command.refuse(f"`{key}` needs {count} areas, but has {len(names)}.", key)
        return [self.known("area", name, command, key) for name in names]

    def sex_of(self, command: Command, word: str, key: str) -> str:
        sex = _SEX_CODES.get(word.lower())
        if sex is None or (sex and not self.values["sex"]):
            command.refuse(
                f"'{word}' is not a sex of this model. Use male or female, with @sex_partition.", key
            )
        return sex

    def for_stock(self, kind: str, stock: str) -> Command:
        """The command labelled with a stock, or else the one that serves them all."""
        own = stock and (self.commands.optional(kind, stock) or self.commands.optional(kind, ""))
        if stock and not own:
            self.commands.required("stock_names").refuse(f"the stock {stock} has no @{kind}. Add one.")
        return own or self.commands.required(kind)

    def populate(self, entries: Iterable[Cell], moves: Sequence[Move]) -> None:
        """Keep only the cells that fish can reach from where they are recruited or tagged."""
        self.cells = list(dict.fromkeys(entries))
        for cell in self.cells:
            for move in moves:
                if cell.matches(move.source) and cell.changed(move.change) not in self.cells:
                    self.cells.append(cell.changed(move.change))
        self.cells.sort(key=lambda cell: bool(cell.tag))

    def check_exclusions(self) -> None:
        """Exclusions only spare CASAL some empty rows, so they must agree with where the fish go."""
        keys = [f"exclusions_{part}" for part in ("char1", "val1", "char2", "val2")]
        lists: list[list[str]] = [self.commands.setting(key).words(key, []) for key in keys]
        command = self.commands.setting(keys[0])
        if len(set(map(len, lists))) > 1 or not {*lists[0], *lists[2]} <= set(Cell._fields):
            command.refuse(
                f"the four exclusion lists must be equally long, and name {', '.join(Cell._fields)}."
            )
        for first, first_value, second, second_value in zip(*lists, strict=True):
            if self.select(Cell(**{first: first_value, second: second_value})):
                command.refuse(
                    f"fish can reach {first} {first_value} with {second} {second_value}, which is excluded. "
                    "Remove the exclusion, or confine the migration that takes them there."
                )

    def select(self, pattern: Cell) -> list[Cell]:
        return [cell for cell in self.cells if cell.matches(pattern)]

    def occupied(self, pattern: Cell, asker: Command) -> list[Cell]:
        cells = self.select(pattern)
        if not cells:
            asker.refuse(f"no fish are ever {' and '.join(filter(None, pattern))}. Check the migrations.")
        return cells

    def untagged(self, pattern: Cell, asker: Command) -> list[Cell]:
        return [cell for cell in self.occupied(pattern, asker) if not cell.tag]

    @property
    def format(self) -> str:
        return ".".join(character for character, values in self.values.items() if values) or "stock"

    def name(self, cell: Cell) -> str:
        parts = (
            _plain("stock", cell.stock),
            _plain("area", cell.area),
            cell.sex,
            cell.maturity,
            _plain("tag", cell.tag) or ("untagged" if self.values["tag"] else ""),
        )
        return ".".join(filter(None, parts)) or "stock"

    def names(self, cells: Iterable[Cell]) -> list[str]:
        return [self.name(cell) for cell in cells]

    def joined(self, cells: Iterable[Cell]) -> str:
        return "+".join(self.names(cells))
