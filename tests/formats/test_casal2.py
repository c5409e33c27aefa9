import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import distributions as dist

import jaxassess as ja
from jaxassess.formats.casal2.categories import Categories
from jaxassess.formats.casal2.reader import parse
from jaxassess.formats.casal2.syntax import expand
from jaxassess.storage import dump_model
from tests.stocks import ROOT

EXAMPLE = ROOT / "notebooks/casal2_example"
B0_PRIOR = "type uniform_log\nlower_bound 2000"


@pytest.fixture
def edited(tmp_path):
    """Loads the example with some text replaced, and `extra` blocks added."""

    def load(replacements=(), extra=""):
        shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
        texts = {path: path.read_text() for path in tmp_path.glob("*.csl2")}
        for old, new in dict(replacements).items():
            assert any(old in text for text in texts.values()), old
            texts = {path: text.replace(old, new) for path, text in texts.items()}
        for path, text in texts.items():
            path.write_text(text + extra * (path.name == "estimation.csl2"))
        return ja.load(tmp_path / "config.csl2")

    return load


@pytest.mark.thorough
def test_the_example_follows_casal2s_conventions_in_a_plain_loop(edited):
    ages = np.arange(1, 13)
    selected, mature = 1 / (1 + 19 ** ((4 - ages) / 2)), 1 / (1 + 19 ** ((4 - ages) / 1.5))

    def weight(offset):
        return (
            1e-8
            * (np.array([[100], [85]]) * (1 - np.exp(-np.array([[0.22], [0.26]]) * (ages + offset + 0.4))))
            ** 3
            * 1.01**3
        )

    def year(numbers, recruits, catch):
        numbers = (numbers + (ages == 1) * recruits / 2) * np.exp(-0.072)
        before = numbers * (1 - selected * catch / (numbers * selected * weight(0.3)).sum()) * np.exp(-0.072)
        after = before * np.exp(-0.096)
        return np.pad(after[:, :-1], ((0, 0), (1, 0))) + after * (ages == 12), (
            (before + after) / 2 * weight(0.8)
        )[0] @ mature

    numbers, ssb = np.ones((2, 12)), [9000]
    for _ in range(300):
        numbers, per_recruit = year(numbers, 1, 0)
    numbers = numbers * 9000 / per_recruit
    for catch in (300, 450, 600, 800, 900, 900, 850, 700, 600, 550, 550, 500):
        numbers, spawning = year(numbers, ssb[-1] / per_recruit / (1 - 3 / 3.2 * (1 - ssb[-1] / 9000)), catch)
        ssb.append(spawning)
    model = edited()
    np.testing.assert_allclose(model.outputs()["ssb"], ssb[1:], rtol=1e-10)
    assert "ignored, being unused or having no effect on the fit: @minimiser" in " ".join(model.check())
    fit = ja.fit(model)
    assert abs(fit.outputs["ssb0"] - 9000) < 3 * fit.quantity("ssb0")["standard_error"]


def test_the_older_spelling_counts_by_year_of_spawning(edited):
    older = {
        "recruitment_multipliers 1 * 12\nstandardise_years 2006:2013": (
            "ycs_values 1*12\nycs_years 2004:2015\nstandardise_ycs_years 2005:2012"
        ),
        "recruitment_multipliers{2006:2013}": "ycs_values{2005:2012}",
    }
    assert dump_model(edited(older)).replace("ycs_values", "recruitment_multipliers") == dump_model(edited())


def test_a_native_copy_is_the_same_model(edited, tmp_path):
    model = edited()
    copy = ja.load(ja.save_model(model, tmp_path / "native"))
    assert json.loads(dump_model(copy)) == json.loads(dump_model(model))


@pytest.mark.parametrize(
    ("prior", "term"),
    [
        (
            "type lognormal\nmu 8000\ncv 0.3",
            lambda x: (
                np.log(x) + 0.5 * (np.log(x / 8000) / np.sqrt(np.log(1.09)) + np.sqrt(np.log(1.09)) / 2) ** 2
            ),
        ),
        ("type normal\nmu 8000\ncv 0.25", lambda x: 0.5 * ((x - 8000) / 2000) ** 2),
        ("type normal_by_stdev\nmu 8000\nsigma 900", lambda x: 0.5 * ((x - 8000) / 900) ** 2),
        ("type normal_log\nmu 9\nsigma 0.4", lambda x: np.log(x) + 0.5 * ((np.log(x) - 9) / 0.4) ** 2),
        (
            "type beta\nmu 20000\nsigma 10000\nA 0\nB 80000",
            lambda x: (1 - 11 / 4) * np.log(x) + (1 - 33 / 4) * np.log(80000 - x),
        ),
    ],
)
def test_priors_equal_casal2s_up_to_a_constant(edited, prior, term):
    imported = edited({B0_PRIOR: f"{prior}\nlower_bound 2000"}).recruitment.ssb0.prior
    assert imported.log_prob(5000.0) - imported.log_prob(12000.0) == pytest.approx(term(12000) - term(5000))


