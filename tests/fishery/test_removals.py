"""Discards, catches in numbers or with error, and fleets in several places."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.advice.basis import Basis
from jaxassess.advice.equilibrium_split import equilibrium_split
from jaxassess.arrays import largest
from jaxassess.dynamics.catches import fleets_with_error
from jaxassess.dynamics.laying_out import layout_of
from jaxassess.model import problem_of
from tests import stocks
from tests.stocks import YEARS, grid, population

AGES = np.arange(1, 12)
WEIGHT = 1e-8 * (100 * (1 - np.exp(-0.22 * (AGES + 0.4)))) ** 3


def logistic(at_50, to_95):
    return 1 / (1 + 19 ** ((at_50 - AGES) / to_95))


def mixed_fishery(fishing, **changes):
    """Line discards and is caught in tonnes, pot in numbers; shrimp is bycatch, and net has a given rate."""
    fleets = {
        "line": ja.Fleet(
            ja.Logistic(2.0, 1.6, by="age"),
            retention=ja.Logistic(4.0, 1.0, by="age"),
            discard_mortality=0.4,
            illegal_catch=0.1,
        ),
        "pot": ja.Fleet(ja.Logistic(5.0, 2.0, by="age")),
        "shrimp": ja.Fleet(ja.DoubleNormal(2.0, 1.0, 1.0, by="age"), retention=0.0, discard_mortality=0.8),
        "net": ja.Fleet(ja.Logistic(3.0, 2.0, by="age"), rate={2000: 0.02, 2008: 0.05}),
    }
    catch = pd.concat(
        [grid(year=YEARS, fleet="line", catch_t=300.0), grid(year=YEARS, fleet="shrimp", catch_t=20.0)]
    )
    numbers = grid(year=YEARS, fleet="pot", count=20_000)
    return population(
        **{"fleets": fleets, "catch": catch, "catch_numbers": numbers, "fishing": fishing} | changes
    )


def plain_history(continuous):
    selected = np.array([logistic(2, 1.6), logistic(5, 2), 2.0 ** -((AGES - 2) ** 2), logistic(3, 2)])
    retained = np.array([logistic(4, 1), AGES**0, 0 * AGES, AGES**0])
    dying = np.array([[0.4], [1], [0.8], [1]])
    killed, reported = selected * (retained + (1 - retained) * dying), np.array([1 / 1.1, 1, 1, 1])
    counted = np.array([selected[0] * retained[0] * WEIGHT / 1.1, selected[1], selected[2] * WEIGHT])
    numbers = 1e6 * np.exp(-0.25 * (AGES - 1))
    numbers[-1] /= 1 - np.exp(-0.25)
    ssb0 = ssb = numbers @ (WEIGHT * logistic(4, 1.5))
    rows = []
    for year in YEARS:
        numbers[0] = 1e6 * 2.8 * ssb / (0.3 * ssb0 + 2.5 * ssb)
        ssb = numbers @ (WEIGHT * logistic(4, 1.5))

        def met(solved, year=year, numbers=numbers):
            rates = np.append(solved, 0.02 if year < 2008 else 0.05)
            total = 0.25 + rates @ killed
            if continuous:
                return rates, numbers * (1 - np.exp(-total)) / total, numbers * np.exp(-total)
            return rates, numbers * np.exp(-0.125), numbers * np.exp(-0.25) * (1.25 - total)

        solved = optimize.fsolve(
            lambda x: x * (counted @ met(x)[1]) / [300, 20_000, 20] - 1, [0.05] * 3, xtol=1e-11
        )
        rates, exposed, left = met(solved)
        tonnes = [rates * ((share * WEIGHT) @ exposed) for share in (killed, selected * retained, selected)]
        removed, landed, caught = tonnes[0].sum(), tonnes[1] @ reported, tonnes[2] @ reported
        rows.append((ssb, removed, landed, caught - landed, tonnes[0] @ reported - landed))
        numbers = np.r_[0, left[:-2], left[-2:].sum()]
    return dict(
        zip(("ssb", "catch", "landed_catch", "discards", "dead_discards"), np.transpose(rows), strict=True)
    )


@pytest.mark.parametrize("fishing", [ja.HarvestRates(), ja.Baranov()], ids=["pulse", "continuous"])
def test_the_account_follows_a_plain_loop(fishing):
    outputs = mixed_fishery(fishing).outputs()
    for name, wanted in plain_history(isinstance(fishing, ja.Baranov)).items():
        np.testing.assert_allclose(outputs[name], wanted, rtol=1e-8, err_msg=name)
    np.testing.assert_array_equal(outputs["catch_shortfall"], 0)


@pytest.mark.thorough
def test_a_projection_takes_removals_and_lands_what_the_history_would():
    model = mixed_fishery(ja.Baranov())
    last_year = ja.project(
        model.until(2014),
        1,
        catch=dict(zip(model.fleets, model.trajectory().catch[-1].tolist(), strict=True)),
        draws=1,
    )
    assert last_year.landed_catch[0, -1] == pytest.approx(
        float(model.outputs()["landed_catch"][-1]), rel=1e-8
    )
    model = model.set(
        {"observations.cpue": ja.Index(grid(year=YEARS, value=1.0, cv=0.1), "line", catchability=1e-3)}
    )
    rule = ja.RampRule(0.1)
    projection = ja.project(model, 4, rule=rule, draws=10)
    loop = ja.closed_loop(model, ja.PerfectInformation(rule), 4, 10, progress=False).table.query(
        "replicate == 0"
    )
    for name in ("ssb", "catch", "landed_catch"):
        np.testing.assert_allclose(loop[name], getattr(projection, name)[0, -4:], rtol=1e-7)


@pytest.mark.thorough
def test_a_fleet_in_several_places_is_a_fleet_in_each():
    curve = ja.Logistic(ja.Estimate(55, name="middle"), 14)
    cycle = (
        ja.Step("wet", 0.4, recruitment=True, spawning=0, movement=True),
        ja.Step("dry", 0.6, ageing=True, growth=0.5),
    )
    catch = grid(year=YEARS[1:], area=["west", "east"], step=["wet", "dry"]).assign(
        catch_t=lambda t: 20.0 + t.index
    )
    lengths = grid(year=YEARS[3::3], area=["west", "east"], step=["wet", "dry"], length_cm=[40, 50, 60])
    lengths = lengths.assign(count=10 + lengths.index % 7)

    def apart(table):
        return table.assign(fleet=table["area"] + table["step"]).drop(columns=["area", "step"])

    together = stocks.spatial_population(
        cycle=cycle,
        fleets={"line": ja.Fleet(curve, ("west", "east"), step=("wet", "dry"), depredation=0.1)},
        catch=catch,
        observations={"lengths": ja.LengthCompositions(lengths, ja.DirichletMultinomial({"line": 2.0}))},
    )
    each = stocks.spatial_population(
        cycle=cycle,
        fleets={
            area + step: ja.Fleet(curve, area, step=step, depredation=0.1)
            for area in ("west", "east")
            for step in ("wet", "dry")
        },
        catch=apart(catch),
        observations={
            step: ja.LengthCompositions(apart(rows), ja.DirichletMultinomial(2.0))
            for step, rows in lengths.groupby("step")
        },
    )
    assert float(together.objective()) == pytest.approx(float(each.objective()), rel=1e-12)
    found, wanted = (
        ja.project(together, 2, catch={"line": 300}, draws=1),
        ja.project(each, 2, catch=300, draws=1),
    )
    np.testing.assert_allclose(found.catch_by_fleet, wanted.catch_by_fleet)
    np.testing.assert_allclose(found.ssb, wanted.ssb)
    assert set(together.simulate().observations["lengths"].data["fleet"]) == {
        f"line:{area}:{step}" for area in ("west", "east") for step in ("wet", "dry")
    }


@pytest.mark.thorough
def test_catches_with_error_are_lognormal_about_what_f_takes():
    exact = mixed_fishery(ja.Baranov())
    model = exact.set({"fishing": ja.Baranov(catch_sd={"line": 0.1, "pot": 0.2})})
    assert list(model.parameters["name"][:2]) == ["log_f[2000,line]", "log_f[2000,pot]"]
    np.testing.assert_allclose(model.outputs()["ssb"], exact.outputs()["ssb"], rtol=1e-8)
    at_the_catch = 16 * (
        stats.lognorm.logpdf(300, 0.1, scale=300) + stats.lognorm.logpdf(2e4, 0.2, scale=2e4)
    )
    assert float(model.components()["catches"]) == pytest.approx(-at_the_catch)
    stocks.check_gradient(model)
    simulated = model.simulate(seed=1)
    tonnes = simulated.catch.to_frame().groupby("fleet")["catch_t"].agg(lambda each: np.log(each).std())
    assert 0.05 < tonnes["line"] < 0.15 and tonnes["shrimp"] < 1e-12
    assert 0.1 < np.log(simulated.catch_numbers["count"]).std() < 0.3
    assert len(model.until(2009).parameters) == 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"catch_numbers": grid(year=2003, fleet="line", count=5)}, "line in 2003 is given in both"),
        (
            {"catch_numbers": grid(year=2003, fleet="net", count=5)},
            "net in 2003, but that fleet has a `rate`",
        ),
        ({"fleets.pot.discard_mortality": 0.5}, "discard_mortality needs a `retention`"),
        (
            {"observations.ages": ja.AgeCompositions(grid(year=2003, fleet="shrimp", age=2, count=9))},
            "shrimp lands nothing",
        ),
        (
            {
                "observations.ages": ja.AgeCompositions(
                    grid(year=2003, fleet="pot", age=2, count=9), part="discarded"
                )
            },
            "pot discards nothing",
        ),
        (
            {"catch": grid(year=2003, fleet="line", area=["a", "b"], catch_t=5)},
            "row 2: repeats row 1 but for its area",
        ),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ja.InputError, match=message):
        mixed_fishery(ja.Baranov()).set(changes)


def test_a_row_of_a_fleet_in_several_areas_needs_its_area():
    fleets = {"line": ja.Fleet(ja.Logistic(55, 14), ("west", "east"))}
    with pytest.raises(
        ja.InputError, match="row 1: line fishes in several places, so the row needs its area"
    ):
        stocks.spatial_population(fleets=fleets, catch=grid(year=2003, area="middle", catch_t=5)).check()


def test_a_fleet_with_its_own_rate_does_not_set_the_last_year_of_catches():
    model = mixed_fishery(ja.HarvestRates(), last_year=2016)
    basis = Basis.at_start(problem_of(model))
    removals = np.asarray(model.trajectory().catch[-2])
    np.testing.assert_allclose(basis.split(None), removals / removals.sum())
    assert [note.split()[0] for note in basis.sharing_notes(basis.places_of(["line"]))] == ["shrimp", "net"]


def test_a_named_place_has_none_of_its_fleets_catch_and_a_missing_one_is_noted():
    fleets = {"line": ja.Fleet(ja.Logistic(55, 14), ("west", "middle", "east"))}
    catch = grid(year=[2014, 2015], area=["west", "middle", "east"], catch_t=5.0)[:-1]
    basis = Basis.at_start(problem_of(stocks.spatial_population(fleets=fleets, catch=catch)))
    np.testing.assert_allclose(basis.by_fleet({"line": 400, "line:west": 0}, "catch"), [0, 400, 0])
    assert "line:east has a catch in 2014 but none in 2015" in basis.sharing_notes(np.ones(3, dtype=bool))[0]


@pytest.mark.thorough
def test_new_catches_move_the_f_that_a_model_starts_from():
    model = population(fishing=ja.Baranov(catch_sd=0.1)).set({"catch": grid(year=YEARS[2:], catch_t=100.0)})
    np.testing.assert_allclose(model.outputs()["catch"][2:], 100)
    bounded = model.set({"fishing.log_f": ja.Estimate(np.full(14, -3.0), -9, -1)})
    assert (bounded.set({"catch": model.catch}).parameters["upper"] == -1).all()


def test_a_fleet_whose_name_holds_anothers_has_its_own_initial_rate():
    fleets = dict.fromkeys(("line", "line:deep", "line/pot"), ja.Fleet(ja.Logistic(3.5, 1.6, by="age")))
    model = population(fleets=fleets, initial=ja.FishedStart({"line": 0.1}))
    np.testing.assert_allclose(model.trajectory().initial.year.rates, [0.1, 0, 0])


@pytest.mark.thorough
def test_an_assessment_that_ignores_discards_lands_its_limit_and_kills_more():
    index = ja.Index(grid(year=YEARS[2:], value=1.0, cv=0.05), "line")
    recruitment = ja.BevertonHolt(0.7, r0=ja.Estimate(1e6, 1e5, 1e7))
    truth = (
        population(
            recruitment=recruitment, catch=grid(year=YEARS[2:], catch_t=300.0), observations={"cpue": index}
        )
        .set({"fleets.line.retention": 0.6})
        .simulate()
    )
    estimator, rule = truth.set({"fleets.line.retention": None}), ja.CCAMLRRule(years=6)
    advised = rule.catch_limit(ja.fit(estimator), draws=2).landed_catch_limit_t
    loop = ja.closed_loop(
        truth, ja.Refit(rule=rule, estimator=estimator, draws=2), 1, 1, progress=False
    ).table
    np.testing.assert_allclose(loop[["landed_catch", "catch"]].iloc[0], [advised, advised / 0.6], rtol=1e-3)


@pytest.mark.thorough
def test_a_procedure_sees_each_landing_once_with_its_error():
    model = mixed_fishery(ja.Baranov(catch_sd={"line": 0.2}))
    seen = []

    def procedure(shown):
        jax.debug.callback(lambda *each: seen.append(each), shown.year, shown.landed_catch)
        return 300.0

    steady = {"recruitment": ja.LognormalRecruitment(sd=0), "progress": False}
    true = ja.closed_loop(model, procedure, 3, 400, split={"line": 1}, **steady).table["landed_catch"][0]
    jax.effects_barrier()
    first, again = (np.sort([each[16] for year, each in seen if year == when]) for when in (2017, 2018))
    np.testing.assert_allclose(first, again)
    assert stats.kstest(np.log(first / true), stats.norm(0, 0.2).cdf).pvalue > 0.01
    seen.clear()
    exact = model.set({"fishing.exact_from": 2016})
    ja.closed_loop(exact, procedure, 3, 2, split={"line": 1}, **steady)
    jax.effects_barrier()
    np.testing.assert_allclose([each[16] for year, each in seen if year == 2017], true)


def test_fixed_values_of_f_are_not_moved_to_other_catches():
    model = population(fishing=ja.Baranov(catch_sd=0.1, log_f=np.full(14, -2.0)))
    with pytest.raises(ja.InputError, match="log_f is fixed at numbers for other catches than these 10"):
        model.until(2011)
    assert model.set({"catch": grid(year=YEARS[2:], catch_t=100.0)}).parameters.empty


def test_a_fleet_with_a_fixed_catch_has_its_share_of_the_reference_points_split():
    fleets = dict.fromkeys(("line", "trawl"), ja.Fleet(ja.Logistic(3.5, 1.6, by="age")))
    catch = pd.concat([grid(year=YEARS, fleet=name, catch_t=t) for name, t in (("line", 300), ("trawl", 20))])
    advice = ja.Advice(ja.CCAMLRRule(), split={"line": 1}, fixed={"trawl": 100})
    at_start = ja.evaluate(population(fleets=fleets, catch=catch, advice=advice))
    assert equilibrium_split(at_start, None) == pytest.approx({"line": 0.75, "trawl": 0.25})


def test_a_fleets_area_stands_for_it_in_all_its_steps_there():
    cycle = (
        ja.Step("wet", 0.4, recruitment=True, spawning=0, movement=True),
        ja.Step("dry", 0.6, ageing=True),
    )
    fleets = {"line": ja.Fleet(ja.Logistic(55, 14), ("west", "east"), step=("wet", "dry"))}
    layout = layout_of(stocks.spatial_population(cycle=cycle, fleets=fleets))
    keys = layout.keys_of_fleets(["line:west", "line:west:dry", "line:east:wet"])
    assert keys == ["line:west", "line:west:dry", "line:east:wet", None]
    assert fleets_with_error(ja.Baranov(catch_sd={"line:west": 0.1}), layout) == (
        "line:west:wet",
        "line:west:dry",
    )


def test_the_largest_value_has_the_slopes_of_a_maximum():
    values = np.array([[0.3, 0.9, 0.1], [2.0, 2.0, -1.0], [0.0, 0.0, 0.0]])
    for derivative in (jax.grad, jax.hessian):
        found, wanted = (
            derivative(lambda x, f=f: (f(x) ** 3).sum())(values) for f in (largest, lambda x: x.max(-1))
        )
        np.testing.assert_allclose(found, wanted)
