"""Each key of SAM's configuration, against plain loops; and what is refused."""

import re

import numpy as np
import pytest
from scipy import stats

import jaxassess as ja
from tests.formats.sam import plain
from tests.state_space.stocks import EXAMPLE, edited

NONE = "-1 -1 -1 -1 -1 -1"
CASES = {
    "scaled catches, AR errors, Ricker": {
        "stockRecruitmentModelCode": 1,
        "noScaledYears": 2,
        "keyScaledYears": "2001 2004",
        "keyParScaledYA": "0 0 1 1 -1 -1/-1 2 2 0 0 0",
        "obsCorStruct": '"AR" "AR" "ID"',
        "keyCorObs": "0 0 1 1 0/2 2 2 -1 -1/NA NA -1 -1 -1",
        "keyVarLogN": "0 1 0 2 2 1",
        "corFlag": 1,
    },
    "unfished ages, powers, a survey's plus group": {
        "stockRecruitmentModelCode": 2,
        "keyLogFsta": f"-1 1 0 2 2 1/{NONE}/{NONE}",
        "keyVarF": f"0 1 0 2 0 0/{NONE}/{NONE}",
        "keyQpow": f"{NONE}/0 -1 1 1 -1 -1/{NONE}",
        "maxAgePlusGroup": "0 1 1",
        "obsCorStruct": '"ID" "US" "ID"',
        "logNMeanAssumption": "1 2",
        "initState": 1,
    },
    "linked and extra sds, separable F": {
        "stockRecruitmentModelCode": 3,
        "constRecBreaks": "2003 2010.5",
        "corFlag": 3,
        "predVarObsLink": f"0 0 -1 1 1 1/{NONE}/2 2 2 NA NA NA",
        "keyXtraSd": "1 2000 2 0/2 2005 4 1/1 2002 3 0",
        "obsCorStruct": '"US" "ID" "ID"',
    },
    "hockey stick": {"stockRecruitmentModelCode": 61, "corFlag": 4, "logNMeanAssumption": "2 1"},
    "AR(1) recruits": {"stockRecruitmentModelCode": 62, "corFlag": 0},
}


def with_gaps(folder):
    lines = (folder / "cn.dat").read_text().splitlines()
    for line, column, text in ((6, 1, "0"), (9, 0, "NA"), (9, 3, "-9"), (20, 5, "0")):
        fields = lines[line].split()
        lines[line] = " ".join([*fields[:column], text, *fields[column + 1 :]])
    (folder / "cn.dat").write_text("\n".join(lines))
    return folder


def assert_as_plain(folder, code=0):
    model, random = ja.load(folder), np.random.default_rng(0)
    values = {
        name: start * random.uniform(0.95, 1.05, start.shape)
        + 0.05 * random.uniform(size=start.shape) * (start == 0)
        for name, start in model.start.items()
    }
    missing = {0: values["missing_catch"]} if "missing_catch" in values else None
    expected = plain.joint(
        folder, plain.in_sams_terms(values, code), values["log_n"], values["log_f"], missing
    )
    assert float(model.objective(values)) == pytest.approx(expected, rel=1e-11)
    return model, values


@pytest.mark.parametrize("case", CASES)
def test_the_joint_density_is_that_of_plain_loops(case, tmp_path):
    folder = with_gaps(edited(tmp_path / "sam", **CASES[case]))
    model, values = assert_as_plain(folder, CASES[case]["stockRecruitmentModelCode"])
    native = ja.load(ja.save_model(model, tmp_path / "native"))
    assert float(native.objective(values)) == pytest.approx(float(model.objective(values)), rel=1e-13)
    assert model.until(2002).start["log_n"].shape == (7, 6)


@pytest.mark.thorough
def test_sams_own_components_are_fitted_and_simulated(tmp_path):
    options = {
        "corFlag": 3,
        "predVarObsLink": f"0 0 0 0 0 0/{NONE}/{NONE}",
        "keyXtraSd": "2 2005 4 0/2 2006 4 0",
    }
    fit = ja.fit(ja.load(with_gaps(edited(tmp_path, **options))))
    assert fit.converged
    expected = np.log(fit.model.trajectory(fit.values).catch_numbers)[[1, 4, 4, 15], [1, 0, 3, 5]]
    np.testing.assert_allclose(fit.values["missing_catch"], expected, atol=1e-8)
    table = ja.simulation_study(fit, replicates=1, quantities=["ssb"], progress=False).table
    assert (table["estimate"] / table["true"]).median() == pytest.approx(1, abs=0.2)


