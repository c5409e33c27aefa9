"""SS3's tags: the number recaptured from a group in each season, and their split among fleets."""

import abc
from dataclasses import KW_ONLY, replace
from typing import Annotated, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from typing_extensions import TypeAliasType

from ....arrays import Array
from ....distributions import CountDistribution, DataDistribution
from ....distributions.negative_binomial import NegativeBinomialCounts
from ....dynamics import Layout, Trajectory
from ....errors import Findings, require
from ....fishery import Baranov
from ....observations import Context, Observation, with_values
from ....observations.compositions.base import sex_weights
from ....observations.samples import ObservedSamples
from ....parameters import Positive, Proportion, Real, check_keys, stack_values
from ....tables import Column, Records, Schema, TableField, read_table

_WHEN = (Column("group", "label"), Column("year", "year"), Column("step", "label"))
_RELEASED = (
    Column("area", "label"),
    Column("sex", "sex", optional=True),
    Column("age", "whole"),
    Column("count"),
)
_RECAPTURES = Schema((*_WHEN, Column("fleet", "label", optional=True), Column("count")))
Releases = TypeAliasType(
    "Releases",
    Annotated[TableField, Schema((*_WHEN, *_RELEASED, Column("weight", optional=True)), key=("group",))],
)
Recaptures = TypeAliasType("Recaptures", Annotated[TableField, _RECAPTURES])
_ADDED = 1e-6  # To each fleet's expected recaptures.


class TagSamples(ObservedSamples):
    """A sample is a group in one period. `time` is the seasons from the first release to the model's end."""

    groups: tuple[str, ...]
    first_time: int  # In seasons from the model's start.
    area: Int[Array, " group"]
    mix: Float[Array, "group sex"]
    count: Float[Array, " group"]
    elapsed: Int[Array, "time group"]  # Seasons since the release.
    age: Int[Array, "time group"]  # Its position among the ages.
    sought: Bool[Array, " time"]
    group: Int[Array, " sample"]
    period: Int[Array, " sample"]
    own_weight: Float[Array, " sample"]
    by_fleet: Float[Array, "sample fleet"]  # Observed.


def _seasons(layout: Layout) -> list[int]:
    return [at for at, step in enumerate(layout.cycle) if step.mortality]


def _fleets(layout: Layout) -> list[str]:
    return list(dict.fromkeys(layout.owners))


def _times(table: Records, context: Context) -> np.ndarray:
    names = [context.layout.cycle[at].name for at in _seasons(context.layout)]
    return context.years(table) * len(names) + table.positions("step", names, context.findings)


