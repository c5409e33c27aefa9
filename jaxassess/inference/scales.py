"""The scales on which parameters are optimised and sampled."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..parameters import Parameters

_INSIDE = 1e-9  # Bounds are approached, not touched: a rate of exactly zero can make data impossible.
_LOG_LIMIT = 230.0


class WorkingScale:
    """The free parameters at comparable sizes, still within bounds: logs if positive, else typical units."""

    def __init__(self, parameters: Parameters, free: np.ndarray, held: np.ndarray) -> None:
        self.free, self.held = free, held
        lower, upper = parameters.lower[free], parameters.upper[free]
        self.logged = (lower > 0) | parameters.positive[free]
        self.unit = np.maximum(abs(parameters.start[free]), np.minimum(1, (upper - lower) / 10))
        self.lower, self.upper = self._scaled(lower) + _INSIDE, self._scaled(upper) - _INSIDE

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        logs = np.minimum(np.log(np.maximum(values, np.exp(-_LOG_LIMIT))), _LOG_LIMIT)
        return np.where(self.logged, logs, values / self.unit)

    def point(self, vector: np.ndarray) -> np.ndarray:
        return np.clip(self._scaled(vector[self.free]), self.lower, self.upper)  # type: ignore[no-any-return]

    def slope(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each parameter with respect to its working value."""
        return np.where(self.logged, np.exp(point * self.logged), self.unit)

    def vector(self, point: np.ndarray) -> np.ndarray:
        vector = self.held.copy()
        vector[self.free] = self.slope(point) * np.where(self.logged, 1, point)
        return vector


class Unconstrained(NamedTuple):
    """A map from the real line onto the bounds of the parameters at `index`; the others keep `held`.

    Deviations can be non-centred: each is multiplied by the parameter at `spread` to the power `power`.
    """

    held: Any
    index: Any
    lower: Any
    upper: Any
    spread: Any
    power: Any

    @classmethod
    def of(cls, parameters: Parameters, chosen: np.ndarray, held: np.ndarray) -> "Unconstrained":
        index = np.flatnonzero(chosen)
        return cls(held, index, parameters.lower[index], parameters.upper[index], index, np.zeros(len(index)))

    def constrain(self, point: Any) -> tuple[jax.Array, jax.Array]:
        """The full parameter vector, and the log of the Jacobian."""
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        lower, upper = jnp.where(below, self.lower, 0.0), jnp.where(above, self.upper, 0.0)
        width, grown = (
            jnp.where(below & above, upper - lower, 1.0),
            jnp.exp(jnp.where(below ^ above, point, 0.0)),
        )
        one_sided = jnp.where(below, lower + grown, jnp.where(above, upper - grown, point))
        values = jnp.where(below & above, lower + width * jax.nn.sigmoid(point), one_sided)
        interval = jnp.log(width) + jax.nn.log_sigmoid(point) + jax.nn.log_sigmoid(-point)
        log_slope = jnp.where(below & above, interval, jnp.log(grown))
        vector = jnp.asarray(self.held).at[self.index].set(values)
        log_factor = self.power * jnp.log(jnp.where(self.power > 0, vector[self.spread], 1.0))
        return vector.at[self.index].set(values * jnp.exp(log_factor)), jnp.sum(log_slope + log_factor)

    def unconstrain(self, vector: np.ndarray, margin: float = 1e-12) -> np.ndarray:
        """The inverse. A value at a bound is first moved inside by the share `margin` of its size."""
        values = vector[self.index] / np.where(self.power > 0, vector[self.spread], 1.0) ** self.power
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        room = margin * np.minimum(np.where(values == 0, 1.0, abs(values)), self.upper - self.lower)
        from_lower = np.log(np.where(below, np.maximum(values - self.lower, room), 1.0))
        from_upper = np.log(np.where(above, np.maximum(self.upper - values, room), 1.0))
        return np.where(below | above, from_lower - from_upper, values)
