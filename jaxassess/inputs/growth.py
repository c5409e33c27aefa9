"""Growth from length given age."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import chdtrc
from typing_extensions import TypeAliasType

from ..arrays import Array, Scalar
from ..biology import (
    Growth,
    NormalSpread,
    Schnute,
    VonBertalanffy,
)
from ..distributions import DataDistribution
from ..errors import Findings, require
from ..inference import fit
from ..model import Output
from ..observations import Samples
from ..observations.compositions.tables import LENGTH
from ..parameters import Estimate
from ..tables import Column, Records, Schema, Table, TableField, read_and_warn
from .records_model import RecordsModel, Rows, reject_zeros

AGED = Schema((Column("age", aliases=("age_yr",)), LENGTH, Column("group", "label", optional=True)))


def growth_parameters(growth: Growth | None) -> dict[str, Scalar]:
    """With the growth performance index, log10(k) + 2 log10(l_inf) (Pauly and Munro 1984)."""
    if not isinstance(growth, VonBertalanffy | Schnute):
        return {}
    return {
        "l_inf": growth.l_inf,
        "k": growth.k,
        "t0": growth.t0,
        "performance_index": jnp.log10(growth.k * growth.l_inf**2),
    }


def _starting_curve(table: Records, shared: bool = False) -> VonBertalanffy:
    starts = {
        "l_inf": 1.1 * np.quantile(table["length_cm"], 0.95),
        "k": 2 / max(np.quantile(table["age"], 0.95), 1),
        "t0": 0.0,
    }
    estimates = {
        name: Estimate(start - 0.1 * (name == "t0"), name=name if shared else None)
        for name, start in starts.items()
    }
    return VonBertalanffy(**estimates, spread=NormalSpread(Estimate(0.15)))


AgedTable = TypeAliasType("AgedTable", Annotated[TableField, AGED])


class AgedFish(Rows):
    age: Float[Array, " record"]
    group: Int[Array, " record"]


class GrowthModel(RecordsModel[AgedFish]):
    """The ordinary fit of length given age. It is biased if fish were chosen by length: see `ConditionalGrowthModel`.

    Args:
        data: A row for each fish: age, length_cm and optionally group.
        growth: A curve with estimates in it, or a dict of them by group. By default von Bertalanffy with a
            constant CV. The fitted one is `fit.estimated.growth`.
    """

    data: AgedTable
    growth: Growth | dict[str, Growth] | None = None

    _response: ClassVar[str] = "length_cm"

    def _complete(self) -> None:
        super()._complete()
        self._assign(growth=self.growth or _starting_curve(self.data))

    def _read(self, findings: Findings) -> dict[str, Samples]:
        table = self.data
        reject_zeros(table, findings, "length_cm")
        group = np.zeros(len(table), dtype=int)
        if isinstance(self.growth, dict):
            group = table.positions("group", self.growth, findings)
            table.reject(findings, group < 0, lambda _: "needs a group.")
        labels = {"age": table["age"], "group": table["group"]}
        return {
            "records": AgedFish(labels=labels, observed=table["length_cm"], age=table["age"], group=group)
        }

    def _distribution(self, part: str, samples: AgedFish) -> DataDistribution:
        curves = list(self.growth.values()) if isinstance(self.growth, dict) else [cast(Growth, self.growth)]
        require(
            all(getattr(each.spread, "cv_oldest", None) is None for each in curves),
            "this fit needs a constant CV; leave out cv_oldest.",
        )
        require(
            len({type(each.spread) for each in curves}) == 1, "every group needs the same kind of spread."
        )
        laws = [each.spread.distribution(each.length(samples.age)) for each in curves]
        return jax.tree.map(lambda *arrays: jnp.choose(samples.group, arrays, mode="clip"), *laws)

    def _rebuilt(
        self, samples: Mapping[str, AgedFish], drawn: Mapping[str, np.ndarray]
    ) -> Mapping[str, Table]:
        return {"data": self.data.replace(length_cm=np.maximum(drawn["records"], 0.01))}

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        if not isinstance(self.growth, dict):
            return {name: Output(value) for name, value in growth_parameters(self.growth).items()}
        rows = [growth_parameters(each) for each in self.growth.values()]
        return {name: Output(jnp.stack([row[name] for row in rows]), group=self.growth) for name in rows[0]}


def compare_growth(data: Table) -> pd.DataFrame:
    """A likelihood-ratio test of one von Bertalanffy curve against one for each group (Kimura 1980).

    `data` has age, length_cm and group. Each group keeps its own CV under both. There is a row for each group
    and one for "all": l_inf, k, t0 and performance_index, with the test's statistic, degrees_of_freedom and p_value.
    """
    table = read_and_warn(data, AGED, "data")
    groups = list({name.casefold(): name for name in table["group"].tolist()}.values())
    require(len(groups) > 1, "comparing growth needs a group column with at least two groups.")
    apart, together = (
        fit(GrowthModel(table, {group: _starting_curve(table, shared) for group in groups}))
        for shared in (False, True)
    )
    for each in (apart, together):
        require(each.converged, f"a growth curve could not be fitted. {each.verdict}")
    rows = {name: np.append(values, together.outputs[name][0]) for name, values in apart.outputs.items()}
    statistic, freedom = 2 * (together.objective - apart.objective), 3 * (len(groups) - 1)
    return pd.DataFrame(
        {
            "group": [*groups, "all"],
            **rows,
            "statistic": statistic,
            "degrees_of_freedom": freedom,
            "p_value": chdtrc(freedom, statistic),
        }
    )
