"""What fits and posteriors share: their tables of quantities, and how they print."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..model import Model
from ..model.outputs import locate

if TYPE_CHECKING:
    from ..report.accessor import Plots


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

    def __repr__(self) -> str:
        table = (
            self._headline().to_string(index=False, float_format="{:,.5g}".format)
            if len(self._headline())
            else ""
        )
        notes = [f"Warning: {warning}" for warning in self.warnings if warning not in self.verdict]
        return "\n".join(
            [f"{type(self).__name__}: {self.model.title}".removesuffix(": "), self.verdict, table, *notes]
        )

    def _repr_html_(self) -> str:
        notes = "".join(
            f"<li>{html.escape(warning)}</li>" for warning in self.warnings if warning not in self.verdict
        )
        heading = html.escape(f"{type(self).__name__}: {self.model.title}".removesuffix(": "))
        table = self._headline().to_html(index=False, float_format="{:,.5g}".format)
        return f"<b>{heading}</b><p>{html.escape(self.verdict)}</p>{table}<ul>{notes}</ul>"
