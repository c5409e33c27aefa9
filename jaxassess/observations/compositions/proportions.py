"""Age and length compositions of catches and surveys."""

import abc
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np

from ...biology import AgeingError, Spread
from ...dynamics import Trajectory
from ...parameters import Positive, Setting, check_keys, variants
from ...tables import Column, Schema
from ..base import Observation
from ..bins import Bins, age_bins, length_bins
from ..cells import to_length
from ..context import Context
from ..samples import Samples
from ..simulated_tables import rebuild
from .base import FleetSamples, sex_labels, sex_weights
from .likelihoods import CompositionLikelihood, Multinomial, PuntKennedy, by_fleet
from .tables import AGE_BIN, AMOUNTS, LENGTH_BIN, SAMPLE, tabulate


def _schema(bin_column: Column) -> Schema:
    name = bin_column.name
    return Schema((*SAMPLE, bin_column, *AMOUNTS), key=("year", "fleet", "sex", name), wide=(name, "count"))


class Compositions(FleetSamples):
    """Proportions in bins, by year and fleet.

    Args:
        likelihood: `Multinomial`, `DirichletMultinomial` or `PuntKennedy`.
        sexes: For sexed rows: "joined" makes both sexes one sample, so the sex ratio is fitted; "apart"
            makes each its own; "pooled" adds them. Unsexed rows are always pooled samples.
        minus_group: Whether the first bin also holds everything below it; if not, that is left out.
        plus_group: The same for the last bin.
        sample_size_multiplier: Scales the sample sizes, for all fleets or by fleet. `reweight` sets it.
    """

    data: Any
    likelihood: CompositionLikelihood = Multinomial()
    _: KW_ONLY
    sexes: Literal["joined", "apart", "pooled"] = "joined"
    minus_group: bool = True
    plus_group: bool = True
    sample_size_multiplier: Positive | dict[str, Positive] = 1.0

    _column: ClassVar[str]

    @abc.abstractmethod
    def _bins(self, context: Context) -> Bins: ...

    @abc.abstractmethod
    def _selected(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Numbers in the model's bins, shape (sample, sex, bin)."""

    def prepare(self, context: Context) -> Samples:
        table, bins = self._bins(context).as_grouped_in(self.data, self._column, context.findings)
        check_keys(self.sample_size_multiplier, "sample_size_multiplier", context.layout.fleets)
        for name in ("phi", "sd"):
            check_keys(getattr(self.likelihood, name, None), f"likelihood.{name}", context.layout.fleets)
        years, fleets = context.years(table), context.fleets(table, default=self.fleet)
        sexes = np.full(len(table), -1) if self.sexes == "pooled" else context.sexes(table)
        slots = 2 if self.sexes == "joined" and (sexes >= 0).any() else 1
        cell = bins.locate(table, self._column, context.findings) + (slots - 1) * (sexes == 1) * len(
            bins.lower
        )
        keys = (years, fleets, np.minimum(sexes, 0) if slots == 2 else sexes)
        first, proportions, size = tabulate(table, context, keys, cell, slots * len(bins.lower))

        sex = sexes[first, None] if slots == 1 else np.where(sexes[first, None] < 0, -1, [0, 1])
        exists = (sex >= 0) | (np.arange(slots) == 0)
        present = np.repeat(exists, len(bins.lower), 1)
        labels = {
            "year": table["year"][first, None],
            "fleet": np.array(context.layout.fleets)[fleets[first], None],
            "sex": np.repeat(sex_labels(context, sex), len(bins.lower), 1),
            self._column: np.tile(bins.lower, slots)[None],
        }
        if isinstance(self.likelihood, PuntKennedy):
            for sample, empty in np.argwhere(present & (proportions == 0))[:10]:
                context.findings.error(
                    f"{table.place(first[sample])}: the sample has no fish at {self._column} "
                    f"{labels[self._column][0, empty]:g}, and a lognormal cannot be zero. Merge bins."
                )
        return Samples(
            labels,
            present,
            observed=proportions,
            size=size,
            present=present,
            mix=sex_weights(context, sex) * exists[..., None],
            rebin=None if bins.is_identity else bins.matrix,
            **self._where(context, table, first, years, fleets),
        )

    def expected(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Expected proportions, shape (sample, cell)."""
        numbers = (samples["mix"][..., None] * self._selected(samples, trajectory)[:, None]).sum(2)
        if samples["rebin"] is not None:
            numbers = numbers @ samples["rebin"]
        numbers = numbers.reshape(len(numbers), -1)
        return numbers / numbers.sum(1, keepdims=True)

    def _size(self, samples: Samples) -> jax.Array:
        return samples["size"] * by_fleet(self.sample_size_multiplier, "sample_size_multiplier", samples)

    def observed(self, samples: Samples) -> Any:
        return self.likelihood.observed(samples["observed"], self._size(samples))

    def distribution(self, samples: Samples, trajectory: Trajectory) -> Any:
        weighted = samples._with(weights=self.weights(samples))
        return self.likelihood.distribution(weighted, self.expected(samples, trajectory), self._size(samples))

    def _solved(self, samples: Samples, trajectory: Trajectory) -> dict[str, jax.Array]:
        weighted = samples._with(weights=self.weights(samples))
        return self.likelihood._solved(weighted, self.expected(samples, trajectory))

    def with_observed(self, samples: Samples, observed: np.ndarray) -> Observation:
        observed = observed * samples["present"]
        columns = {
            "proportion": observed / observed.sum(1, keepdims=True),
            "sample_size": samples["size"][:, None],
        }
        # Empty cells stay, so that sparse draws are not mistaken for wider bins.
        return self._replace(data=rebuild(self.data, {**samples.labels, **columns}, samples["present"]))

    def _resized(self, samples: Samples, sizes: np.ndarray) -> Observation:
        columns = {**samples.labels, "proportion": samples["observed"], "sample_size": sizes[:, None]}
        return self._replace(data=rebuild(self.data, columns, samples["present"] & (sizes[:, None] > 0)))


class LengthCompositions(Compositions):
    """Length frequencies, proportional to the sum over ages of N P(length | age) selectivity.

    Args:
        data: Columns year, fleet, optionally sex, length_cm (a bin's lower edge), and either count, or
            proportion and sample_size. Absent cells are zero.
        length_edges: The data's bin edges, if coarser than the model's. Each must be one of the model's.
        spread: A spread of length at age for these samples in place of the growth curve's; may be by fleet.
    """

    data: Annotated[Any, _schema(LENGTH_BIN)]
    _: KW_ONLY
    length_edges: tuple[Setting, ...] = ()
    spread: Spread | dict[str, Spread] | None = None

    _column: ClassVar[str] = "length_cm"

    def _bins(self, context: Context) -> Bins:
        check_keys(self.spread, "spread", context.layout.fleets)
        return length_bins(
            context.layout.edges, self.length_edges, self.data, self.minus_group, self.plus_group
        )

    def _selected(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        stock, where = trajectory.stock, (samples["period"], samples["fleet"])
        numbers = self._numbers(samples, trajectory) * stock.gear.of_age[where]
        spreads, index = variants(self.spread, "spread", fleet=samples["sampled_fleets"])
        own = jnp.asarray(index)[samples["sampled_fleet"], None, None]
        at_length: Any = 0.0
        for which, spread in enumerate(spreads):
            part = to_length(numbers, stock.length_at_age(samples["step"], spread=spread))
            at_length = jnp.where(own == which, part, at_length) if which else part
        return at_length * stock.gear.of_length[where]


class AgeCompositions(Compositions):
    """Age frequencies, proportional to N times selectivity, read through the `ageing_error`.

    Args:
        data: Columns year, fleet, optionally sex, age, and either count, or proportion and sample_size.
        min_age: The first age class of the data; by default the model's.
        max_age: The last.
    """

    data: Annotated[Any, _schema(AGE_BIN)]
    _: KW_ONLY
    min_age: int | None = None
    max_age: int | None = None
    ageing_error: AgeingError | None = None

    _column: ClassVar[str] = "age"

    def _bins(self, context: Context) -> Bins:
        return age_bins(context.layout.ages, self.min_age, self.max_age, self.minus_group, self.plus_group)

    def _selected(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        selectivity = trajectory.stock.gear_in(samples["step"]).at_age[samples["period"], samples["fleet"]]
        numbers = self._numbers(samples, trajectory) * selectivity
        return (
            numbers @ self.ageing_error.matrix(np.array(trajectory.layout.ages))
            if self.ageing_error
            else numbers
        )
