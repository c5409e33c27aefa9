"""Biomass from tag recaptures alone (Readdy and Earl 2024)."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..errors import Findings, require
from ..fishery import CATCH
from ..observations.tags import RECAPTURE_YEARS
from ..parameters import Component, Setting
from ..tables import Column, Schema

RELEASES = Schema(
    (Column("year", "year", aliases=("release_year", "season")), Column("count")), key=("year",)
)
RECAPTURES = Schema((*RECAPTURE_YEARS, Column("count")), key=("release_year", "year"), wide=("year", "count"))


def tag_biomass(
    released: Any,
    recaptures: Any,
    catch: Any,
    mean_weight: Any,
    loss_rate: Any,
    max_years: int,
    correction: float = 1.0,
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """Biomass, its variance, tags at large and recaptures used, by year. `recaptures` is (release year, year)."""
    lag = np.arange(len(catch)) - np.arange(len(catch))[:, None]
    window, decay = (lag >= 1) & (lag <= max_years), (lag >= 0) * jnp.exp(-loss_rate * np.maximum(lag, 0))
    at_large = jnp.maximum(jnp.sum(window * (released[:, None] * decay - recaptures @ decay), 0), 0)
    seen = jnp.sum(window * recaptures, 0)
    tags, sampled, found = at_large + correction, catch + correction * mean_weight, seen + correction
    variance = (
        tags * sampled * (at_large - seen) * (catch - seen * mean_weight) / (found**2 * (found + correction))
    )
    return tags * sampled / found - correction * mean_weight, variance, at_large, seen


class ChapmanEstimator(Component):
    """B = (n + 1)(c + w)/(m + 1) - w, in each year with recaptures; Petersen's estimator is n c/m.

    c is the catch, w the mean weight and m the recaptures after 1 to `max_years_at_liberty` years. n is the
    tags at large from those releases, after tagging mortality, natural mortality and shedding, and net of
    all their recaptures through the current year. The variance is
    (n + 1)(c + w)(n - m)(c - m w) / ((m + 1)^2 (m + 2)).

    Args:
        releases: Columns year and count.
        recaptures: Columns release_year, year and count.
        catch: Columns year and catch_t.
        mean_weight: In tonnes.
        harvest_rate: The catch limit is this times the geometric mean of the last `years_averaged` years.
        interval_multiplier: Standard errors in half an interval.
    """

    releases: Annotated[Any, RELEASES]
    recaptures: Annotated[Any, RECAPTURES]
    catch: Annotated[Any, CATCH]
    _: KW_ONLY
    mean_weight: Setting
    natural_mortality: Setting
    tagging_mortality: Setting = 0.0
    shedding: Setting = 0.0
    max_years_at_liberty: int = 3
    method: Literal["chapman", "petersen"] = "chapman"
    harvest_rate: Setting | None = None
    years_averaged: int = 5
    interval_multiplier: Setting = 1.96
    title: str = ""
    description: str = ""

    def _complete(self) -> None:
        require(
            self.mean_weight > 0 and min(self.natural_mortality, self.shedding, self.harvest_rate or 0) >= 0,
            "mean_weight must be above zero, and no rate negative.",
        )
        require(0 <= self.tagging_mortality < 1, "tagging_mortality must be from 0 to below 1.")
        require(
            min(self.max_years_at_liberty, self.years_averaged) >= 1,
            "max_years_at_liberty and years_averaged must be 1 or more.",
        )

    def _arrays(self, findings: Findings) -> tuple[range, np.ndarray, np.ndarray, np.ndarray]:
        require(len(self.releases) and len(self.catch), "the releases and the catch need rows.")
        every = np.concatenate([self.releases["year"], self.catch["year"]])
        require(
            np.ptp(every) < 1000,
            f"the years run from {every.min()} to {every.max()}. Look for a typing slip.",
        )
        years, table = range(every.min(), every.max() + 1), self.recaptures
        released, catch = (
            np.bincount(each["year"] - years[0], each[name], len(years))
            for each, name in ((self.releases, "count"), (self.catch, "catch_t"))
        )
        cells = (table.offsets("release_year", years, findings), table.offsets("year", years, findings))
        recaptures = np.zeros((len(years), len(years)))
        np.add.at(recaptures, cells, table["count"])
        for wrong, message in (
            (cells[1] < cells[0], "is a recapture before its release. Correct the years."),
            (
                (recaptures.sum(1) > released)[cells[0]],
                "its release year has more recaptures than releases. Correct the counts.",
            ),
            (
                (recaptures.sum(0) * self.mean_weight > catch)[cells[1]],
                "that year's recaptures outweigh its catch. Check the catch, and that mean_weight is in tonnes.",
            ),
        ):
            table.reject(findings, wrong & (table["count"] > 0), lambda _, message=message: message)  # type: ignore[misc]
        for each in (self.releases, table, self.catch):
            findings.notes += each.notes
        findings.raise_problems()
        return years, released, recaptures, catch

    def check(self) -> list[str]:
        """Raise an `InputError` that lists every mistake found, or return the warnings."""
        self._arrays(findings := Findings())
        return findings.notes


@dataclass(repr=False)
class TagEstimate:
    """The result of `chapman`, in tonnes. `table` has a row for each year with recaptures."""

    table: pd.DataFrame
    recent_mean: float
    overall_mean: float
    catch_limit_t: float | None
    warnings: list[str]

    def __repr__(self) -> str:
        limit = "" if self.catch_limit_t is None else f"; catch limit {self.catch_limit_t:,.1f} t"
        means = (
            f"Geometric mean biomass {self.recent_mean:,.0f} t recently, "
            f"{self.overall_mean:,.0f} t over all years{limit}."
        )
        return "\n".join(
            [
                self.table.to_string(index=False, float_format="{:,.1f}".format),
                means,
                *(f"Warning: {each}" for each in self.warnings),
            ]
        )


def chapman(estimator: ChapmanEstimator) -> TagEstimate:
    """Yearly biomass with intervals, its geometric means and the catch limit."""
    require(isinstance(estimator, ChapmanEstimator), "chapman needs a model of type chapman_estimator.")
    years, released, recaptures, catch = estimator._arrays(findings := Findings())
    terms = (
        estimator.mean_weight,
        estimator.natural_mortality + estimator.shedding,
        estimator.max_years_at_liberty,
    )
    biomass, variance, at_large, seen = map(
        np.asarray,
        tag_biomass(
            released * (1 - estimator.tagging_mortality),
            recaptures,
            catch,
            *terms,
            float(estimator.method == "chapman"),
        ),
    )
    error = np.sqrt(np.maximum(variance, 0))
    half = estimator.interval_multiplier * error
    columns = {
        "catch_t": catch,
        "tags_at_large": at_large,
        "recaptures": seen,
        "biomass": biomass,
        "standard_error": error,
    }
    table = pd.DataFrame({"year": years, **columns, "lower": biomass - half, "upper": biomass + half})
    if skipped := table["year"][(seen == 0) & (at_large > 0)].tolist():
        findings.note(f"No recaptures, so no estimate, in {', '.join(map(str, skipped))}.")
    table = table[seen > 0].reset_index(drop=True)
    recent = table["biomass"][table["year"] > years[-1] - estimator.years_averaged]
    require(
        len(recent),
        f"there are no recaptures in the last {estimator.years_averaged} years, so there is no estimate.",
    )
    means = [float(np.exp(np.log(each).mean())) for each in (recent, table["biomass"])]
    return TagEstimate(
        table,
        means[0],
        means[1],
        estimator.harvest_rate and estimator.harvest_rate * means[0],
        findings.notes,
    )
