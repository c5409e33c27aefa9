"""The scales on which parameters are optimised and sampled."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array
from ..errors import require
from ..parameters import Parameters
from ..parameters.bounds import Range
from ..parameters.shares import ROUNDING, Shares

_INSIDE = 1e-9  # Bounds are approached, not touched: a rate of exactly zero can make data impossible.
_LOG_LIMIT = 230.0
_NARROWEST = 1e-300


class WorkingScale:
    """The free parameters at comparable sizes, still within bounds: logs if positive, else typical units.

    Shares that could sum to more than 1 are not logged, so that `shares` limits them by a plane. The other
    parameters keep `held`; those that are `integrated` take what room is left to them.
    """

    def __init__(
        self,
        parameters: Parameters,
        free: np.ndarray,
        held: np.ndarray,
        integrated: np.ndarray | bool = False,
    ) -> None:
        self.free, self.held = free, held
        lower, upper = parameters.lower[free], parameters.upper[free]
        shares = parameters.shares.among(free, np.where(integrated, parameters.lower, held)).reachable(upper)
        full = ", ".join(dict.fromkeys(shares.places[shares.spare(lower) < -ROUNDING]))
        require(not full, f"{full} sums to more than 1 with these values held. Hold a smaller share.")
        self.logged = ((lower > 0) | parameters.positive[free]) & ~shares.members
        self.unit = np.maximum(abs(parameters.start[free]), np.minimum(1, (upper - lower) / 10))
        self.lower, self.upper = self._scaled(lower) + _INSIDE, self._scaled(upper) - _INSIDE
        self.shares = Shares(shares.loads * self.unit, shares.room - _INSIDE, shares.places)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        logs = np.minimum(np.log(np.maximum(values, np.exp(-_LOG_LIMIT))), _LOG_LIMIT)
        return np.where(self.logged, logs, values / self.unit)

    def point(self, vector: np.ndarray) -> np.ndarray:
        return self.shares.inside(
            np.clip(self._scaled(vector[self.free]), self.lower, self.upper), self.lower
        )

    def slope(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each parameter with respect to its working value."""
        return np.where(self.logged, np.exp(point * self.logged), self.unit)

    def vector(self, point: np.ndarray) -> np.ndarray:
        vector = self.held.copy()
        vector[self.free] = self.slope(point) * np.where(self.logged, 1, point)
        return vector


