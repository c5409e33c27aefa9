"""The description of an age-structured population and its fishery."""

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, ClassVar, Literal

from ..biology import (
    Curve,
    Group,
    Growth,
    LengthWeight,
    Movement,
    Recruitment,
)
from ..biology.mortality import Lorenzen
from ..errors import require
from ..fishery import CatchNumbers, CatchTable, Fishing, Fleet, HarvestRates
from ..fishery.fleet import CATCH
from ..parameters import (
    Component,
    NonNegative,
    Positive,
    Proportion,
    Setting,
)
from ..parameters.later_options import option_changes, options_of
from ..parameters.varying import blocks_as_varying
from ..tables import read_table
from .cycle import ONE_STEP, Step
from .layout import Layout

if TYPE_CHECKING:
    from .equilibrium import Equilibrium
    from .stock import Stock
    from .year import State

BY_SEX = (
    "natural_mortality",
    "growth",
    "length_weight",
    "weight_at_age",
    "length_at_age",
    "maturity",
    "fecundity",
)
CAN_VARY = (*BY_SEX, "movement", "recruitment", "groups", "fleets")  # The fields that may hold a `Varying`.


class FishedStart(Component):
    """A start from the equilibrium under constant fishing.

    `rates` gives each fleet's harvest rate or F. To match an equilibrium `catch`, in tonnes landed,
    estimate the rates; each catch is then fitted as lognormal with standard deviation `catch_sd`.
    """

    rates: dict[str, NonNegative]
    catch: dict[str, Positive] | None = None
    catch_sd: Positive = 0.01

    _has_first_years_values: ClassVar[bool] = False  # See `year_of_start`.

    def _complete(self) -> None:
        require(isinstance(self.rates, dict), "rates must be a table of fleets.")
        require(set(self.catch or {}) <= set(self.rates), "every fleet in `catch` needs an entry in `rates`.")

    def _years_from_empty(self) -> int | None:
        """See `years_from_empty`."""
        return None

    def _recruited(self, stock: "Stock", steady: "Equilibrium") -> "Equilibrium":
        """See `recruited`."""
        return steady

    def _restated(self, stock: "Stock", state: "State") -> "State":
        """See `restated`."""
        return state


def year_of_start(start: FishedStart | None, layout: Layout) -> int:
    """The year whose biology and selectivity the starting equilibrium and SSB0 have."""
    return layout.years[0] - (not (start and start._has_first_years_values))


def recruited(start: FishedStart | None, stock: "Stock", steady: "Equilibrium") -> "Equilibrium":
    """The starting equilibrium, given the one in which recruitment follows the curve."""
    return start._recruited(stock, steady) if start else steady


def years_from_empty(start: FishedStart | None) -> int | None:
    """How long the stock had grown from nothing when the year of SSB0 began; None if it is in equilibrium."""
    return start._years_from_empty() if start else None


def restated(start: FishedStart | None, stock: "Stock", state: "State") -> "State":
    """The state in which the first year begins, given the one that the equilibrium gives."""
    return start._restated(stock, state) if start else state


class Population(Component):
    """The fields that dynamics read. `AgeStructuredModel` documents them."""

    _: KW_ONLY
    first_year: int
    last_year: int
    min_age: int = 1
    max_age: int
    plus_group: bool = True
    plus_group_growth: bool = False
    sexes: Literal[1, 2] = 1
    areas: tuple[str, ...] = ("all",)
    length_edges: tuple[Setting, ...] = ()
    length_tails: Literal["fold", "drop", "plus_group"] = "fold"
    mean_weight: Literal["integrated", "mean_length", "cv_corrected"] | None = None
    spawners: Literal["female", "both"] = "female"
    natural_mortality: NonNegative | Curve | Lorenzen | dict[str, NonNegative | Curve | Lorenzen]
    catch: CatchTable | None = None
    catch_numbers: CatchNumbers | None = None
    cycle: tuple[Step, ...] = ONE_STEP
    growth: Growth | dict[str, Growth] | None = None
    length_weight: LengthWeight | dict[str, LengthWeight] | None = None
    weight_at_age: NonNegative | dict[str, NonNegative] | None = None
    length_at_age: Proportion | dict[str, Proportion] | None = None
    maturity: Curve | Proportion | dict[str, Curve | Proportion]
    fecundity: Curve | LengthWeight | NonNegative | dict[str, Curve | LengthWeight | NonNegative] | None = (
        None
    )
    recruitment: Recruitment | dict[str, Recruitment]
    groups: dict[str, Group] | None = None
    movement: Movement | tuple[Movement, ...] | None = None
    fleets: dict[str, Fleet]
    fishing: Fishing = HarvestRates()
    initial: FishedStart | None = None

    def _complete(self) -> None:
        super()._complete()
        if self.catch is None:
            known = options_of(self).catch_numbers is not None or any(
                options_of(each).rate is not None for each in self.fleets.values()
            )
            require(known, "`catch` is missing. Add it.")
            self._assign(catch=read_table({"year": [], "catch_t": []}, CATCH, "catch"))
        by_year = {name: blocks_as_varying(getattr(options_of(self), name)) for name in BY_SEX}
        self._assign(**option_changes(self, **by_year))


def fleets_by_place(population: Population, layout: Layout) -> dict[str, Fleet]:
    """The model's fleet for each of the layout's."""
    return {
        label: population.fleets[owner] for label, owner in zip(layout.fleets, layout.owners, strict=True)
    }
