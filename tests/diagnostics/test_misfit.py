import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxassess as ja
from jaxassess.diagnostics.misfit import chance_of_so_few_runs, chance_of_total, worst_run
from jaxassess.report.checks import of_data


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
