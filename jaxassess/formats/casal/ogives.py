"""CASAL's ogives, each written on one line, as Casal2 selectivities."""

from collections.abc import Sequence
from typing import NamedTuple

from ..casal2.syntax import Block, to_numbers
from .partition import Cell
from .restatement import Restatement, Slot, put, row
from .syntax import Command


class Shape(NamedTuple):
    """An ogive's Casal2 type, and the Casal2 names of its arguments. `v` takes all that remain."""

    type: str
    fixed: tuple[str, ...]
    estimable: tuple[str, ...]
    position: str = ""  # The argument that moves the whole curve along.


SHAPES = {
    "constant": Shape("constant", (), ("c",)),
    "knife_edge": Shape("knife_edge", (), ("e",)),
    "allvalues": Shape("all_values", (), ("v",)),
    "allvalues_bounded": Shape("all_values_bounded", ("l", "h"), ("v",)),
    "logistic": Shape("logistic", (), ("a50", "ato95"), "a50"),
    "logistic_capped": Shape("logistic", (), ("a50", "ato95", "alpha"), "a50"),
    "logistic_producing": Shape("logistic_producing", ("l", "h"), ("a50", "ato95")),
    "double_normal": Shape("double_normal", (), ("mu", "sigma_l", "sigma_r"), "mu"),
    "double_normal_capped": Shape("double_normal", (), ("mu", "sigma_l", "sigma_r", "alpha"), "mu"),
    "double_normal_plateau": Shape(
        "double_normal_plateau", (), ("a1", "a2", "sigma_l", "sigma_r", "alpha"), "a1"
    ),
    "double_exponential": Shape("double_exponential", ("x1", "x2"), ("x0", "y0", "y1", "y2")),
    "increasing": Shape("increasing", ("l", "h"), ("v",)),
    "increasing_capped": Shape("increasing", ("l", "h", "alpha"), ("v",)),
}
_BY_AGE_ONLY = ("all_values", "all_values_bounded", "increasing", "logistic_producing", "double_exponential")


def first_estimable(words: Sequence[str]) -> int:
    """How many words of a line come before the values that can be estimated."""
    start = 1 if words[:1] and words[0].lower() == "size_based" else 0
    shape = SHAPES.get(words[start].lower()) if len(words) > start else None
    return 0 if shape is None else start + 1 + len(shape.fixed)


class Ogive(NamedTuple):
    name: str
    by_size: bool
    fixed: dict[str, float]
    values: list[float]

    @property
    def shape(self) -> Shape:
        return SHAPES[self.name]


def read_ogive(command: Command, key: str, ages: range) -> Ogive:
    words: list[str] = command.words(key)
    by_size = bool(words) and words[0].lower() == "size_based"
    name, *arguments = words[by_size:] or [""]
    if (name := name.lower()) not in SHAPES:
        command.refuse(f"the ogive '{name}' is not supported. Use one of {', '.join(SHAPES)}.", key)
    shape, numbers = SHAPES[name], to_numbers(arguments, command.place_of(key))
    fixed = dict(zip(shape.fixed, numbers, strict=False))
    count = len(shape.estimable)
    if shape.estimable == ("v",):
        count = int(fixed.get("h", ages[-1]) - fixed.get("l", ages[0])) + (name != "increasing_capped")
    if count < 1 or len(numbers) != len(shape.fixed) + count:
        command.refuse(
            f"this {name} ogive needs {len(shape.fixed) + count} numbers, not {len(numbers)}.", key
        )
    if by_size and shape.type in _BY_AGE_ONLY:
        command.refuse(f"a size_based {name} ogive is not supported. Give it by age.", key)
    if fixed.get("x2", ages[-1]) < ages[-1]:
        command.refuse("a double_exponential that ends before the oldest age is not supported.", key)
    return Ogive(name, by_size, fixed, numbers[len(shape.fixed) :])


def key_for(command: Command, cell: Cell, prefix: str = "") -> str | None:
    """The subcommand that covers a cell: all, male, mature or male_mature, after any prefix."""
    options = dict.fromkeys(("all", cell.sex, cell.maturity, f"{cell.sex}_{cell.maturity}"))
    keys = [prefix + option for option in options if option and prefix + option in command]
    if len(keys) > 1:
        command.refuse(f"`{keys[0]}` and `{keys[1]}` cover the same fish. Delete one.", keys[1])
    return keys[0] if keys else None


