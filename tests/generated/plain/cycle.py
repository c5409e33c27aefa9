"""One year of an age-structured stock."""

from dataclasses import dataclass, field

import numpy as np

from . import fishing


@dataclass
class Year:
    """The lists have an array by area, kind and age for each step; the dicts are by fleet."""

    numbers: list = field(default_factory=list)  # As the step's mortality begins.
    survival: list = field(default_factory=list)
    exposure: list = field(default_factory=list)
    rates: dict = field(default_factory=dict)
    removals: dict = field(default_factory=dict)
    wanted: dict = field(default_factory=dict)  # The removals, had there been no cap.
    entered: list = field(default_factory=list)  # The number of recruits in each step.
    lost: float = 0.0  # Fish that were caught, died or grew too old.
    ssb: np.ndarray = None  # By area and stock.
    recruits: np.ndarray = 0.0  # By area and kind.
    end: np.ndarray = None


def between(before, after, time, method):
    if method == "linear":
        return (1 - time) * before + time * after
    return before ** (1 - time) * after**time


def spawning_biomass(stock, year, step, before, after):
    def total(numbers):
        return (numbers * stock.spawning_output(year)).sum(2) @ stock.in_stock.T

    method = step.get("spawning_interpolation", step.get("interpolation"))
    if method == "total":
        return between(total(before), total(after), step["spawning"], "geometric")
    return total(between(before, after, step["spawning"], method))


def fish_area(stock, record, numbers, year, place, target, units):
    """Survival and exposure in one area and step. Rates, removals and deaths go into the `record`."""
    step = stock.cycle[place[1]]
    mortality, time = stock.mortality(year) * step.get("mortality", 0), step.get("fishing_time", 0.5)
    own = {fleet: amount for fleet, amount in target.items() if stock.place(fleet) == place}
    killed, weight = (
        {fleet: stock.gear(fleet, year, place[1], "killed")[at] for fleet in own} for at in (0, 1)
    )
    given = {fleet: own.pop(fleet) for fleet in list(own) if units[fleet] == "rate"}
    counted = {
        fleet: weight[fleet]
        if units[fleet] == "removals"
        else stock.gear(fleet, year, place[1], stock.recorded_part(fleet))[units[fleet] == "tonnes"]
        for fleet in own
    }
    rates = fishing.rates_for(stock.fishing, own, given, numbers, mortality, time, killed, counted)
    survival, dying, exposure = fishing.fates(
        stock.fishing, mortality, time, fishing.pressure_of(rates, killed)
    )
    record.lost += (numbers * dying).sum()
    met = numbers * exposure
    for fleet, rate in rates.items():
        record.rates[fleet] = rate
        record.removals[fleet] = record.wanted[fleet] = (met * rate * weight[fleet]).sum()
        if fleet in own:
            record.wanted[fleet] = own[fleet] * ((met * weight[fleet]).sum() / (met * counted[fleet]).sum())
        record.lost += (met * rate * killed[fleet]).sum()
    return survival, exposure


def run_year(stock, numbers, year, recruit, target, units):
    """`recruit(ssb so far)` gives, for each kind, the recruits of its whole stock.

    A fleet's `target` is in its `units`: "removals", a "rate", or the "tonnes" or "numbers" of the catch tables.
    """
    record = Year()
    for index, step in enumerate(stock.cycle):
        entering, numbers = stock.entering(index), numbers.copy()
        recruits = recruit(record.ssb) * stock.shares(year) * entering if entering.any() else 0.0
        numbers[..., 0] += recruits
        record.recruits = record.recruits + recruits
        record.entered.append(np.sum(recruits))
        numbers = stock.change_groups(index, numbers)
        by_area = [
            fish_area(stock, record, here, year, (area, index), target, units)
            for area, here in enumerate(numbers)
        ]
        survival, exposure = map(np.array, zip(*by_area, strict=True))
        record.numbers.append(numbers)
        record.survival.append(survival)
        record.exposure.append(exposure)
        if "spawning" in step:
            record.ssb = spawning_biomass(stock, year, step, numbers, numbers * survival)
        numbers, too_old = stock.move_and_age(year, step, numbers * survival)
        record.lost += too_old
    record.end = numbers
    return record


def per_recruit(stock, year, rates):
    """A year in equilibrium for one recruit of each stock, found by running until nothing changes."""
    numbers = np.zeros(stock.shape)
    while True:
        record = run_year(stock, numbers, year, lambda _: 1.0, rates, dict.fromkeys(rates, "rate"))
        if abs(record.end - numbers).max() < 1e-13:
            return record
        numbers = record.end
