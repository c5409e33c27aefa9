"""The history equals a plain NumPy loop, and fish are accounted for."""

import itertools

import numpy as np

import jaxassess as ja

from ..case import assert_close
from ..make.fishery import MAIN, counted_years
from ..options import aged
from ..plain import history_of
from ..plain.expected import means, with_solved_values
from ..recipes import pick, with_values


def check(case):
    history = case.history()
    if aged(case.options):
        fish_are_accounted_for(case, history)
    observations_are_as_expected(case, history)
    for name, values in history.outputs().items():
        assert_close(case.at_start.outputs[name], values, name)
    if case.options.catch_error not in (None, "none"):
        catches_follow_their_fitted_rates(case)
    wanted = [sum(removals.values()) for removals in history.wanted.values()]
    outputs = case.at_start.outputs
    assert_close(outputs["catch"] + outputs["catch_shortfall"], wanted, "catch taken and left")
    short = not np.allclose(history.outputs()["catch"], wanted, rtol=1e-6)
    assert not short or any("untaken" in each for each in case.at_start.warnings), (
        "a shortfall was not warned of"
    )


def fish_are_accounted_for(case, history):
    """From one year's first mortality to the next, the stock gains its recruits and loses only the dead."""
    numbers, years = np.asarray(case.model.trajectory().numbers), list(history.years.values())
    assert_close(numbers, [year.numbers for year in years], "numbers")
    assert numbers.min() >= 0
    gained = [sum(year.entered[1:]) + later.entered[0] for year, later in itertools.pairwise(years)]
    alive = numbers[:, 0].sum((1, 2, 3))
    assert_close(alive[:-1] + gained - alive[1:], [year.lost for year in years[:-1]], "fish lost")


def catches_follow_their_fitted_rates(case):
    """They start at the rates that take the catches exactly, so are moved from there."""
    start = case.model.start["log_f"]
    values = {"log_f": start + 0.05 * np.cos(np.arange(len(start)))}
    found, history = ja.evaluate(case.model, values), history_of(with_values(case.recipe, values))
    for name, wanted in history.outputs().items():
        assert_close(found.outputs[name], wanted, f"{name} at other fitted rates")
    cells = ja.residuals(found).query("observation == 'catches'")
    sd = pick(case.truth["fishing"]["catch_sd"], MAIN)
    medians = [
        history.reported(year, fleet, in_numbers=fleet == MAIN and year in counted_years(case.options))
        for year, fleet in zip(cells["year"], cells["fleet"], strict=True)
    ]
    assert_close(cells["expected"], np.exp(sd**2 / 2) * np.array(medians), "expected catches")


def labelled(cells):
    """Without tags that were never seen, which are what is left of a release."""
    return cells[cells["year"] > 0].dropna(axis=1, how="all")


def observations_are_as_expected(case, history):
    table = ja.residuals(case.at_start)
    for name, observation in case.truth["observations"].items():
        cells = labelled(table[table["observation"] == name])
        wanted = means(history, with_solved_values(history, observation), cells)
        assert_close(cells["expected"], wanted, f"expected {name}")
        only_recorded_years_are_fitted(observation, cells)


def only_recorded_years_are_fitted(observation, cells):
    years = cells["year"][cells["expected"] > 0]
    unrecorded = years.isin(observation.get("unrecorded_years", ())) | (
        years > observation.get("last_year", np.inf)
    )
    assert not unrecorded.any(), (
        f"recaptures are expected in {sorted(set(years[unrecorded]))}, which were not recorded"
    )
