"""Conditional age-at-length."""

from dataclasses import KW_ONLY
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from typing_extensions import TypeAliasType

from ...arrays import Array, Scalar
from ...biology import AgeingError
from ...distributions import DataDistribution
from ...distributions.counts import CountDistribution, cell_terms
from ...dynamics import Stock, Trajectory
from ...dynamics.gear import Part
from ...dynamics.stock import sizes_vary
from ...parameters import Positive, Setting, check_keys, varyings_in
from ...tables import Schema, TableField
from ..bins import age_bins, length_bins
from ..context import Context
from ..simulated_tables import rebuild
from .abrupt_ends import note_abrupt_ends
from .age_at_length_cells import Blocks, expected_in_cells, in_blocks
from .base import FleetObservation, FleetSamples, as_read, by_fleet, in_own_steps, sex_labels, sex_weights
from .tables import AGE_BIN, AMOUNTS, LENGTH_BIN, SAMPLE, tabulate

AGE_AT_LENGTH = Schema(
    (*SAMPLE, LENGTH_BIN, AGE_BIN, *AMOUNTS),
    key=("year", "fleet", "area", "step", "sex", "length_cm", "age"),
    wide=("age", "count"),
)
AgeAtLengthTable = TypeAliasType("AgeAtLengthTable", Annotated[TableField, AGE_AT_LENGTH])


class AgeAtLengthSamples(FleetSamples):
    """A sample is the aged fish of one year, fleet, sex and length bin."""

    observed: Float[Array, "sample read_age"]  # Counts.
    size: Float[Array, " sample"]
    length: Int[Array, " sample"]  # Its bin among the data's.
    sex: Int[Array, " sample"]
    mix: Float[Array, "sample sex"]  # Which of the model's sexes it holds.
    lengths: Float[Array, "length bin"]  # How the model's bins add up to the data's; so too `ages`.
    ages: Float[Array, "age read_age"]
    blocks: Blocks | None  # None unless each sample is of one sex, in one of the model's bins.


