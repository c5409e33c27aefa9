"""In-season depletion with waves of immigration (FIFD 2016, section 2.3)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar, Self, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from typing_extensions import TypeAliasType

from ..arrays import Array, Scalar
from ..dynamics import Layout
from ..errors import Findings, require
from ..model import Model, Output
from ..observations import Context, Observation, Record
from ..observations.samples import Labels
from ..parameters import NonNegative, Positive, Real, is_blocks
from ..tables import Column, Records, Schema, TableField
from .daily_removals import Removals

DAILY = Schema(
    (
        Column("day", "whole", optional=True),
        Column("date", "label", optional=True),
        Column("catch_t", optional=True),
        Column("catch_kg", optional=True),
        Column("effort"),
        Column("mean_weight_kg", optional=True),
    ),
    key=("day", "date"),
)
DailyTable = TypeAliasType("DailyTable", Annotated[TableField, DAILY])


class Season(Record):
    """One area's days, from its first wave. They have no year."""

    labels: Labels
    shown: np.ndarray
    observed: Float[Array, " day"]  # The catch, in numbers.
    effort: Float[Array, " day"]
    weight: Float[Array, " day"]  # Of one animal, in tonnes.
    starts: Int[Array, " wave"]  # The position of each wave's day.
    row: Int[Array, " row"]  # That of each row of the table.


class Seasons(Record):
    seasons: list[Season]
    spans: tuple[tuple[int, int], ...]  # Each one's first and last day.


def days_of(table: Records, findings: Findings) -> np.ndarray:
    """Days of the first date's year, counting on past its end."""
    if table.has("day").all():
        return table["day"].astype(int)
    dates = pd.to_datetime(pd.Series(table["date"]), format="ISO8601", errors="coerce")
    table.reject(findings, dates.isna(), lambda _: "needs a day, or a date written as 2016-02-24.")
    findings.raise_problems()
    return (dates - dates.min()).dt.days.to_numpy() + dates.min().day_of_year


class DailyCatch(Observation[Season, Scalar]):
    """One area's season. Catch in numbers is lognormal about q E^a N^b exp(-M/2).

    N gains each wave on its day, and loses natural mortality and the catches taken at midday.

    Args:
        data: day (or date), catch_t (or catch_kg), effort and mean_weight_kg. Days without fishing may be absent.
        waves: The number of animals that arrive, by day; the first is the stock at the start.
        catchability: q. Put the survey's prior on it; see `survey_prior`.
        sd: Of the log catches; by default its maximum-likelihood value.
        effort_exponent: a.
        abundance_exponent: b.
        smooth_weights: Replace daily mean weights by a smoothing spline. Otherwise gaps are interpolated.
    """

    data: DailyTable
    waves: dict[str, Positive]
    catchability: Positive
    _: KW_ONLY
    sd: Positive | None = None
    effort_exponent: Real = 1.0
    abundance_exponent: Real = 1.0
    smooth_weights: bool = True

    def prepare(self, context: Context) -> Season:
        table, findings = self.data, context.findings
        require(isinstance(context.model, DepletionModel), "daily catches belong in a depletion_model.")
        require(
            is_blocks(self.waves) and len(table),
            "it needs data, and waves as a table by day, such as {55 = ...}.",
        )
        day, starts = days_of(table, findings), np.array([int(start) for start in self.waves])
        require(
            starts.max() <= day.max() < starts.min() + 2000,
            f"the waves must start by the last day, {day.max()}, and within 2,000 days of it.",
        )
        tonnes = np.where(table.has("catch_t"), table["catch_t"], table["catch_kg"] / 1000)
        table.reject(findings, np.isnan(tonnes), lambda _: "needs catch_t or catch_kg.")
        table.reject(
            findings,
            (tonnes > 0) != (table["effort"] > 0),
            lambda _: (
                "has effort without catch or catch without effort, "
                "which a lognormal cannot fit. Correct the row or delete it."
            ),
        )
        table.reject(
            findings,
            (day < starts.min()) & (tonnes > 0),
            lambda _: f"has a catch before the first wave, on day {starts.min()}. Start a wave by then.",
        )
        weighed = table["mean_weight_kg"] > 0
        require(weighed.any(), f"{table.source} needs mean_weight_kg on some days.")
        days = np.arange(starts.min(), day.max() + 1)
        weight = (
            daily_weights(day[weighed], table["mean_weight_kg"][weighed], days, self.smooth_weights) / 1000
        )
        catch, effort = (
            np.bincount(np.maximum(day - days[0], 0), np.nan_to_num(each), len(days))
            for each in (tonnes, table["effort"])
        )
        return Season(
            labels={"day": days},
            shown=effort > 0,
            observed=catch / weight,
            effort=effort,
            weight=weight,
            starts=starts - days[0],
            row=day - days[0],
        )

    def distribution(self, samples: Season, trajectory: Scalar) -> Removals:
        fished, survival = samples.effort > 0, jnp.exp(-trajectory)
        arrivals = jnp.zeros(len(fished)).at[samples.starts].set(jnp.stack(list(self.waves.values())))
        power = (
            self.catchability
            * jnp.where(fished, samples.effort, 1.0) ** self.effort_exponent
            * jnp.sqrt(survival)
        )
        law = Removals(arrivals, samples.observed, power, self.abundance_exponent, survival, 1.0, fished)
        squares = (jnp.log(jnp.where(fished, samples.observed, 1.0)) - law.lognormal.loc) ** 2
        return eqx.tree_at(
            lambda each: each.sd,
            law,
            jnp.sqrt(jnp.mean(squares, where=fished)) if self.sd is None else self.sd,
        )

    def with_observed(self, samples: Season, observed: np.ndarray) -> Self:
        tonnes = np.where(samples.row >= 0, (observed * samples.weight)[np.maximum(samples.row, 0)], 0.0)
        return self._replace(data=self.data.replace(catch_t=tonnes, catch_kg=np.full(len(tonnes), np.nan)))


