"""A surplus production model through its years, with the interface of `AgeHistory`."""

import numpy as np

from .fishing import soft_cap
from .recruitment import multipliers

PRODUCTION = {
    "Schaefer": lambda biomass, r, k: r * biomass * (1 - biomass / k),
    "Fox": lambda biomass, r, k: r * biomass * np.log(k / biomass),
    "PellaTomlinson": lambda biomass, r, k, exponent: (
        r / exponent * biomass * (1 - (biomass / k) ** exponent)
    ),
}


class ProductionHistory:
    def __init__(self, recipe, run=True, steady_from=None):
        self.recipe, self.ssb0 = recipe, recipe["production"]["k"]
        self.multipliers = multipliers(recipe.get("deviations"), steady_from)
        self.biomass = {recipe["first_year"]: recipe.get("initial_biomass", self.ssb0)}
        self.years, self.wanted = {}, {}
        for _ in range(recipe["first_year"], recipe["last_year"] + 1) if run else ():
            self.take_catches(recipe)

    def take_catches(self, tables):
        rows = tables["catch"][tables["catch"]["year"] == max(self.biomass)]
        self.advance(dict(zip(rows["fleet"], rows["catch_t"], strict=True)))

    def classes_in(self, year):
        return {"": self.multipliers.get(year, 1.0)}

    def by_place(self, amounts):
        return amounts

    def advance(self, target, classes=None, by_rate=False):
        year, production = max(self.biomass), self.recipe["production"]
        biomass = self.biomass[year]
        available = biomass + PRODUCTION[production.kind](biomass, **production)
        wanted = {fleet: amount * (biomass if by_rate else 1) for fleet, amount in target.items()}
        share = sum(wanted.values()) / available
        allowed = soft_cap(share, 0.8, 0.95) / share if share else 1
        self.years[year] = {fleet: tonnes * allowed for fleet, tonnes in wanted.items()}
        self.wanted[year] = wanted
        multiplier = (classes or self.classes_in(year))[""]
        self.biomass[year + 1] = (available - sum(self.years[year].values())) * multiplier

    def removals(self, year):
        return self.years[year]

    def reported(self, year, fleet, in_numbers=False):
        return self.years[year][fleet]

    def abundance(self, row, index):
        year, time = row["year"], index.get("time", 0)
        return (1 - time) * self.biomass[year] + time * self.biomass[year + 1]

    def outputs(self):
        biomass = np.array([self.biomass[year] for year in self.years])
        catch = np.array([sum(removals.values()) for removals in self.years.values()])
        return {
            "biomass": biomass,
            "depletion": biomass / self.ssb0,
            "catch": catch,
            "harvest_rate": catch / biomass,
        }