class Unconstrained(NamedTuple):
    """A map from the real line onto the bounds of the parameters at `index`; the others keep `held`.

    Deviations can be non-centred: each is multiplied by an sd to the power `power`. The sd is the parameter
    at `spread`, or its exponential where `spread_is_log`.

    Shares are kept within `loads @ vector <= room` by stick breaking: each of `members`, which are positions
    in `index`, ranges over what the earlier ones have left. The Jacobian is then triangular.
    """

    held: Float[Array, " parameter"]
    index: Int[np.ndarray, " free"]  # type: ignore[assignment]  # Saved posteriors have this name.
    lower: Float[np.ndarray, " free"]
    upper: Float[np.ndarray, " free"]
    spread: Int[Array, " free"]
    power: Float[Array, " free"]
    spread_is_log: np.ndarray = np.array(False)
    members: np.ndarray = np.zeros(0, dtype=int)
    loads: np.ndarray = np.zeros(0)
    room: np.ndarray = np.zeros(0)

    @classmethod
    def of(
        cls, parameters: Parameters, chosen: np.ndarray, held: np.ndarray, bounds: Range | None = None
    ) -> "Unconstrained":
        """`bounds` replaces the chosen parameters' own."""
        index = np.flatnonzero(chosen)
        lower, upper = bounds or (parameters.lower, parameters.upper)
        scale = cls(held, index, lower[index], upper[index], index, np.zeros(len(index)))
        shares = parameters.shares.reachable(np.where(chosen, upper, parameters.upper))
        members = np.flatnonzero(shares.members[index])
        return (
            scale._replace(members=members, loads=shares.loads, room=shares.room) if len(members) else scale
        )

    def constrain(self, point: Float[Array, " free"]) -> tuple[Array, Array]:
        """The full parameter vector, and the log of the Jacobian."""
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        lower, upper = jnp.where(below, self.lower, 0.0), jnp.where(above, self.upper, 0.0)
        width, grown = (
            jnp.where(below & above, upper - lower, 1.0),
            jnp.exp(jnp.where(below ^ above, point, 0.0)),
        )
        one_sided = jnp.where(below, lower + grown, jnp.where(above, upper - grown, point))
        values = jnp.where(below & above, lower + width * jax.nn.sigmoid(point), one_sided)
        log_logistic_slope = jax.nn.log_sigmoid(point) + jax.nn.log_sigmoid(-point)
        log_slope = jnp.where(below & above, jnp.log(width) + log_logistic_slope, jnp.log(grown))
        if len(self.members):
            shares, widths = self._break_sticks(values, jnp.asarray(point))
            values = values.at[self.members].set(shares)
            log_slope = log_slope.at[self.members].set(jnp.log(widths) + log_logistic_slope[self.members])
        vector = jnp.asarray(self.held).at[self.index].set(values)
        log_factor = self._log_factor(vector)
        return vector.at[self.index].set(values * jnp.exp(log_factor)), jnp.sum(log_slope + log_factor)

    def _log_factor(self, vector: Array | np.ndarray) -> Array:
        spread = vector[self.spread]
        plain = jnp.log(jnp.where((self.power > 0) & ~self.spread_is_log, spread, 1.0))
        return self.power * jnp.where(self.spread_is_log, spread, plain)

    def _break_sticks(self, values: Array, point: Array) -> tuple[Array, Array]:
        """Each share, and the width of the range that was left to it."""
        lower, upper, columns = (
            jnp.asarray(each)[self.members] for each in (self.lower, self.upper, self.index)
        )
        least = jnp.asarray(self.held).at[self.index].set(values).at[columns].set(lower)

        def take(spare: Array, member: tuple[Array, ...]) -> tuple[Array, Array]:
            loads, own_width, fraction = member
            fits = jnp.where(loads > 0, spare / jnp.where(loads > 0, loads, 1.0), jnp.inf).min()
            width = jnp.maximum(jnp.minimum(own_width, fits), _NARROWEST)
            return spare - loads * width * fraction, width

        fractions = jax.nn.sigmoid(point[self.members])
        members = jnp.asarray(self.loads)[:, columns].T, upper - lower, fractions
        widths = jax.lax.scan(take, self.room - self.loads @ least, members)[1]
        return lower + widths * fractions, widths

    def unconstrain(self, vector: np.ndarray, margin: float = 1e-12) -> np.ndarray:
        """The inverse. A value at a bound is first moved inside by the share `margin` of its size."""
        spread = vector[self.spread]
        plain = np.log(np.where((self.power > 0) & ~self.spread_is_log, spread, 1.0))
        values = vector[self.index] / np.exp(self.power * np.where(self.spread_is_log, spread, plain))
        return _from_bounds(values, self.lower, self._left_to_each(vector), margin)

    def _left_to_each(self, vector: np.ndarray) -> np.ndarray:
        """The upper bounds, with each share's lowered to what the earlier ones have left."""
        upper, so_far = self.upper.copy(), vector.copy()
        so_far[self.index[self.members]] = self.lower[self.members]
        for member, column in zip(self.members, self.index[self.members], strict=True):
            rows = self.loads[:, column] > 0
            fits = np.min((self.room - self.loads @ so_far)[rows] / self.loads[rows, column])
            upper[member] = min(upper[member], self.lower[member] + max(fits, _INSIDE))
            so_far[column] = vector[column]
        return upper

    def box(self, bounds: Range) -> Range:
        """Bounds within this scale's own, as limits on its points. Shares depend on each other, so get none."""
        lower, upper = bounds.lower[self.index], bounds.upper[self.index]
        direction = np.where(np.isinf(self.lower) & np.isfinite(self.upper), -1.0, 1.0)
        ends = []
        for end, tighter, side in ((lower, lower > self.lower, -1), (upper, upper < self.upper, 1)):
            tighter[self.members] = False
            point = _from_bounds(np.where(tighter, end, 0.0), self.lower, self.upper, 1e-12)
            ends.append(np.where(tighter, point - side * direction * _INSIDE, side * direction * np.inf))
        return Range(np.minimum(*ends), np.maximum(*ends))

    def same_limits(self, other: "Unconstrained") -> bool:
        names = ("index", "lower", "upper", "members", "loads", "room")
        pairs = [(getattr(self, name), getattr(other, name)) for name in names]
        return all(own.shape == theirs.shape and np.allclose(own, theirs, 1e-12, 0) for own, theirs in pairs)


def _from_bounds(values: np.ndarray, lower: np.ndarray, upper: np.ndarray, margin: float) -> np.ndarray:
    """The logit between two bounds, the log of the distance from one, or the value itself."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    room = margin * np.minimum(np.where(values == 0, 1.0, abs(values)), upper - lower)
    from_lower = np.log(np.where(below, np.maximum(values - lower, room), 1.0))
    from_upper = np.log(np.where(above, np.maximum(upper - values, room), 1.0))
    return np.where(below, from_lower - from_upper, np.where(above, from_upper, values))
