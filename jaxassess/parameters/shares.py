"""Parameters that are parts of one whole, such as the chances of leaving an area."""

from typing import NamedTuple

import numpy as np

ROUNDING = 1e-9  # Shares that were typed to sum to 1 may pass it by this much.


class Shares(NamedTuple):
    """Limits on sums of parameters x: `loads @ x <= room`, with a row for each whole.

    A parameter's load is how often it counts in the row: 1, or more if several shares have its name, or the
    height of its curve at one age. `room` is 1 less the fixed shares. No load is negative.
    """

    loads: np.ndarray  # (row, parameter)
    room: np.ndarray  # (row,)
    places: np.ndarray  # (row,), each row's path in the model.

    @classmethod
    def none(cls, size: int) -> "Shares":
        return cls(np.zeros((0, size)), np.zeros(0), np.zeros(0, dtype=str))

    @property
    def members(self) -> np.ndarray:
        """Which parameters are in some row."""
        return np.asarray(self.loads.any(0))

    def spare(self, vector: np.ndarray) -> np.ndarray:
        """What each row leaves over. Parameters outside a row may be infinite."""
        return self.room - (self.loads * np.where(self.loads > 0, vector, 0.0)).sum(1)

    def rows(self, chosen: np.ndarray) -> "Shares":
        return Shares(self.loads[chosen], self.room[chosen], self.places[chosen])

    def reachable(self, upper: np.ndarray) -> "Shares":
        """The rows that the parameters' own bounds do not already keep."""
        return self.rows(self.spare(upper) < -ROUNDING)

    def among(self, chosen: np.ndarray, vector: np.ndarray) -> "Shares":
        """The limits on the `chosen` parameters alone, while the others are as in `vector`."""
        return Shares(self.loads[:, chosen], self.spare(np.where(chosen, 0.0, vector)), self.places)

    def inside(
        self, vector: np.ndarray, lower: np.ndarray, clearance: float | np.ndarray = 0.0
    ) -> np.ndarray:
        """With the shares of each row that leaves less than `clearance` shrunk towards `lower` until it does."""
        left, most = self.spare(vector), self.spare(lower)
        crowded = (left < clearance) & (left < most)
        if not crowded.any():
            return vector
        kept = np.clip((most - clearance)[crowded] / (most - left)[crowded], 0, 1)
        factor = np.where(self.loads[crowded] > 0, kept[:, None], 1.0).min(0)
        floor = np.where(factor < 1, lower, 0.0)
        return floor + factor * (vector - floor)
