"""Casal2's observations and likelihoods that differ from the native ones."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Annotated, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ....arrays import Array, Position
from ....biology import AgeingErrorMatrix
from ....biology.growth import spread_at
from ....distributions import DataDistribution, RobustBinomial, robustify
from ....dynamics import Layout, Trajectory
from ....errors import InputError, require
from ....observations import (
    AgeCompositions,
    AgeLengthPairs,
    Context,
    LengthCompositions,
    PetersenTags,
    with_values,
)
from ....observations.compositions.age_length_pairs import PairSamples
from ....observations.compositions.at_age import AtAge, AtAgeSamples, schema_at_age
from ....observations.compositions.base import FleetSamples, as_read
from ....observations.compositions.likelihoods import CompositionSamples, ProportionsLikelihood
from ....observations.tags.base import selectivity_of_releases
from ....observations.tags.loss import years_at_liberty
from ....observations.tags.petersen import PetersenSamples
from ....parameters import NonNegative, Setting, is_concrete, start_of
from ....tables import Column, TableField

Sampled = TypeVar("Sampled", bound=FleetSamples)
Selected = Float[Array, "sample sex bin"]


def _lognormal(mean: Array, cv: Array, floor: float) -> dist.Distribution:
    variance = jnp.log1p(cv**2)
    return dist.LogNormal(
        jnp.log(robustify(mean, floor)) - variance / 2, jnp.sqrt(variance), validate_args=False
    )


class PartialAgeingError(AgeingErrorMatrix):
    """Its rows may sum to less than 1: the other fish are read as older than the model's ages, and left out."""

    def _complete(self) -> None:
        if is_concrete(self.probabilities):
            matrix = start_of(self.probabilities)
            require(
                matrix.ndim == 2 and matrix.sum(1).max() < 1.02,
                "its rows, of true ages, must sum to at most 1.",
            )


class Casal2Lognormal(ProportionsLikelihood):
    """Each proportion is lognormal with the expected one as its mean, and a squared CV of cv^2 + process_cv^2.

    `cv` has a row for each of `years` and a column for each cell, the females' first. Later years take the last
    row. Sample sizes play no part. `floor` keeps expected proportions off zero.
    """

    years: tuple[int, ...]
    cv: NonNegative
    process_cv: NonNegative = 0.0
    floor: Setting = 1e-11

    def distribution(
        self,
        samples: CompositionSamples,
        expected: Float[Array, "sample cell"],
        size: Float[Array, " sample"],
    ) -> DataDistribution:
        shape = (len(self.years), expected.shape[1])
        require(np.shape(self.cv) == shape, f"likelihood.cv needs {shape[0]} years by {shape[1]} cells.")
        row = jnp.maximum(jnp.searchsorted(jnp.array(self.years), samples.year, side="right") - 1, 0)
        return _lognormal(expected, jnp.sqrt(jnp.asarray(self.cv)[row] ** 2 + self.process_cv**2), self.floor)


def _as_taken_by(fleet: str, samples: Sampled, layout: Layout) -> Sampled:
    """The same samples, as if another fleet had taken them in its own step."""
    index = layout.fleet_index(fleet)
    return with_values(
        samples, fleet=0 * samples.fleet + index, step=layout.fleet_steps[index], sampled_fleets=(fleet,)
    )


def _pooled(
    selected: Callable[[CompositionSamples, Trajectory], Selected],
    pairs: tuple[tuple[str, str], ...],
    samples: CompositionSamples,
    trajectory: Trajectory,
) -> Selected:
    """The sum over fisheries of the harvest rate times what is selected. With no catch they count equally."""
    layout, total = trajectory.layout, jnp.zeros(())
    for sampling, fishing in pairs:
        rate = jnp.asarray(trajectory.rates)[samples.at, layout.fleet_index(fishing), None, None]
        total = total + (rate + 1e-30) * selected(_as_taken_by(sampling, samples, layout), trajectory)
    return total


