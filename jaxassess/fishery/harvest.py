"""A step's fishing, by any method. The annual cycle and the tags ask for nothing else."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxtyping import Float

from ..arrays import Array, Numbers
from .base import Fishing
from .encounter import Encounter


class Harvest(NamedTuple):
    """What a step's fishing does. A fleet removes numbers x exposure x rate x selectivity."""

    rates: Float[Array, " fleet"]  # Harvest rate, or F.
    catch: Float[Array, " fleet"]  # Total removals, in tonnes.
    survival: Float[Array, "area sex age"]  # Of fishing and natural mortality.
    exposure: Float[Array, "*#classes"]


def take_catch(fishing: Fishing, met: Encounter, catch: Float[Array, " fleet"]) -> Harvest:
    """Fish at the rates that take each fleet's `catch`, in tonnes, as far as the cap allows."""
    return _harvest(fishing, met, fishing._rates_for(catch, met))


def fish_at_rates(fishing: Fishing, met: Encounter, rates: Float[Array, " fleet"]) -> Harvest:
    """Fish at each fleet's harvest rate or F, as far as the cap allows."""
    return _harvest(fishing, met, fishing._allowed(rates, met))


def _harvest(fishing: Fishing, met: Encounter, rates: Float[Array, " fleet"]) -> Harvest:
    pressure = met.pressure(rates)
    survival, exposure = fishing.outcome(met.natural_mortality, met.fishing_time, pressure)
    return Harvest(rates, rates * met.vulnerable_biomass(exposure), survival, exposure)


def cap_load(
    fishing: Fishing, met: Encounter, rates: Float[Array, " fleet"], exposure: Float[Array, "area sex age"]
) -> Float[Array, " fleet"]:
    """How near each fleet would be to the cap, which starts to act at 1. It is proportional to the rates."""
    return fishing._load(rates, met, exposure)


def catch_tolerance(fishing: Fishing) -> float:
    """The share of a catch that may be missed though no cap acts."""
    return fishing._catch_tolerance


def shortfall_penalty(
    fishing: Fishing,
    log_taken: Float[Array, "year fleet"],
    catch: Float[Array, "year fleet"],
    fleets: Sequence[str],
) -> Float[Array, " fleet"]:
    """For what the cap leaves untaken of each `catch`, in tonnes or fish. `log_taken` is ln(taken/given)."""
    return fishing._shortfall_penalty(log_taken, catch, fleets)


class AfterRelease(NamedTuple):
    """The rest of a step, for a fish that is tagged during its fishing."""

    survival: Array
    # Its chance of being caught, as a share of that of a fish at large from the step's start.
    still_fished: Array


def after_release(fishing: Fishing, mortality: Numbers, time: float, survival: Array) -> AfterRelease:
    """`mortality` and `survival` are those of the whole step, and the release comes at `time` through it."""
    return AfterRelease(*fishing._after_release(mortality, time, survival))


def outcome_at_length(
    fishing: Fishing,
    fleets: Sequence[str],
    mortality: Numbers,
    time: float,
    pressure: Float[Array, "*classes"],
    reported_pressure: Float[Array, "*classes"],
) -> tuple[Float[Array, "*classes"], Float[Array, "*classes"]]:
    """For fish that are followed by length: survival, and the chance of being caught and reported."""
    if (share := fishing._share_at_length(pressure, fleets)) is not None:
        pressure, reported_pressure = pressure * share, reported_pressure * share
    survival, exposure = fishing.outcome(mortality, time, pressure)
    return survival, exposure * reported_pressure
