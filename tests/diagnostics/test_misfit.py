import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxassess as ja
from jaxassess.diagnostics.misfit import (
    _in_words,
    chance_of_so_few_runs,
    chance_of_total,
    hidden_by_scatter,
    worst_run,
)
from jaxassess.report.checks import of_data
from jaxassess.report.comparison import bridging_table
from jaxassess.report.fit_sections import _tag_items, places_of


def test_the_chance_of_a_total_matches_scipy():
    seen, mean = np.array([0.0, 3, 20, 45, 260]), np.array([4.0, 12, 20, 30, 230])
    for ratio, counts in ((1, stats.poisson(mean)), (2.5, stats.nbinom(mean / 1.5, 1 / 2.5))):
        wanted = np.minimum(2 * np.minimum(counts.cdf(seen), counts.sf(seen - 1)), 1)
        np.testing.assert_allclose(chance_of_total(seen, mean, ratio * mean), wanted)


def test_the_runs_test_matches_a_count_of_every_order():
    orders = np.array([each for each in itertools.product([False, True], repeat=9) if sum(each) == 4])
    runs = 1 + (np.diff(orders) != 0).sum(1)
    for order, count in zip(orders, runs, strict=True):
        assert chance_of_so_few_runs(order) == pytest.approx(np.mean(runs <= count))


def test_the_longest_run_is_named():
    signs = [1, 1, -1, -1, -1, -1, -1, -1, -1, 1, 1, 1, 1, 1]
    series = pd.DataFrame({"year": range(2001, 2015), "observed": np.add(5, signs)})
    run = worst_run(series.assign(expected=5.0, fleet="line", measure="age"))
    assert run.place == "the mean age of line lies below the fit 7 times running, 2003-2009"
    assert run.p_value == pytest.approx((2 + 12) / 3432)


def test_years_with_almost_no_recaptures_fail_the_tag_check(spatial_fit):
    def tag_check(fit):
        return next((passed, text) for passed, name, text in of_data(fit) if name == "Residuals: tags")

    assert tag_check(spatial_fit)[0]
    recaptures = spatial_fit.model.observations["tags"].recaptures.to_frame()
    lost = recaptures.assign(count=recaptures["count"].mask(recaptures["year"] == 2009, 0))
    passed, text = tag_check(ja.fit(spatial_fit.model.set({"observations.tags.recaptures": lost})))
    assert not passed
    assert text.startswith("The worst fit is in 2009: 0 observed against")


def places(fit, name):
    return places_of(fit).query("observation == @name and p_value < 0.01")["place"].tolist()


def with_recaptures(fit, edit):
    recaptures = fit.model.observations["tags"].recaptures.to_frame()
    return ja.fit(fit.model.set({"observations.tags.recaptures": edit(recaptures)}), start=fit)


def test_a_size_of_release_that_never_comes_back_is_named(spatial_fit):
    fit = with_recaptures(spatial_fit, lambda table: table.query("release_length_cm != 40"))
    assert places(fit, "tags")[0] == "from releases at 40 cm"


def test_a_year_of_misread_ages_is_named(simple_fit):
    ages = simple_fit.model.observations["ages"].data.to_frame()
    year = ages["year"].iloc[len(ages) // 2]
    ages.loc[ages["year"] == year, "proportion"] = np.roll(ages["proportion"][ages["year"] == year], 2)
    fit = ja.fit(simple_fit.model.set({"observations.ages.data": ages}))
    assert f"in {year}" in places(fit, "ages")[0]
    assert not places(simple_fit, "ages")


def test_a_wide_scatter_does_not_hide_years_without_recaptures():
    cells = pd.DataFrame({"year": [2009, 2010, 2011], "observed": [300, 1, 500], "expected": 234.0})
    assert "2010: 1 observed against 234" in hidden_by_scatter(cells.assign(sd=np.sqrt(234 + 234**2 / 0.6)))
    assert hidden_by_scatter(cells.assign(sd=np.sqrt(234 + 234**2 / 10))) is None


def test_a_data_set_without_weight_has_no_check(simple_fit):
    fit = ja.fit(simple_fit.model.set({"observations.cpue.weight": 0.0}))
    assert [name for _, name, _ in of_data(fit)] == ["Residuals: ages"]


@pytest.mark.thorough
def test_recaptures_of_unknown_area_stay_in_the_table_by_area(spatial_fit):
    def blanked(table):
        table = table.query("count > 0").reset_index(drop=True)
        return table.assign(area=table["area"].mask(table.index == (table["year"] == 2009).idxmax()))

    fit = with_recaptures(spatial_fit, blanked)
    *_, table = _tag_items(fit, "tags")
    assert table.frame["observed"].sum() == fit.model.observations["tags"].recaptures["count"].sum()


@pytest.mark.thorough
def test_daily_catches_are_checked_by_day():
    model = ja.load("falklands_calamari")
    days = model.observations["south"].data.to_frame()
    days["catch_t"] *= np.exp(0.35 * np.where(days.index // 12 % 2, 1, -1))
    fit = ja.fit(model.set({"observations.south.data": days}))
    passed, _, text = next(check for check in of_data(fit) if check[1] == "Residuals: south")
    assert not passed
    assert "times running, days " in text
    assert "Escapement (t)" in bridging_table({"a": fit, "b": fit})


def test_only_a_blank_label_is_not_known():
    assert _in_words({"age": 0, "area": ""}) == "at age 0 in area (not known)"
