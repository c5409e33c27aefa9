"""An age-structured recipe's biology and gear as arrays by sex and age."""

import functools

import numpy as np

from ..recipes import Part, field, pick
from .curves import curve
from .recruitment import recruit_shares
from .sizes import Size

ONE_STEP = (Part("Step", name="year", mortality=1, recruitment=True, spawning=0, movement=True, ageing=True),)


class Stock:
    def __init__(self, recipe):
        self.recipe, self.fleets = recipe, recipe["fleets"]
        self.fishing = recipe["fishing"]
        self.cycle = recipe.get("cycle", ONE_STEP)
        self.areas = recipe.get("areas", ("all",))
        self.sexes = ("female", "male") if recipe["sexes"] == 2 else ("all",)
        self.ages = np.arange(recipe["min_age"], recipe["max_age"] + 1)
        self.shape = (len(self.areas), len(self.sexes), len(self.ages))
        self.mortality = np.array([self.by_age(pick(recipe["natural_mortality"], sex)) for sex in self.sexes])
        self.shares = recruit_shares(recipe["recruitment"], self.areas, self.sexes)
        self.sizes, self.gear = functools.cache(self._sizes), functools.cache(self._gear)
        self.spawning_output = np.array([self._spawning_output(sex) for sex in self.sexes])
        self.movement = self._movement()

    def by_age(self, value):
        return curve(value, self.ages) if isinstance(value, Part) else value * np.ones(len(self.ages))

    def step_of(self, process):
        return next(index for index, step in enumerate(self.cycle) if process in step)

    def step_named(self, name):
        """By default the first with natural mortality."""
        return [step["name"] for step in self.cycle].index(name) if name else self.step_of("mortality")

    def place(self, fleet):
        """A fleet's area and step, as positions."""
        part = self.fleets[fleet]
        return self.areas.index(part.get("area", self.areas[0])), self.step_named(part.get("step"))

    def lag(self):
        """Years from spawning to recruitment, in which the young pass `min_age` birthdays."""
        spawning, ageing, recruitment = map(self.step_of, ("spawning", "ageing", "recruitment"))
        birthdays_if_next_year = (ageing >= spawning) + (ageing < recruitment)
        return self.recipe["recruitment"].get("lag", 1 + self.recipe["min_age"] - birthdays_if_next_year)

    def removals_per_tonne_landed(self, fleet, year):
        return 1 + sum(
            field(self.fleets[fleet], name, 0, year=year) for name in ("illegal_catch", "depredation")
        )

    def _sizes(self, step, delay=0):
        offset = self.cycle[step].get("growth", 0) - delay
        pairs = zip(self.sexes, self.mortality, strict=True)
        return {sex: Size(self.recipe, sex, offset, mortality[-1]) for sex, mortality in pairs}

    def length_at_age(self, step, delay=0, spread=None):
        """Shape (sex, age, length)."""
        return np.array([size.bins(spread) for size in self.sizes(step, delay).values()])

    def selectivity(self, fleet, sex, year):
        return pick(self.fleets[fleet]["selectivity"], sex, year=year)

    def _gear(self, fleet, year, step):
        """Selectivity at age, and that times weight. Without a fleet, all fish are selected."""
        selected, weight = [], []
        for sex, size in self.sizes(step).items():
            curves = [self.selectivity(fleet, sex, year)] if fleet else []
            selected.append(size.mean(curves))
            weight.append(size.mean(curves, pick(self.recipe["length_weight"], sex)))
        return np.array(selected), np.array(weight)

    def selected(self, fleet, year, by, points):
        """The part of a fleet's selectivity that goes `by` age or length, shape (sex, point)."""
        curves = [self.selectivity(fleet, sex, year) if fleet else {"by": None} for sex in self.sexes]
        return np.array(
            [curve(each, points) if each["by"] == by else np.ones(len(points)) for each in curves]
        )

    def selected_at_length(self, fleet, year, step, **size):
        """The chance that a fish is in a length bin and selected, shape (sex, age, length)."""
        midpoints = self.sizes(step)[self.sexes[0]].midpoints
        of_age, of_length = (
            self.selected(fleet, year, "age", self.ages),
            self.selected(fleet, year, "length", midpoints),
        )
        return of_age[:, :, None] * self.length_at_age(step, **size) * of_length[:, None]

    def _spawning_output(self, sex):
        recipe, size = self.recipe, self.sizes(self.step_of("spawning"))[sex]
        if sex == "male" and recipe.get("spawners", "female") == "female":
            return np.zeros(len(self.ages))
        maturity, output = (
            pick(recipe["maturity"], sex),
            recipe.get("fecundity", pick(recipe["length_weight"], sex)),
        )
        return (
            size.mean([maturity], output) if output.kind == "LengthWeight" else size.mean([maturity, output])
        )

    def _movement(self):
        """Shape (from, to, age)."""
        matrix = np.eye(len(self.areas))[:, :, None] * np.ones(len(self.ages))
        for origin, row in self.recipe.get("movement", {}).get("rates", {}).items():
            for destination, rate in row.items():
                matrix[self.areas.index(origin), self.areas.index(destination)] += self.by_age(rate)
                matrix[self.areas.index(origin), self.areas.index(origin)] -= self.by_age(rate)
        return matrix

    def move_and_age(self, step, numbers):
        """The end of a step: the numbers after it, and how many fish grew too old for the model."""
        if step.get("movement"):
            numbers = np.einsum("osa,oda->dsa", numbers, self.movement)
        if not step.get("ageing"):
            return numbers, 0.0
        older = np.zeros(self.shape)
        older[..., 1:] = numbers[..., :-1]
        if not self.recipe.get("plus_group", True):
            return older, numbers[..., -1].sum()
        older[..., -1] += numbers[..., -1]
        return older, 0.0
