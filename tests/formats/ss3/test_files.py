"""Reading SS3's files: their layout, their par files, and what is refused."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxassess as ja
from jaxassess.formats.ss3.files import read_files
from jaxassess.model import problem_of
from jaxassess.storage import dump_model
from tests.formats.ss3.example import EXAMPLE, written


@pytest.fixture(scope="module", autouse=True)
def without_tracing():
    """It would take seconds, and find no more."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ja.Model, "check", lambda model: problem_of(model).notes)
        yield


def numbers_in(folder):
    files = read_files(folder / "starter.ss", None)
    rows = [*files.data.catches, *files.data.indices, *files.data.lengths.rows, *files.data.ages.rows]
    lines = [each.line for each in (*files.control.biology.lines, *files.control.selectivity.lines)]
    return [(row.named, row.values.tolist()) for row in (*rows, *lines)]


@given(st.randoms(use_true_random=True))
def test_line_breaks_comments_and_text_after_a_number_change_nothing(tmp_path_factory, random):
    folder = tmp_path_factory.mktemp("ss3")
    for path in EXAMPLE.glob("*.ss"):
        tokens = re.sub("#.*", "", path.read_text()).split()
        ends = [random.choice(["", "", "_x", ",7"]) * token[-1].isdigit() for token in tokens]
        gaps = [random.choice([" ", "\t", "\r\n", " # 1 2\n", "#\n\n"]) for _ in tokens]
        (folder / path.name).write_text("".join(map("".join, zip(tokens, ends, gaps, strict=True))))
    assert numbers_in(folder) == numbers_in(EXAMPLE)


@given(
    st.sampled_from(["starter.ss", "data.ss", "control.ss", "forecast.ss"]), st.randoms(use_true_random=True)
)
def test_a_damaged_file_opens_or_is_refused_cleanly(tmp_path_factory, name, random):
    folder = written(tmp_path_factory.mktemp("ss3"))
    tokens = re.sub("#.*", "", (folder / name).read_text()).split()
    at = random.randrange(len(tokens)) if random.random() < 0.5 else random.randrange(min(len(tokens), 50))
    tokens[at] = random.choice(["", "x", "0", "-1", "2", "3", "99999", "0.5", f"{tokens[at]} 1"])
    (folder / name).write_text("\n".join(tokens))
    try:
        assert isinstance(ja.load(folder), ja.AgeStructuredModel)
    except ja.InputError as error:
        assert ".ss" in str(error)


def test_a_folder_its_starter_and_ss_new_files_in_any_case_are_one_model(tmp_path):
    wanted = dump_model(ja.load(written(tmp_path)))
    assert dump_model(ja.load(tmp_path / "starter.ss")) == wanted
    for old, new in {
        "data.ss": "data_echo.ss_new",
        "control.ss": "Control.SS_new",
        "starter.ss": "starter.ss_new",
    }.items():
        (tmp_path / old).rename(tmp_path / new)
    assert dump_model(ja.load(tmp_path)) == wanted.replace("from starter.ss", "from starter.ss_new")


def test_files_of_version_3_24_are_told_how_to_convert(tmp_path):
    with pytest.raises(ja.InputError, match=r"3.24 model.* Convert them with"):
        ja.load(written(tmp_path, {"3.30": "999"}))


def test_all_that_is_unsupported_is_refused_at_once_with_file_and_line(tmp_path):
    edits = {
        "retrospective year": "-2",
        "Beverton-Holt; R0 in the initial equilibrium; unused": "2 0 0",
        "2 1 0 0 # the": "2 35 0 0 #",
    }
    with pytest.raises(ja.InputError) as error:
        ja.load(written(tmp_path, edits))
    places = [re.match(r"(\w+)\.ss, line (\d+): ", each).groups() for each in error.value.problems]
    lines = [
        (tmp_path / f"{name}.ss").read_text().split("\n")[int(line) - 1].split()[:2] for name, line in places
    ]
    assert lines == [["-2"], ["2", "0"], ["2", "35"]]


def test_rows_that_are_not_fitted_and_parameters_with_no_effect_are_named(tmp_path):
    edits = {
        "2003 4 2 ": "2003 4 -2 ",
        "2004 7 1 3": "-2004 7 1 3",
        "cohort growth": "0.1 10 1 0 0 0 2 0 0 0 0 0 0 0",
    }
    notes = " ".join(ja.load(written(tmp_path, edits)).check())
    assert "indices with a negative fleet" in notes and "lengths outside the model's years" in notes
    assert "no effect on the stock or its data: CohortGrowDev." in notes


def par_file(folder, counts=(22, 5, 1, 9)):
    control = read_files(folder / "starter.ss", None).control
    selectivity = [*control.selectivity.lines, control.selectivity.lines[0].blocks[0][1]]
    groups = zip(
        ("MGparm", "SR_parm", "Q_parm", "selparm"),
        (control.biology.lines, control.recruitment, control.catchability_lines, selectivity),
        counts,
        strict=True,
    )
    text = "# Number of parameters = 32\n# dummy_parm:\n1.0\n"
    for label, parameters, count in groups:
        text += "".join(
            f"# {label}[{at + 1}]:\n{each.value * 1.01 ** (each.value > 0)}\n"
            for at, each in enumerate(parameters[:count])
        )
    (folder / "ss.par").write_text(
        text + f"# recdev1:\n{'0.1 -0.1 ' * 9}\n# Fcast_recruitments:\n0.3 0.4 0\n# checksum999:\n999\n"
    )
    return folder / "ss.par"


def test_a_par_file_replaces_estimated_and_fixed_values(tmp_path):
    model = ja.load(written(tmp_path), parameters=par_file(tmp_path))
    assert model.start["Size_inflection_trawl(1)_BLK1repl_2012"] == pytest.approx(47.47)
    assert model.recruitment.steepness == pytest.approx(0.7575)
    np.testing.assert_allclose(model.start["RecrDev"][-4:], [0.1, -0.1, 0.3, 0.4])
    written(tmp_path, {"start from the control file": "1"})
    assert dump_model(ja.load(tmp_path)) == dump_model(model)
    with pytest.raises(ja.InputError, match=r"ss.par: it has 8 values of selparm, and the model has 9"):
        ja.load(tmp_path, parameters=par_file(written(tmp_path), (22, 5, 1, 8)))


def test_a_native_copy_is_the_same_model(tmp_path):
    model = ja.load(EXAMPLE)
    assert dump_model(ja.load(ja.save_model(model, tmp_path))) == dump_model(model)
