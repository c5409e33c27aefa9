import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import jaxassess as ja
from jaxassess.fishery import soft_cap
from tests.stocks import EDGES, YEARS, check_gradient, grid, population, spatial_population

AGES = np.arange(1, 12)


def length(age):
    return 100 * (1 - np.exp(-0.22 * (age + 0.4)))


def logistic(at_50, to_95):
    return 1 / (1 + 19 ** ((at_50 - AGES) / to_95))


def older(numbers):
    return np.concatenate(
        [0 * numbers[..., :1], numbers[..., :-2], numbers[..., -2:].sum(-1, keepdims=True)], -1
    )


def test_several_steps_match_a_plain_loop():
    """Two areas with movement by age, M by age, a block, growth within the year, extra removals and Ricker."""
    mortality, strengths = np.linspace(0.4, 0.2, 11), 1 + 0.5 * np.sin(np.arange(16))
    model = population(
        areas=("inner", "outer"),
        natural_mortality=mortality,
        cycle=(
            ja.Step("winter", 0.3, recruitment=True, fishing_time=0.2, movement=True),
            ja.Step("summer", 0.7, spawning=0.4, growth=0.5, interpolation="linear", ageing=True),
        ),
        fecundity=ja.LengthWeight(2e-9, 3.4),
        recruitment=ja.Ricker(
            0.8,
            ssb0=6000,
            area_shares={"inner": 0.7},
            deviations=ja.YearClassStrengths(2000, 2015, strengths),
        ),
        movement=ja.Movement(
            {"inner": {"outer": ja.Logistic(5, 2, by="age", scale=0.3)}, "outer": {"inner": 0.1}}
        ),
        fleets={
            "a": ja.Fleet(
                {2000: ja.Logistic(3, 1, by="age"), 2008: ja.Logistic(5, 2, by="age")},
                "inner",
                illegal_catch=0.1,
            ),
            "b": ja.Fleet(
                ja.Logistic(4, 2, by="age"), "outer", step="summer", depredation={2000: 0, 2010: 0.2}
            ),
        },
        catch=grid(year=YEARS, fleet=["a", "b"], catch_t=200.0),
    )

    def year(numbers, recruits, a, b, curve):
        numbers = numbers + np.outer([0.7, 0.3], AGES == 1) * recruits
        numbers = numbers * np.exp(-0.06 * mortality)
        numbers[0] *= 1 - curve * a / (numbers[0] * curve * 1e-8 * length(AGES) ** 3).sum()
        numbers = numbers * np.exp(-0.24 * mortality)
        flow = numbers[0] * 0.3 * logistic(5, 2) - numbers[1] * 0.1
        before = numbers + np.array([-flow, flow])
        numbers = before * np.exp(-0.35 * mortality)
        numbers[1] *= (
            1 - logistic(4, 2) * b / (numbers[1] * logistic(4, 2) * 1e-8 * length(AGES + 0.5) ** 3).sum()
        )
        numbers = numbers * np.exp(-0.35 * mortality)
        return older(numbers), (
            (0.6 * before + 0.4 * numbers) * logistic(4, 1.5) * 2e-9 * length(AGES + 0.5) ** 3.4
        ).sum()

    numbers = np.ones((2, 11))
    for _ in range(400):
        numbers, per_recruit = year(numbers, 1, 0, 0, logistic(3, 1))
    r0, ssb = 6000 / per_recruit, [6000]
    numbers = numbers * r0
    for index in range(16):
        recruits = r0 * ssb[-1] / 6000 * 4 ** (1.25 * (1 - ssb[-1] / 6000)) * strengths[index]
        numbers, spawning = year(
            numbers,
            recruits,
            220,
            240 if index >= 10 else 200,
            logistic(5, 2) if index >= 8 else logistic(3, 1),
        )
        ssb.append(spawning)
    outputs = model.outputs()
    np.testing.assert_allclose(outputs["ssb"], ssb[1:], rtol=1e-11)
    assert outputs["r0"] == pytest.approx(r0, rel=1e-11)


def test_baranov_fishing_matches_a_root_finder():
    fleets = {"a": ja.Fleet(ja.Logistic(3, 1, by="age")), "b": ja.Fleet(ja.Logistic(6, 2, by="age"))}
    model = population(
        fishing=ja.Baranov(),
        natural_mortality=ja.Estimate(0.25),
        recruitment=ja.MeanRecruitment(r0=ja.Estimate(1e6)),
        fleets=fleets,
        catch={"year": [2000, 2000, 2001], "fleet": ["a", "b", "a"], "catch_t": [2500, 1200, 900]},
        observations={"index": ja.Index(grid(year=[2000, 2001, 2005], value=1.0, cv=0.1), time=0.5)},
    )
    history, curves = model.trajectory(), np.array([logistic(3, 1), logistic(6, 2)])
    numbers = np.asarray(history.numbers[0, 0, 0, 0])

    def catch(rates):
        total = 0.25 + rates @ curves
        return rates * (curves * numbers * 1e-8 * length(AGES) ** 3 * (1 - np.exp(-total)) / total).sum(1)

    rates = optimize.fsolve(lambda rates: catch(rates) - [2500, 1200], [0.1, 0.1], xtol=1e-13)
    np.testing.assert_allclose(history.rates[0], rates, rtol=1e-9)
    np.testing.assert_allclose(
        history.numbers[1, 0, 0, 0, 1:], older(numbers * np.exp(-0.25 - rates @ curves))[1:], rtol=1e-9
    )
    check_gradient(model)


