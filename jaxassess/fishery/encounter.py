"""The fish that a step's fleets meet."""

import equinox as eqx
from jaxtyping import Float

from ..arrays import Array, largest

NO_FISH = 1e-30  # Tonnes. It keeps rates finite where a fleet selects nothing.


class Encounter(eqx.Module):
    """The fish as a step's mortality begins, and the fleets that fish in it.

    Attributes:
        natural_mortality: The step's part of the year's M.
        fishing_time: The share of that which comes before a pulse of fishing.
        selectivity: The share killed, for a rate of 1. It is zero outside a fleet's area.
        selected_weight: Selectivity times weight, in tonnes.
        home: One in a fleet's own area.
        counted: What a fish adds to the catch that is to be matched, if that is not `selected_weight`.
        given: Rates that are known, and zero for those that are solved for.
    """

    numbers: Float[Array, "area sex age"]
    natural_mortality: Float[Array, "sex age"]
    fishing_time: float = eqx.field(static=True)
    fleets: tuple[str, ...] = eqx.field(static=True)
    selectivity: Float[Array, "fleet area sex age"]
    selected_weight: Float[Array, "fleet area sex age"]
    home: Float[Array, "fleet area"]
    counted: Float[Array, "fleet area sex age"] | None = None
    given: Float[Array, " fleet"] | None = None

    @property
    def counted_per_fish(self) -> Float[Array, "fleet area sex age"]:
        return self.selected_weight if self.counted is None else self.counted

    def catch_per_rate(self, exposure: Float[Array, "*#classes"]) -> Float[Array, " fleet"]:
        """As `vulnerable_biomass`, in the measure of the catch that is to be matched."""
        return biomass_of(self.numbers * exposure, self.counted_per_fish)

    def vulnerable_biomass(self, exposure: Float[Array, "*#classes"]) -> Float[Array, " fleet"]:
        """V = sum of N e s w in tonnes, where e, by (area, sex, age), is the share of N that fishing meets."""
        return biomass_of(self.numbers * exposure, self.selected_weight)

    def peak_pressure(self, rates: Float[Array, " fleet"]) -> Float[Array, " fleet"]:
        """The pressure on the most exploited age in each fleet's area."""
        by_area = pressure_of(rates, self.selectivity).reshape(len(self.numbers), -1)
        return (self.home * largest(by_area)).sum(1)


def pressure_of(
    rates: Float[Array, " fleet"], selectivity: Float[Array, "fleet area sex age"]
) -> Float[Array, "area sex age"]:
    """The sum over fleets of rate times selectivity: u s, or F s."""
    return (rates[:, None, None, None] * selectivity).sum(0)


def biomass_of(
    numbers: Float[Array, "area sex age"], weight: Float[Array, "fleet area sex age"]
) -> Float[Array, " fleet"]:
    return (numbers * weight).reshape(len(weight), -1).sum(1)
