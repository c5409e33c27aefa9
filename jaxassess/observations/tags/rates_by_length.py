"""Fish that are followed by length can meet a rate by age only as its mean at their length."""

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
from ...parameters import Estimate, YearEffects, leaves


def mean_at_length(
    trajectory: Trajectory, step: int, by_age: Float[Array, "*batch sex age"]
) -> Float[Array, "*batch sex length"]:
    """x(l) = sum over ages of x(a) P(a | l), with P from the unfished population."""
    unfished = trajectory.unfished.year.numbers[step].sum(0)
    fish = unfished[..., None] * trajectory.stock.length_at_age(step) + 1e-150
    return jnp.einsum("...sa,sal->...sl", by_age, fish / fish.sum(1, keepdims=True))


def curves_of_age(value: object) -> list[Curve]:
    return [part for _, part, _ in leaves(value) if isinstance(part, Curve) and part.by == "age"]


def differs_by_age(mortality: object) -> bool:
    """Whether natural mortality is a list by age, or follows length at age."""
    parts = jax.tree.leaves(mortality, is_leaf=lambda part: isinstance(part, Lorenzen))
    return any(
        isinstance(part, Lorenzen) or jnp.ndim(part.start if isinstance(part, Estimate) else part)
        for part in parts
    )


def _depends_on_age(value: object) -> bool:
    if any(isinstance(part, Movement | YearEffects) and part.ages for _, part, _ in leaves(value)):
        return True
    return not all(isinstance(curve, Constant) for curve in curves_of_age(value))


def note_rates_by_age(population: Population, fleets_used: np.ndarray, findings: Findings) -> None:
    """Warn of rates by age, which a fish followed by length can only meet as their mean at that length."""
    mortality = population.natural_mortality
    fleets = [
        f"the selectivity of {name}"
        for name in dict.fromkeys(np.array(layout_of(population).owners)[fleets_used])
        if _depends_on_age(population.fleets[name])
    ]
    others = {
        "natural mortality": differs_by_age(mortality) or _depends_on_age(mortality),
        "movement": _depends_on_age(population.movement),
    }
    if by_age := fleets + [name for name, applies in others.items() if applies]:
        findings.note(
            f"Brownie tags are followed by length, but {' and '.join(by_age)} go{'es' * (len(by_age) == 1)} by age. A "
            "tagged fish meets the mean over the ages at its length, which is poor where growth has slowed. Use "
            "selectivity by length, or BrownieAgeTags or RecaptureCounts, which follow tags by age."
        )
