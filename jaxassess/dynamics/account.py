"""One account of what each fleet did with the fish that it met: landed, discarded, or killed unseen."""

from typing import TYPE_CHECKING, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array
from .exploitation import met_by_fleets, retained_share
from .gear import Gear, Part

if TYPE_CHECKING:
    from .trajectory import Trajectory

Units = Literal["biomass", "numbers"]


def _met(trajectory: "Trajectory", gear: Gear, units: Units) -> Float[Array, "year fleet"]:
    layout = trajectory.layout
    per_fish = (gear.weight if units == "biomass" else gear.at_age)[layout.periods]
    return (met_by_fleets(layout, trajectory.years, per_fish) * layout.home).sum(-1)


def per_unit_rate(trajectory: "Trajectory", part: Part, units: Units) -> Float[Array, "year fleet"]:
    """The sum of N e s in fish, or of N e s w in tonnes, where s is the share that is landed, discarded or both."""
    return _met(trajectory, trajectory.stock.gear.part(part), units)


def reported_catch(trajectory: "Trajectory", part: Part, units: Units) -> Float[Array, "year fleet"]:
    """Tonnes or fish landed, discarded or both, without those of illegal catch and depredation."""
    if trajectory.stock.gear.discarded is None and units == "biomass":
        return trajectory.catch * trajectory.reported_share * (part != "discarded")
    return trajectory.rates * trajectory.reported_share * per_unit_rate(trajectory, part, units)


def retained_by_year(trajectory: "Trajectory") -> Float[Array, "year fleet"]:
    """Landings over landings and dead discards, in tonnes."""
    return retained_share(trajectory.stock, trajectory.years, trajectory.layout.periods)


def dead_discards(trajectory: "Trajectory") -> Float[Array, "year fleet"]:
    """In tonnes, likewise."""
    if (dead := trajectory.stock.gear.discarded_dead) is None:
        return jnp.zeros_like(trajectory.catch)
    return trajectory.rates * trajectory.reported_share * _met(trajectory, dead, "biomass")


def recorded_catch(trajectory: "Trajectory", units: Units) -> Float[Array, "year fleet"]:
    """What a catch table would hold: the landings, or a bycatch fleet's discards."""
    landed, layout = reported_catch(trajectory, "landed", units), trajectory.layout
    if not layout.bycatch:
        return landed
    return jnp.where(np.isin(layout.fleets, layout.bycatch), reported_catch(trajectory, "all", units), landed)
