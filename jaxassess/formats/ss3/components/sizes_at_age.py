"""Mean length at read age, as SS3 fits it."""

from dataclasses import KW_ONLY
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ....arrays import Array
from ....distributions import DataDistribution
from ....dynamics import Trajectory
from ....observations import Context, Observation
from ....observations.compositions.base import sex_labels, sex_weights
from ....observations.samples import ObservedSamples
from ....parameters import Setting
from ....tables import Column, Schema, TableField
from .ageing import Reading, matrix_of_each, reading_matrices
from .sampling import OCCASION, Occasions, fish_met, read_occasions

_COLUMNS = (Column("ageing_error", "label"), Column("sex", "sex", optional=True), Column("age"))
SizeTable = TypeAliasType(
    "SizeTable",
    Annotated[
        TableField, Schema((*OCCASION, *_COLUMNS, Column("length_cm", "number"), Column("sample_size")))
    ],
)
_ADDED = 1e-6


class SizeSamples(ObservedSamples):
    observed: Float[Array, "sample 1"]
    size: Float[Array, " sample"]
    occasions: Occasions
    mix: Float[Array, "sample sex"]
    matrix: Int[Array, " sample"]  # Of ageing error.
    read_age: Int[Array, " sample"]


class Ss3SizesAtAge(Observation[SizeSamples, Trajectory]):
    """The mean length of n fish of a read age is normal about m, with the variance v/n.

    m and v are the mean and the variance of the lengths of all such fish, with 1e-6 added to each moment.

    Args:
        data: Columns year, fleet, ageing_error, sex, age, length_cm and sample_size; and as for `Ss3Ages` any of
            step, time and part. The other arguments are as there too.
    """

    data: SizeTable
    _: KW_ONLY
    edges: tuple[Setting, ...]
    ageing_error: dict[str, Reading]
    subseasons: int = 2

    def prepare(self, context: Context) -> SizeSamples:
        table, layout, findings = self.data, context.layout, context.findings
        occasions, sexes = read_occasions(table, context, self.subseasons), context.sexes(table)
        gaps = abs(table["age"][:, None] - np.array(self.edges))
        table.reject(findings, gaps.min(1) > 1e-6, "its age is not in `edges`.")
        table.reject(findings, table["sample_size"] == 0, "its sample_size is 0. Delete the row.")
        reading = table.positions("ageing_error", self.ageing_error, findings)
        fleets = np.array(layout.owners)[np.asarray(occasions.fleet)[occasions.of_row]]
        labels = {
            "year": table["year"],
            "fleet": fleets,
            "sex": sex_labels(context, sexes),
            "age": table["age"],
        }
        return SizeSamples(
            labels={name: each[:, None] for name, each in labels.items()},
            observed=table["length_cm"][:, None],
            year=table["year"],
            size=table["sample_size"],
            occasions=occasions,
            mix=sex_weights(context, sexes),
            matrix=matrix_of_each(self.ageing_error, layout, reading, context.years(table)),
            read_age=gaps.argmin(1),
        )

    def distribution(self, samples: SizeSamples, trajectory: Trajectory) -> DataDistribution:
        met, lengths = fish_met(samples.occasions, trajectory), trajectory.layout.midpoints
        matrices = reading_matrices(self.ageing_error, trajectory.layout, np.array(self.edges))
        counted = samples.mix[..., None] * matrices[samples.matrix, :, samples.read_age][:, None]
        fish, total, squares = (
            (met.over_lengths(lengths**power)[samples.occasions.of_row] * counted).sum((1, 2)) + _ADDED
            for power in range(3)
        )
        mean = total / fish
        variance = jnp.maximum(squares / fish - mean**2, 1e-12)
        return dist.Normal(mean[:, None], jnp.sqrt(variance / samples.size)[:, None], validate_args=False)

    def with_observed(self, samples: SizeSamples, observed: np.ndarray) -> Self:
        return self._replace(data=self.data.replace(length_cm=observed[:, 0]))
