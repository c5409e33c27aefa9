"""Faults that users of other assessment packages have hit."""

import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxassess as ja
from jaxassess.distributions import CountDistribution
from tests.stocks import (
    EDGES,
    NO_RECAPTURES,
    ROOT,
    YEARS,
    expected,
    grid,
    population,
    production,
    simple,
    spatial,
)


@pytest.mark.parametrize("idle", [["line"], ["trawl", "line", "pot", "net"]])
@pytest.mark.slow
def test_zero_catch_in_the_first_years_leaves_everything_finite(idle):
    catch = spatial().catch.to_frame()
    catch.loc[(catch["year"] < 2004) & catch["fleet"].isin(idle), "catch_t"] = 0
    fit = ja.fit(spatial().set({"catch": catch}))
    assert fit.converged
    assert np.isfinite(
        [*fit._hessian.ravel(), *fit.quantities["estimate"], *fit.quantities["standard_error"]]
    ).all()


@pytest.mark.thorough
def test_an_empty_sample_changes_nothing_else_and_is_named():
    ages = simple().observations["ages"].data.to_frame()
    emptied = simple().set(
        {"observations.ages.data": ages.assign(proportion=ages["proportion"] * (ages["year"] != 2007))}
    )
    absent = simple().set({"observations.ages.data": ages.query("year != 2007")})
    assert "row 56: the sample for 2007 is empty" in emptied.check()[0]
    assert emptied.objective() == absent.objective()
    np.testing.assert_allclose(
        expected(emptied, "ages")["expected"], expected(simple(), "ages").query("year != 2007")["expected"]
    )


def test_zero_selectivity_is_harmless_until_a_fish_is_seen_there():
    def model(young):
        ages = ja.AgeCompositions({"year": 2005, "age": [1, 4, 6], "count": [young, 20, 9]})
        return population(
            fleets={"line": ja.Fleet(ja.KnifeEdge(3, by="age"))},
            natural_mortality=ja.Estimate(0.25),
            observations={"ages": ages},
        )

    assert np.isfinite(model(0)._problem.evaluate(np.array([0.25])).gradient).all()
    with pytest.raises(
        ja.InputError, match=r"observations\.ages: 3 observed at year 2005, fleet line, age 1"
    ):
        ja.fit(model(3))


def test_a_zero_in_a_lognormal_index_names_fleet_and_year():
    with pytest.raises(ja.InputError, match="row 2: the index of line is zero in 2006"):
        population(
            observations={"cpue": ja.Index({"year": [2005, 2006], "value": [1, 0], "cv": 0.1}, "line")}
        ).check()


def test_a_start_outside_its_bounds_is_an_error_at_construction():
    with pytest.raises(ja.InputError, match="at_50: the start value 5 is outside its bounds, 20 to 120"):
        ja.Logistic(ja.Estimate(5, 20, 120), 10)


def test_a_model_with_every_parameter_fixed_still_fits():
    fit = ja.fit(production().set({"r": 0.4, "k": 1200, "q": 0.01}))
    assert fit.converged
    assert fit.objective == pytest.approx(production().objective())
    np.testing.assert_allclose(fit.outputs["biomass"], production().outputs()["biomass"])


@pytest.mark.thorough
def test_fits_in_one_process_equal_those_of_fresh_ones():
    script = (
        "import jaxassess as ja; from tests.stocks import production as p; "
        "print(repr(ja.fit(p().set({'observations.cpue.weight': 2})).objective))"
    )
    fresh = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    ).stdout
    first, other, again = (
        ja.fit(production().set({"observations.cpue.weight": weight})) for weight in (1, 2, 1)
    )
    assert other.objective == float(fresh)
    pd.testing.assert_frame_equal(first.quantities, again.quantities, check_exact=True)


