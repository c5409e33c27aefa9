"""What a study or a closed loop simulates, and what a procedure may see of it."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxassess as ja
from tests.stocks import NO_RECAPTURES, YEARS, grid, population, production, simple

QUIET = {"progress": False}


def surveyed(years):
    return production().set({"observations.cpue.data": grid(year=years, value=5.0, cv=0.1)})


def test_a_survey_keeps_its_interval():
    def surveys_seen(seen):
        return 1.0 * (seen.index("cpue") > 0).sum()

    loop = ja.closed_loop(surveyed(range(2001, 2016, 2)), surveys_seen, 7, 1, **QUIET)
    assert loop.table["limit"].tolist() == [8, 8, 9, 9, 10, 10, 11]


def test_a_loop_says_that_an_index_has_ended():
    loop = ja.closed_loop(surveyed(range(2000, 2008)), ja.CPUERule("cpue", 5.0), 3, 1, **QUIET)
    assert any("cpue" in each and "yields no new data" in each for each in loop.warnings)


def test_a_procedure_sees_no_catch_before_it_is_reported():
    def years_with_a_catch(seen):
        return 1.0 * jnp.sum((seen.catch > 0) | (seen.landed_catch > 0))

    loop = ja.closed_loop(production(), years_with_a_catch, 4, 1, lag=3, **QUIET)
    assert loop.table["limit"].tolist() == [24, 25, 26, 27]


def test_a_rule_is_run_with_the_values_that_it_has_now():
    settings = {}

    def rule(status):
        return settings["catch"]

    for settings["catch"] in (20.0, 70.0):
        assert ja.project(production(), 2, rule=rule, draws=1).catch[0, -1] == pytest.approx(
            settings["catch"]
        )
        assert (
            ja.closed_loop(production(), rule, 2, 1, **QUIET).table["limit"].tolist()
            == [settings["catch"]] * 2
        )


@pytest.mark.thorough
def test_petersen_scanning_follows_the_catch():
    releases, scanned = grid(year=YEARS[10:], fleet="line", count=3000), grid(year=YEARS[11:], count=100_000)
    tags = ja.PetersenTags(releases, NO_RECAPTURES, scanned, fleet="line", max_years_at_liberty=3)
    model = population(observations={"tags": tags}).simulate(seed=1)

    def recaptured_in_2016(catch):
        def procedure(seen):
            return jnp.where(seen.year == 2016, catch, seen.recaptures("tags")[:, 16].sum())

        return ja.closed_loop(model, procedure, 2, 20, **QUIET).table.query("year == 2017")["limit"].mean()

    assert recaptured_in_2016(0.0) == 0
    assert recaptured_in_2016(620.0) == pytest.approx(2 * recaptured_in_2016(310.0), rel=0.08)


def tagged(**window):
    tags = ja.RecaptureCounts(grid(year=YEARS[8:13], fleet="line", count=800), NO_RECAPTURES, **window)
    recruitment = ja.BevertonHolt(0.7, r0=ja.Estimate(1e6, 2e5, 2e7))
    return population(recruitment=recruitment, observations={"tags": tags}).simulate(seed=1)


@pytest.mark.thorough
def test_a_refit_does_not_read_unrecorded_years_as_no_recaptures():
    fit = ja.fit(tagged(max_years_at_liberty=4, last_year=2013))
    loop = ja.closed_loop(fit, ja.Refit(ja.CCAMLRRule(), draws=1), 1, 1, **QUIET)
    assert loop.table["limit"][0] == pytest.approx(
        ja.CCAMLRRule().catch_limit(fit, draws=1).catch_limit_t, rel=1e-3
    )


def test_an_estimator_cannot_read_more_years_at_liberty_than_were_simulated():
    model = tagged(max_years_at_liberty=4, last_year=2013)
    longer = model.set({"observations.tags.max_years_at_liberty": 6})
    with pytest.raises(ja.InputError, match="liberty"):
        ja.simulation_study(model, {"longer": longer}, 2, **QUIET)


@pytest.mark.thorough
def test_a_study_simulates_with_the_sd_that_the_real_data_gave():
    data = simple().observations["cpue"].data.to_frame()[["year", "value"]]
    fit = ja.fit(simple().set({"observations.cpue.data": data}))
    table = ja.simulation_study(fit, replicates=4, quantities=["sd_cpue", "depletion"], **QUIET).table
    np.testing.assert_allclose(table.query("name == 'sd_cpue'")["true"], fit.outputs["sd_cpue"])
    assert table.query("name == 'depletion' and year == 2015")["true"].nunique() == 4


@pytest.mark.parametrize(
    "classes",
    [
        ja.SimplexStrengths(2001, 2013, prior=ja.LognormalByMean(1, 0.4)),
        ja.Deviations(2001, 2014, 0.4, ja.Estimate(np.zeros(14), [-5] * 13 + [0], [5] * 13 + [0])),
    ],
)
@pytest.mark.slow
def test_a_refit_takes_the_models_advice_and_estimates_each_new_year_class(classes):
    seen = []

    class Recording(ja.CCAMLRRule):
        def catch_limit(self, result, split=None, **options):
            seen.append((len(result.assessment.parameters), options["recruitment"].sd, options["draws"]))
            return super().catch_limit(result, split, **options)

    advice = ja.Advice(Recording(years=5), recruitment=ja.LognormalRecruitment(0.1), draws=7)
    fit = ja.fit(simple().set({"recruitment.deviations": classes, "advice": advice}))
    assert ja.closed_loop(fit, ja.Refit(), 3, 1, **QUIET).failed_fits == 0
    assert seen == [(len(fit.parameters) + added, 0.1, 7) for added in range(3)]


def test_a_procedure_does_not_see_years_of_zero_weight():
    data = grid(year=range(2008, 2016), value=5.0, cv=0.1)
    data.loc[data["year"] >= 2014, "value"] = 500.0
    model = production().set({"observations.cpue.data": data, "observations.cpue.weight": {"2014": 0}})
    limits = [
        ja.closed_loop(model, procedure, 1, 1, **QUIET).table["limit"][0]
        for procedure in (ja.CPUERule("cpue", 5.0), lambda seen: seen.last_catch)
    ]
    assert limits[0] == pytest.approx(limits[1])
