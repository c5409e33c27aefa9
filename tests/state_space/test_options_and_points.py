"""Catch options and reference points, against plain calculations."""

import numpy as np
import pytest
from scipy import optimize

import jaxassess as ja
from tests.state_space.stocks import EXAMPLE, TRUTH, example_fit

M, LANDED = TRUTH["MORTALITY"], np.array([0.3, 0.8, 1, 1, 1, 1])
STOCK_WEIGHTS, CATCH_WEIGHTS = (np.loadtxt(EXAMPLE / f"{name}.dat", skiprows=5) for name in ("sw", "cw"))


def caught(n, f):
    return n * f / (f + M) * (1 - np.exp(-f - M))


def ssb(n, f):
    return (n * np.exp(-0.1 * f - 0.2 * M)) @ (TRUTH["MATURITY"] * STOCK_WEIGHTS[-3:].mean(0))


def survivors(n, f):
    alive = n * np.exp(-f - M)
    return np.concatenate([alive[..., :4], alive[..., 4:].sum(-1, keepdims=True)], -1)


def steady(f, recruits):
    """Yield and SSB, by running the stock until it settles."""
    n = np.full(6, 1e4)
    for _ in range(1500):
        n = np.append(recruits(ssb(n, f)), survivors(n, f))
    return caught(n, f) @ CATCH_WEIGHTS[-3:].mean(0), ssb(n, f)


CURVES = {
    "ricker": lambda ssb: 1.5 * ssb * np.exp(-ssb / 6e4),
    "beverton_holt": lambda ssb: 1.5 * ssb / (1 + ssb / 6e4),
    "hockey_stick": lambda ssb: 1.5 * min(ssb, 6e4),
}


@pytest.mark.thorough
@pytest.mark.parametrize("curve", CURVES)
def test_reference_points(curve):
    model = ja.load(EXAMPLE).set({"recruitment": ja.RecruitmentProcess(curve, 0.5, slope=1.5, ssb_scale=6e4)})
    f = np.exp(model.start["log_f"][-1, [0, 1, 2, 3, 4, 4]])
    pattern, points = f / f[2:5].mean(), ja.reference_points(model).set_index("name")["estimate"]

    def best(recruits):
        return optimize.minimize_scalar(lambda fbar: -steady(fbar * pattern, recruits)[0], bounds=(0, 0.9)).x

    def slope(fbar):
        return np.diff([steady((fbar + step) * pattern, lambda _: 1)[0] for step in (-1e-6, 1e-6)])[0]

    fmsy = best(CURVES[curve])
    assert points["fbar_msy"] == pytest.approx(fmsy, rel=1e-3)
    np.testing.assert_allclose(points[["msy", "ssb_msy"]], steady(fmsy * pattern, CURVES[curve]), rtol=1e-3)
    assert points["fbar_max"] == pytest.approx(best(lambda _: 1), rel=1e-3)
    assert slope(points["fbar_0.1"]) / slope(0) == pytest.approx(0.1, rel=1e-5)
    spawning = [steady(fbar * pattern, lambda _: 1)[1] for fbar in (points["fbar_spr40"], 0)]
    assert spawning[0] / spawning[1] == pytest.approx(0.4)


def test_a_yield_that_only_rises_has_no_fmax():
    model = ja.load(EXAMPLE).set({"catch_weight": 1.0})
    points = ja.reference_points(model).set_index("name")["estimate"]
    assert points[["fbar_max", "fbar_msy", "msy"]].isna().all()
    assert points["fbar_0.1"] > 0


@pytest.mark.thorough
def test_catch_options_are_those_of_a_plain_simulation():
    fit, random, draws = example_fit(), np.random.default_rng(0), 40_000
    table = ja.catch_options(fit, fbar={"target": 0.25}, multiple=[0, 1.5], catch_t=[9000], draws=20_000)
    names = [name for name in fit.covariance if "[2025," in name]
    means = fit.parameters.set_index("name")["estimate"][names]
    states = np.exp(random.multivariate_normal(means, fit.covariance.loc[names, names], draws))
    n, f, weights = states[:, :6], states[:, [6, 7, 8, 9, 10, 10]], CATCH_WEIGHTS[-3:].mean(0)

    def on(n, f):
        errors = random.lognormal(0, fit.values["SdLogN_1"], (draws, 5))
        return np.column_stack(
            [random.choice(fit.outputs["recruitment"][-10:], draws), survivors(n, f) * errors]
        )

    n, for_catch = on(n, f), np.ones((draws, 1))
    for _ in range(60):
        for_catch *= 9000 / (caught(n, for_catch * f) @ weights)[:, None]
    multiples = (0, 1.5, 0.25 / f[:, 2:5].mean(1, keepdims=True), for_catch)
    assert list(table["option"]) == ["0 x Fbar", "1.5 x Fbar", "target", "9,000 t"]
    assert set(table["year"]) == {2026}
    for (_, row), own in zip(table.iterrows(), (each * f for each in multiples), strict=True):
        later = ssb(on(n, own), own)
        plain = [
            own[:, 2:5].mean(1),
            caught(n, own) @ weights,
            caught(n, own) @ (LANDED * weights),
            ssb(n, own),
            later,
        ]
        found = row[["fbar", "catch_t", "landed_t", "ssb", "ssb_next"]].astype(float)
        np.testing.assert_allclose(found, np.median(plain, 1), rtol=0.01)
        limits = row[["ssb_next_lower", "ssb_next_upper"]].astype(float)
        np.testing.assert_allclose(limits, np.quantile(later, [0.025, 0.975]), rtol=0.02)


def test_an_interim_catch_is_taken_and_an_impossible_one_is_reported():
    with pytest.warns(UserWarning, match="9,000,000 t cannot be taken in 100.0%"):
        table = ja.catch_options(example_fit(), catch_t=[9e6], interim_catch_t=5000, draws=50)
    assert table["interim_catch_t"][0] == pytest.approx(5000)
    assert table["catch_t"][0] < 1e6
