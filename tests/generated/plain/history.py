"""An age-structured stock through its years."""

import numpy as np
from scipy.optimize import brentq

from .cycle import between, per_recruit, run_year
from .recruitment import multipliers, relative_recruits
from .stock import Stock, fleet_of
from .varying import in_year


class AgeHistory:
    """Starts in equilibrium, and is run through the recipe's catches unless `run` is False.

    Year classes from the year `steady_from` are left out. `r0` and `ssb0` are by stock.
    """

    def __init__(self, recipe, run=True, steady_from=None):
        self.recipe, self.stock, first = recipe, Stock(recipe), recipe["first_year"]
        stocks = self.stock.stocks
        self.multipliers = {
            name: multipliers(each.get("deviations"), steady_from) for name, each in stocks.items()
        }
        self.unfished = per_recruit(self.stock, first - 1, {})
        each_spawns = self.unfished.ssb.sum(0)
        self.r0 = np.array(
            [
                each.get("r0") or each["ssb0"] / ssb
                for each, ssb in zip(stocks.values(), each_spawns, strict=True)
            ]
        )
        self.ssb0 = self.r0 * each_spawns
        self.years, self.wanted = {}, {}
        self.fitted_rates = list(np.exp(recipe["fishing"].get("log_f", ())))  # Those that are yet to be used.
        self._start(first)
        for _ in range(first, recipe["last_year"] + 1) if run else ():
            self.take_catches(recipe)

    def _start(self, first):
        stock, given = self.stock, self.recipe.get("initial", {}).get("rates", {})
        rates = {place: rate for fleet, rate in given.items() for place in stock.places(fleet)}
        steady = per_recruit(stock, first - 1, rates) if rates else self.unfished
        each_spawns = steady.ssb.sum(0)
        recruits = np.array(
            [
                brentq(
                    lambda r, at, ssb: self._recruits(at, r * ssb) / r - 1, 1e-6, 10 * self.r0[at], (at, ssb)
                )
                for at, ssb in enumerate(each_spawns)
            ]
        )
        self.initial_ssb, by_kind = recruits * each_spawns, recruits @ stock.in_stock
        self.numbers = by_kind[:, None] * steady.end
        self.initial = run_year(
            stock, self.numbers, first - 1, lambda _: by_kind, rates, dict.fromkeys(rates, "rate")
        )
        # Last year's recruits have already had a birthday, unless they entered after it.
        aged = stock.step_of("recruitment") <= stock.step_of("ageing")
        for position in range(aged, len(stock.ages)):
            self.numbers[..., position] *= self._by_area_and_kind(
                self.classes_in(first - 1 - position + aged)
            )

    def _recruits(self, at, ssb):
        curve, r0, ssb0 = list(self.stock.stocks.values())[at], self.r0[at], self.ssb0[at]
        return r0 * relative_recruits(curve, ssb / ssb0, ssb0 / r0)

    def classes_in(self, year):
        """Each stock's multiplier: a number, or one for each area."""
        return {name: own.get(year, 1.0) for name, own in self.multipliers.items()}

    def _by_area_and_kind(self, classes):
        return np.array([classes[kind.stock] * np.ones(len(self.stock.areas)) for kind in self.stock.kinds]).T

    def by_place(self, amounts):
        """Tonnes or shares by fleet, each shared among the fleet's places as its last removals were."""
        found = {}
        for fleet, amount in amounts.items():
            places = self.stock.places(fleet)
            past = [
                np.array([self.wanted[year][each] for each in places])
                for year in self.wanted
                if year <= self.recipe["last_year"]
            ]
            last = [each for each in past if each.any()][-1]
            found |= dict(zip(places, amount * last / last.sum(), strict=True))
        return found

    def take_catches(self, tables):
        """Add a year with the catches in a recipe's `tables`, and the fleets' own rates."""
        stock, year, given = self.stock, self.recipe["first_year"] + len(self.years), {}
        for name, column, units in (("catch", "catch_t", "tonnes"), ("catch_numbers", "count", "numbers")):
            for row in tables[name].query(f"year == {year}").to_dict("records") if name in tables else ():
                given[fleet_of(row)] = (
                    row[column] * stock.removals_per_tonne_landed(fleet_of(row), year),
                    units,
                )
        for name, fleet in stock.fleets.items():
            if "rate" in fleet:
                given[name] = (in_year(fleet["rate"], year, self.recipe), "rate")
            elif self.fitted_rates and self.has_error(name) and given[name][0]:
                given[name] = (self.fitted_rates.pop(0), "rate")
        target, units = ({fleet: pair[at] for fleet, pair in given.items()} for at in (0, 1))
        self.advance(target, units=units)

    def has_error(self, fleet):
        sd = self.stock.fishing.get("catch_sd", {})
        return not self.stock.fleets[fleet].get("survey") and (
            not isinstance(sd, dict) or fleet.split(":")[0] in sd
        )

    def advance(self, target, classes=None, by_rate=False, units=None):
        """Add a year with these removals or rates by fleet, or amounts in the `units` of `run_year`."""
        stock, year = self.stock, self.recipe["first_year"] + len(self.years)
        multiplier = self._by_area_and_kind(classes or self.classes_in(year))

        def recruit(this_years_ssb):
            by_stock = []
            for at, name in enumerate(stock.stocks):
                spawned = year - stock.lag(name)
                if spawned == year:
                    ssb = this_years_ssb.sum(0)
                else:
                    ssb = self.years[spawned].ssb.sum(0) if spawned in self.years else self.initial_ssb
                by_stock.append(self._recruits(at, ssb[at]))
            return by_stock @ stock.in_stock * multiplier

        units = units or dict.fromkeys(target, "rate" if by_rate else "removals")
        record = self.years[year] = run_year(stock, self.numbers, year, recruit, target, units)
        self.numbers, self.wanted[year] = record.end, record.wanted

    def removals(self, year):
        return self.years[year].removals

    def reported(self, year, fleet, part=None, in_numbers=False):
        """A `part` of a fleet's catch without its unreported fishing; by default what the catch tables hold."""
        stock, record = self.stock, self.years.get(year, self.initial)
        area, step = stock.place(fleet)
        per_fish = stock.gear(fleet, year, step, part or stock.recorded_part(fleet))[not in_numbers]
        met = (record.numbers[step] * record.exposure[step])[area]
        return (
            (met * per_fish).sum() * record.rates.get(fleet, 0) / stock.removals_per_tonne_landed(fleet, year)
        )

    def numbers_at(self, year, step, time=None):
        """Numbers `time` through a step's mortality; without it, those that fishing acts on."""
        record, method = self.years[year], self.stock.cycle[step].get("interpolation")
        numbers = record.numbers[step]
        if time is None:
            return numbers * record.exposure[step]
        return between(numbers, numbers * record.survival[step], time, method)

    def abundance(self, row, index):
        """What a row of an index follows, or of the discards or mean weights."""
        stock, year, fleet, units = (
            self.stock,
            row["year"],
            fleet_of(row, index.get("fleet")),
            index.get("units"),
        )
        area, step = stock.place(fleet) if fleet else (slice(None), stock.step_named(None))
        if units in ("ssb", "recruits"):
            return getattr(self.years[year], units)[area].sum()
        if units == "rate":
            return self.years[year].rates[fleet] / stock.removals_per_tonne_landed(fleet, year)
        first, last = index.get("ages", (0, np.inf))
        counted = (first <= stock.ages) & (stock.ages <= last)
        step = stock.step_named(index["step"]) if "step" in index else step

        def selected(part, in_numbers=False):
            per_fish = stock.gear(fleet, year, step, part)[not in_numbers]
            return (self.numbers_at(year, step, index.get("time"))[area] * per_fish * counted).sum()

        if index.kind == "MeanWeights":
            return 1000 * selected(index.get("part", "landed")) / selected(index.get("part", "landed"), True)
        if units == "share":
            return selected("discarded") / selected("all")
        if index.kind == "Discards":
            return self.reported(year, fleet, "discarded", units == "numbers")
        return selected("landed", units == "numbers")

    def _outputs_in(self, year):
        stock, record, entry = self.stock, self.years[year], self.stock.step_of("recruitment")
        biomass = (record.numbers[entry] * stock.gear(None, year, entry)[1]).sum((1, 2))
        outputs = {"catch": sum(record.removals.values()), "harvest_rate": 0.0}
        for fleet, tonnes in record.removals.items():
            step = stock.place(fleet)[1]
            everywhere = (self.numbers_at(year, step) * stock.gear(fleet, year, step, "killed")[1]).sum()
            outputs["harvest_rate"] += tonnes / everywhere
        landed, discarded, killed = (
            sum(self.reported(year, fleet, part) for fleet in record.rates)
            for part in ("landed", "discarded", "killed")
        )
        outputs["landed_catch"] = landed
        if any("retention" in fleet for fleet in stock.fleets.values()):
            outputs |= {"discards": discarded, "dead_discards": killed - landed}
        for name, values in (
            ("ssb", record.ssb.sum(1)),
            ("biomass", biomass),
            ("recruitment", record.recruits.sum(1)),
        ):
            outputs |= {name: values.sum()} | ({f"{name}_by_area": values} if len(values) > 1 else {})
        if len(stock.stocks) > 1:
            outputs["ssb_by_stock"] = record.ssb.sum(0)
            outputs["depletion_by_stock"] = record.ssb.sum(0) / self.ssb0
            outputs["recruitment_by_stock"] = stock.in_stock @ record.recruits.sum(0)
        return outputs | {"depletion": record.ssb.sum() / self.ssb0.sum()}

    def outputs(self):
        rows = [self._outputs_in(year) for year in self.years]
        return {"ssb0": self.ssb0.sum(), "r0": self.r0.sum()} | {
            name: np.array([row[name] for row in rows]) for name in rows[0]
        }
