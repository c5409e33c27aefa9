"""Individual fish, each aged and measured, from which growth is estimated inside the model."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Annotated, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float, Int
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ...arrays import Array
from ...biology import AgeingError
from ...biology.curves import curves_in
from ...biology.growth import spread_at
from ...distributions import CountDistribution, DataDistribution
from ...dynamics import Trajectory
from ...dynamics.gear import Part
from ...errors import require
from ...parameters import varyings_in
from ...parameters.later_options import options_of
from ...tables import Schema, TableField
from ..context import Context
from .base import FleetObservation, FleetSamples, sex_labels, sex_weights
from .tables import AGE, LENGTH, SAMPLE


class PairDistribution(eqx.Module):
    """A read age and a length for each fish, shape (fish, 2), as a mixture over sex and true age."""

    shares: Float[Array, "fish sex age"]  # Summing to one.
    lengths: list[dist.Distribution]  # For each sex, the distribution of length at each age.
    reading: Float[Array, "age age"]  # P(read age | true age).
    ages: Float[Array, " age"]
    given_ages: Float[Array, " fish"] | None  # The read ages, if the sample was chosen by them.

    def _by_sex(self, function: Callable[[dist.Distribution], ArrayLike]) -> Array:
        return jnp.stack([function(lengths) for lengths in self.lengths], -2)

    def _mix(self, values: Array) -> Float[Array, " fish"]:
        return (self.shares * values).sum((1, 2))

    def _moment(self, power: int) -> Array:
        age = (
            self._mix(self.reading @ self.ages**power) if self.given_ages is None else self.given_ages**power
        )
        return jnp.stack(
            [age, self._mix(self._by_sex(lambda each: each.mean**power + (power - 1) * each.variance))], 1
        )

    @property
    def mean(self) -> Array:
        return self._moment(1)

    @property
    def variance(self) -> Array:
        return self._moment(2) - self.mean**2

    def log_prob(self, pairs: Float[Array, "fish 2"]) -> Array:
        density = jnp.exp(self._by_sex(lambda each: each.log_prob(pairs[:, 1:])))
        if self.given_ages is None:
            density = density * self.reading.T[(pairs[:, 0] - self.ages[0]).astype(int), None]
        return jnp.log(self._mix(density))

    def sample(self, key: jax.Array) -> Array:
        class_key, length_key, age_key = jax.random.split(key, 3)
        fish = len(self.shares)
        chosen = jax.random.categorical(class_key, jnp.log(self.shares.reshape(fish, -1)))
        lengths = self._by_sex(lambda each: each.sample(length_key, (fish,))).reshape(fish, -1)
        read = self.ages[jax.random.categorical(age_key, jnp.log(self.reading[chosen % len(self.ages)]))]
        length = jnp.maximum(lengths[jnp.arange(fish), chosen], 0.01)
        return jnp.stack([read if self.given_ages is None else self.given_ages, length], 1)


PairTable = TypeAliasType("PairTable", Annotated[TableField, Schema((*SAMPLE, AGE, LENGTH))])


class PairSamples(FleetSamples):
    """A sample is one fish. `observed` marks its read age if it was chosen by length, or else is (age, length)."""

    age: Int[Array, " sample"]  # The position of its read age.
    length: Float[Array, " sample"]  # In cm.
    bin: Int[Array, " sample"] | None  # The model's length bin, if selectivity needs it.
    mix: Float[Array, "sample sex"]  # Which of the model's sexes it may be.


class AgeLengthPairs(FleetObservation[PairSamples]):
    """Aged fish with exact lengths. A fish read as age r at length l has density sum_a n_a A(a, r) f(l | a).

    n is the selected numbers, A the `ageing_error` and f the growth curve's spread.

    Args:
        data: A row for each fish: year, fleet, optionally sex, age and length_cm.
        sampling: How the fish were chosen, which is what the density is conditioned on: by "length"
            (as otoliths usually are), by "age", or at "random". The last two need selectivity by age.
    """

    data: PairTable
    ageing_error: AgeingError | None = None
    _: KW_ONLY
    sampling: Literal["length", "age", "random"] = "length"
    part: Part = "landed"

    def prepare(self, context: Context) -> PairSamples:
        table, layout = self.data, context.layout
        require(
            not options_of(context.population).plus_group_growth,
            "exact lengths cannot be fitted with plus_group_growth. Raise max_age instead, or use AgeAtLength.",
        )
        require(
            not varyings_in((context.population.growth, self.ageing_error)),
            "exact lengths cannot be fitted with growth or ageing error that varies by year. Use AgeAtLength.",
        )
        years, fleets, sexes = (
            context.years(table),
            context.fleets(table, default=self.fleet),
            context.sexes(table),
        )
        context.step(self.step, fleets)  # Refuses several, since the fish share one density of length at age.
        table.reject(
            context.findings, table["length_cm"] == 0, lambda _: "the length is zero. Correct the row."
        )
        age = table.offsets("age", layout.ages, context.findings)
        by_length = any(
            curve.by == "length"
            for fleet in set(fleets)
            for curve in curves_in(context.population.fleets[layout.owners[fleet]]).values()
        )
        require(
            self.sampling == "length" or not by_length,
            f"sampling = '{self.sampling}' needs selectivity by age.",
        )
        labels = {
            "year": table["year"][:, None],
            "fleet": np.array(layout.fleets)[fleets, None],
            "sex": sex_labels(context, sexes[:, None]),
        }
        if self.sampling == "length":
            labels |= {"length_cm": table["length_cm"][:, None], "age": np.array(layout.ages)[None]}
            observed = np.eye(len(layout.ages))[age]
        else:
            labels["measure"] = np.array([["age", "length_cm"]])
            observed = np.stack([table["age"], table["length_cm"]], 1)
        return PairSamples(
            labels=labels,
            shown=np.array([False, True]) if self.sampling == "age" else True,
            observed=observed,
            age=age,
            length=table["length_cm"],
            bin=np.searchsorted(layout.edges[1:-1], table["length_cm"], side="right") if by_length else None,
            mix=sex_weights(context, sexes),
            **self._origins(context, table, np.arange(len(table)), years, fleets),
        )

    def distribution(self, samples: PairSamples, trajectory: Trajectory) -> DataDistribution:
        """P(read age r, length l) is proportional to the sum over sexes and ages of N(a) s f(l | a) P(r | a).

        It is then conditioned on whichever of the two the `sampling` fixed.
        """
        stock, layout = trajectory.stock, trajectory.layout
        ages, where = jnp.array(layout.ages, dtype=float), (samples.period, samples.fleet)
        reading = self.ageing_error.matrix(ages) if self.ageing_error else jnp.eye(len(ages))
        curves = [stock.growth(sex) for sex in layout.sexes]
        grown = ages + layout.cycle[samples.step].growth
        lengths = [spread_at(each, grown).distribution(each.length(grown)) for each in curves]
        numbers = (
            self._numbers(samples, trajectory)
            * stock.gear.part(self._part).of_age[where]
            * samples.mix[..., None]
        )
        if self.sampling == "length":
            if samples.bin is not None:
                numbers = (
                    numbers
                    * stock.gear.part(self._part).by_length[(*where, slice(None), samples.bin)][..., None]
                )
            density = jnp.stack([jnp.exp(each.log_prob(samples.length[:, None])) for each in lengths], 1)
            read = (numbers * density).sum(1) @ reading
            return CountDistribution(jnp.ones(len(read)), read / read.sum(1, keepdims=True))
        if self.sampling == "age":
            numbers = numbers * reading.T[samples.age, None]
        given = ages[samples.age] if self.sampling == "age" else None
        return PairDistribution(numbers / numbers.sum((1, 2), keepdims=True), lengths, reading, ages, given)

    def with_observed(self, samples: PairSamples, observed: np.ndarray) -> Self:
        if self.sampling == "length":
            return self._replace(data=self.data.replace(age=samples.labels["age"][0, observed.argmax(1)]))
        return self._replace(data=self.data.replace(age=observed[:, 0].astype(int), length_cm=observed[:, 1]))

    def _resized(self, samples: PairSamples, sizes: np.ndarray) -> Self:
        return self._replace(data=self.data.take(np.repeat(np.arange(len(sizes)), sizes.astype(int))))