@pytest.mark.parametrize(
    ("block", "values"),
    [
        ("type double_normal\nmu 3\nsigma_l 1\nsigma_r 2\nalpha 2", [0.125, 1, 2, 2**0.75, 1]),
        ("type all_values_bounded\nl 2\nh 4\nv 0.1 0.5 0.9", [0, 0.1, 0.5, 0.9, 0.9]),
        ("type all_values\nv 0.2 0.4 1*10", [0.2, 0.4, 1, 1, 1]),
        ("type logistic_producing\nl 2\nh 4\na50 2\nato95 1", [0, 0.5, 0.9, 1, 1]),
        ("type knife_edge\ne 3", [0, 0, 1, 1, 1]),
    ],
)
def test_selectivities(edited, block, values):
    model = edited({"[type=logistic; a50=4; ato95=1.5]": "mature"}, f"@selectivity mature\n{block}\n")
    np.testing.assert_allclose(model.maturity["female"](np.arange(1, 6)), values)


def test_transformations_and_tied_parameters(edited):
    extra = """
@parameter_transformation log_b0
type log
parameters process[recruitment].b0
prior_applies_to_restored_parameters true
@parameter_transformation sizes
type average_difference
parameters age_length[female_growth].linf age_length[male_growth].linf
@estimate
parameter parameter_transformation[sizes].difference
type uniform
lower_bound 0
upper_bound 30
@estimate
parameter age_length[female_growth].cv_first
same age_length[male_growth].cv_first
type uniform
lower_bound 0.01
upper_bound 0.3
"""
    logged = {
        "process[recruitment].b0\n" + B0_PRIOR + "\nupper_bound 60000": (
            "parameter_transformation[log_b0].log_parameter\ntype normal_log\n"
            "mu 9\nsigma 1\nlower_bound 7\nupper_bound 11"
        )
    }
    model = edited(logged, extra)
    filled = model.at({"sizes.difference": 5.0, "female_growth.cv_first": 0.2})
    assert (filled.growth["female"].l_inf, filled.growth["male"].l_inf, filled.growth["male"].spread.cv) == (
        95,
        90,
        0.2,
    )
    assert filled.recruitment.ssb0 == pytest.approx(9000)
    assert isinstance(model.recruitment.ssb0.log.prior, dist.Normal)


def test_stages_of_maturity_become_an_ogive(tmp_path):
    (tmp_path / "stages.csl2").write_text("""
@model
start_year 2000
final_year 2003
min_age 1
max_age 6
initialisation_phases [type=derived]
time_steps year
@categories
format stage
names immature mature
age_lengths [type=von_bertalanffy; linf=90; k=0.3; t0=0; length_weight=weight]
@length_weight weight
type basic
a 1e-8
b 3
@time_step year
processes recruits maturing dying [type=ageing; categories=*]
@process recruits
type recruitment_constant
categories immature
proportions 1
r0 1000
@process maturing
type transition_category
from immature
to mature
proportions 1
selectivities [type=all_values; v=0 0.5 0.5 1 1 1]
@process dying
type mortality_constant_rate
categories *
m 0.2
relative_m_by_age [type=constant; c=1]
@derived_quantity ssb
type biomass
time_step year
categories mature
selectivities [type=constant; c=1]
""")
    np.testing.assert_allclose(
        ja.load(tmp_path / "stages.csl2").maturity(np.arange(1, 7)), [0, 0.5, 0.75, 1, 1, 1]
    )


def test_everything_unsupported_is_refused_at_once_with_file_and_line(edited):
    changes = {
        "tag_loss_type single": "tag_loss_type triple",
        "type proportions_at_length": "type process_removals_by_weight",
        "steepness 0.8": "steepness 0.8\nbias_adjustment true",
        "likelihood lognormal": "likelihood dirichlet",
    }
    with pytest.raises(ja.InputError) as error:
        edited(
            changes,
            "@time_varying drift\ntype random_walk\nparameter selectivity[longline].a50\nyears 2010\n",
        )
    text = str(error.value)
    for expected in (
        "population.csl2, line 86: @process tag_loss: `tag_loss_type` must be",
        "'process_removals_by_weight'",
        "`bias_adjustment`",
        "only the lognormal",
        "@time_varying drift",
    ):
        assert expected in text
    assert all(".csl2, line " in problem for problem in error.value.problems)