def test_indices_of_each_total(tmp_path):
    codes, rows = (0, 1, 2, 5, 6, 10), range(6)

    def matrix(first_three, own):
        return "/".join([first_three, *(f"{own(row)} -1 -1 -1 -1 -1" for row in rows)])

    folder = edited(
        tmp_path,
        maxAgePlusGroup="1" + " 0" * 8,
        keyLogFsta=matrix(f"0 1 2 3 4 4/{NONE}/{NONE}", lambda row: -1),
        keyVarF=matrix(f"0 0 0 0 0 0/{NONE}/{NONE}", lambda row: -1),
        keyLogFpar=matrix(f"{NONE}/0 1 2 2 -1 -1/3 4 4 -1 -1 -1", lambda row: 5 + row),
        keyQpow=matrix(f"{NONE}/{NONE}/{NONE}", lambda row: 0),
        keyVarObs=matrix("0 0 0 0 0 0/1 1 1 1 -1 -1/2 2 2 -1 -1 -1", lambda row: 3),
        keyBiomassTreat="-1 -1 -1 " + " ".join(map(str, codes)),
        obsCorStruct=" ".join(['"ID"'] * 9),
        keyXtraSd="4 2001 -1 0",
    )
    with (folder / "survey.dat").open("a") as file:
        file.writelines(
            f"Total {code}\n2000 2002\n1 1 0.2 0.6\n-1 -1\n2 30\n1 -1\n4 {50 + code}\n" for code in codes
        )
    assert_as_plain(folder)


def test_without_a_configuration_sams_defaults_hold(tmp_path):
    (edited(tmp_path) / "model.cfg").unlink()
    model = ja.load(tmp_path)
    assert model.fishing.ages == ((1,), (2,), (3,), (4,), (5, 6))
    assert float(model.objective()) == pytest.approx(float(ja.load(EXAMPLE).objective()), rel=1e-13)
    assert any("SAM's defaults are used" in note for note in model.check())


