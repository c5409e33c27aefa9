"""An age-structured stock through its years."""

import numpy as np
from scipy.optimize import brentq

from .cycle import between, per_recruit, run_year
from .recruitment import multipliers, relative_recruits
from .stock import Stock


class AgeHistory:
    """Starts in equilibrium, and is run through the recipe's catches unless `run` is False.

    Year classes from the year `steady_from` are left out.
    """

    def __init__(self, recipe, run=True, steady_from=None):
        self.recipe, self.stock = recipe, Stock(recipe)
        self.recruitment, first = recipe["recruitment"], recipe["first_year"]
        self.multipliers = multipliers(self.recruitment.get("deviations"), steady_from)
        self.unfished = per_recruit(self.stock, first, {})
        self.r0 = self.recruitment.get("r0") or self.recruitment["ssb0"] / self.unfished.ssb.sum()
        self.ssb0 = self.r0 * self.unfished.ssb.sum()
        self.years, self.wanted = {}, {}
        self._start(first)
        for year in range(first, recipe["last_year"] + 1) if run else ():
            rows = recipe["catch"][recipe["catch"]["year"] == year]
            landed = zip(rows["fleet"], rows["catch_t"], strict=True)
            self.advance(
                {fleet: tonnes * self.removals_per_tonne_landed(fleet, year) for fleet, tonnes in landed}
            )

    def _start(self, first):
        rates = self.recipe.get("initial", {}).get("rates")
        steady = per_recruit(self.stock, first, rates) if rates else self.unfished
        recruits = brentq(lambda each: self._recruits(each * steady.ssb.sum()) / each - 1, 1e-6, 10 * self.r0)
        self.initial_ssb = recruits * steady.ssb.sum()
        self.initial_removals = {fleet: recruits * tonnes for fleet, tonnes in steady.removals.items()}
        self.numbers = recruits * steady.end
        # Last year's recruits have already had a birthday, unless they entered after it.
        aged = self.stock.step_of("recruitment") <= self.stock.step_of("ageing")
        for position in range(aged, len(self.stock.ages)):
            recruited = first - 1 - position + aged
            self.numbers[..., position] *= np.reshape(self.multipliers.get(recruited, 1), (-1, 1))

    def _recruits(self, ssb):
        return self.r0 * relative_recruits(self.recruitment, ssb / self.ssb0, self.ssb0 / self.r0)

    def removals_per_tonne_landed(self, fleet, year):
        return self.stock.removals_per_tonne_landed(fleet, year)

    def advance(self, target, multiplier=None, by_rate=False):
        """Add a year with these removals or rates by fleet, and return the removals taken."""
        year = self.recipe["first_year"] + len(self.years)
        multiplier = self.multipliers.get(year, 1) if multiplier is None else multiplier

        def recruit(this_years_ssb):
            spawned = year - self.stock.lag()
            if spawned == year:
                ssb = this_years_ssb.sum()
            else:
                ssb = self.years[spawned].ssb.sum() if spawned in self.years else self.initial_ssb
            return self._recruits(ssb) * np.reshape(multiplier, (-1, 1)) * self.stock.shares

        record = self.years[year] = run_year(self.stock, self.numbers, year, recruit, target, by_rate)
        self.numbers, self.wanted[year] = record.end, target
        return record.removals

    def removals(self, year):
        return self.years[year].removals

    def landed_numbers(self, year, fleet):
        area, step = self.stock.place(fleet)
        selected = self.numbers_at(year, step)[area] * self.stock.gear(fleet, year, step)[0]
        return selected.sum() * self.years[year].rates[fleet] / self.removals_per_tonne_landed(fleet, year)

    def numbers_at(self, year, step, time=None):
        """Numbers `time` through a step's mortality; without it, those that fishing acts on."""
        record, method = self.years[year], self.stock.cycle[step].get("interpolation")
        numbers = record.numbers[step]
        if time is None:
            return numbers * record.exposure[step]
        return between(numbers, numbers * record.survival[step], time, method)

    def abundance(self, year, index):
        stock, fleet = self.stock, index.get("fleet")
        area, step = stock.place(fleet) if fleet else (slice(None), stock.step_named(None))
        if index.get("units") in ("ssb", "recruits"):
            return getattr(self.years[year], index["units"])[area].sum()
        first, last = index.get("ages", (0, np.inf))
        counted = (first <= stock.ages) & (stock.ages <= last)
        step = stock.step_named(index["step"]) if "step" in index else step
        per_fish = stock.gear(fleet, year, step)[index.get("units") != "numbers"]
        return (self.numbers_at(year, step, index.get("time"))[area] * per_fish * counted).sum()

    def _outputs_in(self, year):
        stock, record, entry = self.stock, self.years[year], self.stock.step_of("recruitment")
        biomass = (record.numbers[entry] * stock.gear(None, year, entry)[1]).sum((1, 2))
        outputs = {"catch": sum(record.removals.values()), "landed_catch": 0.0, "harvest_rate": 0.0}
        for fleet, tonnes in record.removals.items():
            step = stock.place(fleet)[1]
            outputs["harvest_rate"] += (
                tonnes / (self.numbers_at(year, step) * stock.gear(fleet, year, step)[1]).sum()
            )
            outputs["landed_catch"] += tonnes / self.removals_per_tonne_landed(fleet, year)
        for name, values in (
            ("ssb", record.ssb),
            ("biomass", biomass),
            ("recruitment", record.recruits.sum(1)),
        ):
            outputs |= {name: values.sum()} | ({f"{name}_by_area": values} if len(values) > 1 else {})
        return outputs | {"depletion": record.ssb.sum() / self.ssb0}

    def outputs(self):
        rows = [self._outputs_in(year) for year in self.years]
        return {"ssb0": self.ssb0, "r0": self.r0} | {
            name: np.array([row[name] for row in rows]) for name in rows[0]
        }
