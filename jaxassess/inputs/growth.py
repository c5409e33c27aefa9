"""Growth from length given age."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpyro import distributions as dist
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
from ..parameters import Estimate, Positive, leaves
from ..parameters.later_options import option_changes, options_of
from ..tables import Column, Records, Schema, Table, TableField, read_and_warn
from .records_model import RecordsModel, Rows, reject_zeros
from .size_error import SizeError, above_zero

AGED = Schema((Column("age", aliases=("age_yr",)), LENGTH, Column("group", "label", optional=True)))
_SHORTEST = 0.01  # cm, of a simulated fish.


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


def _starting_curve(table: Records, error: SizeError, shared: bool = False) -> VonBertalanffy:
    starts = {
        "l_inf": 1.1 * np.quantile(table["length_cm"], 0.95),
        "k": 2 / max(np.quantile(table["age"], 0.95), 1),
        "t0": 0.0,
    }
    estimates = {
        name: Estimate(start - 0.1 * (name == "t0"), name=name if shared else None)
        for name, start in starts.items()
    }
    if error == "additive":
        return VonBertalanffy(estimates["l_inf"], estimates["k"], estimates["t0"])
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
        error: "proportional" takes the scatter from the curve's `spread`. "additive" is normal with one `sd` for
            all fish, which gives the curve of nonlinear least squares and leaves its `spread` as it was.
        sd: That of additive error, in cm. By default estimated.
    """

    data: AgedTable
    growth: Growth | dict[str, Growth] | None = None
    _: KW_ONLY
    error: SizeError = "proportional"
    sd: Positive | None = None

    _response: ClassVar[str] = "length_cm"

    def _complete(self) -> None:
        super()._complete()
        error, sd = options_of(self).error, options_of(self).sd
        self._assign(growth=self.growth or _starting_curve(self.data, error))
        if not self._is_additive():
            require(
                sd is None,
                "`sd` is for additive error. Set error to 'additive', or leave `sd` out. "
                "To change a model back, set both `sd` and `growth` to None.",
            )
            return
        require(
            not any(
                isinstance(part, Estimate) for each in self._curves() for _, part, _ in leaves(each.spread)
            ),
            "additive error has its own `sd`, so the curve's `spread` cannot be estimated. "
            "Give a curve with a fixed spread, or leave `growth` out.",
        )
        if sd is None:
            start = max(0.15 * self.data["length_cm"].mean(), _SHORTEST)
            self._assign(**option_changes(self, sd=Estimate(start, 0)))

    def _is_additive(self) -> bool:
        return options_of(self).error == "additive"

    def _curves(self) -> list[Growth]:
        return list(self.growth.values()) if isinstance(self.growth, dict) else [cast(Growth, self.growth)]

    def _cautions(self, vector: np.ndarray) -> list[str]:
        unfitted = (
            "Additive error does not estimate the curve's `spread`. Before the curve goes into a stock model, "
            "give it one, as from a fit with proportional error."
        )
        cautions = super()._cautions(vector) + [unfitted] * self._is_additive()
        fish = cast(AgedFish, self._problem.samples["records"])
        if sizeless := int(np.sum(self.at(vector)._mean(fish) < _SHORTEST)):
            cautions.append(
                f"{sizeless} fish are younger than the age at which the curve reaches zero length. It is held at zero "
                "for them, so they do not shape it as in plain least squares. Check their ages, or bound t0."
            )
        return cautions

    def _mean(self, fish: AgedFish) -> Float[Array, " record"]:
        return jnp.choose(fish.group, [each.length(fish.age) for each in self._curves()], mode="clip")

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
        curves = self._curves()
        if self._is_additive():
            return dist.Normal(self._mean(samples), options_of(self).sd, validate_args=False)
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
        lengths = (
            above_zero(drawn["records"], _SHORTEST, "length_cm") if self._is_additive() else drawn["records"]
        )
        return {"data": self.data.replace(length_cm=np.maximum(lengths, _SHORTEST))}

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        if not isinstance(self.growth, dict):
            return {name: Output(value) for name, value in growth_parameters(self.growth).items()}
        rows = [growth_parameters(each) for each in self.growth.values()]
        return {name: Output(jnp.stack([row[name] for row in rows]), group=self.growth) for name in rows[0]}


def compare_growth(data: Table, *, error: SizeError = "proportional") -> pd.DataFrame:
    """A likelihood-ratio test of one von Bertalanffy curve against one for each group (Kimura 1980).

    `data` has age, length_cm and group. Each group keeps its own CV under both. With an `error` of "additive" all
    have one sd instead, and the statistic is n ln(RSS together / RSS apart). There is a row for each group and one
    for "all": l_inf, k, t0 and performance_index, with the test's statistic, degrees_of_freedom and p_value.
    """
    table = read_and_warn(data, AGED, "data")
    groups = list({name.casefold(): name for name in table["group"].tolist()}.values())
    require(len(groups) > 1, "comparing growth needs a group column with at least two groups.")
    apart, together = (
        fit(
            GrowthModel(
                table, {group: _starting_curve(table, error, shared) for group in groups}, error=error
            )
        )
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
