"""What all samples of a fleet's fish share: where and when they were taken."""

from dataclasses import KW_ONLY
from typing import Any

import jax
import numpy as np

from ...dynamics import Trajectory
from ...errors import require
from ...parameters import Setting
from ...tables import Records, group_rows
from ..base import Observation
from ..context import Context
from ..samples import Samples


def sample_arrays(context: Context, years: np.ndarray, fleets: np.ndarray) -> dict[str, Any]:
    """Where and when samples were taken, as positions."""
    layout = context.layout
    sampled, position = np.unique(fleets, return_inverse=True)
    return {
        "year": years + layout.years[0],
        "at": years,
        "fleet": fleets,
        "area": np.array(layout.fleet_areas)[fleets],
        "period": layout.periods[years],
        "sampled_fleets": tuple(layout.fleets[fleet] for fleet in sampled),
        "sampled_fleet": position,
    }


def sex_labels(context: Context, sexes: np.ndarray) -> np.ndarray:
    return np.array([*context.layout.sexes, ""])[sexes]


def sex_weights(context: Context, sexes: np.ndarray) -> np.ndarray:
    """Which of the model's sexes each sample holds, shape (..., sex)."""
    return ((sexes[..., None] < 0) | (sexes[..., None] == np.arange(len(context.layout.sexes)))).astype(float)


class FleetSamples(Observation):
    """Samples of what fleets select.

    Args:
        fleet: The fleet of rows that name none.
        step: When they are taken; by default when the fleets fish.
        time: How far through the step's mortality (0 to 1). Without it they are samples of the catch.
    """

    _: KW_ONLY
    fleet: str | None = None
    step: str | None = None
    time: Setting | None = None

    def _complete(self) -> None:
        require(0 <= (self.time or 0) <= 1, "time must be from 0 to 1.")

    def _where(
        self, context: Context, table: Records, first: np.ndarray, years: Any, fleets: Any
    ) -> dict[str, Any]:
        if self.time is None:
            events = first[group_rows(years[first], fleets[first])[0]]
            context.check_fishing(table, events, years[events], fleets[events])
        return {
            **sample_arrays(context, years[first], fleets[first]),
            "step": context.step(self.step, fleets),
        }

    def _effort(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        return samples["year"], samples.values.get("size", np.ones(len(samples["year"])))

    def _numbers(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Shape (sample, sex, age)."""
        return trajectory.numbers_at(samples["step"], self.time)[samples["at"], samples["area"]]
