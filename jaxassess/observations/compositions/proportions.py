"""Age, length and weight compositions of catches and surveys."""

import abc
import warnings
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from typing_extensions import TypeAliasType

from ...arrays import Array
from ...biology import AgeingError, Spread
from ...distributions import DataDistribution
from ...dynamics import Trajectory
from ...dynamics.gear import Part
from ...errors import require
from ...parameters import Positive, Setting, check_keys, variants
from ...parameters.later_options import options_of
from ...tables import Column, Schema, TableField
from ..base import Solved
from ..bins import Bins, age_bins, length_bins, overlaps
from ..cells import at_length_in
from ..context import Context
from ..samples import with_values
from ..simulated_tables import rebuild
from .abrupt_ends import note_abrupt_ends
from .base import FleetObservation, as_read, by_fleet, in_own_steps, sex_labels, sex_weights
from .likelihoods import (
    CompositionLikelihood,
    CompositionSamples,
    LogisticNormal,
    Multinomial,
    PuntKennedy,
    punt_kennedy_sd,
)
from .sizes import WEIGHT, check_length_weight, kilograms_at, starting_kilograms
from .tables import AGE_BIN, AMOUNTS, LENGTH_BIN, SAMPLE, tabulate


def _schema(bin_column: Column) -> Schema:
    name = bin_column.name
    return Schema(
        (*SAMPLE, bin_column, *AMOUNTS),
        key=("year", "fleet", "area", "step", "sex", name),
        wide=(name, "count"),
    )


LengthTable = TypeAliasType("LengthTable", Annotated[TableField, _schema(LENGTH_BIN)])
AgeTable = TypeAliasType("AgeTable", Annotated[TableField, _schema(AGE_BIN)])
WeightBinTable = TypeAliasType("WeightBinTable", Annotated[TableField, _schema(WEIGHT)])