class Tagged(Observation[TagSamples, Trajectory]):
    """A group is released at the start of a season, at one age, and loses the share `initial_loss` of its tags.

    It then dies at Z plus `chronic_loss`, per year, and is caught as the landed fish of its age are. A fleet reports
    the share `reporting` times exp(`reporting_decay` t) of its recaptures, t being the seasons since the release.

    Args:
        releases: Columns group, year, step, area, sex, age and count, and a weight for the group's likelihood.
        recaptures: Columns group, year, step, fleet and count.
        first_period: Recaptures are fitted from this many seasons after the release.
        last_period: It holds all later recaptures too, up to the `last_year`.
        initial_loss: By group; so too `chronic_loss`.
        reporting: By fleet; so too `reporting_decay`.
    """

    releases: Releases
    recaptures: Recaptures
    _: KW_ONLY
    first_period: int
    last_period: int
    last_year: int
    initial_loss: Proportion | dict[str, Proportion] = 0.0
    chronic_loss: Real | dict[str, Real] = 0.0
    reporting: dict[str, Proportion]
    reporting_decay: dict[str, Real]

    def _complete(self) -> None:
        require(0 <= self.first_period <= self.last_period, "first_period must be from 0 to last_period.")

    @abc.abstractmethod
    def _finished(self, samples: TagSamples, fleets: list[str]) -> TagSamples: ...

    def prepare(self, context: Context) -> TagSamples:
        layout, findings, releases, found = context.layout, context.findings, self.releases, self.recaptures
        groups, fleets, seasons = tuple(releases["group"].tolist()), _fleets(layout), len(_seasons(layout))
        for name in ("reporting", "reporting_decay"):
            check_keys(getattr(self, name), name, fleets)
        released, end = (
            _times(releases, context),
            (min(self.last_year, layout.years[-1]) + 1 - layout.years[0]) * seasons,
        )
        of_row, caught = found.positions("group", groups, findings), _times(found, context)
        found.reject(
            findings,
            (caught < released[of_row]) | (caught >= end),
            "it is before its release, or after last_year.",
        )
        area, age = (
            releases.positions("area", layout.areas, findings),
            releases.offsets("age", layout.ages, findings),
        )
        fleet = found.positions("fleet", fleets, findings, 0)
        findings.raise_problems()
        times = np.arange(released.min(), end)
        counts = np.zeros((len(groups), self.last_period + 1, len(fleets)))
        cell = (of_row, np.minimum(caught - released[of_row], self.last_period), fleet)
        np.add.at(counts, cell, found["count"] * (found["year"] <= context.until))
        periods = np.arange(self.last_period + 1)
        group, period = np.nonzero((periods >= self.first_period) & (released[:, None] + periods < end))
        year, season = np.divmod(layout.years[0] * seasons + released[group] + period, seasons)
        steps = np.array([layout.cycle[at].name for at in _seasons(layout)])
        labels = {"year": year, "step": steps[season], "group": np.array(groups)[group], "period": period}
        samples = TagSamples(
            labels={name: each[:, None] for name, each in labels.items()},
            observed=counts[group, period],
            year=year,
            groups=groups,
            first_time=int(times[0]),
            area=area,
            mix=sex_weights(context, context.sexes(releases)),
            count=releases["count"],
            elapsed=times[:, None] - released,
            age=np.clip(age + times[:, None] // seasons - released // seasons, 0, len(layout.ages) - 1),
            sought=layout.years[0] + times // seasons <= context.until,
            group=group,
            period=period,
            own_weight=np.where(releases.has("weight"), releases["weight"], 1.0)[group],
            by_fleet=counts[group, period],
        )
        return self._finished(samples, fleets)

    def _by_group(self, name: str, samples: TagSamples) -> Float[Array, " group"]:
        return stack_values(getattr(self, name), name, names=samples.groups, group=samples.groups)

    def _met(self, samples: TagSamples, trajectory: Trajectory) -> Float[Array, "time group area sex"]:
        """The tagged fish that each season's fishing meets."""
        layout, stock, seasons = trajectory.layout, trajectory.stock, _seasons(trajectory.layout)
        year, season = np.divmod(samples.first_time + np.arange(len(samples.age)), len(seasons))
        numbers, survival, exposure = (
            jnp.stack([each[at] for at in seasons], 1)[year[:, None], season[:, None], :, :, samples.age]
            for each in (trajectory.years.numbers, trajectory.years.survival, trajectory.years.exposure)
        )
        durations = np.array([layout.cycle[at].mortality for at in seasons])[season]
        loss = (durations[:, None] * self._by_group("chronic_loss", samples))[..., None, None]
        tagged = (
            numbers
            * (samples.area[:, None] == np.arange(len(layout.areas)))[..., None]
            * samples.mix[:, None]
        )
        kept = samples.count * (1 - self._by_group("initial_loss", samples)) * (samples.elapsed == 0)
        released = kept[..., None, None] * tagged / (tagged.sum((2, 3), keepdims=True) + 1e-100)
        moves = None
        if stock.movement is not None:  # Tags move at the age that they had in the season.
            by_year = stock.in_years("movement", year) * np.ones((len(year), 1, 1, *layout.shape[1:]))
            moves = by_year[np.arange(len(year))[:, None], ..., samples.age]

        def one_season(
            alive: jax.Array, drivers: tuple[Array, Array, Array | None]
        ) -> tuple[jax.Array, Array]:
            new, staying, moves = drivers
            left = (alive + new) * staying
            return left if moves is None else (left[:, :, None] * moves).sum(1), alive + new

        alive = jax.lax.scan(
            one_season, jnp.zeros_like(released[0]), (released, survival * jnp.exp(-loss), moves)
        )[1]
        if isinstance(fishing := stock.population.fishing, Baranov):
            return alive * fishing.outcome(loss - jnp.log(survival), 0.0, 0.0)[1]
        return alive * exposure * jnp.exp(-loss / 2)

    def expected(self, samples: TagSamples, trajectory: Trajectory) -> Float[Array, "sample fleet"]:
        """The recaptures that are reported."""
        layout, seasons, fleets = trajectory.layout, _seasons(trajectory.layout), _fleets(trajectory.layout)
        year, season = np.divmod(samples.first_time + np.arange(len(samples.age)), len(seasons))
        selected = trajectory.stock.gear.at_age[layout.periods[year][:, None], :, :, samples.age]
        rates = trajectory.rates[year] * (np.array(layout.fleet_steps) == np.array(seasons)[season, None])
        met = self._met(samples, trajectory)[:, :, np.array(layout.fleet_areas)]
        caught = ((met * selected).sum(3) * rates[:, None]) @ (
            np.array(layout.owners)[:, None] == np.array(fleets)
        )
        reporting, decay = (
            jnp.stack([values.get(fleet, 0.0) for fleet in fleets])
            for values in (self.reporting, self.reporting_decay)
        )
        period = jnp.clip(samples.elapsed, 0, self.last_period)
        reported = caught * reporting * jnp.exp(period[..., None] * decay) * samples.sought[:, None, None]
        counted = period[:, samples.group] == samples.period
        return (counted[..., None] * reported[:, samples.group]).sum(0) + _ADDED

    def weights(self, samples: TagSamples) -> Float[Array, " sample"]:
        return super().weights(samples) * samples.own_weight

    def _with_counts(self, samples: TagSamples, counts: np.ndarray, fleets: np.ndarray) -> Self:
        """The last period's are dated to its start."""
        sample, fleet = np.nonzero(counts)
        rows = {
            "group": samples.labels["group"][sample, 0],
            "year": np.asarray(samples.year)[sample],
            "step": samples.labels["step"][sample, 0],
            "fleet": fleets[fleet],
            "count": counts[sample, fleet],
        }
        return self._replace(recaptures=read_table(rows, _RECAPTURES, "recaptures"))

    def _until(self, year: int) -> Self | None:
        shorter = super()._until(year)
        return shorter and replace(shorter, last_year=min(year, self.last_year))

    def _extended(self, samples: TagSamples, last: int, end: int, findings: Findings) -> Self:
        findings.note("SS3's tags yield no new data.")
        return self


class Ss3TagTotals(Tagged):
    """A period's recaptures by all fleets are negative binomial, with `overdispersion` times their mean as variance."""

    _: KW_ONLY
    overdispersion: Positive | dict[str, Positive]

    def _finished(self, samples: TagSamples, fleets: list[str]) -> TagSamples:
        return with_values(samples, observed=samples.by_fleet.sum(1, keepdims=True))

    def distribution(self, samples: TagSamples, trajectory: Trajectory) -> DataDistribution:
        mean = self.expected(samples, trajectory).sum(1, keepdims=True)
        excess = jnp.maximum(self._by_group("overdispersion", samples) - 1, 1e-9)
        return NegativeBinomialCounts(mean, mean / excess[samples.group, None])

    def with_observed(self, samples: TagSamples, observed: np.ndarray) -> Self:
        return self._with_counts(samples, observed, np.array([""]))


class Ss3TagShares(Tagged):
    """A period's recaptures are multinomial among the fleets, given their number."""

    def _finished(self, samples: TagSamples, fleets: list[str]) -> TagSamples:
        require(self.recaptures.has("fleet").all(), "each of its recaptures needs a fleet.")
        samples.labels["fleet"] = np.array(fleets)[None]
        samples.shown = np.asarray(samples.by_fleet.any(1, keepdims=True)) & np.isin(
            fleets, list(self.reporting)
        )
        return samples

    def distribution(self, samples: TagSamples, trajectory: Trajectory) -> DataDistribution:
        expected = self.expected(samples, trajectory)
        return CountDistribution(samples.by_fleet.sum(1), expected / expected.sum(1, keepdims=True))

    def with_observed(self, samples: TagSamples, observed: np.ndarray) -> Self:
        return self._with_counts(samples, observed, samples.labels["fleet"][0])
