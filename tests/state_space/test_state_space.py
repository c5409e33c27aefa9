"""Residuals, peels, simulation and sampling of a state-space model."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import jaxassess as ja
from jaxassess.simulation.process_error import redraw_process_error
from tests.state_space.stocks import EXAMPLE, example_fit, stationary_stock
from tests.stocks import grid


def test_one_step_residuals_are_those_of_a_kalman_filter():
    """With a negligible F and no plus group, the logs of the numbers and of a survey are linear and normal."""
    random, years = np.random.default_rng(0), range(2000, 2012)
    logs = random.normal(5, 0.5, (12, 3))
    logs[4, 1] = np.nan
    data = grid(year=years, age=(1, 2, 3)).assign(value=np.exp(logs).ravel())
    model = ja.StateSpaceModel(
        first_year=2000,
        last_year=2011,
        min_age=1,
        max_age=3,
        plus_group=False,
        fbar_ages=(1, 3),
        natural_mortality=0.3,
        maturity=1,
        stock_weight=1,
        fishing=ja.FishingWalk(0.1),
        log_f=-40,
        recruitment=ja.RecruitmentProcess(sd=0.5),
        survival_sd=0.2,
        observations={
            "survey": ja.SurveyAtAge(data, catchability=2, time=0.5, sd={1: 0.4, 2: 0.3}, correlation=0.6)
        },
    )
    errors = 0.6 ** abs(np.arange(3)[:, None] - np.arange(3)) * np.outer([0.4, 0.3, 0.3], [0.4, 0.3, 0.3])
    step, mean, covariance, expected = np.eye(3)[[0, 0, 1]], np.zeros(3), 1e7 * np.eye(3), []
    for row in logs:
        seen = np.eye(3)[np.isfinite(row)]
        gaps, spread = (
            seen @ np.nan_to_num(row - mean - np.log(2) + 0.15),
            seen @ (covariance + errors) @ seen.T,
        )
        expected += [*np.linalg.solve(np.linalg.cholesky(spread), gaps)]
        gain = covariance @ seen.T @ np.linalg.inv(spread)
        mean = step @ (mean + gain @ gaps) - [0, 0.3, 0.3]
        covariance = step @ (covariance - gain @ seen @ covariance) @ step.T + np.diag([0.25, 0.04, 0.04])
    residuals = ja.residuals(ja.evaluate(model))["quantile"]
    assert residuals[:3].isna().all()
    np.testing.assert_allclose(residuals[3:], expected[3:], atol=1e-5)


def test_the_examples_residuals_are_standard_normal():
    residuals = ja.residuals(example_fit())["quantile"].dropna()
    assert len(residuals) > 350
    assert stats.kstest(residuals, "norm").pvalue > 0.05


def test_a_peel_keeps_each_data_sets_lag():
    shorter = example_fit().model.until(2020)
    ends = {name: each.data["year"].max() for name, each in shorter.observations.items()}
    assert ends == {"catch": 2019, "Spring": 2020, "Autumn": 2019}


@pytest.mark.thorough
def test_a_peel_is_the_fit_of_the_files_as_they_were_and_predicts_the_next_year():
    fit = example_fit()
    table = ja.retrospective(fit, 1, progress=False)
    earlier = {
        name: dataclasses.replace(each, data=each.data.take(each.data["year"] < each.data["year"].max()))
        for name, each in fit.model.observations.items()
    }
    then = ja.fit(dataclasses.replace(fit.model, last_year=2024, observations=earlier))
    np.testing.assert_allclose(
        table.query("run == 2024 and name == 'ssb'")["estimate"], then.outputs["ssb"], rtol=1e-5
    )
    assert ja.mohns_rho(table)["fbar"] == pytest.approx(
        then.outputs["fbar"][-1] / fit.outputs["fbar"][-2] - 1, rel=1e-3
    )
    predicted = ja.hindcast(fit, 1, progress=False).set_index(["observation", "fleet"])["predicted"]
    # Recruits are a random walk, and a survey's own year is left out.
    expected = np.exp(then.values["logFpar_0"] - 0.25 * 0.55) * then.outputs["recruitment"][-1]
    assert set(predicted.index.get_level_values(0)) == {"Spring"}
    assert predicted["Spring", "age 1"] == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("min_age", [0, 2])
def test_drawn_states_have_the_steps_of_the_processes(min_age):
    model = ja.StateSpaceModel(
        first_year=1800,
        last_year=2199,
        min_age=min_age,
        max_age=min_age + 2,
        fbar_ages=(2, 2),
        natural_mortality=0.3,
        maturity=[0.1, 0.5, 1],
        stock_weight=2,
        f_before_spawning=0.5,
        fishing=ja.FishingWalk({min_age: 0.01, min_age + 1: 0.03}, correlation=0.8),
        recruitment=ja.RecruitmentProcess("ricker", 0.1, slope=3, ssb_scale=100, centre="mode"),
        survival_sd=0.2,
        survival_centre="mean",
        log_n=ja.Estimate(4.0, random=True),
        log_f=ja.Estimate(-1.5, random=True),
    )
    start = model._problem.parameters.start
    draws = [model.at(redraw_process_error(model, start, jax.random.key(seed))) for seed in range(10)]
    drawn = draws[0]
    n, f = np.exp(drawn.log_n), np.exp(drawn.log_f)
    parents = ((n * np.exp(-0.5 * f)) @ [0.2, 1, 2])[np.maximum(np.arange(1, 400) - min_age, 0)]
    alive = (n * np.exp(-f - 0.3))[:-1]
    gaps = np.log(
        n[1:] / np.column_stack([3 * parents * np.exp(-parents / 100), alive[:, 0], alive[:, 1:].sum(1)])
    )
    scores = (gaps - [0.01, -0.02, -0.02]) / [0.1, 0.2, 0.2]
    steps = np.concatenate([np.diff(each.log_f, axis=0) for each in draws])
    assert all(
        stats.kstest(each, "norm").pvalue > 0.01 for each in (*scores.T, *(steps / [0.01, 0.03, 0.03]).T)
    )
    np.testing.assert_allclose(np.corrcoef(steps.T)[0], [1, 0.8, 0.64], atol=0.03)


def test_simulated_data_keep_their_gaps_and_have_their_correlation():
    data = grid(year=range(1800, 2200), age=(1, 2, 3), value=1.0)
    data.loc[::9, "value"] = 0
    survey = ja.SurveyAtAge(data, catchability=3, sd=0.2, correlation=0.7, correlation_form="equal")
    model = dataclasses.replace(stationary_stock(400), observations={"survey": survey}, log_n=2, log_f=-1)
    logs = np.log(model.simulate(seed=1).observations["survey"].data["value"])
    np.testing.assert_array_equal(np.isnan(logs), data["value"] == 0)
    whole = logs.reshape(-1, 3)[np.isfinite(logs.reshape(-1, 3)).all(1)]
    np.testing.assert_allclose(whole.mean(0), 2 + np.log(3), atol=0.04)
    np.testing.assert_allclose(np.cov(whole.T), 0.04 * (0.7 + 0.3 * np.eye(3)), atol=0.008)


@pytest.mark.slow
def test_a_self_test_is_unbiased_and_covers():
    study = ja.simulation_study(example_fit(), replicates=60, quantities=["ssb"], progress=False)
    table = study.table[study.table["converged"]]
    assert study.fits["converged"].mean() > 0.9
    assert abs((table["estimate"] / table["true"] - 1).median()) < 0.05
    gaps = np.log(table["estimate"] / table["true"]) / (table["standard_error"] / table["estimate"])
    assert 0.90 < (gaps.abs() < 1.96).mean() < 0.98


@pytest.mark.slow
def test_nuts_agrees_with_the_laplace_fit():
    fit = example_fit()
    posterior = ja.sample(fit, effective_size=200, progress=False)
    for name in ("ssb", "fbar"):
        mode, drawn = fit.quantity(name), posterior.quantity(name)
        assert drawn["median"] == pytest.approx(mode["estimate"], abs=0.3 * mode["standard_error"])
        assert drawn["sd"] == pytest.approx(mode["standard_error"], rel=0.2)
    options = [ja.catch_options(each, fbar=[0.3]) for each in (fit, posterior)]
    assert options[1]["catch_t"][0] == pytest.approx(options[0]["catch_t"][0], rel=0.06)


@pytest.mark.thorough
def test_an_sd_that_goes_to_zero_ends_at_its_bound():
    fit = example_fit()
    vector = fit.model._problem.parameters.pack(fit.values | {"SdLogN_1": 1e-6})
    refit = ja.fit(fit.model.simulate(redraw_process_error(fit.model, vector, jax.random.key(1)), seed=1))
    assert refit.converged
    assert refit.at_bound == ["SdLogN_1"]


def test_a_saved_fit_opens_whole(tmp_path):
    example_fit().save(tmp_path / "fit.nc")
    opened = ja.load_result(tmp_path / "fit.nc")
    assert opened.quantities.equals(example_fit().quantities)
    assert opened.covariance.equals(example_fit().covariance)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_n": ja.Estimate(0.0)}, "Mark it random"),
        ({"survival_sd": {3: 0.1}}, "no value for age 2"),
        ({"observations.Spring.sd": {1: 0.1, 5: 0.2}}, "block from age 5, which would never apply"),
        ({"observations.catch.scaling": {2025: 1.1}}, "the catches have no year 2025"),
        ({"fishing.ages": [[2], [3, 4, 5, 6]]}, "has a catch at an age that is not fished"),
        ({"observations.index": ja.Index(grid(year=[2000], value=1.0))}, "cannot fit Index"),
        ({"maturity": [0, 1]}, "maturity needs one number, or 6"),
        ({"stock_weight.future": (2020, 2025)}, "set by recent_years"),
        ({"advice": ja.Advice()}, "Use `catch_options`"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ja.InputError, match=message):
        ja.load(EXAMPLE).set(changes).check()


def test_what_it_cannot_do_is_refused_by_name():
    for work in (lambda fit: ja.project(fit, catch=100), lambda fit: ja.closed_loop(fit, lambda seen: 100)):
        with pytest.raises(ja.InputError, match="do not take a StateSpaceModel"):
            work(example_fit())
    with pytest.raises(ja.InputError, match="needs a StateSpaceModel"):
        ja.load("prince_edward").set({"observations.numbers": ja.CatchAtAge(EXAMPLE / "cn.dat")})