class Compositions(FleetObservation[CompositionSamples]):
    """Proportions in bins, by year and fleet.

    Args:
        likelihood: `Multinomial`, `DirichletMultinomial`, `LogisticNormal` or `PuntKennedy`.
        sexes: For sexed rows: "joined" makes both sexes one sample, so the sex ratio is fitted; "apart"
            makes each its own; "pooled" adds them. Unsexed rows are always pooled samples.
        minus_group: Whether the first bin also holds everything below it; if not, that is left out.
        plus_group: The same for the last bin.
        sample_size_multiplier: Scales the sample sizes, for all fleets or by fleet. `reweight` sets it.
    """

    data: TableField
    likelihood: CompositionLikelihood = Multinomial()
    _: KW_ONLY
    sexes: Literal["joined", "apart", "pooled"] = "joined"
    minus_group: bool = True
    plus_group: bool = True
    sample_size_multiplier: Positive | dict[str, Positive] = 1.0
    part: Part = "landed"

    _column: ClassVar[str]

    @abc.abstractmethod
    def _bins(self, context: Context) -> Bins:
        """The data's bins, and how the model's add up to them."""

    @abc.abstractmethod
    def _selected(
        self, samples: CompositionSamples, trajectory: Trajectory
    ) -> Float[Array, "sample sex model_bin"]:
        """The numbers that each sample's fleet selects."""

    def prepare(self, context: Context) -> CompositionSamples:
        layout, findings = context.layout, context.findings
        table, bins = self._bins(context).as_grouped_in(self.data, self._column, findings)
        check_keys(self.sample_size_multiplier, "sample_size_multiplier", layout.fleets)
        for name in ("phi", "sd", "theta", "autocorrelation"):
            check_keys(getattr(options_of(self.likelihood), name, None), f"likelihood.{name}", layout.fleets)
        years, fleets = context.years(table), context.fleets(table, default=self.fleet)
        sexes = np.full(len(table), -1) if self.sexes == "pooled" else context.sexes(table)

        # Joined sexes are the two halves of one sample.
        joined, width = self.sexes == "joined" and (sexes >= 0).any(), len(bins.lower)
        halves = 2 if joined else 1
        row_bins = bins.locate(table, self._column, findings)
        cell = row_bins + width * (joined & (sexes == 1))
        keys = (years, fleets, np.minimum(sexes, 0) if joined else sexes)
        first, proportions, size = tabulate(table, findings, keys, cell, halves * width)
        fish = (proportions * size[:, None]).reshape(-1, halves, width).sum(1)
        note_abrupt_ends(table, self._column, row_bins, fleets, first, fish, findings)
        sex_of_half = np.where(sexes[first, None] < 0, -1, [0, 1]) if joined else sexes[first, None]
        has_half = (sex_of_half >= 0) | (np.arange(halves) == 0)

        present = np.repeat(has_half, width, 1)
        if isinstance(self.likelihood, PuntKennedy | LogisticNormal):
            for sample, empty in np.argwhere(present & (proportions == 0))[:10]:
                findings.error(
                    f"{table.place(first[sample])}: the sample has no fish at {self._column} "
                    f"{bins.lower[empty % width]:g}, and a lognormal cannot be zero. Merge bins."
                )
        return CompositionSamples(
            labels={
                "year": table["year"][first, None],
                "fleet": np.array(layout.fleets)[fleets[first], None],
                "sex": np.repeat(sex_labels(context, sex_of_half), width, 1),
                self._column: np.tile(bins.lower, halves)[None],
            },
            shown=present,
            observed=proportions,
            size=size,
            present=present,
            mix=sex_weights(context, sex_of_half) * has_half[..., None],
            rebin=None if bins.is_identity else bins.matrix,
            **self._origins(context, table, first, years, fleets),
        )

    def expected(self, samples: CompositionSamples, trajectory: Trajectory) -> Float[Array, "sample cell"]:
        """p = the selected numbers in each cell, over their sum."""
        selected = in_own_steps(self._selected, samples, trajectory)
        numbers = (samples.mix[..., None] * selected[:, None]).sum(2)
        if samples.rebin is not None:
            numbers = numbers @ samples.rebin
        numbers = numbers.reshape(len(numbers), -1)
        return numbers / numbers.sum(1, keepdims=True)

    def _size(self, samples: CompositionSamples) -> Float[Array, " sample"]:
        return samples.size * by_fleet(self.sample_size_multiplier, "sample_size_multiplier", samples)

    def observed(self, samples: CompositionSamples) -> Float[Array, "sample cell"]:
        return self.likelihood.observed(samples.observed, self._size(samples))

    def distribution(self, samples: CompositionSamples, trajectory: Trajectory) -> DataDistribution:
        weighted = with_values(samples, likelihood_weights=self.weights(samples))
        return self.likelihood.distribution(weighted, self.expected(samples, trajectory), self._size(samples))

    def _solved(self, samples: CompositionSamples, trajectory: Trajectory) -> Solved:
        if not isinstance(self.likelihood, PuntKennedy) or self.likelihood.sd is not None:
            return Solved()
        weighted = with_values(samples, likelihood_weights=self.weights(samples))
        return Solved(held=punt_kennedy_sd(weighted, self.expected(samples, trajectory)))

    def with_observed(self, samples: CompositionSamples, observed: np.ndarray) -> Self:
        observed = observed * samples.present
        columns = {
            "proportion": observed / observed.sum(1, keepdims=True),
            "sample_size": samples.size[:, None],
        }
        # Empty cells stay, so that sparse draws are not mistaken for wider bins.
        return self._replace(data=rebuild(self.data, {**samples.labels, **columns}, samples.present))

    def _resized(self, samples: CompositionSamples, sizes: np.ndarray) -> Self:
        if not self.likelihood._follows_sample_size():
            warnings.warn(
                f"design: this {type(self.likelihood).__name__} takes no account of sample sizes, so the simulated "
                "data are as precise as before. Change its errors instead.",
                stacklevel=2,
            )
        columns = {**samples.labels, "proportion": samples.observed, "sample_size": sizes[:, None]}
        return self._replace(data=rebuild(self.data, columns, samples.present & (sizes[:, None] > 0)))


class LengthCompositions(Compositions):
    """Length frequencies, proportional to the sum over ages of N P(length | age) selectivity.

    Args:
        data: Columns year, fleet, optionally sex, length_cm (a bin's lower edge), and either count, or
            proportion and sample_size. Absent cells are zero.
        length_edges: The data's bin edges, in cm, if they are not the model's. A model bin that an edge cuts through
            is shared among the data's bins in proportion to their overlap, as if its fish were evenly spread.
        split_bins: Accept that sharing without a warning.
        spread: A spread of length at age for these samples in place of the growth curve's; may be by fleet.
    """

    data: LengthTable
    _: KW_ONLY
    length_edges: tuple[Setting, ...] = ()
    spread: Spread | dict[str, Spread] | None = None
    split_bins: bool = False

    _column: ClassVar[str] = "length_cm"

    def _bins(self, context: Context) -> Bins:
        check_keys(self.spread, "spread", context.layout.fleets)
        edges = context.layout.edges
        bins = length_bins(edges, self.length_edges, self.data, self.minus_group, self.plus_group, split=True)
        if bins.are_split.any() and not options_of(self).split_bins:
            first = bins.are_split.argmax()
            context.findings.note(
                f"{self.data.source}: its length_edges cut through {bins.are_split.sum()} of the model's bins, the "
                f"first being {edges[first]:g}-{edges[first + 1]:g} cm. Their fish are shared out as if evenly spread, "
                "which is approximate. Add the edges to the model's, or accept it with split_bins = true."
            )
        return bins

    def _selected(
        self, samples: CompositionSamples, trajectory: Trajectory
    ) -> Float[Array, "sample sex length"]:
        """s(l) times the sum over ages of N(a) s(a) P(l | a)."""
        stock, own = trajectory.stock, (samples.period, samples.fleet)
        gear = stock.gear.part(self._part)
        at_age = self._numbers(samples, trajectory) * gear.of_age[own]
        spreads, of_fleet = variants(self.spread, "spread", fleet=samples.sampled_fleets)
        at_length, *others = (
            at_length_in(at_age, stock.length_at_age_by_period(samples.step, spread=each), samples.period)
            for each in spreads
        )
        own_spread = jnp.asarray(of_fleet)[samples.sampled_fleet, None, None]
        for spread, with_it in enumerate(others, 1):
            at_length = jnp.where(own_spread == spread, with_it, at_length)
        return at_length * gear.by_length[own]