def daily_weights(day: np.ndarray, weight: np.ndarray, days: np.ndarray, smooth: bool) -> np.ndarray:
    """Weights on `days`, level beyond the days weighed. The spline's smoothness is set by cross-validation."""
    from scipy.interpolate import make_smoothing_spline

    means = pd.Series(np.log(weight)).groupby(day).mean()
    x, y = means.index.to_numpy(dtype=float), means.to_numpy()
    return np.exp(
        make_smoothing_spline(x, y)(np.clip(days, x[0], x[-1]))
        if smooth and len(x) >= 5
        else np.interp(days, x, y)
    )


class DepletionModel(Model[Seasons, Scalar]):
    """A season in one or more areas, each a `DailyCatch` among the `observations`.

    The outputs, in tonnes, in total and by area, are `biomass` by day, `immigration` (the waves after the
    first) and `escapement` (the last day's biomass after half a day's mortality). `natural_mortality` is per day.
    """

    natural_mortality: NonNegative

    _response: ClassVar[str] = "Catch (animals a day)"

    def _prepare(self, findings: Findings, until: float) -> tuple[Seasons, Context]:
        areas = self.observations
        require(
            areas and all(isinstance(each, DailyCatch) for each in areas.values()),
            "a depletion model's observations are daily_catch, one for each area.",
        )
        context, seasons = Context(Layout(range(1)), findings, model=self), []
        for name, area in areas.items():
            with findings.collecting(f"observations.{name}"):
                seasons.append(area.prepare(Context(context.layout, Findings(), model=self)))
        spans = tuple((int(each.labels["day"][0]), int(each.labels["day"][-1])) for each in seasons)
        return Seasons(seasons=seasons, spans=spans), context

    def _trajectory(self, data: Seasons) -> Scalar:
        return self.natural_mortality

    def _outputs(self, data: Seasons, trajectory: Scalar) -> dict[str, Output]:
        days = range(min(first for first, _ in data.spans), max(last for _, last in data.spans) + 1)
        by_area: dict[str, list[Array]] = {"escapement": [], "immigration": [], "biomass": []}
        for area, season, (first, last) in zip(
            self.observations.values(), data.seasons, data.spans, strict=True
        ):
            law = cast(DailyCatch, area).distribution(season, trajectory)
            # An area that closes early goes on losing its last catch, and then natural mortality alone.
            after = (law.numbers[-1] - law.catches[-1] / jnp.sqrt(law.survival)) * law.survival ** np.arange(
                1, days[-1] - last + 1
            )
            biomass = jnp.concatenate(
                [
                    jnp.zeros(first - days[0]),
                    law.numbers * season.weight,
                    jnp.maximum(after, 0) * season.weight[-1],
                ]
            )
            by_area["biomass"].append(biomass)
            by_area["escapement"].append(biomass[-1] * jnp.sqrt(law.survival))
            by_area["immigration"].append(jnp.sum((law.arrivals * season.weight)[1:]))
        outputs: dict[str, Output] = {}
        for name, parts in by_area.items():
            values, axes = jnp.stack(parts, -1), {"day": days} if name == "biomass" else {}
            outputs |= {
                name: Output(values.sum(-1), **axes),
                f"{name}_by_area": Output(values, **axes, area=self.observations),
            }
        return outputs

    def _warnings(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        last = {
            name: samples["observed"].sum() * samples["weight"][-1]
            for name, samples in self._problem.samples.items()
        }
        empty = [
            name
            for name, left in zip(last, outputs["escapement_by_area"], strict=True)
            if left < 1e-3 * last[name]
        ]
        return [
            f"The catches in {name} use up all the animals estimated to be there. Add a wave."
            for name in empty
        ]
