"""What limits MSY, and the stock's status against it."""

import re

import numpy as np
import pytest
from scipy.signal import find_peaks

import jaxassess as ja
from tests.stocks import YEARS, grid, population


@pytest.mark.thorough
def test_msy_keeps_the_split_when_one_area_cannot_supply_more():
    curve, split = ja.Logistic(3.5, 1.6, by="age"), {"rich": 0.5, "poor": 0.5}
    model = population(
        areas=("bank", "slope"),
        fleets={"rich": ja.Fleet(curve, "bank"), "poor": ja.Fleet(curve, "slope")},
        catch=grid(year=YEARS, fleet=list(split), catch_t=20.0),
        movement=ja.Movement({"bank": {"slope": 0.02}, "slope": {"bank": 0.02}}),
        recruitment=ja.BevertonHolt(0.7, r0=1e6, area_shares={"bank": 0.85}),
    )
    msy = ja.reference_points(model, split).iloc[0]
    assert "Area slope limits it" in msy["note"]
    held, above = (
        ja.project(model, 400, catch=share * msy["estimate"], split=split, draws=1) for share in (0.999, 1.03)
    )
    np.testing.assert_allclose(held.catch_by_fleet[0, -1], 0.999 * msy["estimate"] / 2)
    assert above.short_share == 1


def test_without_a_stock_recruit_curve_msy_says_what_it_is():
    notes = [
        ja.reference_points(population().set({"recruitment.steepness": h}))["note"][0] for h in (1.0, 0.7)
    ]
    assert ["maximum yield per recruit" in note for note in notes] == [True, False]


def test_a_production_model_reports_its_status():
    # Schaefer's Bmsy is K/2 and its Fmsy r/2. At 300 t the surplus is 84 t, so the stock stays there.
    model = ja.ProductionModel(ja.Schaefer(0.4, 1000), grid(year=YEARS, catch_t=84.0), initial_biomass=300)
    fit, table = ja.evaluate(model), ja.kobe(model)
    for name, value in {"b_over_bmsy": 0.6, "f_over_fmsy": 1.4}.items():
        np.testing.assert_allclose(
            [fit.outputs[name], table["estimate"][table["name"] == name]], value, rtol=1e-6
        )
    assert "biomass_over_msy" in fit.outputs
    assert "biomass_over_msy" not in repr(fit)


def test_an_age_structured_model_reports_its_status(simple_fit):
    points = ja.reference_points(simple_fit).set_index("name")["estimate"]
    table = ja.kobe(simple_fit)
    status = table.pivot(index="year", columns="name", values="estimate")
    np.testing.assert_allclose(status["b_over_bmsy"], simple_fit.outputs["ssb"] / points["ssb_msy"])
    np.testing.assert_allclose(
        status["f_over_fmsy"], simple_fit.outputs["harvest_rate"] / points["harvest_rate_msy"]
    )
    assert (table["standard_error"][table["estimate"] > 0] > 0).all()
    drawn = [line.get_xydata() for line in simple_fit.plot.kobe().lines]
    assert any(np.array_equal(each, status[["b_over_bmsy", "f_over_fmsy"]]) for each in drawn)


@pytest.mark.parametrize(
    ("fishing", "young", "steepness", "share"),
    [
        (ja.Baranov(), 2, 0.75, 0.5),
        (ja.Baranov(), 2, 0.75, 0.53),
        (ja.Baranov(), 1, 1.0, 0.5),
        (ja.Baranov(), 8, 0.75, 0.5),
    ],
)
def test_msy_is_found_where_the_limiting_area_is_not_the_hardest_pressed(fishing, young, steepness, share):
    split = {"young": share, "old": 1 - share}
    model = population(
        max_age=25,
        areas=("shelf", "slope"),
        fishing=fishing,
        recruitment=ja.BevertonHolt(steepness, r0=1e6),
        fleets={
            "young": ja.Fleet(ja.Logistic(young, 1.0, by="age"), "shelf"),
            "old": ja.Fleet(ja.Logistic(8, 1.0, by="age"), "slope"),
        },
        catch=grid(year=YEARS, fleet=list(split), catch_t=10.0),
    )
    msy = ja.reference_points(model, split).iloc[0]
    held, above = (
        ja.project(model, 2000, catch=part * msy["estimate"], split=split, draws=1) for part in (0.999, 1.005)
    )
    assert (held.short_share, above.short_share) == (0, 1)
    assert ja.yield_curve(model, split)["yield_t"].max() == pytest.approx(msy["estimate"], rel=1e-3)
    assert "Area shelf limits it" in msy["note"] or young == 8


@pytest.mark.parametrize(("steepness", "cycles"), [(0.6, False), (1.5, True)])
def test_msy_says_whether_the_stock_would_cycle_about_it(steepness, cycles):
    late = ja.Logistic(5.0, 0.5, by="age")
    model = population(
        natural_mortality=0.9,
        maturity=ja.Logistic(3.5, 0.5, by="age"),
        fleets={"line": ja.Fleet(late)},
        recruitment=ja.Ricker(steepness, r0=1e8),
    )
    table = ja.reference_points(model).set_index("name")
    gently = np.minimum(np.linspace(0, 3, 600), 0.999) * table["estimate"]["msy"]
    ssb = ja.project(model, 600, catch=gently, draws=1).ssb[0, -200:]
    peaks, _ = find_peaks(ssb, prominence=0.01 * ssb.mean())
    assert ("unstable" in table["note"]["msy"]) == (len(peaks) > 2) == cycles
    if cycles:
        period = int(re.search(r"every (\d+) years", table["note"]["msy"])[1])
        assert period == pytest.approx(np.diff(peaks).mean(), rel=0.15)
