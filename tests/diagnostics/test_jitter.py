import numpy as np
import pytest

import jaxassess as ja
from jaxassess.diagnostics.scatter import scattered_starts
from tests.stocks import grid, population


@pytest.mark.parametrize(("start", "reached"), [(0.0501, 0.5), (0.06, 0.5), (1.5, 0.15)])
def test_jitter_looks_well_away_from_a_bound(start, reached):
    """Without catches no data bear on r, so each run ends where it starts."""
    years = range(2000, 2005)
    curve = ja.Schaefer(ja.Estimate(start, 0.05, 1.5, name="r"), ja.Estimate(900, 100, 9000))
    survey = ja.Index(grid(year=years, value=1000.0, cv=0.1), catchability=1.0)
    fit = ja.fit(ja.ProductionModel(curve, grid(year=years, catch_t=0.0), observations={"survey": survey}))
    ends = [each["r"] for each in ja.jitter(fit, 20, progress=False)["start"]]
    assert 0.05 <= min(ends) < reached < max(ends) <= 1.5


def test_an_unbounded_estimate_is_scattered_in_proportion_to_its_size():
    fit = ja.evaluate(population(maturity=ja.Logistic(ja.Estimate(8.0), 1.5, by="age")))
    assert np.std(scattered_starts(fit, 400, 0.3, np.random.default_rng(0))) == pytest.approx(0.6, rel=0.1)
