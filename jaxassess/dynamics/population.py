"""The description of an age-structured population and its fishery."""

import itertools
from dataclasses import KW_ONLY
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ..biology import (
    Curve,
    Deviations,
    Group,
    Growth,
    LengthWeight,
    Movement,
    Recruitment,
    SurvivalRecruitment,
    check_area_shares,
    year_classes_of,
)
from ..biology.mortality import Lorenzen
from ..biology.movement import check_movements
from ..errors import Findings, require, unknown
from ..fishery import CatchNumbers, CatchTable, Fishing, Fleet, HarvestRates
from ..fishery.fleet import CATCH, lands_nothing
from ..parameters import (
    Component,
    NonNegative,
    Positive,
    Proportion,
    Setting,
    block_starts,
    check_keys,
    varyings_in,
)
from ..parameters.varying import blocks_as_varying
from ..parameters.yearly import change_years
from ..tables import SEXES, read_table
from .cycle import ONE_STEP, Step, check_cycle, recruitment_lag
from .grouping import Classes, classes_of, groups_of, recruitment_by_stock
from .layout import Layout

LIMITS = {"years": 2000, "ages": 300, "length bins": 1000, "areas": 50, "fleets": 200, "steps": 50}
MAX_CELLS = 20_000_000
BY_SEX = (
    "natural_mortality",
    "growth",
    "length_weight",
    "weight_at_age",
    "length_at_age",
    "maturity",
    "fecundity",
)
_CURVES = ("selectivity", "retention", "discard_mortality")
_CAN_VARY = (*BY_SEX, "movement", "recruitment", "groups", "fleets")


