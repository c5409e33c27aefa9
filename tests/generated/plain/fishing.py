"""One area's fishing in one step. Fleets are dict keys, and arrays are by sex and age (or length)."""

import numpy as np

from ..recipes import pick


def soft_cap(x, threshold, ceiling):
    room = ceiling - threshold
    return np.where(x <= threshold, x, threshold + room * np.tanh((x - threshold) / room))


def limits(fishing, fleet=""):
    fleet = fleet.split(":")[0]
    return pick(fishing.get("threshold", 0.8), fleet), pick(fishing.get("ceiling", 0.95), fleet)


def pressure_of(rates, selectivity):
    return sum(rate * selectivity[fleet] for fleet, rate in rates.items())


def capped(fishing, rates, selectivity):
    """Harvest rates scaled back when the most exploited age is above a fleet's threshold."""
    peak = np.max(pressure_of(rates, selectivity))
    if not peak or fishing.get("cap") == "age":
        return rates
    return {fleet: rate * soft_cap(peak, *limits(fishing, fleet)) / peak for fleet, rate in rates.items()}


def fates(fishing, mortality, time, pressure):
    """The shares that survive and that die naturally, and the share caught for each unit of pressure."""
    if fishing.kind == "Baranov":
        total = mortality + pressure
        per_unit = -np.expm1(-total) / np.where(total > 0, total, 1) + (total == 0)
        return np.exp(-total), mortality * per_unit, per_unit
    share = 1.0
    if fishing.get("cap") == "age":
        threshold, ceiling = limits(fishing)
        above = np.maximum(pressure, threshold)
        share = (
            threshold + (ceiling - threshold) * (1 - np.exp((threshold - above) / (ceiling - threshold)))
        ) / above
    before, after = np.exp(-time * mortality), np.exp(-(1 - time) * mortality)
    escaping = before * (1 - pressure * share)
    return escaping * after, 1 - before + escaping * (1 - after), before * share


def after_release(fishing, mortality, time, survival):
    """Survival from release to the end of the step."""
    return survival ** (1 - time) if fishing.kind == "Baranov" else np.exp(-(1 - time) * mortality)


def rates_for(fishing, removals, given, numbers, mortality, time, selectivity, weight):
    """The harvest rates or F that take each fleet's removals, as far as the cap allows, beside `given` rates."""

    def vulnerable(exposure):
        return {fleet: (numbers * exposure * weight[fleet]).sum() for fleet in removals}

    continuous = fishing.kind == "Baranov"
    at_pulse = vulnerable(np.exp(-(0.5 if continuous else time) * mortality))
    rates = {fleet: removals[fleet] / at_pulse[fleet] for fleet in removals}
    if not continuous:
        return capped(fishing, rates | given, selectivity)
    if "threshold" in fishing:
        rates = capped(fishing, rates, selectivity)
    allowed = {fleet: rates[fleet] * at_pulse[fleet] for fleet in removals}
    for _ in range(5000):
        mean = vulnerable(fates(fishing, mortality, time, pressure_of(rates | given, selectivity))[2])
        earlier, peaks = rates, {fleet: selectivity[fleet].max() for fleet in removals}
        rates = {
            fleet: soft_cap(allowed[fleet] / mean[fleet] * peak, 6, 7) / peak for fleet, peak in peaks.items()
        }
        if all(abs(rates[fleet] - earlier[fleet]) < 1e-14 for fleet in rates):
            return rates | given
    raise ArithmeticError("the plain loop found no F for these catches")
