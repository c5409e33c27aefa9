"""SS3's generalised size compositions."""

from dataclasses import KW_ONLY
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ....arrays import Array
from ....dynamics import Trajectory
from ....errors import require
from ....observations import Context
from ....observations.bins import overlaps
from ....observations.compositions.sizes import kilograms_at
from .compositions import FoldedSamples, Ss3Lengths


class Ss3Sizes(Ss3Lengths):
    """Frequencies by length in cm, or by weight in kg, which the table's length_cm and the `edges` then hold.

    Each of the model's bins is shared by its overlap in that measure. Those that end below the first edge are left
    out, unless it `keeps_small` fish.

    Args:
        counts: Whether a bin holds the "numbers" of its fish, or their "biomass".
    """

    _: KW_ONLY
    by: Literal["length", "weight"] = "length"
    counts: Literal["numbers", "biomass"] = "numbers"
    keeps_small: bool = False

    def _complete(self) -> None:
        super()._complete()
        require(self.by == "weight" or self.counts == "numbers", "biomass is counted only in bins of weight.")

    def prepare(self, context: Context) -> FoldedSamples:
        samples = super().prepare(context)
        if self.by == "weight":
            samples.labels["weight_kg"] = samples.labels.pop("length_cm")
        return samples

    def _sharing(self, trajectory: Trajectory) -> Float[Array, "#sex length bin"]:
        layout, edges = trajectory.layout, np.append(self.edges, 1e30)
        ends = layout.edges[None] if self.by == "length" else self._kilograms(trajectory, layout.edges)
        lower, upper = ends[:, :-1, None], ends[:, 1:, None]
        shares = overlaps(ends, edges, True, True) * (self.keeps_small | (upper >= edges[0]))
        if self.counts == "numbers":
            return jnp.asarray(shares)
        of_part = (jnp.maximum(lower, np.append(0, edges[1:-1])) + jnp.minimum(upper, edges[1:])) / 2
        return shares * jnp.where(
            shares < 1, of_part, self._kilograms(trajectory, layout.midpoints)[..., None]
        )

    @staticmethod
    def _kilograms(trajectory: Trajectory, lengths: np.ndarray) -> Float[Array, "sex length"]:
        by_period = kilograms_at(trajectory.stock, lengths)
        require(len(by_period) == 1, "bins of weight cannot follow weights at length that vary by year.")
        return by_period[0]

    def _binned(
        self, samples: FoldedSamples, trajectory: Trajectory, fish: Float[Array, "row sex length"]
    ) -> Float[Array, "row sex bin"]:
        return (fish.swapaxes(0, 1) @ self._sharing(trajectory)).swapaxes(0, 1)