def test_what_is_not_supported_is_refused_at_once_by_name(tmp_path):
    refused = {
        "stockRecruitmentModelCode": 50,
        "obsLikelihoodFlag": '"LN" "ALN" "LN"',
        "fracMixF": 0.1,
        "matureModel": 1,
        "keyLogFmu": "0 1",
        "corFlag": 7,
        "keyVarObs": "0 0 0 0 0 0",
    }
    with pytest.raises(ja.InputError) as raised:
        ja.load(edited(tmp_path, **refused))
    assert {re.match(r"model.cfg, line \d+: (\w+)", each)[1] for each in raised.value.problems} == set(
        refused
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("cn.dat", "1996 2024", "1996 2023", "cn.dat, line 5: 29 rows follow, where there should be 28"),
        ("cn.dat", "1 6\n1\n", "1 6\n4\n", "format code"),
        ("nm.dat", "0.5 ", "0,5 ", "nm.dat, line 6: '0,5' is not a number"),
        ("nm.dat", "1996 2025", "1996 2024", "nm.dat: has the years 1996-2024"),
        ("mo.dat", "0.9", "1.9", "mo.dat, line 6: has a value that is above 1"),
        ("survey.dat", "Autumn\n", "#' @weight 2\nAutumn\n", "an R expression"),
        ("survey.dat", "0.7 0.8", "0.8 0.7", "the start and the end"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, file, old, new, message):
    path = edited(tmp_path) / file
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(ja.InputError, match=message):
        ja.load(tmp_path)


def test_odd_but_valid_files_open(tmp_path):
    folder = edited(tmp_path, hockeyStickCurve=20, predVarObsLink="", logNMeanAssumption="", fracMixF="0.0")
    for name, row in (("lf", "0.3 0.8 1.0001 1 1 1"), ("dw", "NA NA NA NA NA NA")):
        (folder / f"{name}.dat").write_text(f"Title\n1 2\n1996 2024\n1 6\n2\n{row}\n")
    model = ja.load(folder)
    assert float(model.objective()) == float(ja.load(EXAMPLE).objective())
    np.testing.assert_array_equal(model.landed_share, [0.3, 0.8, 1, 1, 1, 1])
    survey = folder / "survey.dat"
    survey.write_text(re.sub(r"(1 4\n).*", r"\1-1 -1 -1 -1 -1", survey.read_text()))
    assert "line 7: negative values over a negative effort" in str(ja.load(folder).check())


def test_the_catchs_tables_may_start_at_an_older_age_than_a_survey(tmp_path):
    folder = edited(tmp_path, keyLogFsta=f"-1 0 1 2 3 3/{NONE}/{NONE}")
    whole = ja.load(folder)
    for name in ("cn", "cw", "lw", "dw", "lf"):
        lines = (folder / f"{name}.dat").read_text().replace("\n1 6\n", "\n2 6\n").splitlines()
        (folder / f"{name}.dat").write_text(
            "\n".join(lines[:5] + [line.partition(" ")[2] for line in lines[5:]])
        )
    np.testing.assert_allclose(ja.load(folder).outputs(whole.start)["catch"], whole.outputs()["catch"])


def test_estimated_missing_cells_keep_their_density_without_weight(tmp_path):
    model = ja.load(with_gaps(edited(tmp_path, predVarObsLink=f"0 0 0 0 0 0/{NONE}/{NONE}")))
    expected = np.log(model.trajectory().catch_numbers)[[1, 4, 4, 15], [1, 0, 3, 5]]
    density = stats.norm.logpdf(model.start["missing_catch"], expected, np.sqrt(np.log(1.4))).sum()
    assert float(model.set({"observations.catch.weight": 0}).components()["catch"]) == pytest.approx(-density)


def test_a_table_of_years_with_a_blank_is_no_lowestoft_file(tmp_path):
    (tmp_path / "index.tsv").write_text("year\tvalue\n2000\t1.5\n2001\t2.5\n2002\t3\n2003\t\n2004\t4\n")
    np.testing.assert_array_equal(
        ja.AggregateIndex(tmp_path / "index.tsv").data["value"], [1.5, 2.5, 3, np.nan, 4]
    )


def test_files_may_have_a_prefix_tabs_comments_and_sams_own_folders(tmp_path):
    for name in ("data", "conf"):
        (tmp_path / name).mkdir()
    for path in EXAMPLE.glob("*.dat"):
        text = path.read_text().replace(" ", "\t").replace("\n", "\t\r\n")
        (tmp_path / "data" / f"Cod_{path.name.upper()}").write_text(
            text + "# The end\n" * (path.stem != "survey")
        )
    (tmp_path / "conf/model.cfg").write_text((EXAMPLE / "model.cfg").read_text().replace("3 5", "2 3"))
    for source in (tmp_path, tmp_path / "data", tmp_path / "conf/model.cfg"):
        assert ja.load(source).fbar_ages == (2, 3)
    assert float(ja.load(tmp_path).objective()) == float(ja.load(EXAMPLE).objective())


def test_lowestoft_files_are_tables_of_a_native_model():
    imported, survey = ja.load(EXAMPLE), EXAMPLE / "survey.dat"
    native = imported.set(
        {
            "observations.catch.data": EXAMPLE / "cn.dat",
            "observations.Autumn.data": {"file": survey, "sheet": "autumn"},
            "stock_weight": ja.Varying(table=EXAMPLE / "sw.dat"),
            "natural_mortality": ja.Varying(table=EXAMPLE / "nm.dat"),
        }
    )
    np.testing.assert_allclose(native.outputs()["ssb"], imported.outputs()["ssb"], rtol=1e-12)
    assert float(native.objective()) == pytest.approx(float(imported.objective()), rel=1e-12)
    counts = ja.AgeCompositions(EXAMPLE / "cn.dat").data["count"]
    np.testing.assert_array_equal(counts, plain.fleets_in(EXAMPLE)[0][0].ravel())
    with pytest.raises(ja.InputError, match="holds the surveys Spring, Autumn"):
        ja.SurveyAtAge(survey)
