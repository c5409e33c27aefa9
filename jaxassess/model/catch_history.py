"""What the models that run on known catches share: those catches as arrays, and the penalty for missing them."""

from collections.abc import Mapping
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import Array, Scalar
from ..dynamics import Layout, Population, Trajectory
from ..dynamics.catches import Catches, fleets_with_error
from ..errors import Findings
from ..fishery import Baranov, Fishing
from ..fishery.harvest import shortfall_penalty
from ..observations import Context, Record
from ..parameters.later_options import options_of
from ..tables import Records


class HistoryData(Record):
    """What drives a stock's history."""

    layout: Layout
    catch: Float[Array, "year fleet"]  # Tonnes landed.
    until: Float[Array, ""]  # Later catches are not penalised.
    classes_until: Float[Array, ""]  # Later year classes are average.
    imposed: Float[Array, " year #area"]  # Replaces the recruitment multipliers wherever it is not NaN.
    # The rest are as in `Catches`.
    numbers: Float[Array, "year fleet"] | None = None
    with_error: Int[Array, " cell"] | None = None
    all_by_rate: bool | None = None
    managed_from: Int[Array, ""] | None = None

    @property
    def catches(self) -> Catches:
        return Catches(self.catch, self.numbers, self.with_error, bool(self.all_by_rate), self.managed_from)


def catch_matrix(table: Records, layout: Layout, findings: Findings) -> Float[np.ndarray, "year fleet"]:
    """Tonnes or fish landed by year and fleet; absent rows are zero."""
    context, amounts = Context(layout, findings), table["catch_t" if "catch_t" in table.columns else "count"]
    catch = np.zeros((len(layout.years), len(layout.fleets)))
    fleets = context.fleets(table)
    np.add.at(catch, (context.years(table), fleets), amounts)
    surveyed = np.isin(layout.fleets, layout.surveys)[fleets] & (amounts > 0)
    table.reject(findings, surveyed, lambda _: "is a catch by a survey. Set survey = false on that fleet.")
    return catch


def _cell(layout: Layout, cells: np.ndarray) -> str:
    year, fleet = np.argwhere(cells)[0]
    return f"{layout.fleets[fleet]} in {layout.years[year]}"


def have_error(population: Population, layout: Layout) -> Bool[np.ndarray, "year fleet"]:
    """Where a catch would have error."""
    fishing = population.fishing
    exact_from = (isinstance(fishing, Baranov) and options_of(fishing).exact_from) or np.inf
    fleets = np.isin(layout.fleets, fleets_with_error(fishing, layout))
    return np.outer(np.array(layout.years) < exact_from, fleets)


def read_catches(population: Population, layout: Layout, findings: Findings) -> Catches:
    """An age-structured model's catch tables, as NumPy arrays."""
    by_weight, table = cast(Records, population.catch), options_of(population).catch_numbers
    tonnes = catch_matrix(by_weight, layout, findings)
    numbers = None if table is None else catch_matrix(table, layout, findings)
    if numbers is not None and (twice := (numbers > 0) & (tonnes > 0)).any():
        findings.error(f"the catch of {_cell(layout, twice)} is given in both tonnes and numbers. Keep one.")
    listed = Catches(tonnes, numbers).are_listed
    if (clash := listed & layout.has_own_rate).any():
        findings.error(
            f"there is a catch for {_cell(layout, clash)}, but that fleet has a `rate`. Remove the rate; with "
            "Baranov(catch_sd=...) each catch then has an estimated F."
        )
    has_fishery = set(layout.fleets) != set(layout.surveys)
    if has_fishery and not len(by_weight) and numbers is None and not layout.own_rate:
        findings.note(f"{by_weight.source} has no rows, so nothing is caught in any year.")
    years = [year for each in (by_weight, table) if each is not None for year in each["year"]]
    if years and max(years) + 1 < layout.years[-1] and not layout.own_rate:
        findings.note(
            f"{by_weight.source} ends in {max(years)}, so nothing is caught from then to {layout.years[-1]}. "
            "Add those years' catches, or a row of zero if there were none."
        )
    with_error = listed & have_error(population, layout)
    return Catches(
        tonnes,
        numbers,
        np.flatnonzero(with_error) if with_error.any() else None,
        all_by_rate=bool(with_error.any() or layout.own_rate) and np.array_equal(listed, with_error),
    )


def history_data(layout: Layout, catch: np.ndarray, until: float) -> HistoryData:
    last = np.array(float(until))
    return HistoryData(
        layout=layout, catch=catch, until=last, classes_until=last, imposed=np.full((len(catch), 1), np.nan)
    )


def _log_taken(
    taken: Float[Array, "year fleet"], wanted: Float[Array, "year fleet"], data: HistoryData
) -> Float[Array, "year fleet"]:
    counted = (np.array(data.layout.years) <= data.until)[:, None] & (wanted > 0)
    return jnp.log(jnp.where(counted, taken + 1e-100, 1.0) / jnp.where(counted, wanted, 1.0))


def shortfall(
    taken: Float[Array, "year fleet"], wanted: Float[Array, "year fleet"], data: HistoryData
) -> Scalar:
    """The sum of ln(taken/wanted)^2 over years and fleets."""
    return jnp.sum(_log_taken(taken, wanted, data) ** 2)


def penalty_by_fleet(fishing: Fishing, trajectory: Trajectory, data: HistoryData) -> Float[Array, " fleet"]:
    """For the catches that an age-structured stock could not give."""
    catch = data.catch if data.numbers is None else data.catch + data.numbers
    log_taken = _log_taken(trajectory.catch, trajectory.wanted, data)
    return shortfall_penalty(fishing, log_taken, catch, data.layout.fleets)


def shortfall_warnings(outputs: Mapping[str, np.ndarray], first_year: int) -> list[str]:
    short = np.flatnonzero(outputs["catch_shortfall"] > 1e-6 * (outputs["catch"] + 1e-9))
    if not len(short):
        return []
    return [
        f"The harvest cap left {outputs['catch_shortfall'].sum():,.4g} t of removals untaken, in "
        f"{', '.join(str(first_year + year) for year in short[:12])}. The stock is too small for these catches."
    ]
