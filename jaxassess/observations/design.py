"""Changing what an observation samples, for studies and closed loops. Unrecorded cells stay unrecorded."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, Position
from ..errors import Findings
from ..tables import Records
from .base import Observation
from .samples import Samples

NewSizes = Callable[[Int[np.ndarray, " sample"], Float[np.ndarray, " sample"]], Float[np.ndarray, " sample"]]


def tables_in(observation: Observation) -> dict[str, Records]:
    """By field. A user's own observation may have none."""
    return observation._tables()


def resized(observation: Observation, samples: Samples, new_sizes: NewSizes) -> Observation:
    """With `new_sizes(years, sizes)` for its samples or releases, and placeholder data to be simulated."""
    return observation._resized(samples, new_sizes(*observation._effort(samples)))


def run_on(observation: Observation, samples: Samples, last: int, end: int) -> tuple[Observation, list[str]]:
    """With its latest sampling repeated after the year `last` up to `end`; and notes on what does not go on."""
    findings = Findings()
    return observation._extended(samples, last, end, findings), findings.notes


def sizes_following_catch(
    observation: Observation, samples: Samples, trajectory: object, first: Position
) -> dict[str, Array]:
    """New entries for those of its samples whose sizes follow the catch, from the year at position `first` on."""
    return observation._following_catch(samples, trajectory, first)


def check_can_read(observation: Observation, source: Observation) -> None:
    """Refuse tables that `source` simulates if `observation` would read more into them than they hold."""
    observation._check_can_read(source)


def with_tables_of(observation: Observation, source: Observation) -> Observation:
    """With the data of another observation of its kind."""
    return observation._with_tables_of(source)
