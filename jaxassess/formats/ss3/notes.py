"""What the user is told of an import: how it differs from SS3, and what is left out or unconfirmed."""

from typing import cast

import jax.numpy as jnp

from ...arrays import Array
from ...dynamics import Population
from ...dynamics.stock import stock_in_year
from ...errors import require
from ...model import AgeStructuredModel, problem_of
from ...model.compiled.program import Inputs
from ...parameters import fill
from .recruitment import later_recruits
from .translation import Fields, Translation

_NEGLIGIBLE_SHARE, _MOST_SHARE = 5e-5, 1e-3  # Of SSB0.


def ssb_units(translation: Translation) -> str:
    biology = translation.biology
    a, b = (each.value for each in biology.parameters["fecundity", 0])
    if biology.maturity in (4, 5) or biology.reads_weights:
        return "thousands of females times their given spawning output, which is tonnes if that is in kg"
    return (
        "tonnes" if (biology.fecundity, a, b) == (1, 1, 0) else "thousands of females times their fecundity"
    )


def notes(translation: Translation, fields: Fields) -> list[str]:
    """`fields` are the model's."""
    said = []
    if (units := ssb_units(translation)) != "tonnes":
        said.append(f"SSB is in SS3's units: {units}.")
    if later_recruits(translation):
        said.append(
            "Only the model's own advice has the forecast's recruitment. `project` and closed loops follow the curve."
        )
    if unused := [each.label for each in translation.estimates.unused(fields)]:
        said.append(
            f"SS3 estimates these, but they have no effect on the stock or its data: {', '.join(unused)}."
        )
    if options := list(translation.refusals.unconfirmed_options):
        said.append(
            f"Unconfirmed by SS3: {'; '.join(options)}. Compare source_objective and SSB with its own at a par file."
        )
    return said + translation.refusals.findings.notes


def _youngest_share(inputs: Inputs, vector: Array) -> Array:
    """Of the unfished spawning output, with the plus group counted as one age."""
    layout = inputs.history.layout
    stock = stock_in_year(cast(Population, fill(inputs.template, vector)), layout, layout.years[0])
    output = stock.spawning_output[0] * jnp.exp(stock.mortality[0] - jnp.cumsum(stock.mortality[0]))
    return output[0] / output.sum()


def youngest_spawners(translation: Translation, model: AgeStructuredModel) -> str | None:
    """A warning, if due: SS3 counts the fish that settle at spawning in its equilibria, and the engine does not."""
    calendar, biology, problem = translation.calendar, translation.biology, problem_of(model)
    is_given = biology.reads_weights or biology.maturity in (4, 5)
    if (
        calendar.lag == 0
        and any(each.moment.season == calendar.spawning.season for each in calendar.settlements.values())
        and (is_given or biology.first_mature_age < 1)
    ):
        share = float(problem.call(_youngest_share, problem.parameters.start, hastily=True))
        said = (
            f"Fish of age 0 have {share:.3%} of the spawning output, which SS3 counts in SSB0 but not in SSB."
        )
        require(share < _MOST_SHARE, f"{said} That is not supported. Make the first mature age 1.")
        if share > _NEGLIGIBLE_SHARE:
            return f"{said} Here neither does, so results differ from SS3's by about that much."
    return None
