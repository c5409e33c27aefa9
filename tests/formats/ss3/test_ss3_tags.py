"""Tags among areas under Pope's method, against a loop over one group at a time."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from jaxassess.formats.loading import open_source
from tests.formats.ss3.example import NO_OTHER_DATA, fixed, written

RELEASES = [(2005, 2, 1, 3, 400), (2016, 1, 0, 14, 300)]  # Year, area, sex, age and count.
RECAPTURES = {(1, 2005): 2, (1, 2007): 6, (1, 2009): 3, (1, 2015): 2, (2, 2017): 20, (2, 2020): 9}
MOVES = np.array([[1, np.exp(-2)], [np.exp(-0.5), 1]])
MOVES /= MOVES.sum(1, keepdims=True)


def plain_score(trajectory, last_year):
    years, score = trajectory.years, 0.0
    for group, (first, area, sex, age, count) in enumerate(RELEASES, 1):
        alive, expected, observed = np.zeros((2, 2)), np.full(4, 2e-6), np.zeros(4)
        fish = years.numbers[2][first - 2001, area - 1, :, age] * np.array([sex != 2, sex != 1])
        alive[area - 1] = count * (1 - expit(-2)) * fish / fish.sum()
        for year in range(first, last_year + 1):
            at, period, own = year - 2001, min(year - first, 3), min(age + year - first, 15)
            selected = trajectory.stock.gear.at_age[trajectory.layout.periods[at], 0, :, own]
            caught = alive[0] @ selected * years.rates[at, 0] * np.exp(-(0.22 + expit(-3)) / 2)
            expected[period] += caught * expit(1) * np.exp(-0.1 * period)
            observed[period] += RECAPTURES.get((group, year), 0)
            alive = MOVES.T @ (alive * years.survival[2][at, :, :, own] * np.exp(-expit(-3)))
        fitted = slice(1, last_year - first + 1)
        score -= (1, 0.5)[group - 1] * stats.nbinom.logpmf(observed, expected / 2, 1 / 3)[fitted].sum()
    return score


@pytest.mark.thorough
def test_tags_move_and_a_peel_has_no_later_recaptures(tmp_path):
    releases = " ".join(
        f"{at} {area} {year} 1 0 {sex} {age} {n}" for at, (year, area, sex, age, n) in enumerate(RELEASES, 1)
    )
    recaptures = " ".join(f"{group} {year} 1 1 {count}" for (group, year), count in RECAPTURES.items())
    as_before = "-99 99 5 0 0 0 -1000 0 0 0 0 0 0 0"
    edits = {
        "2 15 1 2": "2 15 2 2",
        "4 1 # recruit shares": "3 1 #",
        "settlements; unused": "2 0",
        "pattern, month, area, age": "1 1 1 0  1 1 2 0  2 0  1 1 1 2 0 5  1 1 2 1 0 5",
        "cohort growth": fixed(1, 0, 1, -2, -2, -0.5, -0.5),
        "hybrid F, at most 3, in five iterations": "1 0.9",
        NO_OTHER_DATA: f"0 0 0 1  2 {len(RECAPTURES)} 1 3 {releases} {recaptures}",
        "no tag parameters": f"1 {fixed(-2)} {as_before} {fixed(-3, -3, 3, 3, 1, -0.1)}",
        "no lambdas": "16 2 1 0.5 1 -9999 1 1 1 1",
    }
    imported = open_source(written(tmp_path, edits))
    model, trajectory = imported.model, imported.model.trajectory()
    assert imported.source_objective()["by_block"]["Tag_negbin"] == pytest.approx(
        plain_score(trajectory, 2020)
    )
    shorter = model.until(2018)
    assert shorter.components()["tag_totals"] == pytest.approx(plain_score(shorter.trajectory(), 2018))
    simulated = model.simulate(seed=1).observations
    assert simulated["tag_totals"].recaptures["count"].sum() > 0
    assert simulated["tag_shares"].recaptures["count"].sum() == 40