class PooledAgeCompositions(AgeCompositions):
    """The ages of several fisheries' catches, added together.

    `pooled` has a pair of fleets for each: the one whose selectivity and step are sampled, and the one whose
    harvest rate gives the weight. They are the same unless only some of the catch is sampled.
    """

    _: KW_ONLY
    pooled: tuple[tuple[str, str], ...]

    def _selected(self, samples: CompositionSamples, trajectory: Trajectory) -> Selected:
        return _pooled(super()._selected, self.pooled, samples, trajectory)


class PooledLengthCompositions(LengthCompositions):
    """As `PooledAgeCompositions`, for lengths."""

    _: KW_ONLY
    pooled: tuple[tuple[str, str], ...]

    def _selected(self, samples: CompositionSamples, trajectory: Trajectory) -> Selected:
        return _pooled(super()._selected, self.pooled, samples, trajectory)


RatioTable = TypeAliasType(
    "RatioTable", Annotated[TableField, schema_at_age(Column("proportion"), Column("cv", optional=True))]
)


class Casal2RatiosAtAge(AtAge):
    """At each read age, the fish that the fleet `among` selects, as a share of those that the row's fleet selects.

    Each fleet sees the fish in its own step. So the share may be of those that are mature, or that are still in a
    group after a migration.

    Args:
        data: Columns year, fleet, optionally sex, age, proportion and sample_size. With a cv column a proportion is
            lognormal, with a squared CV of cv^2/sample_size + process_cv^2; without one the count is binomial.
        leaving: The proportion is 1 less that share.
        floor: Keeps the expected proportion off zero.
    """

    data: RatioTable
    _: KW_ONLY
    among: str
    leaving: bool = False
    process_cv: NonNegative = 0.0
    floor: Setting = 1e-11

    @property
    def _column(self) -> str:
        return "proportion"

    def prepare(self, context: Context) -> AtAgeSamples:
        samples, table = self._samples(context), self._sampled()
        context.layout.fleet_index(self.among)
        if not table.has("cv").any():
            table.reject(
                context.findings, table["proportion"] > 1, "its proportion is above 1. Write 20% as 0.2."
            )
            return with_values(samples, trials=samples.size)
        table.reject(context.findings, ~table.has("cv"), "has no cv, though other rows do.")
        table.reject(context.findings, table["proportion"] == 0, "is zero, which a lognormal cannot be.")
        return with_values(samples, cv=table["cv"] / np.sqrt(samples.size))

    def observed(self, samples: AtAgeSamples) -> Float[Array, "sample 1"]:
        return samples.observed * (1.0 if samples.trials is None else samples.trials[:, None])

    def _per_fish(self, samples: AtAgeSamples, trajectory: Trajectory) -> Float[Array, "sample 1 sex age"]:
        return trajectory.stock.gear_in(samples.step, samples.sampled_fleets).at_age[
            samples.period, samples.fleet
        ][:, None]

    def _read(self, samples: AtAgeSamples, trajectory: Trajectory) -> Float[Array, "sample 1"]:
        """The sum of N(a) s P(r | a) over the sample's sexes and read ages."""
        numbers = self._numbers(samples, trajectory) * samples.mix[..., None]
        at_true_age = (numbers[:, None] * self._per_fish(samples, trajectory)).sum(2)
        read = as_read(at_true_age, self.ageing_error, samples, trajectory.layout)
        return (read * samples.read_ages[:, None]).sum(-1)

    def distribution(self, samples: AtAgeSamples, trajectory: Trajectory) -> DataDistribution:
        others = _as_taken_by(self.among, samples, trajectory.layout)
        whole, part = self._read(samples, trajectory), self._read(others, trajectory)
        share = (whole - part if self.leaving else part) / jnp.where(whole > 0, whole, 1.0)
        if samples.trials is not None:
            return RobustBinomial(samples.trials[:, None], share, self.floor)
        return _lognormal(share, jnp.sqrt(samples["cv"][:, None] ** 2 + self.process_cv**2), self.floor)

    def with_observed(self, samples: AtAgeSamples, observed: np.ndarray) -> Self:
        return self._with_means(observed[:, 0] / (1.0 if samples.trials is None else samples.trials))


