"""What fits and posteriors share: their tables of quantities, and how they print."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..model import Model, problem_of
from ..model.outputs import locate

if TYPE_CHECKING:
    from ..report.accessor import Plots

# Rows of estimates in a print. A stock's results are its quantities; other fits are made for their estimates.
_ALL_OF_A_STOCK, _ALL_OF_RECORDS, _FEW = 20, 80, 10


def listed(
    names: Sequence[str] | np.ndarray | pd.Series,
    chosen: np.ndarray | pd.Series | slice = slice(None),
    most: int = 8,
) -> str:
    names = np.asarray(names)[chosen].tolist()
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


class Result:
    """What fits and posteriors share."""

    if TYPE_CHECKING:  # Each is a field or a property of its own kind of result.

        @property
        def quantities(self) -> pd.DataFrame: ...

        @property
        def parameters(self) -> pd.DataFrame: ...

        @property
        def verdict(self) -> str: ...

        @property
        def warnings(self) -> list[str]: ...

    model: Model

    @property
    def plot(self) -> "Plots":
        """The plots, as methods that take an optional `ax`: `result.plot.depletion()`."""
        from ..report.accessor import Plots  # The one reach up the layers.

        return Plots(self)

    def quantity(self, name: str, year: int | None = None, area: str | None = None) -> pd.Series:
        """One row of `quantities`; by default that for the whole stock in the last year."""
        return self.quantities.iloc[locate(self.quantities, name, year, area)]

    def _headline(self) -> pd.DataFrame:
        table = self.quantities[self.quantities["area"] == ""]
        table = table[~table["name"].str.contains(r"\[|^catch|^landed|_multiplier$|^r0$|^biomass_over_msy$")]
        return (
            table.groupby("name", sort=False)
            .tail(1)
            .drop(columns="area")
            .head(9)
            .astype({"year": "string"})
            .fillna({"year": ""})
        )

    def _estimates(self) -> tuple[pd.DataFrame, list[str]]:
        """The rows of `parameters` to print, and a line on the rest.

        A small model shows all but its random effects, and a large one its first few single numbers.
        """
        problem = problem_of(self.model)
        each = problem.parameters
        sizes = np.array([estimate.start.size for estimate in each.estimates.values()], dtype=int)
        owners = np.repeat(list(each.estimates), sizes)[each.free]
        shown = ~each.random[each.free]
        if shown.sum() > (_ALL_OF_A_STOCK if problem.layout.fleets else _ALL_OF_RECORDS):
            shown &= np.repeat(sizes == 1, sizes)[each.free]
            shown &= np.cumsum(shown) <= _FEW
        rest = listed(list(dict.fromkeys(owners[~shown])), most=3)
        # A fit's `lower` and `upper` are bounds, which would be read as an interval.
        columns = [name for name in self.quantities if name in self.parameters]
        return self.parameters.loc[shown, columns], [f"Also in `parameters`: {rest}."] * bool(rest)

    def __repr__(self) -> str:
        estimates, rest = self._estimates()
        tables = "\n\n".join(
            table.to_string(index=False, float_format="{:,.5g}".format)
            for table in (self._headline(), estimates.rename(columns={"name": "parameter"}))
            if len(table)
        )
        notes = [f"Warning: {warning}" for warning in self.warnings if warning not in self.verdict]
        heading = f"{type(self).__name__}: {self.model.title}".removesuffix(": ")
        return "\n".join([heading, self.verdict, tables, *rest, *notes])

    def _repr_html_(self) -> str:
        estimates, rest = self._estimates()
        tables = "".join(
            table.to_html(index=False, float_format="{:,.5g}".format)
            for table in (self._headline(), estimates.rename(columns={"name": "parameter"}))
            if len(table)
        )
        notes = [*rest, *(warning for warning in self.warnings if warning not in self.verdict)]
        items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
        heading = html.escape(f"{type(self).__name__}: {self.model.title}".removesuffix(": "))
        return f"<b>{heading}</b><p>{html.escape(self.verdict)}</p>{tables}<ul>{items}</ul>"
