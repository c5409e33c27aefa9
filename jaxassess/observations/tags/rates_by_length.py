"""Fish that are followed by length can meet a rate by age only as its mean at their length."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...arrays import Array
from ...biology import Constant, Curve, Movement
from ...biology.mortality import Lorenzen
from ...dynamics import Population, Trajectory
from ...dynamics.laying_out import layout_of
from ...errors import Findings
from ...parameters import Estimate, Varying, leaves, varyings_in
from ...parameters.later_options import options_of


def mean_at_length(
    trajectory: Trajectory, step: int, by_age: Float[Array, "#period *batch sex age"]
) -> Float[Array, "#period *batch sex length"]:
    """x(l) = sum over ages of x(a) P(a | l), with P from the unfished numbers and the period's lengths at age."""
    unfished = trajectory.unfished.year.numbers[step].sum(0)
    fish = unfished[..., None] * trajectory.stock.length_at_age_by_period(step) + 1e-150
    age_at_length = fish / fish.sum(2, keepdims=True)
    if len(age_at_length) == 1:
        return jnp.einsum("...sa,sal->...sl", by_age, age_at_length[0])
    return jnp.einsum("p...sa,psal->p...sl", by_age, age_at_length)


def curves_of_age(value: object) -> list[Curve]:
    return [part for _, part, _ in leaves(value) if isinstance(part, Curve) and part.by == "age"]


def differs_by_age(mortality: object) -> bool:
    """Whether natural mortality is a list or table by age, or follows length at age."""

    def by_age(part: object) -> bool:
        if isinstance(part, Varying):
            return _varies_by_age(part) or differs_by_age(part.base)
        given = part.start if isinstance(part, Estimate) else part
        return isinstance(part, Lorenzen) or jnp.ndim(cast(Array, given)) > 0

    parts = jax.tree.leaves(mortality, is_leaf=lambda part: isinstance(part, Lorenzen | Varying))
    return any(map(by_age, parts))


def _varies_by_age(varying: Varying) -> bool:
    table, effects = varying.table, varying.deviations
    return bool(table and table.has("age").any()) or bool(effects and effects.ages)


def _depends_on_age(value: object) -> bool:
    moves_some_ages = any(
        isinstance(part, Movement) and options_of(part).ages for _, part, _ in leaves(value)
    )
    if moves_some_ages or any(map(_varies_by_age, varyings_in(value))):
        return True
    return not all(isinstance(curve, Constant) for curve in curves_of_age(value))


def note_rates_by_age(population: Population, fleets_used: np.ndarray, findings: Findings) -> None:
    """Warn of rates by age, which a fish followed by length can only meet as their mean at that length."""
    mortality = population.natural_mortality
    fleets = [
        name
        for name in dict.fromkeys(np.array(layout_of(population).owners)[fleets_used])
        if _depends_on_age(population.fleets[name])
    ]
    rates = {
        f"the selectivity of {', '.join(fleets)}": bool(fleets),
        "natural mortality": differs_by_age(mortality) or _depends_on_age(mortality),
        "movement": _depends_on_age(population.movement),
    }
    if by_age := [name for name, applies in rates.items() if applies]:
        findings.note(
            f"Brownie tags are followed by length, but {' and '.join(by_age)} go{'es' * (len(by_age) == 1)} by age. A "
            "tagged fish meets the mean over the ages at its length, which is poor where growth has slowed. Use "
            "selectivity by length, or BrownieAgeTags or RecaptureCounts, which follow tags by age."
        )
    if varyings_in(population.growth):
        findings.note(
            "Growth varies by year. Brownie tags by length grow from the length that they have by each year's curve, "
            "while the population has that curve's length at age at once. If growth changes much, use BrownieAgeTags."
        )
