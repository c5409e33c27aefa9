"""Everything that a model says of its parameters before it sees data: limits and priors."""

from typing import NamedTuple

import jax

from ..dynamics import Layout
from ..errors import Findings
from ..parameters import Component, Parameters, fill
from .priors import EstimatePrior, SharePrior, priors_of
from .shares import with_shares
from .walls import Wall, broken_rules, walls_of


class Restrictions(NamedTuple):
    parameters: Parameters
    priors: tuple[EstimatePrior | SharePrior, ...]
    walls: tuple[Wall, ...]


def restrict(model: Component, template: Component, parameters: Parameters, layout: Layout) -> Restrictions:
    """`template` and `parameters` are what `extract` makes of the model."""
    parameters, walls, findings = with_shares(parameters, model, layout), walls_of(model, layout), Findings()
    with jax.ensure_compile_time_eval():
        for rule in broken_rules(walls, fill(template, parameters.start)) if walls else ():
            findings.note(
                f"The start values are impossible, so the model cannot be fitted from them: {rule}."
            )
    return Restrictions(parameters.noting(findings), priors_of(model, parameters, layout), walls)
