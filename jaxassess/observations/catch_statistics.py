"""What observers record of a fleet's catch: how much is discarded, and how heavy its fish are."""

from dataclasses import KW_ONLY, replace
from typing import Annotated, Literal, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from typing_extensions import TypeAliasType

from ..arrays import Array
from ..dynamics import Trajectory
from ..dynamics.account import per_unit_rate
from ..dynamics.gear import Part
from ..errors import require
from ..parameters import Positive
from ..tables import Column, TableField
from .compositions.base import check_part
from .context import Context
from .index import Abundance, Index
from .index_tables import INDEX, IndexSamples, reject_unfished

_WEIGHTS = replace(
    INDEX,
    columns=tuple(
        Column("value", aliases=("weight_kg", "mean_weight_kg")) if each.name == "value" else each
        for each in INDEX.columns
    ),
)
WeightTable = TypeAliasType("WeightTable", Annotated[TableField, _WEIGHTS])
_KILOGRAMS = 1000.0  # In a tonne.


def _check(observation: Index, context: Context, samples: IndexSamples, part: Part) -> None:
    require(observation.fleet, "needs the `fleet` whose catch it describes.")
    require(
        (observation.step, observation.time, observation.ages) == (None, None, None),
        "is of the whole catch in the fleet's own step. Remove `step`, `time` and `ages`.",
    )
    for place in samples.places or (observation.fleet,):
        check_part(context, context.layout.fleet_index(str(place)), part)


class Discards(Index):
    """A fleet's discards, dead or alive: u times the sum of N s (1 - r), without its unreported fishing.

    The table, the errors and the other arguments are those of `Index`, with q = 1 unless it is given.

    Args:
        units: "biomass" (tonnes), "numbers", or the "share" of the tonnes caught that is discarded.
    """

    _: KW_ONLY
    catchability: Positive | dict[str, Positive] = 1.0
    units: Literal["biomass", "numbers", "share"] = "biomass"  # type: ignore[assignment]

    def _check_fleet(self, context: Context, samples: IndexSamples) -> None:
        _check(self, context, samples, "discarded")
        if self.units == "share":
            if np.median(self.data["value"]) > 1:
                context.findings.error(
                    f"{self.data.source}: a share is from 0 to 1, so 20% is 0.2. Divide by 100."
                )
        else:
            reject_unfished(self, context, samples)

    def _abundance(
        self, samples: IndexSamples, trajectory: Abundance, fleet: str | None
    ) -> Float[Array, " sample"]:
        history = cast(Trajectory, trajectory)
        cell = (samples.at, history.layout.fleet_index(str(fleet)))
        discarded = per_unit_rate(history, "discarded", "numbers" if self.units == "numbers" else "biomass")
        if self.units == "share":
            return discarded[cell] / per_unit_rate(history, "all", "biomass")[cell]
        return jnp.asarray(history.rates * history.reported_share * discarded)[cell] + 1e-100


class MeanWeights(Index):
    """The mean weight of a fleet's fish, in **kilograms**: the sum of N s w over the sum of N s.

    The errors and the other arguments are those of `Index`, with q = 1 unless it is given.

    Args:
        data: Columns year and weight_kg, and optionally cv or sd_log.
        part: Of a fleet that discards: its "landed" fish, those "discarded", or "all".
    """

    data: WeightTable
    _: KW_ONLY
    catchability: Positive | dict[str, Positive] = 1.0
    part: Part = "landed"

    def _check_fleet(self, context: Context, samples: IndexSamples) -> None:
        require(self.units == "biomass", "a mean weight is in kilograms. Remove `units`.")
        _check(self, context, samples, self.part)

    def _abundance(
        self, samples: IndexSamples, trajectory: Abundance, fleet: str | None
    ) -> Float[Array, " sample"]:
        history = cast(Trajectory, trajectory)
        tonnes, fish = (per_unit_rate(history, self.part, units) for units in ("biomass", "numbers"))
        cell = (samples.at, history.layout.fleet_index(str(fleet)))
        return _KILOGRAMS * tonnes[cell] / fish[cell]