class WeightCompositions(Compositions):
    """Frequencies of fish by weight: the selected numbers at length, put through each sex's `length_weight`.

    A length bin from l1 to l2 spans the weights a l1^b to a l2^b, and is shared among the data's bins in proportion
    to their overlap with that span. Weight has no scatter about the curve, and the length bins should be narrow.

    Args:
        data: Columns year, fleet, optionally sex, weight_kg (a bin's lower edge), and either count, or
            proportion and sample_size. Absent cells are zero.
        weight_edges: The edges of the data's bins, in **kilograms**.
    """

    data: WeightBinTable
    _: KW_ONLY
    weight_edges: tuple[Setting, ...]

    _column: ClassVar[str] = "weight_kg"

    def _bins(self, context: Context) -> Bins:
        edges = np.array(self.weight_edges, dtype=float)
        require(
            len(edges) > 1 and edges[0] >= 0 and np.all(np.diff(edges) > 0) and np.isfinite(edges).all(),
            "weight_edges must be finite, rise from zero or more, and make at least one bin.",
        )
        check_length_weight(context)
        if (spans := starting_kilograms(context)) is not None:
            reached = overlaps(spans, edges, self.minus_group, self.plus_group).any((0, 1))
            require(
                reached.all(),
                f"the bin from {edges[reached.argmin()]:g} kg lies outside the {spans.min():.3g}-{spans.max():.3g} kg "
                "that the model's lengths span, so no fish could be in it. Give weight_edges in kilograms, widen "
                "the model's length_edges, or merge the data's end bins.",
            )
        # The sharing differs by sex and year, and may be estimated, so `_selected` does it.
        return Bins(edges[:-1], np.eye(len(edges) - 1))

    def _selected(
        self, samples: CompositionSamples, trajectory: Trajectory
    ) -> Float[Array, "sample sex weight"]:
        """The sum over ages and lengths of N(a) s(a) P(l | a) s(l) P(weight bin | l)."""
        stock, own = trajectory.stock, (samples.period, samples.fleet)
        gear = stock.gear.part(self._part)
        at_age = self._numbers(samples, trajectory) * gear.of_age[own]
        at_length = at_length_in(at_age, stock.length_at_age_by_period(samples.step), samples.period)
        spans, edges = kilograms_at(stock, stock.layout.edges), np.array(self.weight_edges, dtype=float)
        shares = overlaps(spans, edges, self.minus_group, self.plus_group)
        return at_length_in(at_length * gear.by_length[own], shares, samples.period)


class AgeCompositions(Compositions):
    """Age frequencies, proportional to N times selectivity, read through the `ageing_error`.

    Args:
        data: Columns year, fleet, optionally sex, age, and either count, or proportion and sample_size.
        min_age: The first age class of the data; by default the model's.
        max_age: The last.
    """

    data: AgeTable
    _: KW_ONLY
    min_age: int | None = None
    max_age: int | None = None
    ageing_error: AgeingError | None = None

    _column: ClassVar[str] = "age"

    def _bins(self, context: Context) -> Bins:
        return age_bins(context.layout.ages, self.min_age, self.max_age, self.minus_group, self.plus_group)

    def _selected(
        self, samples: CompositionSamples, trajectory: Trajectory
    ) -> Float[Array, "sample sex age"]:
        """The sum over true ages of N(a) s(a) P(read age | a)."""
        gear = trajectory.stock.gear_in(samples.step, samples.sampled_fleets)
        selectivity = gear.part(self._part).at_age[samples.period, samples.fleet]
        at_true_age = self._numbers(samples, trajectory) * selectivity
        return as_read(at_true_age, self.ageing_error, samples, trajectory.layout)
