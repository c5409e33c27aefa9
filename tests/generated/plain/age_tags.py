"""Tagged cohorts followed by age. Each `expected_` function returns one from a cell's labels to its mean."""

import functools

import numpy as np

from ..recipes import field
from .cycle import between
from .fishing import after_release
from .samples import grouping, length_groups
from .varying import in_year


def retained(tags, release_year, time):
    """The share of tagged fish that are still marked and present."""
    kept = np.exp(-field(tags, "shedding", 0, year=release_year) * time)
    marked = 1 - (1 - kept) ** tags.get("tags_per_fish", 1)
    return marked * np.exp(-field(tags, "emigration", 0, year=release_year) * time)


def reported(stock, tags, fleet, year):
    """The share of the tags that a fleet removes which come back. Only landed fish are seen."""
    share = in_year(field(tags, "reporting", 1, fleet, year=year), year, stock.recipe)
    return share / stock.removals_per_tonne_landed(fleet, year)


def released(history, tags, year, step):
    """A year's fish that survive tagging, by area, kind and age. They come from all that a fleet selects."""
    stock, table = history.stock, tags["releases"]
    tagged = np.zeros(stock.shape)
    for row in table[table["year"] == year].to_dict("records"):
        area = stock.place(row["fleet"])[0]
        if "length_cm" in row:
            in_bin = length_groups(stock, tags, False, False)[row["length_cm"]]
            selected = stock.selected_at_length(row["fleet"], year, step, "all")[..., in_bin].sum(2)
        else:
            selected = stock.gear(row["fleet"], year, step, "all")[0] * (
                stock.ages == row.get("age", stock.ages)
            )
        caught = history.numbers_at(year, step)[area] * selected
        alive = row["count"] * (1 - field(tags, "tagging_mortality", 0, row["fleet"], year=year))
        tagged[area] += alive * caught / caught.sum()
    return tagged


class Cohorts:
    def __init__(self, history, tags):
        self.history, self.tags, self.stock = history, tags, history.stock
        self.release_step = self.stock.place(tags["releases"]["fleet"].iloc[0])[1]
        self.alive = functools.cache(self._alive)

    def _alive(self, release_year):
        """A cohort as each later year and step's mortality begins, whether or not it has kept its tags."""
        stock, tagged, found = self.stock, np.zeros(self.stock.shape), {}
        for year in range(release_year, max(self.history.years) + 1):
            for index, step in enumerate(stock.cycle):
                tagged = stock.change_groups(index, tagged)
                found[year, index], survival = tagged, self.history.years[year].survival[index]
                tagged = tagged * survival
                if (year, index) == (release_year, self.release_step):
                    mortality, time = (
                        stock.mortality(year) * step.get("mortality", 0),
                        step.get("fishing_time", 0.5),
                    )
                    settling = after_release(stock.fishing, mortality, time, survival)
                    tagged = released(self.history, self.tags, year, index) * settling
                tagged = stock.move_and_age(year, step, tagged)[0]
        return found

    def _clock(self, index, time=None):
        """The share of the year's tag loss that is past at a time within a step; by default at its fishing."""
        shares = [step.get("tag_loss", step.get("mortality", 0)) for step in self.stock.cycle]
        time = self.stock.cycle[index].get("fishing_time", 0.5) if time is None else time
        return sum(shares[:index]) + time * shares[index]

    def marked(self, release_year, year, index, time=None):
        """Fish with a tag, as `AgeHistory.numbers_at`."""

        def kept(time):
            since = year - release_year + self._clock(index, time) - self._clock(self.release_step)
            return retained(self.tags, release_year, since)

        alive, record = self.alive(release_year)[year, index], self.history.years[year]
        if time is None:
            return alive * record.exposure[index] * kept(None)
        method = self.stock.cycle[index].get("interpolation")
        return between(alive * kept(0), alive * record.survival[index] * kept(1), time, method)

    def recaptured(self, release_year, year):
        """The tags that are reported in a year, by area and age."""
        stock, found = self.stock, np.zeros(self.stock.shape)
        for fleet, rate in self.history.years[year].rates.items():
            area, step = stock.place(fleet)
            caught = self.marked(release_year, year, step)[area] * rate * stock.gear(fleet, year, step)[0]
            found[area] += caught * reported(stock, self.tags, fleet, year)
        return found.sum(1)


def expected_counts(history, tags):
    stock, cohorts = history.stock, Cohorts(history, tags)

    def mean(cell):
        year, by_age = cell["year"], np.zeros(len(stock.ages))
        for release_year in (
            {cell["release_year"]} if "release_year" in cell else set(tags["releases"]["year"])
        ):
            if 1 <= year - release_year <= tags.get("max_years_at_liberty", np.inf):
                by_age += cohorts.recaptured(release_year, year).sum(0)
        return by_age[stock.ages == cell.get("age", stock.ages)].sum()

    return mean


def expected_brownie_by_age(history, tags):
    stock, table = history.stock, tags["releases"]
    released_in = np.array([stock.areas[stock.place(fleet)[0]] for fleet in table["fleet"]])

    @functools.cache
    def cohorts(area, age):
        own = (released_in == (area or released_in)) & (age is None or table["age"] == age)
        return Cohorts(history, tags.but(releases=table[own]))

    def mean(cell):
        own = cohorts(cell.get("release_area"), cell.get("release_age"))
        by_area = own.recaptured(cell["release_year"], cell["year"]).sum(1)
        return by_area[stock.areas.index(cell["area"])] if cell.get("area") else by_area.sum()

    return mean


def expected_petersen(history, tags):
    stock, cohorts, fleet, time = history.stock, Cohorts(history, tags), tags.get("fleet"), tags.get("time")
    area, step = stock.place(fleet) if fleet else (None, cohorts.release_step)
    table = tags["scanned"].to_dict("records")
    scanned = {(row["year"], row.get("length_cm")): row["count"] for row in table}

    def selected(numbers, year, length, delay):
        numbers = numbers[area] if fleet else numbers.sum(0)
        if length is None:
            return (numbers * stock.gear(fleet, year, step)[0]).sum()
        edges = stock.recipe["length_edges"]
        in_bin = grouping(edges[:-1], tags.get("scanned_length_edges", edges), False, False)[length]
        return (numbers * stock.selected_at_length(fleet, year, step, delay=delay)[..., in_bin].sum(2)).sum()

    def mean(cell):
        release_year, year, length = cell["release_year"], cell["year"], cell.get("length_cm")
        marked = cohorts.marked(release_year, year, step, time)
        tagged = selected(marked, year, length, tags.get("no_growth_period", 0))
        share = tagged / selected(history.numbers_at(year, step, time), year, length, 0)
        detection = in_year(field(tags, "detection", 1, year=release_year), release_year, stock.recipe)
        return scanned[year, length] * detection * share

    return mean
