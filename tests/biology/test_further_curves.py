"""Splines, the double exponential, Richards and tabled growth, and two stock-recruit curves."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import interpolate, optimize

import jaxassess as ja
from jaxassess.biology import curve_for
from jaxassess.dynamics.equilibrium import equilibrium
from tests.stocks import EDGES, population

KNOTS, VALUES = (1, 2.5, 6, 7, 11), np.array([0.1, 0.5, 1.0, 0.8, 0.6])
X = np.linspace(0, 13, 27)
TABLE = ja.MeanLengths((1, 2, 4, 5), [21.0, 42.0, 71.0, 88.0])
STICK, SURVIVAL = ja.HockeyStick(0.3, 0.05, r0=1), ja.SurvivalRecruitment(0.6, 1.7, 8.0, r0=1)


def run(function, component):
    """Compiled whole, which is quicker than an operation at a time."""
    return jax.jit(function)(component)


@pytest.mark.parametrize(("first", "last"), [(None, None), (0.9, None), (0.4, -0.2)])
def test_a_spline_matches_scipy(first, last):
    ends = [(2, 0.0) if slope is None else (1, slope) for slope in (first, last)]
    wanted = np.exp(interpolate.CubicSpline(KNOTS, np.log(VALUES), bc_type=ends)(X.clip(1, 11)))
    spline = ja.Spline(KNOTS, VALUES, first_slope=first, last_slope=last)
    np.testing.assert_allclose(run(lambda curve: curve(X), spline), wanted, rtol=1e-12)


def test_the_double_exponential_is_casal2s():
    wanted = [
        0.3 if x > 10 else 0.1 * (3 ** ((x - 4.2) / (10 - 4.2)) if x > 4.2 else 5 ** ((x - 4.2) / (1 - 4.2)))
        for x in X
    ]
    np.testing.assert_allclose(
        run(lambda curve: curve(X), ja.DoubleExponential(1, 4.2, 10, 0.5, 0.1, 0.3)), wanted
    )


def test_richards_growth_is_schnutes():
    ages = X[1:]
    wanted = 90 * (1 - np.exp(-0.3 * (ages + 0.5))) ** 1.8
    for growth in (ja.Richards(90, 0.3, -0.5, 1.8), ja.Schnute(wanted[1], wanted[9], 0.3, 1, 5, 1 / 1.8)):
        lengths, increments = run(
            lambda own: (own.length(ages), own.increment(np.append(wanted, 95))), growth
        )
        np.testing.assert_allclose(lengths, wanted)
        np.testing.assert_allclose(increments[:-3], wanted[2:] - wanted[:-2])
        assert increments[-1] == 0


def test_mean_lengths_are_joined_by_lines():
    def found(growth):
        lengths = growth.length(np.array([0, 1.5, 3, 9]))
        return (
            lengths,
            growth.increment(np.array([5, 31.5, 75, 95])),
            growth.transition((70, 75, 80, 85, 90, 95)),
        )

    lengths, increments, transition = run(found, TABLE)
    np.testing.assert_allclose(lengths, [21, 31.5, 56.5, 88])
    np.testing.assert_allclose(increments, [21, 49.25 - 31.5, 13, 0])
    # All fish from 71 to 88 cm grow to 88.
    np.testing.assert_allclose(transition, np.eye(5)[[3, 3, 3, 3, 4]])
    dipping = run(found, ja.MeanLengths(TABLE.ages, [21.0, 76.0, 71.0, 88.0]))
    np.testing.assert_allclose(dipping[1][2], 1)


def test_the_stock_recruit_curves_follow_their_formulas():
    x = np.linspace(0, 1.5, 16)
    hyperbola = x + np.hypot(0.3, 0.05) - np.hypot(x - 0.3, 0.05)
    np.testing.assert_allclose(STICK.relative(x), hyperbola / hyperbola[10], atol=1e-15)
    np.testing.assert_allclose(
        ja.HockeyStick(0.3, 0.001, r0=1).relative(x), np.minimum(x / 0.3, 1), rtol=0.001 / 0.6
    )
    # Recruits are pups times their survival, from 800 pups and 100 recruits when unfished.
    z0 = -np.log(100 / 800)
    recruits = 800 * x * np.exp(-z0 + (z0 - z0 * (1 - 0.6)) * (1 - x**1.7))
    np.testing.assert_allclose(
        100 * curve_for(ja.SurvivalRecruitment(0.6, 1.7, r0=1), 8.0).relative(x), recruits
    )


@pytest.mark.parametrize("curve", [STICK, SURVIVAL], ids=lambda curve: type(curve).__name__)
def test_an_equilibrium_is_the_root_of_its_curve(curve):
    ratios, relative = np.array([0, 0.05, 0.15, 0.28, 0.295, 0.31, 0.5, 1, 1.2]), jax.jit(curve.relative)

    def root(ratio):
        def surplus(recruits):
            return float(relative(recruits * ratio)) / recruits - 1

        return optimize.brentq(surplus, 1e-12, 10) if surplus(1e-12) > 0 else 0

    wanted = [root(ratio) for ratio in ratios]
    np.testing.assert_allclose(run(lambda own: own.equilibrium(ratios), curve), wanted, rtol=1e-9)


def of_recruitment(curve):
    return curve.relative(np.array([1e-300, 0.2, 0.9])) + curve.equilibrium(np.array([0.1, 0.4, 0.8]))


def of_growth(growth):
    return growth.length(X).sum() + growth.transition(EDGES) @ np.arange(9.0)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("component", "values"),
    [
        (ja.Spline(KNOTS, VALUES, first_slope=0.3), lambda curve: curve(X)),
        (ja.DoubleExponential(1, 4.2, 10, 0.5, 0.1, 0.3), lambda curve: curve(X)),
        (ja.Richards(90, 0.3, 0.2, 1.8), of_growth),
        (TABLE, of_growth),
        (STICK, of_recruitment),
        (SURVIVAL, of_recruitment),
    ],
)
def test_gradients_match_differences(component, values):
    start, rebuilt = ravel_pytree(component)
    function = jax.jit(jax.value_and_grad(lambda vector: values(rebuilt(vector)).sum()))
    start = np.asarray(start)
    steps = 1e-6 * np.eye(len(start))
    differences = [(function(start + step)[0] - function(start - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(function(start)[1], differences, rtol=1e-5, atol=1e-6, equal_nan=False)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ja.Spline((1,), 1.0), "two or more"),
        (lambda: ja.Spline((1, 2), [1, 0]), "values must be above 0"),
        (lambda: ja.MeanLengths((1, 2, 3), [10, 20]), "lengths needs one value, or 3"),
        (lambda: ja.MeanLengths((2, 1), [10, 20]), "rising ages"),
        (lambda: ja.DoubleExponential(1, 12, 10, 1, 1, 1), "middle must lie between"),
        (lambda: ja.DoubleExponential(1, ja.Estimate(5), 10, 1, 1, 1), "an estimate's bounds"),
        (lambda: ja.SurvivalRecruitment(0.5, 1, r0=1).relative(0.5), "needs `young_per_recruit`"),
        (lambda: curve_for(ja.SurvivalRecruitment(0.5, 1, r0=1), 0.004), "more young would recruit"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ja.InputError, match=message):
        make()


@pytest.mark.thorough
def test_survival_from_tonnes_of_spawners_is_not_fitted():
    with pytest.raises(ja.InputError):
        ja.fit(population(recruitment=ja.SurvivalRecruitment(0.5, 1, r0=ja.Estimate(1e6))))


@pytest.mark.thorough
def test_msy_is_found_just_before_a_collapse():
    rates = np.linspace(0.001, 0.8, 20_000)[:, None]
    yields = jax.jit(lambda stock: jax.vmap(lambda rate: equilibrium(stock, rate).catch)(rates))
    for threshold, smoothing in ((0.5, 0.01), (0.7, 0.01), (0.25, 0.001)):
        model = population(recruitment=ja.HockeyStick(threshold, smoothing, r0=1e6))
        np.testing.assert_allclose(ja.msy(model)["msy"], yields(model.trajectory().stock).max(), rtol=1e-4)