@pytest.mark.slow
def test_multinomial_data_put_the_dispersion_at_its_bound_and_nuts_converges():
    ages = expected(
        population(observations={"ages": ja.AgeCompositions(grid(year=YEARS[2:], age=4, count=200))}), "ages"
    )
    # Expected counts, rounded, are less variable than any multinomial sample.
    table = ages[["year", "age"]].assign(count=ages["expected"].round())
    likelihood = ja.DirichletMultinomial(ja.Estimate(2.0, 1, 20, name="phi"))
    fit = ja.fit(
        population(
            natural_mortality=ja.Estimate(0.25), observations={"ages": ja.AgeCompositions(table, likelihood)}
        )
    )
    assert fit.converged
    assert fit.at_bound == ["phi"]
    assert "At a bound" in fit.warnings[0]
    assert ja.sample(fit, effective_size=400, progress=False).converged


@pytest.mark.parametrize(("total", "held"), [(1, 1), (2, 1.5), (5, 3)])
def test_a_sample_smaller_than_its_dispersion(total, held):
    shares, counts = np.array([0.7, 0.3]), np.array([total - 1.0, 1])

    def density(phi):
        return CountDistribution(np.array([float(total)]), shares[None], phi * np.ones(1)).log_prob(
            counts[None]
        )[0]

    wanted = (
        stats.dirichlet_multinomial.logpmf(counts, shares * (total - held) / (held - 1), total)
        if total > 1
        else np.log(0.3)
    )
    assert density(9.0) == pytest.approx(wanted)
    assert np.isfinite(jax.grad(density)(9.0))


def test_a_single_tagged_fish_counts():
    tags = [
        ja.BrownieTags(
            grid(year=2005, length_cm=50, count=1),
            grid(release_year=2005, release_length_cm=50, year=2006, count=1),
            phi=phi,
        )
        for phi in (4.0, None)
    ]
    terms = population(length_edges=EDGES, observations={"mixed": tags[0], "plain": tags[1]}).components()
    assert terms["mixed"] == pytest.approx(terms["plain"])
    assert terms["mixed"] > 1


@pytest.fixture(scope="module")
def centred_posterior():
    deviations = ja.Deviations(2001, 2013, 1.0, ja.Estimate(0.0, name="deviation"), centred=True)
    model = (
        simple()
        .set({"recruitment.deviations": deviations, "r0": ja.Estimate(1.5e6, 2e5, 2e7)})
        .simulate(seed=6)
    )
    return ja.sample(model, draws=60, chains=2, warmup=60, progress=False)


def test_a_depleted_stock_with_recruitment_sd_one_has_one_objective(centred_posterior):
    fit, draws = centred_posterior.fit, centred_posterior._draws
    assert fit.converged
    assert fit.quantity("depletion")["estimate"] < 0.4
    assert 0 < fit.objective * -1 - draws["lp"].max() < 15
    assert np.ptp(draws["vector"], axis=1).min() > 0


def test_constrained_deviations_hold_in_every_draw(centred_posterior):
    model, draws = centred_posterior.model, centred_posterior._draws
    np.testing.assert_allclose(centred_posterior.draws["mean_recruitment_deviation"], 0, atol=1e-14)
    np.testing.assert_allclose(
        [-model.objective(vector) for vector in draws["vector"][0]], draws["lp"][0], rtol=1e-11
    )


def test_the_mean_deviation_stands_beside_the_reference_points():
    points = ja.reference_points(simple().with_start({"deviation": -0.3})).set_index("name")
    assert points.loc["mean_recruitment_deviation", "estimate"] == pytest.approx(-0.3)


def test_a_projected_catch_of_three_times_the_biomass(simple_fit):
    catch = 3 * simple_fit.quantity("biomass")["estimate"]
    projection = ja.project(simple_fit, 10, catch=catch, draws=50)
    assert min(projection.ssb.min(), projection.biomass.min()) >= 0
    assert 0 < projection.catch[:, -10:].max() < catch / 2
    assert projection.short_share == 1
    assert "100.0% of draws" in projection.warnings[0]


