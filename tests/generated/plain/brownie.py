"""Brownie tags, each release followed forward by area, kind and length."""

import functools

import numpy as np

from ..recipes import field
from . import fishing
from .age_tags import reported, retained
from .samples import length_groups
from .sizes import transition


class Brownie:
    """Called with a cell's labels, it gives the recaptures expected there."""

    def __init__(self, history, tags):
        self.history, self.tags, self.stock = history, tags, history.stock
        stock, edges = self.stock, np.array(history.recipe["length_edges"])
        self.midpoints = (edges[1:] + edges[:-1]) / 2
        self.fates, self.follow, self.ages = map(functools.cache, (self._fates, self._follow, self._ages))
        self.growth = functools.cache(
            lambda year: np.array([transition(size.growth, edges) for size in stock.sizes(year, 0)])
        )

    def _ages(self, year, step):
        """P(age | length) among the unfished numbers, with the year's lengths at age. Shape (kind, age, length)."""
        numbers = (
            self.history.unfished.numbers[step].sum(0)[..., None] * self.stock.length_at_age(year, step)
            + 1e-150
        )
        return numbers / numbers.sum(1, keepdims=True)

    def _at_length(self, year, step, by_age):
        return (by_age[..., None] * self.ages(year, step)).sum(-2)

    def _fates(self, year, index, area):
        """By kind and length: survival through a step, survival from a release in it, and the chance of report."""
        stock, step = self.stock, self.stock.cycle[index]
        mortality = self._at_length(year, index, stock.mortality(year)) * step.get("mortality", 0)
        pressure = seen = np.zeros_like(mortality)
        for fleet, rate in self.history.years[year].rates.items():
            if stock.place(fleet) == (area, index):
                killed, landed = (
                    rate * (stock.selected_on_grid(fleet, year, part) * self.ages(year, index)).sum(1)
                    for part in ("killed", "landed")
                )
                pressure, seen = pressure + killed, seen + landed * reported(stock, self.tags, fleet, year)
        if stock.fishing.kind == "HarvestRates" and stock.fishing.get("cap") != "age" and pressure.any():
            # A length can be more exposed than any age, and is bent above the ceiling to stay below 1.
            fleets = [name for name, fleet in stock.fleets.items() if not fleet.get("survey")]
            ceiling = max(
                fishing.limits(stock.fishing, name)[1] for name in fleets if stock.place(name)[1] == index
            )
            share = fishing.soft_cap(pressure + 1e-300, ceiling, 1 - 1e-6) / (pressure + 1e-300)
            pressure, seen = pressure * share, seen * share
        time = step.get("fishing_time", 0.5)
        survival, _, exposure = fishing.fates(stock.fishing, mortality, time, pressure)
        return survival, fishing.after_release(stock.fishing, mortality, time, survival), seen * exposure

    def _released(self, year, fleet, length):
        """The fish that survive tagging, by kind and length."""
        stock, table = self.stock, self.tags["releases"]
        area, step = stock.place(fleet)
        in_bin = True if length is None else length_groups(stock, self.tags)[length]
        selected = stock.selected_at_length(fleet if length is None else None, year, step, "all")
        numbers = (self.history.numbers_at(year, step)[area][..., None] * selected).sum(1) * in_bin
        own = (table["year"] == year) & (table["fleet"] == fleet) & (table.get("length_cm") == length)
        alive = table["count"][own].sum() * (1 - field(self.tags, "tagging_mortality", 0, fleet, year=year))
        return alive * numbers / numbers.sum()

    def _follow(self, release_year, fleet, length):
        """The recaptures of one release by year, each by area."""
        stock, areas = self.stock, range(len(self.stock.areas))
        (home, release_step), found = stock.place(fleet), {}
        tagged = np.zeros((len(areas), len(stock.kinds), len(self.midpoints)))
        for year in range(release_year, max(self.history.years) + 1):
            found[year] = np.zeros(len(areas))
            for index, step in enumerate(stock.cycle):
                survival, settling, seen = np.stack([self.fates(year, index, area) for area in areas], 1)
                found[year] += (tagged * seen).sum((1, 2)) * retained(
                    self.tags, release_year, year - release_year
                )
                tagged = tagged * survival
                if (year, index) == (release_year, release_step):
                    tagged[home] = self._released(year, fleet, length) * settling[home]
                if step.get("movement"):
                    moves = self._at_length(year, index, stock.movement(year))
                    tagged = np.einsum("osl,odsl->dsl", tagged, moves)
                if step.get("ageing"):
                    tagged = np.einsum("rsl,slm->rsm", tagged, self.growth(year))
        return found

    def __call__(self, cell):
        by_area = self.follow(cell["release_year"], cell["release_fleet"], cell.get("release_length_cm"))[
            cell["year"]
        ]
        return by_area[self.stock.areas.index(cell["area"])] if cell["area"] else by_area.sum()