class AgeAtLength(FleetObservation[AgeAtLengthSamples]):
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

    data: AgeAtLengthTable
    ageing_error: AgeingError | None = None
    _: KW_ONLY
    length_edges: tuple[Setting, ...] = ()
    min_age: int | None = None
    max_age: int | None = None
    sample_size_multiplier: Positive | dict[str, Positive] = 1.0
    part: Part = "landed"

    def prepare(self, context: Context) -> AgeAtLengthSamples:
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
            table, context.findings, (years, fleets, sexes, length), age, len(ages.lower)
        )
        counts = proportions * size[:, None]
        note_abrupt_ends(table, "age", age, fleets, first, counts, context.findings)
        labels = {
            "year": table["year"][first, None],
            "fleet": np.array(layout.fleets)[fleets[first], None],
            "sex": sex_labels(context, sexes[first, None]),
            "length_cm": lengths.lower[length[first], None],
            "age": ages.lower[None].astype(int),
        }
        # Selectivity at length cancels in a sample of one sex in one of the model's bins.
        simple = lengths.is_identity and (len(layout.sexes) == 1 or bool(np.all(sexes >= 0)))
        simple = simple and len(context.steps(self.step, fleets)) == 1
        simple = simple and not (
            layout.class_stocks or sizes_vary(context.population, layout) or varyings_in(self.ageing_error)
        )
        return AgeAtLengthSamples(
            labels=labels,
            observed=counts,
            size=size,
            length=length[first],
            sex=np.maximum(sexes[first], 0),
            mix=sex_weights(context, sexes[first]),
            blocks=in_blocks(counts, size, (years[first], fleets[first], sexes[first]))
            if simple and len(first)
            else None,
            lengths=lengths.matrix,
            ages=ages.matrix,
            **self._origins(context, table, first, years, fleets),
        )

    def _reading(self, samples: AgeAtLengthSamples, trajectory: Trajectory) -> Float[Array, "age read_age"]:
        """P(age class of the data | true age)."""
        if self.ageing_error is None:
            return samples.ages
        return self.ageing_error.matrix(np.array(trajectory.layout.ages)) @ samples.ages

    def _multiplier(self, samples: AgeAtLengthSamples) -> Float[Array, " sample"]:
        return by_fleet(self.sample_size_multiplier, "sample_size_multiplier", samples)

    def observed(self, samples: AgeAtLengthSamples) -> Float[Array, "sample read_age"]:
        return samples.observed * self._multiplier(samples)[:, None]

    def _in_its_bin(self, samples: AgeAtLengthSamples, stock: Stock) -> Float[Array, "sample sex age"]:
        """The sum of P(l | a) s(l) over the model's bins in each sample's."""
        if stock.layout.varying and samples.blocks is None:  # There may be more periods than samples.
            in_bin = (
                stock.gear.part(self._part).by_length[samples.period, samples.fleet]
                * samples.lengths.T[samples.length, None]
            )
            by_period = stock.length_at_age_by_period(samples.step)
            return jnp.einsum(
                "nsl,nsal->nsa", in_bin, by_period[jnp.minimum(samples.period, len(by_period) - 1)]
            )
        length_at_age = stock.length_at_age(samples.step)
        if samples.blocks is not None:  # Then s(l) cancels.
            return jnp.moveaxis(length_at_age, 2, 0)[samples.length]
        in_bins = jnp.einsum(
            "pfsl,lb,sal->pfbsa", stock.gear.part(self._part).by_length, samples.lengths, length_at_age
        )
        return in_bins[samples.period, samples.fleet, samples.length]

    def _at_true_age(self, samples: AgeAtLengthSamples, trajectory: Trajectory) -> Float[Array, "sample age"]:
        selectivity = trajectory.stock.gear.part(self._part).of_age[samples.period, samples.fleet]
        selected = self._numbers(samples, trajectory) * selectivity * samples.mix[..., None]
        return (selected * self._in_its_bin(samples, trajectory.stock)).sum(1)

    def distribution(self, samples: AgeAtLengthSamples, trajectory: Trajectory) -> DataDistribution:
        """P(read age r | l) is proportional to the sum over sexes and ages of N(a) s(a) P(l | a) s(l) P(r | a)."""
        at_true_age = in_own_steps(self._at_true_age, samples, trajectory)
        read = as_read(at_true_age, self.ageing_error, samples, trajectory.layout) @ samples.ages
        return CountDistribution(samples.size * self._multiplier(samples), read / read.sum(1, keepdims=True))

    def log_likelihood(self, samples: AgeAtLengthSamples, trajectory: Trajectory) -> Scalar:
        """Only the cells that hold fish are worked out, in blocks that share their numbers at age."""
        if (blocks := samples.blocks) is None:
            return super().log_likelihood(samples, trajectory)
        stock, first = trajectory.stock, blocks.first
        numbers = trajectory.numbers_at(samples.step, self.time)[
            samples.at[first], samples.area[first], samples.sex[first]
        ]
        selected = (
            numbers
            * stock.gear.part(self._part).of_age[
                samples.period[first], samples.fleet[first], samples.sex[first]
            ]
        )
        length_at_age, reading = stock.length_at_age(samples.step), self._reading(samples, trajectory)
        in_cells, totals = expected_in_cells(
            blocks, samples.sex, samples.length, selected, length_at_age, reading
        )

        weights = self.weights(samples)
        multiplier = self._multiplier(samples) * (
            weights > 0
        )  # A sample without weight may hold impossible cells.
        of_cells = weights[blocks.sample] * cell_terms(in_cells, blocks.counts * multiplier[blocks.sample])
        return jnp.sum(of_cells) - jnp.sum(weights * cell_terms(totals, samples.size * multiplier))

    def with_observed(self, samples: AgeAtLengthSamples, observed: np.ndarray) -> Self:
        columns = {**samples.labels, "count": observed, "sample_size": samples.size[:, None]}
        return self._replace(data=rebuild(self.data, columns, observed > 0))

    def _resized(self, samples: AgeAtLengthSamples, sizes: np.ndarray) -> Self:
        commonest = np.arange(samples.observed.shape[1]) == samples.observed.argmax(1)[:, None]
        counts = np.where((sizes == samples.size)[:, None], samples.observed, commonest * sizes[:, None])
        return self._replace(data=rebuild(self.data, {**samples.labels, "count": counts}, counts > 0))
