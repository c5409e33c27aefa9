"""Weight at length from records of fish."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Annotated, ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ..arrays import Array
from ..biology import (
    LengthWeight,
)
from ..distributions import DataDistribution
from ..errors import Findings
from ..model import Output
from ..observations import Samples
from ..observations.compositions.tables import LENGTH
from ..parameters import Estimate, Positive
from ..parameters.later_options import options_of
from ..tables import Column, Schema, Table, TableField
from .records_model import RecordsModel, Rows, is_left_at, reject_zeros
from .size_error import SizeError, above_zero

WeighedTable = TypeAliasType("WeighedTable", Annotated[TableField, Schema((LENGTH, Column("weight_kg")))])
_SD = Estimate(0.1)
_LIGHTEST = 1e-9  # kg


class WeighedFish(Rows):
    length: Float[Array, " record"]


class LengthWeightModel(RecordsModel[WeighedFish]):
    """W = a L^b as the mean weight. The fitted curve is `fit.estimated.length_weight`.

    Args:
        data: A row for each fish: length_cm and weight_kg.
        length_weight: A curve with estimates in it. It gives tonnes, as models need, so `a` for kilograms is
            1,000 times larger.
        sd: That of ln W; or with additive error that of W, in kg.
        error: "proportional" is lognormal. "additive" is normal with one sd, which gives the a and b of
            nonlinear least squares.
    """

    data: WeighedTable
    length_weight: LengthWeight | None = None
    sd: Positive = _SD
    _: KW_ONLY
    error: SizeError = "proportional"

    _response: ClassVar[str] = "weight_kg"

    def _complete(self) -> None:
        super()._complete()
        if self.length_weight is None:
            length, weight = np.log(
                np.maximum([self.data["length_cm"], self.data["weight_kg"] / 1000], 1e-12)
            )
            # An error in W is about W times that in ln W.
            slope, intercept = np.polyfit(
                length, weight, 1, w=np.exp(weight) if self._is_additive() else None
            )
            self._assign(length_weight=LengthWeight(Estimate(np.exp(intercept)), Estimate(max(slope, 0.1))))
        if self._is_additive() and is_left_at(self.sd, _SD) and self.sd.start == _SD.start:
            start = max(_SD.start * np.mean(self.data["weight_kg"]), _LIGHTEST)
            self._assign(sd=replace(self.sd, start=start))

    def _is_additive(self) -> bool:
        return options_of(self).error == "additive"

    def _read(self, findings: Findings) -> dict[str, Samples]:
        table = self.data
        reject_zeros(table, findings, "length_cm", "weight_kg")
        return {
            "records": WeighedFish(
                labels={"length_cm": table["length_cm"]},
                observed=table["weight_kg"],
                length=table["length_cm"],
            )
        }

    def _distribution(self, part: str, samples: WeighedFish) -> DataDistribution:
        kilograms = 1000 * cast(LengthWeight, self.length_weight)(samples.length)
        if self._is_additive():
            return dist.Normal(kilograms, self.sd, validate_args=False)
        return dist.LogNormal(jnp.log(kilograms) - self.sd**2 / 2, self.sd, validate_args=False)

    def _rebuilt(
        self, samples: Mapping[str, WeighedFish], drawn: Mapping[str, np.ndarray]
    ) -> Mapping[str, Table]:
        weights = (
            above_zero(drawn["records"], _LIGHTEST, "weight_kg") if self._is_additive() else drawn["records"]
        )
        return {"data": self.data.replace(weight_kg=weights)}

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        curve = cast(LengthWeight, self.length_weight)
        return {
            "weight_kg_at_100_cm": Output(1000 * curve(100.0)),
            "a_for_kg": Output(1000 * jnp.asarray(curve.a)),
        }
