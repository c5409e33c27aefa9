"""Conditional age-at-length."""

from dataclasses import KW_ONLY
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from ..biology import AgeingError
from ..distributions.counts import CountDistribution, cell_terms
from ..dynamics import Trajectory
from ..parameters import Positive, Setting, check_keys
from ..tables import Schema
from .base import Context, Observation, Samples, nonzero_cells
from .bins import age_bins, length_bins
from .composition_likelihoods import by_fleet
from .compositions import AGE, AMOUNTS, LENGTH, SAMPLE, FleetSamples, rebuild, sex_labels, sex_weights, tabulate

AGE_AT_LENGTH = Schema(
    (*SAMPLE, LENGTH, AGE, *AMOUNTS), key=("year", "fleet", "sex", "length_cm", "age"), wide=("age", "count")
)


class AgeAtLength(FleetSamples):
    """Multinomial read ages within each year, fleet, sex and length bin.

    P(true age | length) is proportional to N P(length | age) selectivity; it is then read through the
    `ageing_error`. Unsexed fish mix the sexes as the fleet would select them at that length.

    Args:
        data: Columns year, fleet, optionally sex, length_cm (a bin's lower edge), age and count.
        length_edges: The data's bin edges, if coarser than the model's.
        min_age: The first age class, which also holds younger readings; by default the model's.
        max_age: The last, which also holds older ones.
        sample_size_multiplier: Scales the counts, for all fleets or by fleet.
    """

    data: Annotated[Any, AGE_AT_LENGTH]
    ageing_error: AgeingError | None = None
    _: KW_ONLY
    length_edges: tuple[Setting, ...] = ()
    min_age: int | None = None
    max_age: int | None = None
    sample_size_multiplier: Positive | dict[str, Positive] = 1.0

    def prepare(self, context: Context) -> Samples:
        table, layout = self.data, context.layout
        check_keys(self.sample_size_multiplier, "sample_size_multiplier", layout.fleets)
        lengths = length_bins(layout.edges, self.length_edges, table)
        ages = age_bins(layout.ages, self.min_age, self.max_age, True, True)
        years, fleets, sexes = context.years(table), context.fleets(table, default=self.fleet), context.sexes(table)
        length = lengths.locate(table, "length_cm", context.findings)
        age = ages.locate(table, "age", context.findings)
        first, proportions, size = tabulate(table, context, (years, fleets, sexes, length), age, len(ages.lower))
        counts = proportions * size[:, None]
        cells, cell_counts = nonzero_cells(counts, np.minimum(np.ceil(size), len(ages.lower)).sum())
        labels = {
            "year": table["year"][first, None],
            "fleet": np.array(layout.fleets)[fleets[first], None],
            "sex": sex_labels(context, sexes[first, None]),
            "length_cm": lengths.lower[length[first], None],
            "age": ages.lower[None].astype(int),
        }
        # Selectivity at length cancels in a sample of one sex in one of the model's bins.
        simple = lengths.is_identity and (len(layout.sexes) == 1 or bool(np.all(sexes >= 0)))
        return Samples(
            labels,
            observed=counts,
            size=size,
            length=length[first],
            sex=np.maximum(sexes[first], 0),
            mix=None if simple else sex_weights(context, sexes[first]),
            lengths=lengths.matrix,
            ages=ages.matrix,
            cells=cells,
            cell_counts=cell_counts,
            **self._where(context, table, first, years, fleets),
        )

    def _read(self, samples: Samples, trajectory: Trajectory) -> tuple[jax.Array, jax.Array]:
        """Numbers by read age, shape (sample, age), and their totals."""
        stock, layout = trajectory.stock, trajectory.layout
        length_at_age, where = stock.length_at_age(samples["step"]), (samples["period"], samples["fleet"])
        if samples["mix"] is None:
            kernel = length_at_age[samples["sex"], :, samples["length"]] * stock.gear.of_age[(*where, samples["sex"])]
            table = trajectory.numbers_at(samples["step"], self.time).reshape(-1, len(layout.ages))
            row = (samples["at"] * len(layout.areas) + samples["area"]) * len(layout.sexes) + samples["sex"]
            numbers = table[row] * kernel
        else:
            in_bin = jnp.einsum("pfsl,lb,sal->pfbsa", stock.gear.of_length, samples["lengths"], length_at_age)
            kernel = in_bin[(*where, samples["length"])] * stock.gear.of_age[where] * samples["mix"][..., None]
            numbers = (self._numbers(samples, trajectory) * kernel).sum(1)
        reading = samples["ages"]
        if self.ageing_error:
            reading = self.ageing_error.matrix(np.array(layout.ages)) @ reading
        return numbers @ reading, numbers @ reading.sum(1)

    def _multiplier(self, samples: Samples) -> jax.Array:
        return by_fleet(self.sample_size_multiplier, "sample_size_multiplier", samples)

    def observed(self, samples: Samples) -> Any:
        return samples["observed"] * self._multiplier(samples)[:, None]

    def distribution(self, samples: Samples, trajectory: Trajectory) -> CountDistribution:
        numbers, totals = self._read(samples, trajectory)
        return CountDistribution(samples["size"] * self._multiplier(samples), numbers / totals[:, None])

    def log_likelihood(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        numbers, totals = self._read(samples, trajectory)
        weights, multiplier = self.weights(samples), self._multiplier(samples)
        sample = samples["cells"] // numbers.shape[1]
        cells = cell_terms(numbers.ravel()[samples["cells"]], samples["cell_counts"] * multiplier[sample])
        return jnp.sum(weights[sample] * cells) - jnp.sum(weights * cell_terms(totals, samples["size"] * multiplier))

    def with_observed(self, samples: Samples, observed: np.ndarray) -> Observation:
        columns = {**samples.labels, "count": observed, "sample_size": samples["size"][:, None]}
        return self._replace(data=rebuild(self.data, columns, observed > 0))
