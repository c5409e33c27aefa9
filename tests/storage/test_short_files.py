import dataclasses
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxassess as ja
from jaxassess.storage import encode
from jaxassess.storage.toml_text import toml_text
from tests.inputs.cpue import hauls
from tests.stocks import ROOT, population, simple

KEYS = st.sampled_from(["start", "type", "a.b", "2001", "", 'é "x"\n', "long" * 15])
VALUES = st.recursive(
    st.floats(allow_nan=False) | st.integers(-99, 99) | st.booleans() | st.text(max_size=150),
    lambda inner: st.lists(inner, max_size=12) | st.dictionaries(KEYS, inner),
)


@given(st.dictionaries(KEYS, VALUES))
def test_any_data_read_back_the_same_and_in_their_order(data):
    read = tomllib.loads(toml_text(data, last=["type"]))
    assert {key: repr(value) for key, value in read.items()} == {
        key: repr(value) for key, value in data.items()
    }


def test_a_saved_model_is_no_longer_than_the_one_that_was_typed(tmp_path):
    saved = ja.save_model(ja.load("macquarie"), tmp_path).read_text()
    typed = (ROOT / "models/macquarie/model.toml").read_text()
    assert saved.count("\n") <= typed.count("\n")
    assert 'values = { name = "deviation", start = 0, lower = -3, upper = 3 }' in saved


@pytest.mark.parametrize(
    "make",
    [
        lambda: simple().set({"deviation": ja.Estimate([0.5] * 13, -2, [2] * 12 + [3])}),
        lambda: population(natural_mortality=ja.Estimate([0.2] * 11), length_edges=range(0, 130, 10)),
        lambda: population(natural_mortality=[0.1 * age for age in range(1, 12)]),
        lambda: population(fleets=dict.fromkeys(["line", "area", "selectivity"], simple().fleets["line"])),
        lambda: population(natural_mortality=ja.Estimate([0.2] * 11, labels=tuple("abcdefghijk"))),
        lambda: ja.CPUEModel(hauls.simulate(200, 4, 3), "cpue ~ year + depth + (1 | area)"),
        lambda: ja.load(ROOT / "notebooks/ss3_example"),
        lambda: ja.load(ROOT / "notebooks/sam_example"),
    ],
)
def test_short_forms_stand_for_exactly_the_same_model(make, tmp_path):
    model = make()
    read = ja.load(ja.save_model(model, tmp_path))
    first, second = (encode(each, lambda table, _: len(table)) for each in (model, read))
    assert repr(first) == repr(second)


def test_none_survives_where_the_default_is_something_else(tmp_path):
    model = ja.load(ROOT / "notebooks/ss3_example").set({"advice.rule.selectivity_years": None})
    assert model.advice.rule.selectivity_years is None
    assert ja.load(ja.save_model(model, tmp_path)).advice.rule.selectivity_years is None


def test_an_area_called_start_is_not_read_as_an_estimate(tmp_path):
    model = population(
        areas=("start", "end"),
        fleets={"line": ja.Fleet(ja.Logistic(3.5, 1.6, by="age"), area="start")},
        recruitment=ja.BevertonHolt(0.7, r0=1e6, area_shares={"start": 0.3}),
    )
    assert ja.load(ja.save_model(model, tmp_path)).recruitment == model.recruitment


def test_a_cpue_model_of_release_1_0_0_without_random_effects_opens(tmp_path):
    (tmp_path / "data.csv").write_text("year,cpue\n2001,1\n2002,2\n2001,3\n")
    (tmp_path / "model.toml").write_text(
        'format_version = 1\ntype = "cpue_model"\ndata = "data.csv"\nformula = "cpue ~ year"\n'
        '[positive]\ntype = "predictor"\ncoefficients = { start = [0.9, 0.4] }\n'
    )
    assert list(ja.load(tmp_path).positive.coefficients.start) == [0.9, 0.4]


@pytest.mark.parametrize("changes", [{}, {"observations": {}}], ids=["with data", "with only a catch"])
def test_a_model_without_its_tables_is_not_saved(changes, tmp_path):
    with pytest.raises(ja.InputError, match="has no tables"):
        ja.save_model(dataclasses.replace(simple(), **changes).at(), tmp_path)
    assert not list(tmp_path.iterdir())
