"""The history equals a plain NumPy loop, and fish are accounted for."""

import numpy as np

import jaxassess as ja

from ..case import assert_close
from ..options import aged
from ..plain.expected import means, with_solved_values


def check(case):
    history = case.history()
    if aged(case.options):
        fish_are_accounted_for(case, history)
    observations_are_as_expected(case, history)
    for name, values in history.outputs().items():
        assert_close(case.at_start.outputs[name], values, name)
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
    entering = history.stock.step_of("recruitment") == 0
    recruits = case.at_start.outputs["recruitment"]
    gained = recruits[1:] if entering else recruits[:-1]
    alive = numbers[:, 0].sum((1, 2, 3))
    assert_close(alive[:-1] + gained - alive[1:], [year.lost for year in years[:-1]], "fish lost")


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
