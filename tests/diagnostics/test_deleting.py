"""A peel, a hindcast and a weight of zero equal deleting those data."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist

import jaxassess as ja
from jaxassess.inference.mode.peeling import peel
from tests.stocks import EDGES, YEARS, grid, population, production, simple

QUIET = {"progress": False}


def test_a_penalty_on_a_later_year_plays_no_part_in_a_hindcast(production_fit):
    penalty = ja.RangePenalty("biomass", year=2015, upper=300.0, multiplier=50.0)
    penalised = ja.fit(production().set({"penalties.survey": penalty}))
    assert penalised.outputs["biomass"][-1] < 0.9 * production_fit.outputs["biomass"][-1]
    predicted = [ja.hindcast(each, 2, **QUIET)["predicted"] for each in (penalised, production_fit)]
    np.testing.assert_allclose(*predicted, rtol=1e-5)


class EggSurvey(ja.Observation):
    years: tuple[int, ...]
    tonnes: tuple[float, ...]

    def prepare(self, context):
        years = np.array(self.years)
        return ja.Samples(observed=np.array(self.tonnes), year=years, at=years - context.layout.years[0])

    def distribution(self, samples, trajectory):
        return dist.LogNormal(jnp.log(trajectory.ssb.sum(1)[samples["at"]]), 0.1)


def test_a_users_observation_is_cut_by_its_years():
    shorter = population(observations={"eggs": EggSurvey((2005, 2015), (6000.0, 9000.0))}).until(2013)
    result = ja.evaluate(shorter)
    wanted = -dist.LogNormal(np.log(result.outputs["ssb"][5]), 0.1).log_prob(6000.0)
    assert result.components["eggs"] == pytest.approx(float(wanted))


def test_areas_named_by_numbers_are_not_taken_for_years():
    model = population(
        areas=("5851", "5852"),
        fleets={"line": ja.Fleet(ja.Logistic(3.5, 1.6, by="age"), "5851")},
        movement=ja.Movement({"5851": {"5852": 0.1}, "5852": {"5851": 0.3}}),
    )
    whole, shorter = (ja.evaluate(each).outputs["ssb_by_area"] for each in (model, model.until(2012)))
    np.testing.assert_allclose(shorter, whole[:13], rtol=1e-12)


@pytest.mark.thorough
def test_samples_without_weight_are_left_out_of_francis_weights_and_a_solved_sd():
    table = simple().observations["ages"].data.to_frame()
    table["proportion"] = table["proportion"] * np.where(table["year"] < 2006, 0.8 ** table["age"], 1) + 0.003
    switched_off = simple().set(
        {"observations.ages.data": table, "observations.ages.weight": {2000: 0, 2006: 1}}
    )
    deleted = simple().set({"observations.ages.data": table[table["year"] >= 2006]})
    factors = [ja.francis_weights(ja.evaluate(each))["factor"].item() for each in (switched_off, deleted)]
    assert factors[0] == pytest.approx(factors[1])
    lognormal = {"observations.ages.likelihood": ja.PuntKennedy()}
    terms = [ja.evaluate(each.set(lognormal)).components["ages"] for each in (switched_off, deleted)]
    assert terms[0] == pytest.approx(terms[1])


def test_years_before_the_first_block_take_the_default():
    def stock(illegal, weight):
        index = ja.Index(grid(year=YEARS, value=1.0, cv=0.1), "line", weight=weight)
        fleet = ja.Fleet(ja.Logistic(3.5, 1.6, by="age"), illegal_catch=illegal)
        return ja.evaluate(population(fleets={"line": fleet}, observations={"cpue": index}))

    brief, whole = stock({2010: 0.5}, {2014: 0}), stock({2000: 0, 2010: 0.5}, {2000: 1, 2014: 0})
    np.testing.assert_allclose(brief.outputs["catch"][2:], [620] * 8 + [930] * 6)
    assert brief.components["cpue"] == pytest.approx(whole.components["cpue"])


def test_a_field_without_a_default_keeps_its_first_block_and_says_so():
    blocks = {2008: ja.Logistic(3.5, 1.6, by="age"), 2012: ja.Logistic(5.0, 1.6, by="age")}
    assert "before the first block of its selectivity, 2008" in str(
        population(fleets={"line": ja.Fleet(blocks)}).check()
    )


def test_a_recapture_in_the_year_of_a_release_without_weight_says_nothing_of_the_others():
    def tags(years, rows, **options):
        columns = ["release_year", "release_length_cm", "year", "count"]
        recaptures = dict(zip(columns, zip(*rows, strict=True), strict=True))
        observation = ja.BrownieTags(grid(year=years, length_cm=60, count=1000), recaptures, **options)
        model = population(length_edges=EDGES, fishing=ja.Baranov(), observations={"tags": observation})
        return model.components()["tags"]

    kept = [(2008, 60, 2009, 100)]
    weighted = tags([2005, 2008], [(2005, 60, 2005, 50), *kept], weight={"2000": 0, "2008": 1})
    assert weighted == pytest.approx(tags([2008], kept))


@pytest.mark.slow
def test_a_peel_does_not_condition_a_joint_prior_on_a_later_year_that_is_held():
    covariance = 0.3 * 0.6 ** abs(np.arange(13)[:, None] - np.arange(13))
    values = ja.Estimate(
        np.ones(13), [0.01] * 12 + [1], [20] * 12 + [1], dist.MultivariateNormal(np.ones(13), covariance)
    )
    model = simple().set({"recruitment.deviations": ja.YearClassStrengths(2001, 2013, values)})
    assert peel(ja.fit(model), 2012).fit.objective == pytest.approx(ja.fit(model.until(2012)).objective)
