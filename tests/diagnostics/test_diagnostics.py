import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxassess as ja
from jaxassess.diagnostics.chains import geweke, heidelberger_welch
from tests.stocks import NO_RECAPTURES, YEARS, grid, population, production, simple, spatial

QUIET = {"progress": False}


@pytest.mark.slow
def test_one_step_ahead_residuals_are_standard_normal_and_independent():
    tables = [ja.residuals(ja.evaluate(spatial().simulate(seed=seed)), seed) for seed in range(25)]
    for name, values in pd.concat(tables).dropna(subset="quantile").groupby("observation")["quantile"]:
        assert stats.kstest(values, "norm").pvalue > 0.005, name
        assert abs(values.autocorr()) < 3.3 / np.sqrt(len(values)), name
    assert pd.concat(tables).query("observation == 'tags'")["pearson"].std() == pytest.approx(1, abs=0.08)


def test_a_predictive_check_sees_extra_scatter(production_posterior):
    assert 0.02 < ja.predictive_check(production_posterior)["p_value"][0] < 0.98
    overconfident = production().set(
        {"observations.cpue.data": production().observations["cpue"].data.replace(cv=np.full(26, 0.03))}
    )
    assert ja.predictive_check(ja.fit(overconfident))["p_value"][0] == 0


def total(table):
    return table.query("component == 'total'")


def test_profiles_of_a_parameter_a_fixed_number_and_a_derived_quantity(simple_fit):
    r0, ssb0 = simple_fit.values["r0"], simple_fit.outputs["ssb0"]
    on_r0 = ja.profile(simple_fit, "r0", r0 * np.array([0.9, 1, 1.2]), **QUIET)
    on_ssb0 = ja.profile(simple_fit, "ssb0", ssb0 * np.array([0.9, 1, 1.2]), **QUIET)
    assert on_ssb0["converged"].all()
    np.testing.assert_allclose(on_ssb0["objective"], on_r0["objective"], atol=1e-4)
    assert total(on_r0)["objective"].iloc[2] == pytest.approx(
        ja.fit(simple().set({"r0": 1.2 * r0})).objective, abs=1e-7
    )
    on_m = ja.profile(simple_fit, "natural_mortality", [0.3], **QUIET)
    assert total(on_m)["objective"].item() == pytest.approx(
        ja.fit(simple().set({"natural_mortality": 0.3})).objective, abs=1e-7
    )
    depletion = simple_fit.quantity("depletion")
    near = ja.profile(
        simple_fit,
        "depletion",
        depletion["estimate"] + depletion["standard_error"] * np.array([-0.1, 0.1]),
        **QUIET,
    )
    assert total(near)["objective"].mean() - simple_fit.objective == pytest.approx(0.005, rel=0.02)


def test_a_profile_splits_by_tag_cohort_and_goes_on_past_a_failure(spatial_fit):
    table = ja.profile(spatial_fit, "r0", points=3, **QUIET).query("component == 'tags'")
    cohorts = table.dropna(subset="cohort")
    assert cohorts["cohort"].nunique() == 10
    np.testing.assert_allclose(
        cohorts.groupby("value")["objective"].sum(), table[table["cohort"].isna()]["objective"]
    )
    assert list(total(ja.profile(spatial_fit, "natural_mortality", [-1, 0.25], **QUIET))["converged"]) == [
        False,
        True,
    ]


def test_mohns_rho_and_hindcasts_equal_fits_to_shorter_data(production_fit):
    shorter = {year: ja.fit(production().until(year)) for year in (2013, 2014)}
    biomass = dict(zip(range(1990, 2016), production_fit.outputs["biomass"], strict=True))
    rho = np.mean([fit.outputs["biomass"][-1] / biomass[year] - 1 for year, fit in shorter.items()])
    assert ja.mohns_rho(ja.retrospective(production_fit, 2, **QUIET))["biomass"] == pytest.approx(
        rho, abs=1e-6
    )
    table, seen = ja.hindcast(production_fit, 2, **QUIET), production().observations["cpue"].data["value"]
    predicted = [
        fit.values["q"] * production().outputs(fit.values)["biomass"][year - 1989] * np.sqrt(1.01)
        for year, fit in shorter.items()
    ]
    np.testing.assert_allclose(table["predicted"], predicted, rtol=1e-5)
    assert ja.mase(table)["mase"].item() == pytest.approx(
        abs(np.log(seen[-2:] / predicted)).sum() / abs(np.diff(np.log(seen[-3:]))).sum(), rel=1e-3
    )