class FishedStart(Component):
    """A start from the equilibrium under constant fishing.

    `rates` gives each fleet's harvest rate or F. To match an equilibrium `catch`, in tonnes landed,
    estimate the rates; each catch is then fitted as lognormal with standard deviation `catch_sd`.
    """

    rates: dict[str, NonNegative]
    catch: dict[str, Positive] | None = None
    catch_sd: Positive = 0.01

    def _complete(self) -> None:
        require(isinstance(self.rates, dict), "rates must be a table of fleets.")
        require(set(self.catch or {}) <= set(self.rates), "every fleet in `catch` needs an entry in `rates`.")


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
            known = self.catch_numbers is not None or any(
                each.rate is not None for each in self.fleets.values()
            )
            require(known, "`catch` is missing. Add it.")
            self._assign(catch=read_table({"year": [], "catch_t": []}, CATCH, "catch"))
        self._assign(**{name: blocks_as_varying(getattr(self, name)) for name in BY_SEX})

    def _layout(self) -> Layout:
        """The axes, once the parts are known to agree."""
        require(
            isinstance(self.fleets, dict) and self.fleets,
            "fleets must be a table of at least one named fleet.",
        )
        require(isinstance(self.groups, dict | None), "groups must be a table of named groups.")
        require(
            isinstance(self.recruitment, Recruitment) or len(self.recruitment) > 1,
            "recruitment must be one curve, or a table of two or more stocks.",
        )
        require(isinstance(self.cycle, tuple), "cycle must be a list of steps.")
        years, ages = range(self.first_year, self.last_year + 1), range(self.min_age, self.max_age + 1)
        require(self.first_year <= self.last_year, "last_year must not be before first_year.")
        require(
            0 <= self.min_age < self.max_age, "max_age must be above min_age, which must not be negative."
        )
        require(
            self.plus_group or not self.plus_group_growth,
            "plus_group_growth needs a plus group. Set plus_group = true, or leave it out.",
        )
        self._check_size()
        findings = Findings()
        lag, classes = 1, Classes(SEXES if self.sexes == 2 else ("all",))
        with findings.collecting():
            check_cycle(self.cycle)
            lags = {
                recruitment_lag(self.cycle, self.min_age, each.lag)
                for each in recruitment_by_stock(self).values()
            }
            require(len(lags) == 1, "recruitment: the stocks must have one `lag`.")
            lag = lags.pop()
            classes = classes_of(self, lag)
        if groups_of(self):
            findings.raise_problems()
        sexes = classes.sexes
        for check in (self._check_axes, self._check_sizes, partial(self._check_movement, sexes)):
            with findings.collecting():
                check()
        for stock, recruitment in recruitment_by_stock(self).items():
            with findings.collecting(stock):
                self._check_recruitment(recruitment)
        for name in BY_SEX:
            with findings.collecting():
                check_keys(getattr(self, name), name, sexes)
        places: list[_Place] = []
        curves = [getattr(fleet, field) for fleet in self.fleets.values() for field in _CURVES]
        for name, fleet in self.fleets.items():
            with findings.collecting(f"fleets.{name}"):
                places += self._places(name, fleet)
                for field in _CURVES:
                    check_keys(getattr(fleet, field), field, sexes, years)
                check_keys(fleet.weight_at_age, "weight_at_age", sexes)
                for field in ("illegal_catch", "depredation"):
                    check_keys(getattr(fleet, field), field, (), years)
        labels = [place.label for place in places] + list(self.fleets)
        with findings.collecting():
            check_keys(self.initial and self.initial.rates, "initial.rates", labels)
            for name in ("threshold", "ceiling"):
                check_keys(getattr(self.fishing, name), f"fishing.{name}", labels)
            check_keys(getattr(self.fishing, "catch_sd", None), "fishing.catch_sd", labels, years)
        findings.raise_problems()
        require(
            len(places) <= LIMITS["fleets"],
            f"the fleets fish in {len(places):,} places; the limit is {LIMITS['fleets']}.",
        )
        starts = set().union(*map(block_starts, curves))
        varying = {name: getattr(self, name) for name in _CAN_VARY if varyings_in(getattr(self, name))}
        block_years = (years[0], *sorted(start for start in starts if start in years[1:]))
        return Layout(
            years=years,
            cycle=self.cycle,
            areas=self.areas,
            ages=ages,
            length_edges=self.length_edges,
            fleets=tuple(place.label for place in places),
            fleet_owners=tuple(place.owner for place in places),
            fleet_areas=tuple(place.area for place in places),
            fleet_steps=tuple(place.step for place in places),
            surveys=tuple(place.label for place in places if self.fleets[place.owner].survey),
            bycatch=tuple(place.label for place in places if lands_nothing(self.fleets[place.owner])),
            period_starts=tuple(sorted({*block_years, *change_years(varying, years)})),
            lag=lag,
            plus_group=self.plus_group,
            varying=tuple(varying),
            block_starts=block_years,
            **classes._asdict(),
        )

    def _check_size(self) -> None:
        years, ages = self.last_year - self.first_year + 1, self.max_age - self.min_age + 1
        sizes = (years, ages, len(self.length_edges) - 1, len(self.areas), len(self.fleets), len(self.cycle))
        for (name, limit), size in zip(LIMITS.items(), sizes, strict=True):
            require(
                size <= limit,
                f"the model has {size:,} {name}; the limit is {limit:,}. Look for a typing slip.",
            )
        classes = self.sexes * max(len(groups_of(self)), 1) * max(ages, len(self.length_edges))
        cells = years * len(self.areas) * classes * max(len(self.cycle), len(self.fleets))
        require(
            cells <= MAX_CELLS,
            f"the model has {cells:,} cells; the limit is {MAX_CELLS:,}. Use coarser axes.",
        )

    def _check_axes(self) -> None:
        edges = np.array(self.length_edges)
        rising = len(edges) > 1 and edges[0] >= 0 and np.all(np.diff(edges) > 0)
        require(
            rising or not len(edges), "length_edges must rise, from zero or more, and make at least one bin."
        )
        for kind, names in (("areas", self.areas), ("fleets", self.fleets)):
            distinct = {name.casefold() for name in names} - {""}
            require(
                names and len(distinct) == len(names), f"{kind} need names that differ in more than case."
            )

    def _check_sizes(self) -> None:
        has_lengths = self.growth is not None or self.length_at_age is not None
        require(
            self.weight_at_age is not None or (has_lengths and self.length_weight is not None),
            "the fish have no weights. Give `growth` and `length_weight`, or `weight_at_age`.",
        )
        require(
            self.length_at_age is None or (self.growth is None and self.length_edges),
            "length_at_age takes the place of `growth`, and needs `length_edges`. Give one of the two.",
        )
        require(
            not self.plus_group_growth or (self.growth is not None and self.weight_at_age is None),
            "plus_group_growth needs sizes from a growth curve. Leave it out if they are given at age.",
        )

    def _check_movement(self, sexes: tuple[str, ...]) -> None:
        if self.movement:
            check_movements(self.movement, self.areas, sexes, range(self.min_age, self.max_age + 1))
            steps = sum(step.movement for step in self.cycle)
            require(
                steps, "the model has movement, but no step of the cycle does. Set movement = true on one."
            )

    def _check_recruitment(self, recruitment: Recruitment) -> None:
        if isinstance(recruitment, SurvivalRecruitment):
            require(
                recruitment.young_per_recruit is not None or self.fecundity is not None,
                "recruitment: survival needs SSB in numbers of young. Give the model a `fecundity`, or give "
                "`young_per_recruit`.",
            )
        check_area_shares(recruitment, self.areas)
        for classes in year_classes_of(recruitment):
            require(
                self.first_year - (self.max_age - self.min_age) <= classes.first_year
                and classes.last_year <= self.last_year,
                f"recruitment.deviations: {classes.first_year}-{classes.last_year} reaches beyond the cohorts "
                f"of a model for {self.first_year}-{self.last_year}. Shorten it.",
            )
            require(
                not isinstance(classes, Deviations) or classes.areas in ((), self.areas),
                f"recruitment.deviations.areas must be the model's, in order: {', '.join(self.areas)}.",
            )

    def _places(self, name: str, fleet: Fleet) -> list["_Place"]:
        require(fleet.area or len(self.areas) == 1, f"needs an area: one of {', '.join(self.areas)}.")
        names = [step.name for step in self.cycle]
        usual = (self.areas[0], next((step.name for step in self.cycle if step.mortality), ""))
        areas, steps = (
            given if isinstance(given, tuple) else (given or default,)
            for given, default in zip((fleet.area, fleet.step), usual, strict=True)
        )
        places = []
        for area, step in itertools.product(areas, steps):
            require(area in self.areas, unknown("area", area, self.areas))
            require(step in names, unknown("step", step, names))
            label = ":".join([name, *[area] * (len(areas) > 1), *[step] * (len(steps) > 1)])
            require(label == name or label not in self.fleets, f"another fleet is called {label}. Rename it.")
            places.append(_Place(label, name, self.areas.index(area), names.index(step)))
        return places


class _Place(NamedTuple):
    """A fleet in one of its areas and steps."""

    label: str
    owner: str
    area: int
    step: int


def fleets_by_place(population: Population, layout: Layout) -> dict[str, Fleet]:
    """The model's fleet for each of the layout's."""
    return {
        label: population.fleets[owner] for label, owner in zip(layout.fleets, layout.owners, strict=True)
    }


def layout_of(population: Population) -> Layout:
    return population._layout()
