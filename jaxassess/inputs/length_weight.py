"""Weight at length from records of fish."""

from collections.abc import Mapping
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
from ..tables import Column, Schema, Table, TableField
from .records_model import RecordsModel, Rows, reject_zeros

WeighedTable = TypeAliasType("WeighedTable", Annotated[TableField, Schema((LENGTH, Column("weight_kg")))])


class WeighedFish(Rows):
    length: Float[Array, " record"]


class LengthWeightModel(RecordsModel[WeighedFish]):
    """W = a L^b as the mean, with lognormal scatter. The fitted curve is `fit.estimated.length_weight`.

    `data` has length_cm and weight_kg; the curve gives tonnes, as models need.
    """

    data: WeighedTable
    length_weight: LengthWeight | None = None
    sd: Positive = Estimate(0.1)

    _response: ClassVar[str] = "weight_kg"

    def _complete(self) -> None:
        super()._complete()
        if self.length_weight is None:
            length, weight = np.log(
                np.maximum([self.data["length_cm"], self.data["weight_kg"] / 1000], 1e-12)
            )
            slope, intercept = np.polyfit(length, weight, 1)
            self._assign(length_weight=LengthWeight(Estimate(np.exp(intercept)), Estimate(max(slope, 0.1))))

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
        return dist.LogNormal(jnp.log(kilograms) - self.sd**2 / 2, self.sd, validate_args=False)

    def _rebuilt(
        self, samples: Mapping[str, WeighedFish], drawn: Mapping[str, np.ndarray]
    ) -> Mapping[str, Table]:
        return {"data": self.data.replace(weight_kg=drawn["records"])}

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        return {"weight_kg_at_100_cm": Output(1000 * cast(LengthWeight, self.length_weight)(100.0))}
