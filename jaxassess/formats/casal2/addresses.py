"""What an address such as `process[M].m{male}` names, and the number that is written there."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import Findings, require
from ...tables import decode_text, read_bytes
from ..refusals import place_of
from .categories import Categories
from .older import PROCESSES
from .syntax import Block, Blocks, expand, to_numbers

_ADDRESS = re.compile(r"(\w+)\[([^\]]+)\]\.([^{}]+)(?:\{([^}]*)\})?")
# By kind of block. They are those of Casal2's manual for v22.09 and later.
_DEFAULTS = {
    "selectivity": {"alpha": 1.0},
    "process": {"steepness": 1.0, "initial_mortality": 0.0, "proportions": 1.0},
    "observation": {"process_error": 0.0, "process_errors": 0.0},
    "age_length": {"cv_first": 0.0},
}
_CONSTANT = {"a": 0.0, "b": 0.0, "c": 1.0}
ELEMENTWISE = ("log", "inverse", "sqrt", "logistic")  # Transformations of each value on its own.
MULTIPLIERS = ("recruitment_multipliers", "ycs_values")


class Cell(NamedTuple):
    """One number that can be estimated: a block's subcommand, or the element of it at a `position`."""

    block: Block
    key: str
    position: int = 0


class Addresses:
    def __init__(self, blocks: Blocks, categories: Categories, years: range, ages: range) -> None:
        self.blocks, self.categories, self.years, self.ages = blocks, categories, years, ages
        self._elements: dict[tuple[Block, str], list[str]] = {}

    def elements(self, block: Block, key: str) -> list[str]:
        """What goes between the braces for each of a subcommand's values. A single value has an empty one."""
        if (block, key) not in self._elements:
            self._elements[block, key] = [str(each) for each in self._find_elements(block, key)]
        return self._elements[block, key]

    def _find_elements(self, block: Block, key: str) -> Sequence[int | str]:
        if block.kind == "process" and key in ("m", "proportions", "tag_loss_rate"):
            return self.categories.listed(block, "to" if "to" in block else "categories")
        if block.kind == "process" and key in MULTIPLIERS:
            return self._year_classes(block, key)
        if (block.kind, key) in (("time_varying", "values"), ("process", "rates")):
            return block.integers("years")
        if (block.kind, key) == ("selectivity", "values") or block.kind == "initialisation_phase":
            return range(1, len(self.ages) + 1)
        if block.kind == "parameter_transformation":
            count = (
                len(self.listed(block, "parameters")) if block.type in ELEMENTWISE or key == "simplex" else 1
            )
            return range(1, count + (key != "simplex")) if count > 1 else [""]
        count = len(block.entries[key][0]) if key in block else 1
        return range(1, count + 1) if count > 1 or key == "v" else [""]

    def _year_classes(self, block: Block, key: str) -> Sequence[int]:
        """The older spelling counts by year of spawning."""
        count = len(block.numbers(key)) if len(block.numbers(key, [1.0])) > 1 else len(self.years)
        if key == "recruitment_multipliers":
            return range(self.years[0], self.years[0] + count)
        first = self.years[0] - block.integer("ssb_offset", block.integer("age", self.ages[0]))
        return block.integers("ycs_years", list(range(first, first + count)))

    def cells(self, block: Block, key: str) -> list[Cell]:
        return [Cell(block, key, position) for position in range(len(self.elements(block, key)))]

    def element(self, cell: Cell) -> str:
        return self.elements(cell.block, cell.key)[cell.position]

    def text(self, cell: Cell) -> str:
        """Its address."""
        block, element = cell.block, self.element(cell)
        suffix = "_parameter" * (block.kind == "parameter_transformation" and cell.key != "simplex")
        return f"{block.kind}[{block.label}].{cell.key}{suffix}" + f"{{{element}}}" * bool(element)

    def split(self, asker: Block, address: str, asking_key: str = "") -> tuple[Block, str, str | None]:
        """An address's block, its subcommand, and what is between its braces."""
        match = _ADDRESS.fullmatch(address)
        if not match:
            asker.refuse(f"'{address}' is not an address such as process[label].name.", asking_key)
        kind = "process" if match[1].lower() in PROCESSES else match[1].lower()
        return self.blocks.find(kind, match[2], asker, asking_key), match[3].lower(), match[4]

    def named(self, asker: Block, address: str, asking_key: str = "") -> list[Cell]:
        block, key, picked = self.split(asker, address, asking_key)
        if block.kind == "parameter_transformation":
            if asker.kind == block.kind:
                asker.refuse("a transformation of a transformation is not supported.", asking_key)
            key = key.removesuffix("_parameter").replace("parameter", "first")
        cells, elements = self.cells(block, key), [each.lower() for each in self.elements(block, key)]
        if picked is None or (elements == [""] and picked == "1"):
            return cells
        wanted = expand(picked.lower().replace(",", " "), asker.place)
        if key == "simplex" and wanted == [*elements, str(len(elements) + 1)]:
            return cells  # It is named by the values that it restores, which are one more.
        if not wanted or any(elements.count(each) != 1 for each in wanted):
            known = f"{elements[0]} to {elements[-1]}" if elements[0].isdigit() else ", ".join(elements)
            asker.refuse(
                f"'{address}' does not pick among the elements of `{key}`, "
                + (f"which are {known}." if known else "which is a single value."),
                asking_key,
            )
        return [cells[elements.index(each)] for each in wanted]

    def listed(self, asker: Block, key: str) -> list[Cell]:
        """All that the addresses of a subcommand name, in order."""
        if not asker.words(key):
            asker.refuse(f"`{key}` needs an address.", key)
        return [cell for address in asker.words(key) for cell in self.named(asker, address, key)]

    def written(self, cell: Cell) -> float:
        block, key, position = cell
        defaults = (
            _CONSTANT
            if (block.kind, block.type) == ("selectivity", "constant")
            else _DEFAULTS.get(block.kind, {})
        )
        if key not in block and key in defaults:
            return defaults[key]
        rows = self.numbers_at_age(block) if block.kind == "initialisation_phase" else {}
        values: list[float] = rows[key] if key in rows else block.numbers(key)
        if len(values) not in (1, count := len(self.elements(block, key))):
            block.refuse(f"`{key}` has {len(values)} values, but needs 1 or {count}.", key)
        return values[position % len(values)]

    def numbers_at_age(self, phase: Block) -> dict[str, list[float]]:
        """A starting state's table, by the label of each row."""
        first, last = phase.integer("min_age", self.ages[0]), phase.integer("max_age", self.ages[-1])
        if (first, last) != (self.ages[0], self.ages[-1]):
            phase.refuse("it must give numbers at all of the model's ages.", "min_age")
        rows = {}
        for (label, *words), place in phase.table("n"):
            if label.lower() not in ("category", "categories"):
                require(
                    len(words) == len(self.ages) and label.lower() not in rows,
                    f"{place}: {phase}: each row needs its own categories, then {len(self.ages)} numbers.",
                )
                rows[label.lower()] = to_numbers(words, place)
        return rows


def read_parameter_file(
    path: Path, addresses: Addresses, findings: Findings
) -> dict[Cell, tuple[float, Block]]:
    """The first row of a file that `casal2 -o` writes or `-i` reads. Each value comes with its place, as a block."""
    lines = enumerate(decode_text(read_bytes(path), path).splitlines(), 1)
    rows = [
        (place_of(path.name, number), line.split())
        for number, line in lines
        if line.strip()[:1] not in ("", "*", "#")
    ]
    require(
        len(rows) > 1, f"{path.name}: a parameter file needs a row of addresses, and then a row of values."
    )
    (header_place, header), (place, words), *others = rows
    file, cells = Block("parameters", "", header_place, shown="the parameter file"), []
    own = Findings()
    for address in header:
        with own.collecting():
            cells += addresses.named(file, address)
    own.raise_problems()
    require(len(cells) == len(words), f"{place}: it has {len(words)} values for {len(cells)} parameters.")
    require(len(set(cells)) == len(cells), f"{header_place}: it names a parameter twice. Delete one.")
    if others:
        findings.note(f"{path.name} has {len(others) + 1} rows of values, and only the first is used.")
    return {cell: (value, file) for cell, value in zip(cells, to_numbers(words, place), strict=True)}
