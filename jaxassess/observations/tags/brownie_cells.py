"""Brownie chances for the fates that hold fish alone. They are tested against the plain distribution.

It serves where every release is in one length bin. Arrays are indexed flat, which compiles to plain gathers.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...arrays import Array, added
from ...dynamics import Trajectory
from ..cells import at_length_in
from .brownie_samples import BrownieSamples
from .brownie_year import Recaptures


class SeenChances(NamedTuple):
    release: Int[Array, " seen"]  # That of each of the samples' `cells`.
    in_cell: Float[Array, " seen"]  # A tagged fish's chance of being reported there.
    ever: Float[Array, " release"]  # Its chance of being reported at all.


def chances_of_seen_cells(
    samples: BrownieSamples,
    trajectory: Trajectory,
    paths: Recaptures,
    alive: Float[Array, " release"],
    retained: Float[Array, "lag year"],
) -> SeenChances:
    # The axes are lag, area, year, cell and state. What is looked up has a row for each sex, and those are added.
    lags, _, years, cells, sexes, lengths = paths.chances.shape
    year, states = samples.at - samples.first, sexes * lengths
    area_year = samples.area * years + year
    state = np.arange(sexes)[:, None] * lengths + samples.length - samples.shortest
    settling = paths.settling.ravel()[area_year * states + state]
    at_large = _sex_ratio(samples, trajectory) * alive * settling

    in_any_cell = added(paths.totals[:, :, cell] for cell in range(cells))
    ever = in_any_cell.ravel()[area_year * states + state]
    release, fate = jnp.divmod(samples.cells, lags * cells)
    lag, cell = jnp.divmod(fate, cells)
    row = lag * paths.totals.size + (area_year[release] * cells + cell) * states
    chances = paths.chances.ravel()[row + state[:, release]]
    in_cell = added(chances * at_large[:, release]) * retained[lag, year[release]]
    return SeenChances(release, in_cell, added(at_large * ever))


def _sex_ratio(samples: BrownieSamples, trajectory: Trajectory) -> Float[Array, "sex release"]:
    """The population's, at each release's length."""
    numbers = trajectory.numbers_at(samples.release_step)[samples.first :]
    years, areas, sexes, _ = numbers.shape
    length_at_age = trajectory.stock.length_at_age_by_period(samples.release_step)[..., samples.shortest :]
    period = np.repeat(trajectory.layout.periods[samples.first :], areas)
    at_length = at_length_in(numbers.reshape(years * areas, sexes, -1), length_at_age, period)
    year_area_sex = ((samples.at - samples.first) * areas + samples.area) * sexes + np.arange(sexes)[:, None]
    own = at_length.ravel()[year_area_sex * at_length.shape[-1] + samples.length - samples.shortest] + 1e-150
    return own / added(own)
