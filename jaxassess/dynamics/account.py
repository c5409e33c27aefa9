"""One account of what each fleet did with the fish that it met: landed, discarded, or killed unseen."""

from typing import TYPE_CHECKING, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array
from .exploitation import met_by_fleets
from .gear import Gear, Part

if TYPE_CHECKING:
    from .trajectory import Trajectory

Units = Literal["biomass", "numbers"]


def _taken(trajectory: "Trajectory", gear: Gear, units: Units) -> Float[Array, "year fleet"]:
    """The rate times the sum of N e s, or of N e s w in tonnes, for one part's share s."""
    layout = trajectory.layout
    per_fish = (gear.weight if units == "biomass" else gear.at_age)[layout.periods]
    return trajectory.rates * (met_by_fleets(layout, trajectory.years, per_fish) * layout.home).sum(-1)


def reported_catch(trajectory: "Trajectory", part: Part, units: Units) -> Float[Array, "year fleet"]:
    """Tonnes or fish landed, discarded or both, without those of illegal catch and depredation."""
    gear = trajectory.stock.gear
    if gear.discarded is None and part == "discarded":
        return jnp.zeros_like(trajectory.catch)
    if gear.discarded is None and units == "biomass":
        return trajectory.catch * trajectory.landed_share
    return _taken(trajectory, gear.part(part), units) * trajectory.landed_share


def dead_discards(trajectory: "Trajectory") -> Float[Array, "year fleet"]:
    """In tonnes, likewise."""
    dead = trajectory.stock.gear.discarded_dead
    return (
        jnp.zeros_like(trajectory.catch)
        if dead is None
        else _taken(trajectory, dead, "biomass") * trajectory.landed_share
    )


def recorded_catch(trajectory: "Trajectory", units: Units) -> Float[Array, "year fleet"]:
    """What a catch table would hold: the landings, or a bycatch fleet's discards."""
    landed, layout = reported_catch(trajectory, "landed", units), trajectory.layout
    if not layout.bycatch:
        return landed
    return jnp.where(np.isin(layout.fleets, layout.bycatch), reported_catch(trajectory, "all", units), landed)
