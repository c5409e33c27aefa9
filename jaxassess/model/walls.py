"""Limits that neither bounds nor sums of shares can state. Beyond one, the objective is infinite."""

from collections.abc import Iterator, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from ..arrays import Array
from ..biology import Curve, SimplexStrengths
from ..dynamics import Layout
from ..parameters import Component, Exp, Expression, in_year, leaves, lookup, varyings_in
from ..parameters.bounds import limits_through
from ..parameters.component import estimates_in
from ..parameters.priors import support_of
from ..parameters.shares import ROUNDING
from ..parameters.yearly import timeline_of
from .shares import wholes
from .varying_places import can_leave, places_in


class Wall(eqx.Module):
    """Keeps what lies at `path` from `lower` to `upper`. `rule` says so, with the remedy."""

    path: str = eqx.field(static=True)
    rule: str = eqx.field(static=True)
    lower: ArrayLike
    upper: ArrayLike
    ages: range = eqx.field(static=True, default=range(0))

    def _values(self, model: Component) -> ArrayLike:
        part = lookup(model, self.path)
        if varying := varyings_in(part):
            years = np.array(timeline_of(varying[0]).years)
            return jax.vmap(lambda year: self._numbers(in_year(part, year), part))(years)
        return self._numbers(part, part)

    def _numbers(self, part: object, described: object) -> Array:
        if isinstance(described, Expression):  # It may give each sex its own.
            return jnp.stack(jax.tree.leaves(part))
        if isinstance(part, SimplexStrengths):
            return part.multipliers()[:, 0]
        if isinstance(part, Mapping):
            shares = [
                each(np.array(self.ages)) if isinstance(each, Curve) else each for each in part.values()
            ]
            return jnp.asarray(sum(shares))
        return jnp.asarray(part)

    def excess(self, model: Component) -> Array:
        """How far beyond it a model with values for its estimates lies; negative inside."""
        values = jnp.asarray(self._values(model))
        return jnp.maximum(self.lower - values, values - self.upper).max()


def _expression_walls(model: Component) -> Iterator[Wall]:
    """An expression of one estimate is kept within its field's domain by that estimate's bounds."""
    found = [(path, part, field) for path, part, field in leaves(model) if isinstance(part, Expression)]
    places = places_in(model)
    for path, expression, field in found:
        # Only the outermost has a value in the model, and advice is no part of the objective.
        if not field.domain or path.startswith(("advice.", *(f"{other}." for other, _, _ in found))):
            continue
        lower, upper, _ = field.domain
        lower = -np.inf if isinstance(expression, Exp) and lower <= 0 else lower
        bounded = limits_through(expression, (lower, upper), path)
        if varyings_in(expression):
            own = [place for place in places if place.field == path]
            kept = own[0].path == path and own[0].varying.table is None and not can_leave(own[0])
            unscaled = own[0].path == path and not estimates_in(expression) and not can_leave(own[0])
            if np.isfinite([lower, upper]).any() and not (kept or unscaled):
                rule = f"{path} must be {field.domain} in every year. Choose a `link` that keeps it so"
                yield Wall(path, rule, lower, upper)
        elif np.isfinite([lower, upper]).any() and estimates_in(expression) and not bounded:
            rule = f"{path} must be {field.domain}. Bound the estimates in it, or give them priors"
            yield Wall(path, rule, lower, upper)


def _simplex_walls(model: Component) -> Iterator[Wall]:
    for path, part, _ in leaves(model):
        if isinstance(part, SimplexStrengths) and isinstance(part.prior, Distribution):
            with jax.ensure_compile_time_eval():
                lower, upper = (np.asarray(each, dtype=float) for each in support_of(part.prior))
            if lower.max() > 0 or upper.min() < len(part.years):
                rule = (
                    f"the multipliers of {path} must lie within the support of its prior. "
                    "Widen the prior, or use YearClassStrengths, whose values can rest on a bound"
                )
                yield Wall(path, rule, np.where(lower > 0, lower, -np.inf), upper)


def _share_walls(model: Component, layout: Layout) -> Iterator[Wall]:
    for whole in wholes(model, layout):
        if not whole.linear:
            rule = f"{whole.path} must sum to at most 1. Bound the estimates in it so that it does"
            yield Wall(whole.path, rule, -np.inf, 1 + ROUNDING, layout.ages)


def walls_of(model: Component, layout: Layout) -> tuple[Wall, ...]:
    return (*_expression_walls(model), *_simplex_walls(model), *_share_walls(model, layout))


def broken_rules(walls: tuple[Wall, ...], model: Component, margin: float = 0.0) -> list[str]:
    """The rules that a model with values for its estimates breaks, or comes within `margin` of breaking."""
    with jax.ensure_compile_time_eval():
        return [wall.rule for wall in walls if wall.excess(model) > -margin]
