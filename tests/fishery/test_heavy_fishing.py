"""A short-lived stock, simulated in NumPy at an F of 1 for fifty years."""

import numpy as np
import pytest

import jaxassess as ja
from tests.stocks import grid

AGES, YEARS = np.arange(1, 7), range(1963, 2013)


def heavily_fished(fishing):
    """The model, and the true SSB."""
    random, selected = np.random.default_rng(1), 1 / (1 + 19 ** ((1.7 - AGES) / 0.9))
    weight = 1e-8 * (120 * (1 - np.exp(-0.25 * AGES))) ** 3
    numbers = 1e8 * np.exp(-np.r_[0, np.cumsum(0.2 + selected)[:-1]])
    numbers[-1] /= 1 - np.exp(-0.2 - selected[-1])
    ssb, tonnes, index, aged = [], [], [], []
    for _ in YEARS:
        numbers[0] = 1e8 * random.lognormal(-0.18, 0.6)
        fishing_mortality = random.lognormal(0, 0.08) * selected
        total = 0.2 + fishing_mortality
        caught = numbers * fishing_mortality / total * (1 - np.exp(-total))
        ssb.append(numbers @ (weight / (1 + 19.0 ** (3 - AGES))))
        tonnes.append(caught @ weight)
        index.append(numbers @ (selected * weight) * random.lognormal(0, 0.2))
        aged.append(random.multinomial(200, caught / caught.sum()))
        left = numbers * np.exp(-total)
        numbers = np.r_[0, left[:-2], left[-2:].sum()]
    deviations = ja.Deviations(YEARS[0], YEARS[-1], 0.6, ja.Estimate(0.0, -5, 5))
    model = ja.AgeStructuredModel(
        first_year=YEARS[0],
        last_year=YEARS[-1],
        max_age=6,
        natural_mortality=0.2,
        growth=ja.VonBertalanffy(120, 0.25),
        length_weight=ja.LengthWeight(1e-8, 3),
        maturity=ja.Logistic(3, 1, by="age"),
        recruitment=ja.MeanRecruitment(r0=ja.Estimate(2e8, 1e6, 1e10), deviations=deviations),
        initial=ja.FishedStart({"trawl": ja.Estimate(0.5, 0.01, 2)}),
        fishing=fishing,
        catch={"year": YEARS, "catch_t": tonnes},
        fleets={"trawl": ja.Fleet(ja.Logistic(ja.Estimate(2.0, 0.5, 5), ja.Estimate(1.0, 0.2, 4), by="age"))},
        observations={
            "index": ja.Index(grid(year=YEARS, cv=0.2).assign(value=index), "trawl", time=0.0),
            "ages": ja.AgeCompositions(grid(year=YEARS, age=AGES).assign(count=np.ravel(aged))),
        },
    )
    return model, np.array(ssb)


@pytest.mark.slow
def test_exact_catches_fail_and_name_the_remedy_which_finds_the_stock():
    failed = ja.fit(heavily_fished(ja.Baranov())[0])
    assert not failed.converged and "Baranov(catch_sd=0.05)" in failed.verdict
    model, ssb = heavily_fished(ja.Baranov(catch_sd=0.05))
    fit = ja.fit(model)
    assert fit.converged
    assert np.median(fit.outputs["ssb"] / ssb) == pytest.approx(1, abs=0.1)
