"""A table whose columns are known, but whose cells are still text."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace


@dataclass
class CellTable:
    """`ours` are by the schema's names and `others` by their headings. `numbers` are the rows' own.

    `scales` turn a column into our unit: one number, or one for each row.
    """

    name: str
    ours: dict[str, list[str]]
    others: dict[str, list[str]]
    numbers: list[int]
    scales: dict[str, float | list[float]] = field(default_factory=dict)

    def place(self, row: int) -> str:
        return f"{self.name}, row {self.numbers[row]}"

    def without(self, rows: Iterable[int]) -> "CellTable":
        dropped = set(rows)
        if not dropped:
            return self
        kept = [row for row in range(len(self.numbers)) if row not in dropped]
        return replace(
            self,
            ours={name: [cells[row] for row in kept] for name, cells in self.ours.items()},
            others={name: [cells[row] for row in kept] for name, cells in self.others.items()},
            numbers=[self.numbers[row] for row in kept],
            scales={
                name: [scale[row] for row in kept] if isinstance(scale, list) else scale
                for name, scale in self.scales.items()
            },
        )
