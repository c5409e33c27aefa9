"""Five-area sablefish at its start values. The whole fit is `python -m tests.validation.sablefish_5area`."""

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from tests.stocks import shared
from tests.validation.sablefish_5area import MODEL, SOURCE, write_model


@pytest.mark.slow
def test_four_fleets_and_release_ages_fit_in_a_short_file(tmp_path):
    source = shared(SOURCE)
    model = ja.load(write_model(source, tmp_path))
    assert len(MODEL.read_text().splitlines()) < 150
    assert list(model.fleets) == ["fix", "trawl", "jp", "us"]
    releases = model.observations["tags"].releases
    assert releases.has("age").all()
    assert releases["count"].sum() == pytest.approx(279_526, abs=1)

    start = ja.evaluate(model)
    assert np.isfinite([start.objective, start.max_gradient]).all()
    # Each F starts where it takes its catch.
    catch = pd.read_csv(source / "model/catch.csv").groupby("year")["catch_t"].sum()
    np.testing.assert_allclose(start.outputs["catch"], catch, rtol=1e-4)
