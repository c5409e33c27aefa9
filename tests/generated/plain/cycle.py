"""One year of an age-structured stock."""

from dataclasses import dataclass, field

import numpy as np

from . import fishing


@dataclass
class Year:
    """The lists have an array by area, sex and age for each step; the dicts are by fleet."""

    numbers: list = field(default_factory=list)  # As the step's mortality begins.
    survival: list = field(default_factory=list)
    exposure: list = field(default_factory=list)
    rates: dict = field(default_factory=dict)
    removals: dict = field(default_factory=dict)
    lost: float = 0.0  # Fish that were caught, died or grew too old.
    ssb: np.ndarray = None
    recruits: np.ndarray = None
    end: np.ndarray = None


def between(before, after, time, method):
    if method == "linear":
        return (1 - time) * before + time * after
    return before ** (1 - time) * after**time


def spawning_biomass(stock, step, before, after):
    method = step.get("spawning_interpolation", step.get("interpolation"))
    if method == "total":
        before, after = ((each * stock.spawning_output).sum((1, 2)) for each in (before, after))
        return between(before, after, step["spawning"], "geometric")
    return (between(before, after, step["spawning"], method) * stock.spawning_output).sum((1, 2))


def fish_area(stock, record, numbers, year, place, target, by_rate):
    """Survival and exposure in one area and step. Rates, removals and deaths go into the `record`."""
    step = stock.cycle[place[1]]
    mortality, time = stock.mortality * step.get("mortality", 0), step.get("fishing_time", 0.5)
    own = {fleet: amount for fleet, amount in target.items() if stock.place(fleet) == place}
    selectivity, weight = ({fleet: stock.gear(fleet, year, place[1])[at] for fleet in own} for at in (0, 1))
    if not by_rate:
        own = fishing.rates_for(stock.fishing, own, numbers, mortality, time, selectivity, weight)
    elif stock.fishing.kind == "HarvestRates":
        own = fishing.capped(stock.fishing, own, selectivity)
    survival, dying, exposure = fishing.fates(
        stock.fishing, mortality, time, fishing.pressure_of(own, selectivity)
    )
    record.lost += (numbers * dying).sum()
    for fleet, rate in own.items():
        record.rates[fleet] = rate
        record.removals[fleet] = (numbers * exposure * rate * weight[fleet]).sum()
        record.lost += (numbers * exposure * rate * selectivity[fleet]).sum()
    return survival, exposure


def run_year(stock, numbers, year, recruit, target, by_rate=False):
    """`target` is each fleet's removals, or its rate. `recruit(ssb so far)` gives recruits by area and sex."""
    record = Year()
    for index, step in enumerate(stock.cycle):
        if step.get("recruitment"):
            record.recruits, numbers = recruit(record.ssb), numbers.copy()
            numbers[..., 0] += record.recruits
        by_area = [
            fish_area(stock, record, here, year, (area, index), target, by_rate)
            for area, here in enumerate(numbers)
        ]
        survival, exposure = map(np.array, zip(*by_area, strict=True))
        record.numbers.append(numbers)
        record.survival.append(survival)
        record.exposure.append(exposure)
        if "spawning" in step:
            record.ssb = spawning_biomass(stock, step, numbers, numbers * survival)
        numbers, too_old = stock.move_and_age(step, numbers * survival)
        record.lost += too_old
    record.end = numbers
    return record


def per_recruit(stock, year, rates):
    """A year in equilibrium for one recruit, found by running until nothing changes."""
    numbers = np.zeros(stock.shape)
    while True:
        record = run_year(stock, numbers, year, lambda _: stock.shares, rates, by_rate=True)
        if abs(record.end - numbers).max() < 1e-13:
            return record
        numbers = record.end
