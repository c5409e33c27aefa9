"""From the OFL to the catch: SS3's ramp and buffer, and its caps and allocations."""

from dataclasses import KW_ONLY
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from jaxtyping import Float

from ....arrays import Array, Scalar
from ....dynamics import Layout
from ....errors import require
from ....parameters import Component, Setting, check_keys, pick

_FLOOR = 1e-4  # Of the ramp, at the limit.


def ramp(ssb: Scalar, limit: Scalar, trigger: Scalar, scales: Literal["catch", "f"]) -> Scalar:
    """The share of F that is allowed: 1 above the `trigger`, and almost none below the `limit`.

    Between them it is (SSB - limit)/(trigger - limit); times trigger/SSB if it `scales` the catch. Logistic curves
    in 100 times the SSB join the corners.
    """
    along = (ssb - limit) / (trigger - limit) * (trigger / ssb if scales == "catch" else 1.0)
    is_low, is_reduced = (sigmoid(100 * (corner - ssb)) for corner in (limit, trigger))
    reduced = is_low * _FLOOR * ssb / (limit + 1e-100) + (1 - is_low) * (_FLOOR + (1 - _FLOOR) * along)
    return jnp.maximum(is_reduced * reduced + 1 - is_reduced, 0.0)


class Ss3Limit(Component):
    """Some `fleets` together, with a `cap` on their catch or a `share` of the allocated catch by block of years."""

    fleets: tuple[str, ...]
    cap: Setting | None = None
    share: dict[str, Setting] | None = None

    def _complete(self) -> None:
        require((self.cap is None) != (self.share is None), "give a `cap` or a `share`, and not both.")

    def members(self, layout: Layout) -> Float[np.ndarray, " fleet"]:
        check_keys(dict.fromkeys(self.fleets), "fleets", layout.fleets)
        return np.array([key is not None for key in layout.keys_of_fleets(self.fleets)], dtype=float)


class Ss3Limits(Component):
    """From the `first_year`, the `caps` act in turn. The catch of all the `groups` is then shared out among them."""

    first_year: int
    _: KW_ONLY
    caps: dict[str, Ss3Limit] = eqx.field(default_factory=dict)
    groups: dict[str, Ss3Limit] = eqx.field(default_factory=dict)

    def shares(self, years: range) -> Float[np.ndarray, "year group"]:
        return np.array(
            [[pick(each.share, "share", year=year) for each in self.groups.values()] for year in years]
        )

    def applied(
        self, catch: Float[Array, " fleet"], year: Array, shares: Float[Array, " group"], layout: Layout
    ) -> Float[Array, " fleet"]:
        limited = catch
        for each in self.caps.values():
            excess = each.members(layout) @ limited / each.cap
            is_over = sigmoid(1000 * (excess - 1))
            limited = limited / (1 + each.members(layout) * is_over * (excess - 1))
        if self.groups:
            members = np.stack([each.members(layout) for each in self.groups.values()])
            totals = members @ limited
            limited = limited * (1 + (shares / shares.sum() * totals.sum() / (totals + 1e-100) - 1) @ members)
        return jnp.where(year >= self.first_year, limited, catch)
