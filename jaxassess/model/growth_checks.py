"""Warnings for growth that the model's ages do not suit."""

from typing import cast

import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from ..biology import Curve, Growth
from ..dynamics import Layout, Population
from ..dynamics.size import PLUS_GROUP_YEARS, Size, natural_mortality, plus_group_shares
from ..dynamics.sized_curves import reduced_to_age
from ..parameters import fill, in_year, pick
from ..parameters.later_options import options_of
from ..parameters.varying import stands_for
from .compiled.problem import Problem
from .compiled.program import Inputs

_NO_LENGTH = 0.01  # cm; growth curves are held just below this where they would be negative.
_WORTH_SAYING, _TOO_MUCH_TO_AVERAGE = 0.03, 0.10  # Shares of SSB0 that growth in the plus group adds.


def _spawning_biomass_lost(population: Population, layout: Layout) -> Array:
    """The share of SSB0 that is missing because the plus group keeps the weight of its first age."""
    counted, missing = jnp.zeros(()), jnp.zeros(())
    for sex in (
        each for each in layout.sexes if population.spawners == "both" or not stands_for("male", each)
    ):
        size, mortality = Size(population, layout, sex, 0.0), natural_mortality(population, layout, sex)
        shares = plus_group_shares(mortality[-1])
        numbers = jnp.exp(mortality - jnp.cumsum(mortality)).at[-1].divide(shares[0] + 1e-12)
        maturity = pick(population.maturity, "maturity", sex=sex)
        if isinstance(maturity, Curve):
            maturity = maturity(size.ages if maturity.by == "age" else size.lengths)
        mature = numbers * maturity
        weight = size.length_weight(size.lengths)
        grown = shares @ size.length_weight(size.growth.length(size.ages[-1] + PLUS_GROUP_YEARS))
        counted, missing = counted + mature @ weight, missing + mature[-1] * (grown - weight[-1])
    return missing / (counted + missing)


def _measures(inputs: Inputs, vector: Array) -> tuple[Array, Array]:
    population, layout = cast(Population, fill(inputs.template, vector)), inputs.history.layout
    population = reduced_to_age(in_year(population, layout.years[-1]), layout)
    curves: list[Growth] = [pick(population.growth, "growth", sex=sex) for sex in layout.sexes]
    ages = np.array(layout.ages) + max(step.growth for step in layout.cycle)
    return jnp.stack([curve.length(ages) for curve in curves]), _spawning_biomass_lost(population, layout)


def growth_warnings(population: Population, problem: Problem, vector: np.ndarray) -> list[str]:
    """For the `population` whose `problem` this is, at these parameter values."""
    if population.growth is None or options_of(population).weight_at_age is not None:
        return []
    layout = problem.layout
    lengths, lost = map(np.asarray, problem.call(_measures, vector, hastily=True))
    warnings = []
    # Fish of age 0 are no length at all on a curve through the origin, which is no slip.
    if len(
        none := [
            age for age, own in zip(layout.ages, lengths.T, strict=True) if age and own.min() < _NO_LENGTH
        ]
    ):
        warnings.append(
            f"growth: the curve gives no length at age {', '.join(map(str, none[:10]))}, so those fish weigh nothing. "
            "Check the sign of t0, or raise min_age."
        )
    if population.plus_group and not options_of(population).plus_group_growth and lost > _WORTH_SAYING:
        warnings.append(
            f"Fish are still growing at max_age, {layout.ages[-1]}, but the plus group keeps that age's size, which "
            f"leaves out about {lost:.0%} of SSB0. Raise max_age, or set plus_group_growth = true."
        )
    if options_of(population).plus_group_growth and lost > _TOO_MUCH_TO_AVERAGE:
        warnings.append(
            f"Growth within the plus group makes up {lost:.0%} of SSB0. plus_group_growth keeps its unfished size "
            "even once fishing has removed the oldest fish, which overstates the stock and MSY. Raise max_age."
        )
    return warnings
