"""How SS3 reads settings that are easily taken otherwise. Nothing here is compiled."""

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.model import problem_of
from jaxassess.parameters import varyings_in
from jaxassess.storage import dump_model
from tests.formats.ss3.example import LENGTHS, NO_OTHER_DATA, YEARS, fixed, forecast, written

NO_DISCARDS = "no discards or mean sizes"
RETENTION = {"trawl: logistic by length": "1 1 0 0", "trawl width": fixed(10, 40, 3, 2, 0)}


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(ja.Model, "check", lambda model: problem_of(model).notes)
    return lambda edits: ja.load(written(tmp_path, edits))


@pytest.mark.parametrize("flag", [-1, -2])
def test_a_series_is_centred_or_standardised_as_its_flag_says(load, flag):
    values = np.round(10 + np.sin(YEARS), 4)
    rows = " ".join(f"{year} 1 {value}" for year, value in zip(YEARS, values, strict=True))
    edits = {
        NO_OTHER_DATA: f"0 1 {flag} 1 0 {rows} -9999 0 0 0 0",
        "female M": fixed(0.22, varying="101 0 0 0 0 0 0"),
        "female share": f"{fixed(0.5)} -1 1 0.05 0 0 0 -1",
    }
    table = varyings_in(load(edits).natural_mortality)[0].covariates
    sd = np.sqrt(values @ values / 19 - values.mean() ** 2) if flag == -1 else 1
    np.testing.assert_allclose(table["series_1"][:20], (values - values.mean()) / sd)


def test_the_environment_of_the_year_before_acts_on_the_starting_regime(load):
    edits = {
        NO_OTHER_DATA: "0 1 2000 1 -1 -9999 0 0 0 0",
        "# regime": "#",
        "-2 2 0 0 0 0 -4 0 0": "-2 2 0 0 0 0 -4 201 0",
        "autocorrelation": f"{fixed(0)} -1 1 0.5 0 0 0 -1",
    }
    model = load(edits)
    assert model.initial.regime == -0.5 and "initial_regime" in model.penalties


def test_a_discards_adjustment_adds_to_its_sd_and_a_negative_one_is_not_fitted(load):
    rows = "1  1 1 0  2010 7 1 50 0.2  2011 7 1 -60 0.2  -9999 0 0 0 0  0"
    model = load(RETENTION | {NO_DISCARDS: rows, "no variance adjustments": "2 1 0.1 -9999 1 0"})
    assert model.observations["trawl_discards"].data["sd"].tolist() == [10.1]


def test_mean_sizes_from_before_3_30_12_have_no_type(load):
    older = dump_model(load({NO_DISCARDS: "0 1 30  2010 7 1 0 1.4 0.1  -9999 0 0 0 0 0"}))
    assert older == dump_model(load({NO_DISCARDS: "0 1 30  2010 7 1 0 2 1.4 0.1  -9999 0 0 0 0 0 0"}))


def test_a_survey_has_the_time_of_its_first_row_in_a_subseason_whatever_its_timing(load, tmp_path):
    load({"3 1 1 1 0 survey": "3 -1 1 1 0 survey"})
    data = tmp_path / "data.ss"
    series, ages = data.read_text().split("# Ages")
    data.write_text(f"{series}# Ages{ages.replace(' 4 2 ', ' 6 2 ')}")
    observations = ja.load(tmp_path).observations
    table = next(each.data for name, each in observations.items() if name.startswith("ages"))
    own = (table["fleet"] == "survey") & np.isin(table["year"], observations["survey_index"].data["year"])
    assert set(table["time"][own]) == {0.25}


def test_a_sex_offset_does_not_scale_an_end_that_is_unscaled(load):
    edits = {
        "survey: double normal by length": "24 0 3 0",
        "survey top": fixed(-3),
        "survey end": fixed(-999, 0, 0, 0, 0.5, 1),
    }
    edits |= {name: fixed(value) for name, value in (("survey peak", 36), ("survey ascent", 4.5))}
    curves = load(edits).fleets["survey"].selectivity
    np.testing.assert_allclose(curves["male"].of_length(LENGTHS), curves["female"].of_length(LENGTHS))


def test_the_last_lambda_in_the_file_holds_and_one_of_zero_removes_the_priors(load):
    model = load(
        {
            "last lambda phase; sd offset": "5 1",
            "no lambdas": "1 2 3 0.5 1  1 2 1 2 1  11 1 1 0 1 -9999 1 1 1 1",
        }
    )
    assert model.observations["survey_index"].weight == 2
    assert model.natural_mortality.prior is None


def test_a_peel_leaves_out_a_super_period_that_it_cuts(load):
    period = "2018 -1 2 900 0.2  2020 -1 -2 1 1\n-9999 0 0 0 0\n0 0 # no discards"
    model = load({"-9999 0 0 0 0\n0 0 # no discards": period})
    samples = problem_of(model).samples["survey_index"]
    assert samples["year"][samples["observed"] == 900] == 2020
    assert 900 not in model.until(2019).observations["survey_index"].data["value"]


def test_the_forecasts_oddities_do_not_stop_a_model_from_opening(load):
    assert load({"benchmarks; MSY": "1 0"}).advice.benchmarks.msy == "spawning"
    assert load({"benchmarks; MSY": "1 5 2  1 1 1 1 -9999 0 0 0"}).advice is None
    assert load(forecast(given="2021 1 2 10 2")).advice.rule.given is None


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        ({"trawl inflection from 2012": "-12345 0 0 0 0 0 -1"}, "left to write"),
        (
            {
                "survey: double normal by length": "27 0 0 3",
                "survey end": fixed(45, 60, 0, 0, 0),
                "survey peak": fixed(10),
                "survey top": "",
            },
            "spline's code 10",
        ),
        (
            RETENTION
            | {NO_DISCARDS: "1  1 1 0  2010 7 1 50 0.2  -9999 0 0 0 0  0", "2010 1 1 720": "2010 1 1 0"},
            "no catch then",
        ),
    ],
)
def test_what_would_be_misread_is_refused(load, edits, cause):
    with pytest.raises(ja.InputError, match=cause):
        load(edits)