def test_refits_reuse_the_compiled_objective(simple_fit, compilations):
    ja.jitter(simple_fit, 1, **QUIET)
    before = compilations()
    jitters = ja.jitter(simple_fit, 6, seed=1, **QUIET)
    without = ja.leave_one_out(simple_fit, **QUIET)
    bridge = ja.sensitivity(
        simple_fit,
        {"M": {"natural_mortality": 0.3}, "h": {"recruitment.steepness": 0.9}},
        cumulative=True,
        **QUIET,
    )
    assert compilations() == before
    assert jitters["same_optimum"].all()
    both = ja.fit(simple().set({"natural_mortality": 0.3, "recruitment.steepness": 0.9}))
    assert ja.summarise_runs(bridge).set_index("run").loc["h", "ssb0"] == pytest.approx(
        both.outputs["ssb0"], rel=1e-5
    )
    removed = ja.fit(simple().set({"observations.cpue": None}))
    assert ja.summarise_runs(without).set_index("run").loc["without cpue", "objective"] == pytest.approx(
        removed.objective, abs=1e-7
    )


@pytest.mark.thorough
def test_influence_equals_refits(simple_fit):
    table, catch = ja.influence(simple_fit, "ssb"), simple().catch

    def slope(change):
        low, high = (
            ja.fit(simple().set(change(1 + step)), simple_fit).outputs["ssb"][-1] for step in (-0.002, 0.002)
        )
        return (high - low) / 0.004 / simple_fit.outputs["ssb"][-1]

    for query, change in {
        "input == 'natural_mortality'": lambda by: {"natural_mortality": 0.25 * by},
        "input == 'growth.k'": lambda by: {"growth.k": simple().growth.k * by},
        "kind == 'catch' and year == 2010": lambda by: {
            "catch": catch.replace(catch_t=catch["catch_t"] * np.where(catch["year"] == 2010, by, 1))
        },
        "kind == 'data set' and input == 'cpue'": lambda by: {"observations.cpue.weight": by},
        "input == 'ages' and year == 2015": lambda by: {"observations.ages.weight": {2000: 1, 2015: by}},
    }.items():
        assert table.query(query)["elasticity"].item() == pytest.approx(slope(change), rel=0.01), query


@pytest.mark.thorough
def test_francis_weights_find_an_overstated_sample_size(simple_fit):
    cells = ja.residuals(simple_fit).query("observation == 'ages'")
    observed, expected = (
        cells.pivot(index="year", columns="age", values=name).to_numpy() / 300
        for name in ("observed", "expected")
    )
    ages = np.arange(1, 12)
    factor = 1 / np.var(
        (observed - expected) @ ages / np.sqrt((expected @ ages**2 - (expected @ ages) ** 2) / 300), ddof=1
    )
    assert ja.francis_weights(simple_fit)["factor"].item() == pytest.approx(factor)
    overstated = simple().set({"observations.ages.sample_size_multiplier": 20})
    tuned = [ja.reweight(fit, 8, **QUIET) for fit in (simple_fit, ja.fit(overstated))]
    assert ja.francis_weights(tuned[1])["factor"].item() == pytest.approx(1, abs=0.15)
    assert tuned[1].outputs["ssb0"] == pytest.approx(tuned[0].outputs["ssb0"], rel=0.02)
    assert ja.retrospective(simple_fit, 1, reweight=True, **QUIET)["converged"].all()


@pytest.mark.thorough
def test_tag_dispersion_is_the_geometric_mean_over_cohorts():
    tags = ja.RecaptureCounts(
        grid(year=YEARS[3:9], fleet="line", count=800), NO_RECAPTURES, max_years_at_liberty=5, size=8.0
    )
    model = population(
        recruitment=ja.BevertonHolt(0.7, r0=ja.Estimate(1e6)), observations={"tags": tags}
    ).simulate(seed=0)
    fit = ja.fit(model.set({"observations.tags.size": None}))
    wanted = stats.gmean(ja.residuals(fit).groupby("release_year")["pearson"].var())
    assert wanted > 2
    assert ja.reweight(fit, **QUIET).model.observations["tags"].dispersion == pytest.approx(wanted)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with coda")
def test_chain_tests_equal_codas(tmp_path, production_posterior):
    chains = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(4, 1005))) + 5
    chains[1, :150] += 1.5
    chains[2] += np.linspace(0, 1.2, 1005)
    np.savetxt(tmp_path / "chains.txt", chains.T)
    script = (
        "library(coda); x <- mcmc(as.matrix(read.table('chains.txt'))); "
        "write.csv(cbind(z = geweke.diag(x)$z, unclass(heidel.diag(x))))"
    )
    ran = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True)
    if "no package called" in ran.stderr:
        pytest.skip("needs R's coda")
    (tmp_path / "coda.csv").write_text(ran.stdout)
    coda, ours = pd.read_csv(tmp_path / "coda.csv"), pd.DataFrame(map(heidelberger_welch, chains))
    np.testing.assert_allclose([geweke(chain) for chain in chains], coda["z"], rtol=1e-8)
    np.testing.assert_allclose(
        ours[["stationary", "start", "p_value", "halfwidth"]].astype(float),
        coda[["stest", "start", "pvalue", "halfwidth"]],
        rtol=1e-6,
    )
    assert len(ja.chain_tests(production_posterior)) == 12
