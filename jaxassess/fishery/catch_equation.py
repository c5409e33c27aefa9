"""The rates F that take given catches under continuous fishing. Each area is solved on its own.

A berth is a fleet's place among those of its area, as in `Encounter`.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, Position, Scalar, largest
from .base import Fishing
from .cap import share_under_cap
from .encounter import NO_FISH, biomass_of, pressure_of
from .linear import invert_small, solve_small

# A fleet's F on its most selected age is exact up to the first, which leaves 1 fish in 400.
EXACT_F, HIGHEST_F = 6.0, 7.0
_NEWTON_STEPS, _MOST_STEPS = 25, 1000
_NEAR, _SOLVED = 1e-4, 1e-7  # In ln F. After a Newton step that short, the error is about its square.


def peak(selectivity: Float[Array, "area berth sex age"]) -> Float[Array, "area berth"]:
    return largest(selectivity.reshape(*selectivity.shape[:2], -1))


class CatchEquation(eqx.Module):
    """C = F V(F) for each fleet. Its unknown is x = ln(F / C), which is finite for a fleet with no catch.

    V falls less than in proportion to F, so it is a contraction and its Jacobian is never singular.
    """

    fishing: Fishing
    fishing_time: float = eqx.field(static=True)
    catch: Float[Array, "area berth"]
    numbers: Float[Array, "area sex age"]
    counted_per_fish: Float[Array, "area berth sex age"]
    other_mortality: Float[Array, "... sex age"]  # Natural, and of the fleets whose F is known.
    selectivity: Float[Array, "area berth sex age"]

    def exposure(self, pressure: Float[Array, "area sex age"]) -> Float[Array, "area sex age"]:
        return self.fishing.outcome(self.other_mortality, self.fishing_time, pressure)[1]

    def vulnerable(self, exposure: Float[Array, "area sex age"]) -> Float[Array, "area berth"]:
        return biomass_of(self.numbers * exposure, self.counted_per_fish) + NO_FISH

    def wanted(self, vulnerable: Float[Array, "area berth"]) -> Float[Array, "area berth"]:
        """The x that would take the catch from this biomass: -ln V, less what the cap forbids."""
        allowed = share_under_cap(self.catch / vulnerable * peak(self.selectivity), EXACT_F, HIGHEST_F)
        return jnp.log(allowed / vulnerable)

    def gap(self, x: Float[Array, "area berth"]) -> Float[Array, "area berth"]:
        """Zero at the root."""
        pressure = pressure_of(self.catch * jnp.exp(x), self.selectivity)
        return self.wanted(self.vulnerable(self.exposure(pressure))) - x

    def gap_and_slope(
        self, x: Float[Array, "area berth"]
    ) -> tuple[Float[Array, "area berth"], Float[Array, "area berth berth"]]:
        """`gap`, and minus its Jacobian: I - (d wanted[j] / d V[j]) (d V[j] / d ln F[k])."""
        rates = self.catch * jnp.exp(x)
        pressure = pressure_of(rates, self.selectivity)
        exposure, exposure_slope = jax.jvp(self.exposure, (pressure,), (jnp.ones_like(pressure),))
        vulnerable = self.vulnerable(exposure)
        wanted, wanted_slope = jax.jvp(self.wanted, (vulnerable,), (jnp.ones_like(vulnerable),))
        by_pressure = (self.numbers * exposure_slope)[:, None] * self.counted_per_fish
        by_log_rate = (by_pressure[:, :, None] * self.selectivity[:, None]).sum((3, 4)) * rates[:, None]
        return wanted - x, jnp.eye(x.shape[1]) - wanted_slope[..., None] * by_log_rate


class _Search(NamedTuple):
    steps: Position
    unknown: Float[Array, "area berth"]
    distance: Scalar


@jax.custom_jvp
def log_f_per_tonne(equation: CatchEquation) -> Float[Array, "area berth"]:
    """The root, by Newton's steps; and if they should circle then by substitution, which is slow but sure."""
    highest = jnp.log(HIGHEST_F) - jnp.log(equation.catch * peak(equation.selectivity) + 1e-100)
    at_middle = equation.vulnerable(jnp.exp(-equation.other_mortality / 2) * jnp.ones_like(equation.numbers))

    def improve(search: _Search) -> _Search:
        gap, slope = equation.gap_and_slope(search.unknown)
        newton = solve_small(slope, gap)
        distance = jnp.abs(newton).max()
        cautious = jnp.where(search.steps < _NEWTON_STEPS, jnp.clip(newton, -2, 2), gap)
        # Substitution moves by the gap and cannot overshoot, so a far start takes that step if it is the longer.
        far_off = jnp.where(jnp.abs(gap) > jnp.abs(cautious), gap, cautious)
        change = jnp.where(distance < _NEAR, newton, far_off)
        return _Search(search.steps + 1, jnp.minimum(search.unknown + change, highest), distance)

    def is_unsolved(search: _Search) -> Array:
        # Worked out, not a constant, so that `in_float32` gets its own. Only there is it larger than `_SOLVED`.
        rounding = 1000 * (jnp.nextafter(1.0, 2.0) - 1)
        return (search.steps < _MOST_STEPS) & (search.distance > jnp.maximum(_SOLVED, rounding))

    return jax.lax.while_loop(
        is_unsolved,
        improve,
        _Search(jnp.zeros((), dtype=int), jnp.minimum(-jnp.log(at_middle), highest), jnp.ones(())),
    ).unknown


@log_f_per_tonne.defjvp
def _slope_of_root(point: tuple[CatchEquation], change: tuple[CatchEquation]) -> tuple[Array, Array]:
    """The gap stays zero, so the root moves by the inverse of its slope times the gap's own change."""
    root = log_f_per_tonne(*point)
    _, opened = jax.jvp(lambda equation: equation.gap(root), point, change)
    return root, (invert_small(point[0].gap_and_slope(root)[1]) * opened[:, None]).sum(2)