class Ogives:
    """Writes each ogive once, when it is first used."""

    def __init__(self, restated: Restatement, ages: range) -> None:
        self.restated, self.ages = restated, ages
        self.written: dict[tuple[Command, str], Block] = {}
        self._constants: dict[float, Block] = {}

    def constant(self, value: float, origin: Command) -> str:
        if value not in self._constants:
            label = "One" if value == 1 else "Constant"
            self._constants[value] = self.restated.add("selectivity", label, origin, type="constant", c=value)
        return self._constants[value].label

    def for_cells(self, command: Command, cells: Sequence[Cell], label: str, prefix: str = "") -> list[str]:
        """The label of each cell's ogive, from a command that gives them by sex or maturity."""
        labels = []
        for cell in cells:
            key = key_for(command, cell, prefix)
            if key is None:
                who = " ".join(filter(None, (cell.sex, cell.maturity))) or "all"
                command.refuse(
                    f"it has no ogive for {who} fish. Add `{prefix}all`, or one for each kind of fish."
                )
            if (command, key) not in self.written:
                own = label if key == f"{prefix}all" else f"{label}_{key.removeprefix(prefix)}"
                self.written[command, key] = self.write(command, key, own)
            labels.append(self.written[command, key].label)
        return labels

    def selectivities(self, asker: Command, key: str, cells: Sequence[Cell]) -> list[str]:
        """The labels for the @selectivity that a subcommand names. Without one, all fish are selected."""
        if key not in asker:
            return [self.constant(1, asker)] * len(cells)
        command = self.restated.commands.named("selectivity", asker.text(key), asker, key)
        return self.for_cells(command, cells, command.label)

    def list_unused(self, cells: Sequence[Cell]) -> None:
        """A selectivity may have ogives for kinds of fish that it never meets."""
        for command in dict.fromkeys(command for command, _ in self.written if command.kind == "selectivity"):
            with self.restated.attempt():
                self.restated.ignore(command, *filter(None, (key_for(command, cell) for cell in cells)))

    def write(self, command: Command, key: str, label: str, scale: float = 1.0) -> Block:
        """A selectivity that is `scale` times the ogive."""
        restated, ogive = self.restated, read_ogive(command, key, self.ages)
        block = restated.add("selectivity", label, command, type=ogive.shape.type, **ogive.fixed)
        if ogive.shape.estimable == ("v",):
            slots = [Slot(block, "v", position) for position in range(1, len(ogive.values) + 1)]
            # The capped form reaches its cap at the last age, which is to close the whole gap.
            put(block, command, v=[*ogive.values, *[1.0] * (ogive.name == "increasing_capped")])
        else:
            slots = [Slot(block, name) for name in ogive.shape.estimable]
            put(block, command, **dict(zip(ogive.shape.estimable, ogive.values, strict=True)))
        for element, slot in enumerate(slots):
            restated.link(command, key, slot, element=element)
        if ogive.name == "increasing_capped":
            restated.assume(
                command, "an increasing_capped ogive is taken to start at its first value, unscaled."
            )
        if ogive.by_size:
            intervals = restated.commands.setting("n_quant").within("n_quant", 1, 1000, default=5)
            put(block, command, length_based=True, intervals=intervals)
        if scale != 1:
            height = {"constant": "c", "all_values": "v", "all_values_bounded": "v"}.get(
                ogive.shape.type, "alpha"
            )
            if height in ogive.shape.estimable and (command, key) in restated.estimated:
                command.refuse("estimating its height needs `spawning_p 1` in @annual_cycle.", key)
            heights = to_numbers(block.entries[height][0], block.place) if height in block else [1.0]
            put(block, command, **{height: [scale * each for each in heights]})
        block.entries = {
            name: row(command.place_of(key), words) for name, (words, _) in block.entries.items()
        }
        if command.kind == "selectivity" and "shift_a" in command:
            self._shift(command, block, ogive)
        return block

    def _shift(self, command: Command, block: Block, ogive: Ogive) -> None:
        """The curve moves along by a (E - mean E) in each listed year."""
        if not ogive.shape.position:
            command.refuse(
                f"shifting a {ogive.name} ogive is not supported. Use a logistic or a double normal."
            )
        years: list[int] = command.integers("shift_years")
        shift = self.restated.add(
            "time_varying",
            f"{block.label}_shift",
            command,
            type="exogenous",
            parameter=Slot(block, ogive.shape.position).address(),
            years=years,
            exogenous_variable=command.sized("shift_e", len(years)),
        )
        self.restated.carry(command, "shift_a", shift, "a")