@pytest.mark.slow
def test_a_peel_drops_an_orphan_block_and_equals_the_shorter_model(compilations):
    late = ja.Logistic(ja.Estimate(60, 20, 100, name="late_50"), 14)
    model = spatial().set(
        {"fleets.line.selectivity": {2000: spatial().fleets["line"].selectivity, 2013: late}}
    )
    tables = {
        name: each.data.to_frame().query("year <= 2010")
        for name, each in model.observations.items()
        if name != "tags"
    }
    tags = model.observations["tags"]
    shorter = spatial().set(
        {
            "last_year": 2010,
            "catch": model.catch.to_frame().query("year <= 2010"),
            "recruitment.deviations": ja.Deviations(2001, 2010, 0.3, ja.Estimate(0.0, name="deviation")),
            "observations.tags.releases": tags.releases.to_frame().query("year <= 2010"),
            "observations.tags.recaptures": tags.recaptures.to_frame().query("year <= 2010"),
            **{f"observations.{name}.data": table for name, table in tables.items()},
        }
    )
    direct, whole = ja.fit(shorter), ja.fit(model)
    before = compilations()
    peeled = ja.retrospective(whole, 5, progress=False).query("run == 2010")
    assert compilations() == before
    assert list(model.until(2010).parameters["name"]) == list(shorter.parameters["name"])
    assert peeled.query("name == 'objective'")["estimate"].item() == pytest.approx(direct.objective, abs=1e-7)
    columns = ["estimate", "standard_error"]
    np.testing.assert_allclose(
        peeled[columns][: len(direct.quantities)], direct.quantities[columns], rtol=1e-4, atol=1e-7
    )


def test_shared_and_blocked_reporting_rates_make_exactly_three_parameters():
    reporting = {"a": ja.Estimate(0.8), "b": {2000: ja.Estimate(0.7), 2008: ja.Estimate(0.9)}}
    model = population(
        length_edges=EDGES,
        fleets=dict.fromkeys("ab", ja.Fleet(ja.Logistic(55, 14))),
        catch=grid(year=YEARS, fleet=["a", "b"], catch_t=100),
        observations={
            "tags": ja.BrownieTags(
                grid(year=YEARS[:10], length_cm=50, count=40), NO_RECAPTURES, reporting=reporting
            )
        },
    )
    assert len(model.parameters) == 3


def test_two_and_five_centimetre_bins_on_one_grid():
    fine, coarse = tuple(range(20, 101, 2)), tuple(range(20, 101, 5))
    observations = {
        name: ja.LengthCompositions(
            grid(year=2005, length_cm=edges[:-1], count=1 / len(edges[:-1]), sample_size=1),
            length_edges=edges,
        )
        for name, edges in (("fine", fine), ("coarse", coarse))
    }
    model = population(length_edges=sorted({*fine, *coarse}), observations=observations)
    by_ten = [expected(model, name)["expected"].to_numpy().reshape(8, -1).sum(1) for name in observations]
    np.testing.assert_allclose(*by_ten, rtol=1e-12)
    notes = population(length_edges=fine, observations=observations)._problem.notes
    assert any("its length_edges cut through 8 of the model's bins" in note for note in notes)


def test_simulated_dirichlet_multinomial_samples_have_the_stated_variance():
    shares = np.array([0.5, 0.3, 0.2, 0])
    draws = CountDistribution(np.full(2000, 50.0), np.tile(shares, (2000, 1)), np.full(2000, 3.0)).sample(
        jax.random.key(0)
    )
    np.testing.assert_array_equal(draws.sum(1), 50)
    np.testing.assert_allclose(draws.var(0), 3 * 50 * shares * (1 - shares), rtol=0.1)


@pytest.mark.parametrize("bias_corrected", [False, True])
def test_residuals_of_a_noisy_index_average_zero(bias_corrected):
    index = ja.Index(
        grid(year=range(2000, 3900), value=1), catchability=1e-3, sd=0.8, bias_corrected=bias_corrected
    )
    model = ja.ProductionModel(
        ja.Schaefer(0.3, 1000), grid(year=range(2000, 3900), catch_t=10), observations={"index": index}
    )
    means = expected(model.simulate(seed=0), "index")[["pearson", "quantile"]].mean()
    assert (abs(means) < 3 / np.sqrt(1900)).all()
