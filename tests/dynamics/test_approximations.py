"""Where the engine's approximations fail, it says so; and its remedies give the right answer."""

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from tests.stocks import NO_RECAPTURES, YEARS, check_gradient, expected, grid, population


def fished_at(f):
    """A stock whose first catch is that of this F, by Baranov's equation."""
    age = np.arange(1, 12)
    selected, weight = (
        1 / (1 + 19.0 ** ((3.5 - age) / 1.6)),
        1e-8 * (100 * (1 - np.exp(-0.22 * (age + 0.4)))) ** 3,
    )
    numbers = 1e6 * np.exp(-0.25 * (age - 1.0))
    numbers[-1] /= 1 - np.exp(-0.25)
    total = 0.25 + f * selected
    catch = np.sum(numbers * weight * f * selected / total * (1 - np.exp(-total)))
    return population(
        fishing=ja.Baranov(),
        catch={"year": [2000], "catch_t": [catch]},
        recruitment=ja.BevertonHolt(0.7, r0=ja.Estimate(1e6, name="r0")),
        observations={"cpue": ja.Index(grid(year=YEARS[:4], value=1.0, cv=0.1), "line")},
    )


@pytest.mark.parametrize("f", [0.01, 2.0, 5.5])
def test_continuous_fishing_takes_a_heavy_catch_at_its_true_rate(f):
    result = ja.evaluate(fished_at(f))
    assert result.outputs["harvest_rate"][0] == pytest.approx(f, rel=1e-7)
    assert "untaken" not in str(result.warnings)
    check_gradient(fished_at(f))


def test_a_catch_beyond_any_rate_is_left_with_a_warning():
    assert "untaken" in str(ja.evaluate(fished_at(3.0), {"r0": 5e5}).warnings)


def test_a_plus_group_that_is_still_growing_is_reported_and_can_grow():
    slow = {"natural_mortality": 0.12, "growth": ja.VonBertalanffy(130, 0.08, -0.5)}
    age = np.arange(1, 400)
    mature_weight = 1e-8 * (130 * (1 - np.exp(-0.08 * (age + 0.5)))) ** 3 / (1 + 19.0 ** ((4 - age) / 1.5))
    ssb0 = 1e6 * np.exp(-0.12 * (age - 1)) @ mature_weight
    fixed, growing = (ja.evaluate(population(**slow, plus_group_growth=each)) for each in (False, True))
    assert f"about {1 - fixed.outputs['ssb0'] / ssb0:.0%} of SSB0" in str(fixed.warnings)
    assert growing.outputs["ssb0"] == pytest.approx(ssb0, rel=1e-4)
    assert "overstates the stock and MSY" in str(growing.warnings)
    assert not ja.evaluate(population(**slow, plus_group_growth=True, max_age=25)).warnings


def test_a_curve_with_no_length_at_young_ages_is_reported():
    assert "no length at age 1, 2," in str(population(growth=ja.VonBertalanffy(100, 0.22, 2.4)).check())


def test_an_equilibrium_catch_that_cannot_be_sustained_is_reported():
    def warnings(catch):
        start = ja.FishedStart({"line": ja.Estimate(0.1, 0.001, 0.75)}, catch={"line": catch})
        return [each for each in ja.fit(population(initial=start)).warnings if "equilibrium" in each]

    assert warnings(1200)
    assert not warnings(300)


def test_brownie_tags_with_selectivity_by_age_are_reported():
    tags = ja.BrownieTags(grid(year=2005, fleet="line", count=100), NO_RECAPTURES)
    model = population(length_edges=range(0, 131, 10), observations={"tags": tags})
    assert "RecaptureCounts" in str(model.check())
    assert "RecaptureCounts" not in str(model.set({"fleets.line.selectivity": ja.Logistic(55, 10)}).check())


def with_brownie_tags(recaptures, **changes):
    tags = ja.BrownieTags(
        grid(year=2012, fleet="early", length_cm=60, count=10_000), recaptures, max_years_at_liberty=3
    )
    return population(length_edges=range(0, 131, 10), observations={"tags": tags}, **changes)


def reported(counts):
    return pd.DataFrame(
        {
            "release_year": 2012,
            "release_fleet": "early",
            "release_length_cm": 60,
            "year": range(2012, 2016),
            "count": counts,
        }
    )


def test_tags_recaptured_later_in_the_year_of_release_are_not_removed_twice():
    stock = {
        "cycle": (
            ja.Step("summer", 0.5, recruitment=True, spawning=0.0),
            ja.Step("winter", 0.5, ageing=True),
        ),
        "fleets": {
            "early": ja.Fleet(ja.Constant(), step="summer"),
            "late": ja.Fleet(ja.Constant(), step="winter"),
        },
        "catch": grid(year=YEARS, fleet=["early", "late"], catch_t=250.0),
    }
    alive, counts = 10_000.0, np.zeros(4)
    outputs = ja.evaluate(with_brownie_tags(NO_RECAPTURES, **stock)).outputs
    rates = 250 / outputs["vulnerable_biomass_by_fleet"][12:]
    for half, rate in list(enumerate(rates.ravel()))[1:]:
        alive *= np.exp(-0.25 / 2)
        counts[half // 2] += alive * rate
        alive *= 1 - rate
    cells = expected(with_brownie_tags(reported(counts), **stock), "tags")
    np.testing.assert_allclose(cells["expected"][:3], counts[1:], rtol=1e-6)


def test_nor_are_those_recaptured_in_the_rest_of_a_year_of_continuous_fishing():
    stock = {
        "fishing": ja.Baranov(),
        "fleets": {"early": ja.Fleet(ja.Constant())},
        "catch": grid(year=YEARS, catch_t=500.0),
    }
    alive, counts = 10_000.0, []
    rates = ja.evaluate(with_brownie_tags(NO_RECAPTURES, **stock)).outputs["harvest_rate"][12:]
    for f, time in zip(rates, (0.5, 1, 1, 1), strict=True):
        survival = np.exp(-(0.25 + f) * time)
        counts.append(alive * f / (0.25 + f) * (1 - survival))
        alive *= survival
    cells = expected(with_brownie_tags(reported(counts), **stock), "tags")
    np.testing.assert_allclose(cells["expected"][:3], counts[1:], rtol=1e-6)
