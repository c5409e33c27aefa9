"""The mean length or weight of the fish of each read age."""

from dataclasses import replace
from typing import Annotated, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ...arrays import Array
from ...distributions import DataDistribution
from ...dynamics import Trajectory
from ...tables import Records, TableField
from ..base import Observation
from ..context import Context
from .at_age import AtAge, AtAgeSamples, check_measure, schema_at_age
from .sizes import WEIGHT, check_length_weight, kilograms_at, starting_kilograms
from .tables import LENGTH

_SIZES = schema_at_age(
    replace(LENGTH, optional=True, aliases=("length", "mean_length", "mean_length_cm")),
    replace(WEIGHT, optional=True, aliases=("weight", "mean_weight", "mean_weight_kg")),
)
MeanSizeTable = TypeAliasType("MeanSizeTable", Annotated[TableField, _SIZES])
# A bin's width over the size in it: about two standard deviations, beyond which midpoints bias a mean.
_WIDEST = {"length": 0.25, "weight": 0.75}


class MeanSizeAtAge(AtAge):
    """The mean length or weight of a fleet's fish at each read age r.

    The fish are spread over the model's length bins in proportion to the sum over true ages of
    N(a) s(a) P(r | a) P(l | a) s(l). Each has its bin's midpoint l, or the weight a l^b there. If those sizes have a
    mean m and a variance v, the mean of n fish is normal about m with variance v/n. The fish must have been taken
    at random within each age, and not by length strata: for those use `AgeAtLength`. A simulated mean of very
    few fish may be negative; it is fitted as it is, but a table that is read may not hold one.

    Args:
        data: Columns year, fleet, optionally sex, age (one, or a group such as 10+), length_cm or weight_kg, and
            sample_size, which is n. Absent ages were not observed.
        measure: "length", in cm, or "weight", in **kilograms**.
        ageing_error: P(r | a); by default ages are read exactly.
    """

    data: MeanSizeTable
    measure: Literal["length", "weight"] = "length"

    @property
    def _column(self) -> str:
        return LENGTH.name if self.measure == "length" else WEIGHT.name

    def prepare(self, context: Context) -> AtAgeSamples:
        samples, table = self._samples(context), self._sampled()
        table.reject(
            context.findings,
            table[self._column] == 0,
            f"its {self._column} is zero. If no fish were measured, make its sample_size 0.",
        )
        if self.measure == "length":
            self._check_bins(context, table, context.layout.edges)
        else:
            check_length_weight(context)
            if (spans := starting_kilograms(context)) is not None:
                self._check_bins(context, table, spans.max(0))
        return samples

    def _check_bins(self, context: Context, table: Records, edges: Float[np.ndarray, " edge"]) -> None:
        means = table[self._column]
        table.reject(
            context.findings,
            means > 2 * edges[-1],
            lambda row: (
                f"its {self._column}, {means[row]:g}, is far above the model's largest, {edges[-1]:.3g}. "
                "Check the unit, or widen the model's length_edges."
            ),
        )
        widths = np.diff(edges)[np.searchsorted(edges[1:-1], means, side="right")]
        if (coarse := (widths > _WIDEST[self.measure] * means) & (means > 0)).any():
            row = coarse.argmax()
            context.findings.note(
                f"{table.place(row)}: its {self._column} is {means[row]:.3g}, where the model's bin is "
                f"{widths[row]:.3g} wide. Sizes are taken at the bins' midpoints, which may bias {coarse.sum():,} such "
                "means. Check the unit, or give the model finer length_edges."
            )

    def _per_fish(self, samples: AtAgeSamples, trajectory: Trajectory) -> Float[Array, "sample 3 sex age"]:
        stock, layout = trajectory.stock, trajectory.layout
        sizes = (
            jnp.tile(layout.midpoints, (1, len(layout.sexes), 1))
            if self.measure == "length"
            else kilograms_at(stock, layout.midpoints)
        )
        powers = jnp.stack([jnp.ones_like(sizes), sizes, sizes**2], 1)
        return self._over_lengths(samples, trajectory, powers)

    def distribution(self, samples: AtAgeSamples, trajectory: Trajectory) -> DataDistribution:
        mean, square = self._means(samples, trajectory).T
        # Rounding must not leave a variance of zero or less where all the fish are in one bin.
        variance = jnp.maximum(square - mean**2, 1e-12 * square)
        return dist.Normal(mean[:, None], jnp.sqrt(variance / samples.size)[:, None], validate_args=False)

    def with_observed(self, samples: AtAgeSamples, observed: np.ndarray) -> Self:
        return self._with_means(observed[:, 0])

    def _check_can_read(self, source: Observation) -> None:
        check_measure(self.measure, cast(MeanSizeAtAge, source).measure)
