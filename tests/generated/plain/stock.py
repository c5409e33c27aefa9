"""An age-structured recipe's biology and gear in each year, as arrays by kind of fish and age."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..recipes import Part, field, pick
from .curves import curve
from .recruitment import recruit_shares, sets_of
from .sizes import Size, length_at
from .varying import ages_of, in_year

ONE_STEP = (Part("Step", name="year", mortality=1, recruitment=True, spawning=0, movement=True, ageing=True),)


class Kind(NamedTuple):
    """The fish that have their own numbers at age. A name is empty if the model has no groups, or one stock."""

    sex: str
    group: str
    stock: str


def places_of(name, fleet):
    """A fleet in each of its areas and steps, by the name that results give it there."""
    listed = [key for key in ("area", "step") if isinstance(fleet.get(key), tuple)]
    return {
        ":".join((name, *place)): fleet.but(**dict(zip(listed, place, strict=True)))
        for place in itertools.product(*(fleet[key] for key in listed))
    }


def fleet_of(row, name=None):
    """The fleet in the place that a row of a table names."""
    place = [row[key] for key in ("area", "step") if isinstance(row.get(key), str) and row[key]]
    name = row.get("fleet", name)
    return name if not name or ":" in name else ":".join((name, *place))


class Stock:
    def __init__(self, recipe):
        self.recipe, self.fishing = recipe, recipe["fishing"]
        self.fleets = {
            place: part
            for name, fleet in recipe["fleets"].items()
            for place, part in places_of(name, fleet).items()
        }
        self.cycle = recipe.get("cycle", ONE_STEP)
        self.areas = recipe.get("areas", ("all",))
        self.sexes = ("female", "male") if recipe["sexes"] == 2 else ("all",)
        recruitment = recipe["recruitment"]
        self.stocks = {"": recruitment} if isinstance(recruitment, Part) else recruitment
        self.groups = recipe.get("groups") or {name: {} for name in self.stocks}
        self.kinds = [
            Kind(sex, name, "" if "" in self.stocks else group.get("stock", name))
            for name, group in self.groups.items()
            for sex in self.sexes
        ]
        self.in_stock = np.array([[kind.stock == name for kind in self.kinds] for name in self.stocks])
        self.ages, edges = ages_of(recipe), np.array(recipe.get("length_edges", ()), dtype=float)
        self.midpoints = (edges[1:] + edges[:-1]) / 2
        self.shape = (len(self.areas), len(self.kinds), len(self.ages))
        for name in (
            "mortality",
            "shares",
            "sizes",
            "selected",
            "gear",
            "spawning_output",
            "movement",
            "changes",
        ):
            setattr(self, name, functools.cache(getattr(self, name)))

    def value(self, node, year, kind):
        """A field as it is for one kind of fish in one year."""
        return in_year(pick(node, *kind, year=year), year, self.recipe, kind.sex)

    def by_age(self, value):
        return curve(value, self.ages) if isinstance(value, Part) else value * np.ones(len(self.ages))

    def on_grid(self, value):
        """Shape (age, length) for a curve of length, and otherwise (age, 1)."""
        if isinstance(value, Part) and value["by"] == "length":
            return np.outer(np.ones(len(self.ages)), curve(value, self.midpoints))
        return self.by_age(value)[:, None]

    def step_of(self, process):
        return next(index for index, step in enumerate(self.cycle) if process in step)

    def step_named(self, name, default="mortality"):
        """Without a name, the first with the `default` process."""
        return [step["name"] for step in self.cycle].index(name) if name else self.step_of(default)

    def place(self, fleet):
        """A fleet's area and step, as positions."""
        part = self.fleets[fleet]
        return self.areas.index(part.get("area", self.areas[0])), self.step_named(part.get("step"))

    def places(self, fleet):
        """The names of a fleet in all its places."""
        return [name for name in self.fleets if fleet in (name, name.split(":")[0])]

    def lag(self, name):
        """Years from spawning to recruitment, in which the young pass `min_age` birthdays."""
        spawning, ageing, recruitment = map(self.step_of, ("spawning", "ageing", "recruitment"))
        birthdays_if_next_year = (ageing >= spawning) + (ageing < recruitment)
        return self.stocks[name].get("lag", 1 + self.recipe["min_age"] - birthdays_if_next_year)

    def removals_per_tonne_landed(self, fleet, year):
        """Leaving discards aside."""
        return 1 + sum(
            field(self.fleets[fleet], name, 0, year=year) for name in ("illegal_catch", "depredation")
        )

    def recorded_part(self, fleet):
        """What its rows in the catch tables are of."""
        retention = self.fleets[fleet].get("retention", 1)
        return "all" if np.isscalar(retention) and retention == 0 else "landed"

    def mortality(self, year):
        def of(kind):
            rate = self.value(self.recipe["natural_mortality"], year, kind)
            if not (isinstance(rate, Part) and rate.kind == "Lorenzen"):
                return self.by_age(rate)
            growth = self.value(self.recipe["growth"], year, kind)
            relative = length_at(growth, self.ages + 0.5) / length_at(growth, rate["age"] + 0.5)
            return rate["rate"] * relative ** -rate.get("exponent", 1)

        return np.array([of(kind) for kind in self.kinds])

    def shares(self, year):
        """Of each stock's recruits, shape (area, kind)."""

        def of(kind):
            own = in_year(self.stocks[kind.stock], year, self.recipe)
            weights = {
                each.group: self.groups[each.group].get("share", 1)
                for each in self.kinds
                if each.stock == kind.stock
            }
            by_area = recruit_shares(own, self.areas, self.sexes)[:, self.sexes.index(kind.sex)]
            return by_area * weights[kind.group] / sum(weights.values())

        return np.array([of(kind) for kind in self.kinds]).T

    def entering(self, step):
        """Marks the kinds whose recruits enter in a step."""
        steps = [self.step_named(self.groups[kind.group].get("step"), "recruitment") for kind in self.kinds]
        return np.array(steps) == step

    def changes(self, step):
        """P(kind after | kind before) at the start of a step, shape (from, to, age)."""
        matrix = np.eye(len(self.kinds))[:, :, None] * np.ones(len(self.ages))
        for origin, kind in enumerate(self.kinds):
            group = self.groups[kind.group]
            rates = {}
            if "becomes" in group and self.step_named(group.get("changes_in"), "recruitment") == step:
                rates[group["becomes"]] = group["rate"]
            for name, row in (group.get("transitions") or {}).items():
                if self.step_named(name, None) == step:
                    rates |= row
            for target, rate in rates.items():
                matrix[origin, self.kinds.index(kind._replace(group=target))] += self.by_age(rate)
                matrix[origin, origin] -= self.by_age(rate)
        return matrix

    def change_groups(self, step, numbers):
        return np.einsum("rka,kna->rna", numbers, self.changes(step))

    def sizes(self, year, step, delay=0):
        """For each kind."""
        offset = self.cycle[step].get("growth", 0) - delay
        names = [
            name
            for name in ("growth", "length_weight", "weight_at_age", "length_at_age")
            if name in self.recipe
        ]
        return [
            Size(
                self.recipe.but(**{name: self.value(self.recipe[name], year, kind) for name in names}),
                offset,
                mortality[-1],
            )
            for kind, mortality in zip(self.kinds, self.mortality(year), strict=True)
        ]

    def length_at_age(self, year, step, delay=0, spread=None):
        """Shape (kind, age, length)."""
        return np.array([size.bins(spread) for size in self.sizes(year, step, delay)])

    def selected(self, fleet, year, part="landed"):
        """For each kind, the share of each age and length that is in a `part` of a fleet's catch, as `on_grid`."""

        def of(kind):
            s, r, d = (
                self.on_grid(self.value(self.fleets[fleet].get(name, 1.0) if fleet else 1.0, year, kind))
                for name in ("selectivity", "retention", "discard_mortality")
            )
            return {"all": s, "landed": s * r, "discarded": s * (1 - r), "killed": s * (r + (1 - r) * d)}[
                part
            ]

        return [of(kind) for kind in self.kinds]

    def gear(self, fleet, year, step, part="landed"):
        """That share at age, and that times weight. Without a fleet, all fish are selected."""
        own = self.fleets[fleet].get("weight_at_age") if fleet else None
        found = [
            (size.mean(share), size.mean_weight(share, self.value(own, year, kind)))
            for kind, size, share in zip(
                self.kinds, self.sizes(year, step), self.selected(fleet, year, part), strict=True
            )
        ]
        return tuple(map(np.array, zip(*found, strict=True)))

    def selected_on_grid(self, fleet, year, part="landed"):
        """Shape (kind, age, length), with one length if there are no bins."""
        shape = (len(self.ages), max(len(self.midpoints), 1))
        return np.array([np.broadcast_to(each, shape) for each in self.selected(fleet, year, part)])

    def selected_at_length(self, fleet, year, step, part="landed", **size):
        """The chance that a fish is in a length bin and selected, shape (kind, age, length)."""
        return self.selected_on_grid(fleet, year, part) * self.length_at_age(year, step, **size)

    def mature(self, year):
        """For each kind, as `on_grid`."""
        return [self.on_grid(self.value(self.recipe["maturity"], year, kind)) for kind in self.kinds]

    def spawning_output(self, year):
        def of(kind, size, mature):
            fecundity = self.recipe.get("fecundity")
            if kind.sex == "male" and self.recipe.get("spawners", "female") == "female":
                return np.zeros(len(self.ages))
            if fecundity is None:
                return size.mean_weight(mature)
            if fecundity.kind == "LengthWeight":
                return size.mean(mature, fecundity)
            return size.mean(mature * self.on_grid(fecundity))

        return np.array(
            list(map(of, self.kinds, self.sizes(year, self.step_of("spawning")), self.mature(year)))
        )

    def movement(self, year):
        """Shape (from, to, kind, age)."""
        matrix = np.eye(len(self.areas))[:, :, None, None] * np.ones(self.shape[1:])
        for part in sets_of(self.recipe.get("movement")):
            first, last = part.get("ages", (0, np.inf))
            moving = np.outer(
                [all(part[key] in kind for key in ("sex", "group") if key in part) for kind in self.kinds],
                (first <= self.ages) & (self.ages <= last),
            )
            for origin, row in in_year(part["rates"], year, self.recipe).items():
                for destination, rate in row.items():
                    matrix[self.areas.index(origin), self.areas.index(destination)] += (
                        self.by_age(rate) * moving
                    )
                    matrix[self.areas.index(origin), self.areas.index(origin)] -= self.by_age(rate) * moving
        return matrix

    def move_and_age(self, year, step, numbers):
        """The end of a step: the numbers after it, and how many fish grew too old for the model."""
        if step.get("movement"):
            numbers = np.einsum("osa,odsa->dsa", numbers, self.movement(year))
        if not step.get("ageing"):
            return numbers, 0.0
        older = np.zeros(self.shape)
        older[..., 1:] = numbers[..., :-1]
        if not self.recipe.get("plus_group", True):
            return older, numbers[..., -1].sum()
        older[..., -1] += numbers[..., -1]
        return older, 0.0