@pytest.mark.parametrize(
    ("changes", "extra", "message"),
    [
        ({}, '!include "config.csl2"\n', "estimation.csl2, line 26: 'config.csl2' includes itself"),
        ({}, "!include gone.csl2\n", "'gone.csl2' does not exist"),
        ({"2006:2013\n": "2006:20130000000000\n"}, "", "more than 100,000 values"),
        ({"1 * 12": "1*999999999999"}, "", "more than 100,000 values"),
        ({"final_year 2016": "final_year 2016000"}, "", "2,000 years"),
        ({"longline *  ": "longline tag=untagged"}, "", "treats the tagged category"),
        ({"cv_first 0.1\n": "cv_first 0.1\nbogus 1\n"}, "", "`bogus` is not supported"),
        (
            {},
            "@estimate\nparameter process[tagging].initial_mortality\ntype uniform\nlower_bound 0\nupper_bound 1\n",
            "estimating `initial_mortality`",
        ),
    ],
)
def test_bad_files_get_a_clear_error(edited, changes, extra, message):
    with pytest.raises(ja.InputError, match=message):
        edited(changes, extra)


def test_category_lookups(tmp_path):
    (tmp_path / "names.csl2").write_text("@categories\nformat sex.year\nnames m,f.2001:2002\n")
    (block,) = parse(tmp_path / "names.csl2")
    categories = Categories(block)
    for text, groups in {
        "*": [["m.2001"], ["m.2002"], ["f.2001"], ["f.2002"]],
        "*+": [["m.2001", "m.2002", "f.2001", "f.2002"]],
        "m.2001 + f.2001 m.2002": [["m.2001", "f.2001"], ["m.2002"]],
        "year=2002:2020": [["m.2002"], ["f.2002"]],
        "format=F.*+ sex=m+": [["f.2001", "f.2002"], ["m.2001", "m.2002"]],
    }.items():
        assert categories.groups(block, "key", expand(text, "")) == groups


RUNS = st.lists(
    st.tuples(st.integers(0, 2100), st.integers(1, 6), st.sampled_from([":", "*", " * ", "* "])),
    min_size=1,
    max_size=6,
)


@given(
    RUNS,
    st.sampled_from([" ", "\t", "  \t"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "# a /* b", "/* # a\nb */"]),
)
def test_layout_comments_ranges_and_repeats_do_not_change_the_values(
    tmp_path_factory, runs, space, newline, comment
):
    words = [
        f"{value}:{value + count - 1}" if mark == ":" else f"{value}{mark}{count}"
        for value, count, mark in runs
    ]
    values = [value + index * (mark == ":") for value, count, mark in runs for index in range(count)]
    path = tmp_path_factory.mktemp("layout") / "file.csl2"
    path.write_bytes(
        (
            f"@Block 1a{comment}\n{space}KEY{space}{space.join(words)}{comment}\n"
            f"table t\n{space.join(words)}\nEND_TABLE"
        )
        .replace("\n", newline)
        .encode()
    )
    (block,) = parse(path)
    assert (block.kind, block.label, block.integers("key")) == ("block", "1a", values)
    assert block.table("t")[0][0] == [str(value) for value in values]


@given(st.data())
def test_a_damaged_model_loads_or_is_refused_cleanly(tmp_path_factory, without_tracing, data):
    lines = "".join(
        (EXAMPLE / name).read_text() for name in ("population.csl2", "observations.csl2", "estimation.csl2")
    ).split("\n")
    for _ in range(2):
        index = data.draw(st.integers(0, len(lines) - 1))
        junk = data.draw(st.sampled_from(["", " 0", " -1", " x", " *", " 1:3", " [type=x]", " 1e308"]))
        lines[index] = data.draw(
            st.sampled_from(["", lines[index] + junk, lines[index].split(" ")[0] + junk])
        )
    path = tmp_path_factory.mktemp("damaged") / "model.csl2"
    path.write_text("\n".join(lines))
    try:
        assert ja.load(path).first_year == 2005
    except ja.InputError as error:
        assert "model.csl2" in str(error)


@pytest.fixture(scope="module")
def without_tracing():
    """Tracing each damaged model that loads would take a second; preparing it finds the same mistakes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ja.Model, "check", lambda model: model._problem.notes)
        yield patch
