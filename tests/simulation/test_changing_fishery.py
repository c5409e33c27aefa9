"""A self-test of a fishery whose selectivity changes from year to year, and which discards its small fish."""

import numpy as np
import pytest

import jaxassess as ja
from tests.stocks import grid, population

YEARS = range(1996, 2016)


def changing_fishery():
    """Fished down and then eased, with a survey. The fleet's age at 50% selection has an sd of 15% among years."""

    def logistic(name, at_50, to_95, deviations=None):
        middle = ja.Estimate(at_50, 0.5, 9, name=f"{name}_50")
        return ja.Logistic(
            ja.Varying(middle, deviations=deviations) if deviations else middle,
            ja.Estimate(to_95, 0.3, 8, name=f"{name}_to_95"),
            by="age",
        )

    def ages(fleet, count, **options):
        return ja.AgeCompositions(grid(year=YEARS, fleet=fleet, age=4, count=count), **options)

    changes = ja.YearEffects(YEARS[0], YEARS[-1], 0.15, ja.Estimate(0.0, name="change"))
    deviations = ja.Deviations(YEARS[0], YEARS[-1], 0.4, ja.Estimate(0.0, name="deviation"))
    landed = np.interp(YEARS, [1996, 2003, 2008, 2015], [250, 650, 650, 350])
    return population(
        first_year=YEARS[0],
        recruitment=ja.BevertonHolt(0.7, r0=ja.Estimate(1e6, 2e5, 2e7, name="r0"), deviations=deviations),
        fleets={
            "trawl": ja.Fleet(
                logistic("trawl", 3.0, 1.6, changes),
                retention=logistic("retention", 3.5, 1.5),
                discard_mortality=0.6,
            ),
            "survey": ja.Fleet(logistic("survey", 2.0, 1.5), survey=True),
        },
        fishing=ja.Baranov(),
        catch={"year": YEARS, "fleet": ["trawl"] * len(YEARS), "catch_t": landed},
        observations={
            "survey": ja.Index(grid(year=YEARS, value=1.0, cv=0.15), "survey", time=0.5),
            "discards": ja.Discards(grid(year=YEARS, value=50.0, cv=0.2), "trawl"),
            "survey_ages": ages("survey", 100, time=0.5),
            "landed_ages": ages("trawl", 150),
            "discarded_ages": ages("trawl", 75, part="discarded"),
        },
    )


@pytest.mark.slow
def test_ssb_is_unbiased_and_its_intervals_cover():
    study = ja.simulation_study(changing_fishery(), replicates=100, quantities=["ssb"], progress=False)
    by_year = study.summary(all_years=True)
    assert study.fits["converged"].mean() > 0.95
    assert by_year["median_bias"].abs().max() < 0.05
    assert 0.90 <= by_year["coverage"].mean() <= 0.98
    assert 0.90 <= by_year["coverage"].iloc[-1] <= 0.98
