"""What the models that run on known catches share: those catches as arrays, and the penalty for missing them."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..dynamics import Layout
from ..errors import Findings
from ..observations import Context, Record
from ..tables import Records


class HistoryData(Record):
    """What drives a stock's history."""

    layout: Layout
    catch: Float[Array, "year fleet"]  # Tonnes landed.
    until: Float[Array, ""]  # Later catches are not penalised.
    classes_until: Float[Array, ""]  # Later year classes are average.
    imposed: Float[Array, " year #area"]  # Replaces the recruitment multipliers wherever it is not NaN.


def catch_matrix(table: Records, layout: Layout, findings: Findings) -> Float[np.ndarray, "year fleet"]:
    """Tonnes landed by year and fleet; absent rows are zero."""
    context = Context(layout, findings)
    if not len(table) and len(layout.fleets) > len(layout.surveys):
        findings.note(f"{table.source} has no rows, so nothing is caught in any year.")
    catch = np.zeros((len(layout.years), len(layout.fleets)))
    fleets = context.fleets(table)
    np.add.at(catch, (context.years(table), fleets), table["catch_t"])
    surveyed = np.isin(layout.fleets, layout.surveys)[fleets] & (table["catch_t"] > 0)
    table.reject(findings, surveyed, lambda _: "is a catch by a survey. Set survey = false on that fleet.")
    return catch


def history_data(layout: Layout, catch: np.ndarray, until: float) -> HistoryData:
    last = np.array(float(until))
    return HistoryData(
        layout=layout, catch=catch, until=last, classes_until=last, imposed=np.full((len(catch), 1), np.nan)
    )


def shortfall(
    taken: Float[Array, "year fleet"], wanted: Float[Array, "year fleet"], data: HistoryData
) -> Scalar:
    """The sum of ln(taken/wanted)^2 over years and fleets."""
    counted = (np.array(data.layout.years) <= data.until)[:, None] & (wanted > 0)
    return jnp.sum(jnp.log(jnp.where(counted, taken + 1e-100, 1.0) / jnp.where(counted, wanted, 1.0)) ** 2)


def shortfall_warnings(outputs: Mapping[str, np.ndarray], first_year: int) -> list[str]:
    short = np.flatnonzero(outputs["catch_shortfall"] > 1e-6 * (outputs["catch"] + 1e-9))
    if not len(short):
        return []
    return [
        f"The harvest cap left {outputs['catch_shortfall'].sum():,.4g} t of removals untaken, in "
        f"{', '.join(str(first_year + year) for year in short[:12])}. The stock is too small for these catches."
    ]