def test_equilibrium_is_exact_numbers_are_conserved_and_catch_is_taken():
    model = spatial_population()
    still = model.set({"catch": model.catch.take(slice(0))}).trajectory().numbers
    np.testing.assert_allclose(still[-1], still[0], rtol=1e-12)

    history = model.trajectory()
    np.testing.assert_allclose(history.catch[1:], 70, rtol=1e-13)
    numbers = np.asarray(history.numbers[:, 0])
    at_fishing = numbers * np.exp(-0.125)
    caught = np.einsum(
        "yf,yfsa,fsa->y", history.rates, at_fishing[:, [0, 0, 1, 2]], history.stock.gear.at_age[0]
    )
    survivors = (at_fishing.sum((1, 2, 3)) - caught) * np.exp(-0.125)
    np.testing.assert_allclose(
        numbers[1:].sum((1, 2, 3)), survivors[:-1] + history.years.recruits.sum(1)[1:], rtol=1e-13
    )


def test_identical_areas_sexes_and_fleets_collapse_to_one():
    fleet = ja.Logistic(55, 14)
    one = population(length_edges=EDGES, fleets={"line": ja.Fleet(fleet)}).outputs()
    many = population(
        length_edges=EDGES,
        sexes=2,
        spawners="both",
        areas=("a", "b", "c"),
        movement=ja.Movement({"a": {"b": 0.2}, "b": {"c": 0.2}, "c": {"a": 0.2}}),
        fleets={area + copy: ja.Fleet(fleet, area) for area in "abc" for copy in "12"},
        catch=grid(year=YEARS[2:], fleet=[area + copy for area in "abc" for copy in "12"], catch_t=620 / 6),
    ).outputs()
    for name in ("ssb", "biomass", "recruitment", "harvest_rate", "depletion"):
        np.testing.assert_allclose(many[name], one[name], rtol=1e-12)


@given(st.floats(0, 50))
def test_the_cap_changes_nothing_below_its_threshold(x):
    capped = float(soft_cap(x, 0.8, 0.95))
    assert capped == x if x <= 0.8 else 0.8 < capped <= min(x, 0.95)


def test_the_cap_is_smooth_at_its_threshold():
    slope = jax.grad(lambda x: soft_cap(x, 0.8, 0.95))
    assert slope(0.8 + 1e-7) == pytest.approx(1)
    assert jax.grad(slope)(0.8 + 1e-7) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("fishing", [ja.HarvestRates(), ja.Baranov()])
def test_a_poor_start_is_penalised_and_reported_but_finite(fishing):
    model = population(recruitment=ja.BevertonHolt(0.7, r0=ja.Estimate(1e3)), fishing=fishing)
    here, start = model._problem.evaluate(np.array([1e3])), ja.evaluate(model)
    assert np.isfinite(here.outputs).all()
    assert here.gradient[0] < 0
    assert start.components["catch_shortfall"] > 1000
    assert start.outputs["ssb"].min() > 0
    assert "untaken" in " ".join(start.warnings)


def test_the_prince_edward_cap_acts_on_each_age():
    model = population(
        fishing=ja.HarvestRates("age", threshold=0.9, ceiling=1),
        cycle=(ja.Step("year", 1, recruitment=True, spawning=0, fishing_time=0, ageing=True),),
        catch={"year": [2000], "catch_t": [10500]},
    )
    history = model.trajectory()
    numbers, weight = np.asarray(history.numbers[0, 0, 0, 0]), 1e-8 * length(AGES) ** 3
    x = logistic(3.5, 1.6) * 10500 / (numbers * weight * logistic(3.5, 1.6)).sum()
    taken = np.where(x <= 0.9, x, 0.9 + 0.1 * (1 - np.exp(-10 * (x - 0.9))))
    assert x.max() > 0.9
    assert history.catch[0, 0] == pytest.approx((numbers * weight * taken).sum())


def test_a_fished_start_stays_put_under_its_own_catch():
    model = population(initial=ja.FishedStart({"line": 0.12}))
    steady = float(model.trajectory().initial.catch[0])
    history = model.set({"catch": grid(year=YEARS, catch_t=steady)}).trajectory()
    np.testing.assert_allclose(history.rates, 0.12, rtol=1e-10)
    assert history.ssb[0, 0] < 0.6 * history.stock.ssb0


@pytest.mark.parametrize("ageing_first", [False, True])
def test_early_deviations_set_their_own_cohorts(ageing_first):
    cycle = (
        ja.Step("a", ageing=ageing_first),
        ja.Step("b", 1, recruitment=True, spawning=0, ageing=not ageing_first),
    )
    strengths = ja.YearClassStrengths(1997, 2000, [3.0, 1, 1, 0.5])
    history = population(
        cycle=cycle, recruitment=ja.MeanRecruitment(r0=1e6, deviations=strengths)
    ).trajectory()
    np.testing.assert_allclose(
        history.numbers[0, 1, 0, 0, :5] / (1e6 * np.exp(-0.25 * np.arange(5))), [0.5, 1, 1, 3, 1]
    )


@pytest.mark.parametrize(
    ("cycle", "message"),
    [
        ((ja.Step("a", 0.6, recruitment=True, spawning=0, ageing=True),), "sum to 0.6"),
        ((ja.Step("a", 1, recruitment=True, spawning=0),), "exactly one step must have ageing"),
    ],
)
def test_an_impossible_cycle_is_refused(cycle, message):
    with pytest.raises(ja.InputError, match=message):
        population(cycle=cycle).check()
