"""What a table must hold."""

from dataclasses import dataclass
from typing import Any, Literal

SEXES = ("female", "male")


@dataclass(frozen=True)
class Column:
    """One column. An optional one may be absent or have blanks, which become NaN or an empty label.

    Attributes:
        fallbacks: Headings that stand for it only if nothing else does.
        grouped: Its values are bins, which may be written as 20-29, <30 or 15+.
        blank: What is assumed where only some rows lack a value, for the warning.
        lenient: A cell that cannot be read is blank, since the column may go unused.
    """

    name: str
    kind: Literal["year", "whole", "number", "amount", "label", "sex", "mature"] = "amount"
    optional: bool = False
    aliases: tuple[str, ...] = ()
    fallbacks: tuple[str, ...] = ()
    grouped: bool = False
    blank: str = ""
    lenient: bool = False

    @property
    def is_text(self) -> bool:
        return self.kind in ("label", "sex")


@dataclass(frozen=True)
class Schema:
    """A table's columns.

    `key` names the columns that identify a row. `wide` is (heading, value): the column that a wide table
    spreads across its header, and the one that its cells hold. `keep_others` retains further columns.
    With `zero_is_missing`, a zero stands for an unknown value, as among numbers whose logs are fitted.
    """

    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    wide: tuple[str, str] | None = None
    keep_others: bool = False
    zero_is_missing: bool = False

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)


# A component's field that holds a table: any `Table` when it is given, and `Records` once the component is made.
TableField = Any
