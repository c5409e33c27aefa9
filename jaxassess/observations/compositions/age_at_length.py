"""Conditional age-at-length."""

from dataclasses import KW_ONLY
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from ...biology import AgeingError
from ...distributions.counts import CountDistribution, cell_terms
from ...dynamics import Trajectory
from ...parameters import Positive, Setting, check_keys
from ...tables import Schema, group_rows
from ..base import Observation
from ..bins import age_bins, length_bins
from ..cells import capacity_for
from ..context import Context
from ..samples import Samples
from ..simulated_tables import rebuild
from .base import FleetSamples, sex_labels, sex_weights
from .likelihoods import by_fleet
from .tables import AGE_BIN, AMOUNTS, LENGTH_BIN, SAMPLE, tabulate

AGE_AT_LENGTH = Schema(
    (*SAMPLE, LENGTH_BIN, AGE_BIN, *AMOUNTS),
    key=("year", "fleet", "sex", "length_cm", "age"),
    wide=("age", "count"),
)
_BLOCK = 8


def _blocks(counts: np.ndarray, size: np.ndarray, keys: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    """Each group's first sample and each sample's group; then sample, age and count by (block, cell)."""
    first, group = group_rows(*keys)
    sample, age = np.nonzero(counts)
    in_group = np.bincount(group[sample], minlength=len(first))
    blocks = -(-in_group // _BLOCK)
    slot = (
        np.arange(len(sample))
        + (_BLOCK * (np.cumsum(blocks) - blocks) - (np.cumsum(in_group) - in_group))[group[sample]]
    )
    # Fish of one length fall in about twice the root of their number of ages.
    usual = np.minimum(np.ceil(size), 2 * np.sqrt(size)).sum() / _BLOCK + len(first)
    arrays = [np.zeros((capacity_for(blocks.sum(), usual), _BLOCK), dtype=kind) for kind in (int, int, float)]
    for array, values in zip(arrays, (sample, age, counts[sample, age]), strict=True):
        array.flat[slot] = values
    return [first, group, *arrays]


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
        table, lengths = lengths.as_grouped_in(table, "length_cm", context.findings)
        table, ages = ages.as_grouped_in(table, "age", context.findings)
        years, fleets, sexes = (
            context.years(table),
            context.fleets(table, default=self.fleet),
            context.sexes(table),
        )
        length = lengths.locate(table, "length_cm", context.findings)
        readings = table.replace(age=np.clip(table["age"], ages.lower[0], ages.lower[-1]))
        age = ages.locate(readings, "age", context.findings)
        first, proportions, size = tabulate(
            table, context, (years, fleets, sexes, length), age, len(ages.lower)
        )
        counts = proportions * size[:, None]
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
            mix=sex_weights(context, sexes[first]),
            blocks=_blocks(counts, size, (years[first], fleets[first], sexes[first]))
            if simple and len(first)
            else None,
            lengths=lengths.matrix,
            ages=ages.matrix,
            **self._where(context, table, first, years, fleets),
        )

    def _reading(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """P(age class of the data | true age)."""
        if self.ageing_error is None:
            return samples["ages"]  # type: ignore[no-any-return]
        return self.ageing_error.matrix(np.array(trajectory.layout.ages)) @ samples["ages"]  # type: ignore[no-any-return]

    def _multiplier(self, samples: Samples) -> jax.Array:
        return by_fleet(self.sample_size_multiplier, "sample_size_multiplier", samples)

    def observed(self, samples: Samples) -> Any:
        return samples["observed"] * self._multiplier(samples)[:, None]

    def distribution(self, samples: Samples, trajectory: Trajectory) -> CountDistribution:
        stock, where = trajectory.stock, (samples["period"], samples["fleet"])
        length_at_age = stock.length_at_age(samples["step"])
        if samples["blocks"] is None:
            kernel = jnp.einsum("pfsl,lb,sal->pfbsa", stock.gear.of_length, samples["lengths"], length_at_age)
            kernel = kernel[(*where, samples["length"])]
        else:
            kernel = jnp.moveaxis(length_at_age, 2, 0)[samples["length"]]
        numbers = self._numbers(samples, trajectory) * stock.gear.of_age[where] * samples["mix"][..., None]
        read = (numbers * kernel).sum(1) @ self._reading(samples, trajectory)
        return CountDistribution(
            samples["size"] * self._multiplier(samples), read / read.sum(1, keepdims=True)
        )

    def log_likelihood(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Only the cells that hold fish are worked out, in blocks that share their numbers at age."""
        if samples["blocks"] is None:
            return super().log_likelihood(samples, trajectory)
        first, group, sample, age, counts = samples["blocks"]
        stock, sex, length = trajectory.stock, samples["sex"], samples["length"]
        length_at_age, reading = stock.length_at_age(samples["step"]), self._reading(samples, trajectory)
        numbers = trajectory.numbers_at(samples["step"], self.time)[
            samples["at"][first], samples["area"][first], sex[first]
        ]
        numbers = numbers * stock.gear.of_age[samples["period"][first], samples["fleet"][first], sex[first]]
        kernel = length_at_age[sex[sample], :, length[sample]] * reading.T[age]
        cells = jnp.einsum("bca,ba->bc", kernel, numbers[group[sample[:, 0]]])
        totals = jnp.tensordot(numbers, length_at_age * reading.sum(1)[:, None], (1, 1))[group, sex, length]
        weights, multiplier = self.weights(samples), self._multiplier(samples)
        multiplier = multiplier * (weights > 0)  # A sample without weight may hold impossible cells.
        in_cells = jnp.sum(weights[sample] * cell_terms(cells, counts * multiplier[sample]))
        return in_cells - jnp.sum(weights * cell_terms(totals, samples["size"] * multiplier))

    def with_observed(self, samples: Samples, observed: np.ndarray) -> Observation:
        columns = {**samples.labels, "count": observed, "sample_size": samples["size"][:, None]}
        return self._replace(data=rebuild(self.data, columns, observed > 0))

    def _resized(self, samples: Samples, sizes: np.ndarray) -> Observation:
        commonest = np.arange(samples["observed"].shape[1]) == samples["observed"].argmax(1)[:, None]
        counts = np.where(
            (sizes == samples["size"])[:, None], samples["observed"], commonest * sizes[:, None]
        )
        return self._replace(data=rebuild(self.data, {**samples.labels, "count": counts}, counts > 0))