class Casal2AgeLengthPairs(AgeLengthPairs):
    """Aged fish of one kind, such as the females, in a sample of all that the fleet `among` selects.

    The likelihood gains the chance that a fish is of that kind, given whatever the `sampling` fixed.
    """

    _: KW_ONLY
    among: str

    def _selected(
        self, samples: PairSamples, trajectory: Trajectory, fleet: Position
    ) -> Float[Array, " sample"]:
        stock, layout, ages = (
            trajectory.stock,
            trajectory.layout,
            np.array(trajectory.layout.ages, dtype=float),
        )
        numbers = self._numbers(samples, trajectory) * stock.gear.at_age[samples.period, fleet]
        if self.sampling == "length":
            curves, grown = map(stock.growth, layout.sexes), ages + layout.cycle[samples.step].growth
            laws = [spread_at(each, grown).distribution(each.length(grown)) for each in curves]
            numbers = numbers * jnp.stack([jnp.exp(law.log_prob(samples.length[:, None])) for law in laws], 1)
        elif self.sampling == "age":
            reading = self.ageing_error.matrix(ages) if self.ageing_error else jnp.eye(len(ages))
            numbers = numbers * reading.T[samples.age, None]
        return numbers.sum((1, 2))

    def pointwise(self, samples: PairSamples, trajectory: Trajectory) -> Float[Array, " sample"]:
        own, everyone = (
            self._selected(samples, trajectory, fleet)
            for fleet in (samples.fleet, trajectory.layout.fleet_index(self.among))
        )
        return super().pointwise(samples, trajectory) + jnp.log(own / everyone)

    def with_observed(self, samples: PairSamples, observed: np.ndarray) -> Self:
        raise InputError(
            "a Casal2AgeLengthPairs cannot be simulated, since it lacks the other fish of its sample. Make it an "
            "AgeLengthPairs, or in Casal2's file give it the same `categories` as `numerator_categories`."
        )


class Casal2Tags(PetersenTags):
    """Petersen tags with Casal2's further ways of releasing and losing them.

    Args:
        loss: By block of release years, the rate of loss in the calendar year of release and in each after it. The
            last goes on. Within a year it is shared among the steps as `shedding` is.
        reshared: As in CASAL, the fish tagged at each age are shared among sexes and groups by their numbers.
    """

    _: KW_ONLY
    loss: dict[str, NonNegative] | None = None
    reshared: bool = False

    def _complete(self) -> None:
        super()._complete()
        require(
            all(year.isdigit() for year in self.loss or ())
            and len(set(map(np.shape, (self.loss or {}).values()))) < 2,
            "loss needs lists of one length, by the first year of each block.",
        )

    def _released(self, samples: PetersenSamples, trajectory: Trajectory) -> Float[Array, "event sex age"]:
        tagged, step = super()._released(samples, trajectory), samples.release_step
        if not self.reshared:
            return tagged
        selectivity = selectivity_of_releases(
            trajectory.layout,
            trajectory.stock.gear_in(step, samples.release_fleets).at_age,
            samples.release_at,
            samples.selector,
        )
        numbers = trajectory.numbers_at(step)[samples.release_at, samples.release_area]
        numbers = numbers * (selectivity > 0).any(-1, keepdims=True)
        return tagged.sum(1, keepdims=True) * numbers / (numbers.sum(1, keepdims=True) + 1e-150)

    def _still_tagged(
        self,
        layout: Layout,
        samples: PetersenSamples,
        release: Int[Array, " pair"],
        at_liberty: Float[Array, " pair"],
    ) -> Float[Array, " pair"]:
        kept = super()._still_tagged(layout, samples, release, at_liberty)
        if not self.loss:
            return kept
        starts = sorted(self.loss, key=int)
        block = np.maximum(np.searchsorted(list(map(int, starts)), layout.years, side="right") - 1, 0)
        rates = jnp.stack([self.loss[start] for start in starts])[block][release]
        # The share of the year's loss that had passed at release, and so the time spent in each calendar year.
        released = 1 - years_at_liberty(layout, samples.release_step, np.ones(1), 0, 0.0)
        begins = np.arange(rates.shape[1])
        ends = np.append(begins[1:], np.inf)
        spent = jnp.clip(released + at_liberty[:, None], begins, ends) - jnp.clip(released, begins, ends)
        return kept * jnp.exp(-(rates * spent).sum(1))
