"""The figures and tables of a report."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .plot.style import COLOURS, STYLE

Draw = Callable[..., object]  # A plot that lacks only its `ax`.
Name = TypeVar("Name")
_PAGE_WIDTH = 10  # Inches.


@dataclass(frozen=True)
class Picture:
    """Plots in a grid, each `height` inches high. A `folded` item shows only its caption until it is opened."""

    caption: str
    draws: Sequence[Draw]
    columns: int = 2
    height: float = 3.1
    folded: bool = False

    @property
    def width(self) -> float:
        return max(_PAGE_WIDTH * min(len(self.draws) / self.columns, 1), 6)

    def as_png(self, *resolutions: int) -> list[bytes]:
        """At each of these dots an inch."""
        rows, files = -(-len(self.draws) // self.columns), [io.BytesIO() for _ in resolutions]
        with mpl.rc_context(STYLE):
            drawing = Figure(figsize=(self.width, self.height * rows), layout="constrained")
            for index, draw in enumerate(self.draws):
                draw(ax=drawing.add_subplot(rows, min(self.columns, len(self.draws)), index + 1))
            # Otherwise every file would draw it twice, to lay it out first.
            drawing.get_layout_engine().execute(drawing)  # type: ignore[union-attr]
            drawing.set_layout_engine(None)
            for file, resolution in zip(files, resolutions, strict=True):
                drawing.savefig(file, format="png", dpi=resolution)
        return [file.getvalue() for file in files]


def cell_text(value: object) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"
    return str(value)


@dataclass(frozen=True)
class Table:
    """The page rounds its numbers and shows its first rows. Its file has them all, in full."""

    caption: str
    frame: pd.DataFrame
    folded: bool = False
    most_rows: int = 500

    @property
    def header(self) -> list[str]:
        """A heading that is already in words keeps the underscores of a name within it."""
        return [name if " " in name else name.replace("_", " ") for name in map(str, self.frame)]

    @property
    def numeric(self) -> list[bool]:
        return [pd.api.types.is_numeric_dtype(kind) for kind in self.frame.dtypes]

    @property
    def rows(self) -> list[list[str]]:
        def text(name: object, value: object) -> str:
            is_precise = str(name).startswith("objective") and isinstance(value, float) and value == value
            return f"{value:,.2f}" if is_precise else cell_text(value)

        shown = self.frame.head(self.most_rows).to_dict("records")
        return [[text(name, value) for name, value in row.items()] for row in shown]


Item = Picture | Table


def in_handfuls(names: Sequence[Name]) -> list[Sequence[Name]]:
    """As even groups of no more than there are colours, so that each line of a panel has its own."""
    count = -(-len(names) // len(COLOURS))
    return [names[index * len(names) // count : (index + 1) * len(names) // count] for index in range(count)]
