"""A model's named outputs, and their place in one flat vector."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..arrays import AnyArray, Array, Numbers
from ..errors import InputError, unknown

Label = int | str  # Such as a year or an area.


class Output(eqx.Module):
    """An array with labelled axes, such as `Output(ssb, year=years, area=areas)`."""

    values: Numbers
    axes: tuple[tuple[str, tuple[Label, ...]], ...] = eqx.field(static=True)

    def __init__(self, values: Numbers, **axes: Iterable[Label]) -> None:
        self.values = values
        self.axes = tuple((name, tuple(labels)) for name, labels in axes.items())


def flatten(outputs: Mapping[str, Output]) -> Array:
    return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(output.values) for output in outputs.values())])


class Catalogue:
    """What each element of the flat vector is.

    In tables, `ssb_by_area` is `ssb` with an area, and an element on any other axis is `name[label]`.
    """

    def __init__(
        self,
        axes_by_name: Mapping[str, Iterable[tuple[str, Sequence[Label]]] | Mapping[str, Sequence[Label]]],
    ) -> None:
        self.axes = {name: dict(axes) for name, axes in axes_by_name.items()}
        self.spans: dict[str, slice] = {}
        rows: list[tuple[str, Label | None, Label]] = []
        for name, axes in self.axes.items():
            start, base = len(rows), re.sub("_by_(area|fleet|stock)$", "", name)
            for combination in itertools.product(*axes.values()):
                labels = dict(zip(axes, combination, strict=True))
                year, area = labels.pop("year", None), labels.pop("area", "")
                rows.append(
                    (f"{base}[{','.join(map(str, labels.values()))}]" if labels else base, year, area)
                )
            self.spans[name] = slice(start, len(rows))
        self.table = pd.DataFrame(rows, columns=["name", "year", "area"]).astype({"year": "Int64"})

    def unpack(self, vector: AnyArray) -> dict[str, AnyArray]:
        """Arrays by name from vectors on the last axis."""
        return {
            name: vector[..., span].reshape(vector.shape[:-1] + tuple(map(len, self.axes[name].values())))
            for name, span in self.spans.items()
        }

    def position(self, name: str, year: int | None = None, area: str | None = None) -> int:
        """One element's position; by default that for the whole stock in the last year."""
        return locate(self.table, name, year, area)


def with_stock_column(table: pd.DataFrame, stocks: Sequence[str]) -> pd.DataFrame:
    """`ssb[north]` becomes `ssb`, with north in a last column."""
    parts = table["name"].str.extract(r"^(ssb0?|depletion|recruitment)\[(.*)\]$")
    own = parts[1].isin(stocks)
    return table.assign(name=parts[0].where(own, table["name"]), stock=parts[1].where(own, ""))


def locate(table: pd.DataFrame, name: str, year: int | None = None, area: str | None = None) -> int:
    """The position of a quantity in a table with name, year and area columns."""
    rows = np.array(table["name"] == name)
    if not rows.any():
        raise InputError(unknown("quantity", name, table["name"].unique()))
    rows &= np.array(table["area"] == (area or ""))
    if year is not None:
        rows &= np.array(table["year"].fillna(-1) == year)
    if not rows.any():
        raise InputError(f"the model has no {name} for {area or 'the whole stock'} in {year or 'any year'}.")
    return int(np.flatnonzero(rows)[-1])
