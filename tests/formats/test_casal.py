"""The reader for the older CASAL, against twins written for Casal2 and against CASAL's stored results."""

import contextlib
import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.formats.casal import find_population_file, read_casal
from jaxassess.formats.casal2.importer import translate
from jaxassess.formats.casal2.reader import parse
from jaxassess.formats.casal2.source import Source
from tests.formats import plain_casal2
from tests.formats.casal2_models import text_of
from tests.stocks import shared

EXAMPLES = Path(__file__).parent / "casal_example"
NAMES = ("tagged", "two_stocks")


def model_of(source):
    return translate(source).model


@pytest.fixture
def edited(tmp_path):
    """Reads an example with some text replaced, and `extra` commands added."""

    def read(replacements=(), extra="", name="tagged", parameters=None):
        texts = {path.name: path.read_text() for path in (EXAMPLES / name).glob("*.csl")}
        for old, new in dict(replacements).items():
            assert any(old in text for text in texts.values()), old
            texts = {file: text.replace(old, new) for file, text in texts.items()}
        for file, text in texts.items():
            (tmp_path / file).write_text(text + extra * (file == "estimation.csl"))
        if parameters is not None:
            (tmp_path / "start.out").write_text(parameters)
        return read_casal(tmp_path, None if parameters is None else tmp_path / "start.out")

    return read


@pytest.fixture
def plain(tmp_path):
    """Runs restated blocks in the plain program, which shares no code with jaxassess."""

    def run(source):
        assert not source.problems
        (tmp_path / "restated.csl2").write_text(text_of(source.blocks))
        return plain_casal2.run(tmp_path / "restated.csl2")

    return run


def refusals(read, *arguments, **options):
    try:
        return read(*arguments, **options).problems
    except ja.InputError as error:
        return error.problems


def block_of(source, kind, label):
    return next(block for block in source.blocks if (block.kind, block.label) == (kind, label))


@pytest.mark.parametrize("name", NAMES)
def test_a_model_is_restated_as_its_twin(name, plain):
    ours, twin = plain(read_casal(EXAMPLES / name)), plain_casal2.run(EXAMPLES / name / "twin.csl2")
    assert ours.ssb.keys() == twin.ssb.keys()
    for stock, ssb in twin.ssb.items():
        np.testing.assert_allclose(ours.ssb[stock], ssb, rtol=1e-10)
    assert ours.by_block == pytest.approx(twin.by_block, abs=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("name", NAMES)
def test_a_model_opens_as_its_twin_does(name):
    path = EXAMPLES / name / "twin.csl2"
    ours, twin = model_of(read_casal(path.parent)), model_of(Source(path, parse(path)))
    np.testing.assert_allclose(ours.outputs()["ssb"], twin.outputs()["ssb"], rtol=1e-10)
    assert float(ours.objective()) == pytest.approx(float(twin.objective()), abs=1e-7)


def stored(name):
    folder = shared(f"casal2/{name}")
    return folder, json.loads((folder / "results.json").read_text())["mpd"]


@pytest.mark.parametrize("name", ["hake_subantarctic", "orange_roughy"])
def test_casals_mode_gives_the_stored_results_of_the_casal2_twin(name, plain):
    folder, results = stored(name)
    run = plain(read_casal(folder / "CASAL", folder / "CASAL/params_est.out"))
    np.testing.assert_allclose(run.ssb["SSB"], list(results["ssb"]["SSB"].values()), rtol=3e-4)
    assert run.total == pytest.approx(results["total"], abs=0.1)


def test_the_tagged_toothfish_has_its_mode_where_casal_found_it(plain, tmp_path):
    folder, results = stored("toothfish_casal")
    runs = []
    for change in (-20, 0, 20):
        (tmp_path / "start.out").write_text(f"initialization.B0\n{results['b0']['SSB'] + change}\n")
        runs.append(plain(read_casal(folder, tmp_path / "start.out")))
    np.testing.assert_allclose(runs[1].ssb["SSB"], list(results["ssb"]["SSB"].values()), rtol=2e-4)
    assert runs[1].total < min(runs[0].total, runs[2].total)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("path", "b0", "last_ssb", "tolerances"),
    [
        ("hake_subantarctic/CASAL", 53_976.4, 26_835.9, (0.002, 0.002)),
        ("orange_roughy/CASAL", 27_500.5, 3_713.39, (0.005, 0.02)),  # Its mode lies on the cap.
        ("toothfish_casal", 52_790.5, 11_897.6, (0.002, 0.002)),
    ],
)
def test_a_fit_finds_casals_mode(path, b0, last_ssb, tolerances):
    outputs = ja.fit(model_of(read_casal(shared(f"casal2/{path}")))).outputs
    assert outputs["ssb0"] == pytest.approx(b0, rel=tolerances[0])
    assert outputs["ssb"][-1] == pytest.approx(last_ssb, rel=tolerances[1])


def test_any_of_its_files_or_its_folder_finds_a_model(tmp_path):
    assert find_population_file(tmp_path) is None
    assert find_population_file(EXAMPLES / "tagged/twin.csl2") is None
    population = Path(shutil.copy(EXAMPLES / "tagged/population.csl", tmp_path / "run1_Population.CSL"))
    with pytest.raises(ja.InputError, match="estimation file is missing"):
        find_population_file(tmp_path)
    estimation = Path(shutil.copy(EXAMPLES / "tagged/estimation.csl", tmp_path / "RUN1_estimation.csl"))
    assert {find_population_file(path) for path in (tmp_path, population, estimation)} == {population}
    assert not read_casal(estimation).problems
    shutil.copy(population, tmp_path / "run2_population.csl")
    with pytest.raises(ja.InputError, match="several CASAL models"):
        find_population_file(tmp_path)
    assert find_population_file(estimation) == population


@pytest.mark.parametrize("name", NAMES)
def test_no_subcommand_is_skipped_in_silence(name, tmp_path):
    """An invented subcommand is refused wherever it is put, unless its whole command is listed as idle."""
    texts = {file: (EXAMPLES / name / file).read_text() for file in ("population.csl", "estimation.csl")}
    expected = []
    for file, text in texts.items():
        lines = []
        for line in text.splitlines():
            lines.append(line)
            if line.startswith("@") and line != "@min_age 99":
                lines.append("invented 1")
                expected.append((f"{file}, line {len(lines)}: ", line.split()[0]))
        (tmp_path / file).write_text("\n".join(lines))
    source = read_casal(tmp_path)
    for place, command in expected:
        refused = any(problem.startswith(place) and "`invented`" in problem for problem in source.problems)
        assert refused or (command in ("@max_iters", "@MCMC") and command in source.notes[-1]), place


@pytest.mark.parametrize("name", NAMES)
def test_every_number_in_the_files_reaches_the_blocks(name, tmp_path):
    """Changing a line's last number changes the restatement, or is refused, or is listed as idle."""

    def outcome():
        source = read_casal(tmp_path)
        return source.problems, [(block.entries, block.tables) for block in source.blocks]

    shutil.copytree(EXAMPLES / name, tmp_path, dirs_exist_ok=True)
    original, unchanged = outcome(), set()
    for path in (tmp_path / "population.csl", tmp_path / "estimation.csl"):
        lines = path.read_text().splitlines()
        for index, line in enumerate(lines):
            with contextlib.suppress(ValueError):  # The line ends in no number, or the change is refused.
                *words, last = line.partition("#")[0].split()
                path.write_text(
                    "\n".join([*lines[:index], f"{' '.join(words)} {float(last) + 1}", *lines[index + 1 :]])
                )
                if outcome() == original:
                    unchanged.add(line)
        path.write_text("\n".join(lines))
    # A comment, two settings of the search, and a value that `same` replaces.
    assert unchanged == ({"@min_age 99", "@max_iters 500", "length 1000"} if name == "tagged" else {"a 0.3"})


def test_all_refusals_come_at_once_with_their_places(edited):
    changes = {
        "baranov F": "baranov T",
        "all double_normal 4 1.5 5": "all double_normal 4 1.5 5\nshift_b 2",
        "male logistic_capped 5 2 0.8": "male cosh 5 2 0.8",
        "sample size": "sample growth",
        "dist lognormal": "dist robustified-lognormal",
        "max_class 5 5": "max_class 5 6",
        "prior uniform-log": "prior normal-AR",
        "@y_enter 1": "@y_enter 1\n@use_mean_YCS True",
    }
    problems = refusals(edited, changes, "@ogive_comparison_penalty\nlabel x\n")
    for cause in (
        "Baranov",
        "'cosh'",
        "growth",
        "robustified",
        "max_class",
        "normal-AR",
        "Francis",
        "comparison",
    ):
        assert sum(cause in problem and ".csl, line " in problem for problem in problems) == 1, cause
    assert "population.csl, line 24: @annual_cycle: the Baranov" in problems[1]


def test_a_size_based_model_is_refused_in_one_sentence(edited):
    assert refusals(edited, {"@size_based False": "@size_based True\n@n_classes 20"}) == [
        "population.csl, line 4: @size_based: size-based models are not supported, only age-based ones."
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("B0 9000", "B0 9000\nBinitial 5000", "`binitial` is not supported"),
        ("initialization.B0", "initialization.R0", "no value for a parameter"),
        ("initialization.B0", "tag[release].mortality", "cannot be estimated"),
        ("initialization.B0", "size_at_age.t0_male", "@tag_growth_loss"),
        ("dispersion 1.5", "ogive trawl", "an `ogive` is not supported"),
        ("year 2005\nstep 2", "year 2006\nstep 2", "in the year and step of @tag release"),
        ("props_all 0.2 0.5 0.3", "props_all 0.2 0.5 0.2", "sum to 0.9"),
        ("female 0.25", "all 0.25", "cover the same fish"),
        ("female 0.25", "", "must give M for all fish"),
        ("N 60", "N 60\nN_2006 50", "just one of"),
        ("p_male 0.45", "p_male 0.45\np_male 0.5", "given twice"),
        ("@y_enter 1", "@y_enter 1\n@y_enter 2", "given twice"),
        ("@catch_at line_sizes", "@catch_at trawl_ages", "given twice"),
        ("@catch_at line_sizes", "@catch_at survey", "another observation"),
        ("written for Casal2. }", "written for Casal2.", "never closed"),
        ("written for Casal2. }", "written for Casal2.\n} old\n@y_enter 2\n{ note }", "ends the comment"),
        ("written for Casal2. }", "written for Casal2.\n@y_enter 2\n{ note }", "inside the comment"),
        ("sum_to_one True\n2006 0.15", "2006 0.05", "sum_to_one True"),
    ],
)
def test_what_would_change_the_answer_is_refused(edited, old, new, cause):
    assert cause in " ".join(refusals(edited, {old: new}))


def test_an_exclusion_must_agree_with_the_migrations(edited):
    assert "which is excluded" in " ".join(refusals(edited, {"stock W\n": ""}, name="two_stocks"))


def test_a_parameter_file_sets_the_start_values(edited):
    header = "initialization.B0 selectivity[trawl].all 3 maturity_props.female 3 size_at_age.cv 1\n"
    source = edited(parameters=header + "7000 3 2 5 0.1 0.5 1 0.2\n" + "1 " * 8)
    direct = {"B0 9000": "B0 7000", "4 1.5 5": "3 2 5", "0.2 0.6 1": "0.1 0.5 1", "\ncv 0.1\n": "\ncv 0.2\n"}
    assert [block.entries for block in source.blocks] == [block.entries for block in edited(direct).blocks]
    assert "only the first of its 2 rows" in source.notes[0]
    problems = refusals(edited, parameters="initialization.R0 selectivity[trawl].all 2\n1 2 3\n")
    assert "no parameter initialization.R0" in problems[0]
    assert "has 2 values" in problems[1]
    assert "asks for 4" in refusals(edited, parameters="initialization.B0 selectivity[trawl].all 3\n1 2\n")[0]


def test_same_passes_on_the_value_of_its_parameter(edited):
    source = edited(name="two_stocks", parameters="size_at_age[E].a\n0.4\n")
    assert block_of(source, "age_length", "size_W").number("a") == 0.4


def test_maximum_likelihood_drops_the_priors_but_not_the_penalties(edited, plain):
    scores = plain(edited({"@estimator Bayes": "@estimator likelihood"})).by_block
    assert scores["prior"] == 0
    assert [key for key in scores if key.startswith("additional")] == ["additional_prior->mean_YCS"]


def test_proportions_that_are_not_rescaled_count_as_a_smaller_sample(edited, plain):
    plainly = {"N_process_error 200": ""}
    halved = {"2004 0.1 0.2 0.3 0.25 0.15": "2004 0.05 0.1 0.15 0.125 0.075", "N_2004 50": "N_2004 100"}
    assert plain(edited(plainly | halved)).total == pytest.approx(plain(edited(plainly)).total)


def test_m_by_average_and_difference_is_m_by_sex(edited, plain):
    estimate = "@estimate\nparameter natural_mortality.diff\nlower_bound -1\nupper_bound 1\nprior uniform\n"
    source = edited({"male 0.3\nfemale 0.25": "avg 0.275\ndiff 0.05"}, estimate)
    assert plain(source).total == pytest.approx(plain(edited()).total)
    assert "male M less the female M" in " ".join(source.notes)


def test_an_estimated_share_of_males_leaves_the_rest_female(edited):
    source = edited(
        extra="@estimate\nparameter recruitment.p_male\nlower_bound 0.1\nupper_bound 0.9\nprior uniform\n"
    )
    shares = block_of(source, "parameter_transformation", "p_male").words("parameters")
    assert shares == [f"process[Recruitment].proportions{{{sex}.untagged}}" for sex in ("male", "female")]


def test_initial_numbers_replace_those_of_the_equilibrium(edited):
    numbers = "B0 9000\nCinitial_male allvalues_bounded 2 4 5e5 4e5 1e5\nCinitial_female allvalues_bounded 2 4 1 1 1"
    estimate = (
        "@estimate\nparameter initialization.Cinitial_male\nsame initialization.Cinitial_female\n"
        "lower_bound 1 1 1\nupper_bound 1e7 1e7 1e7\nprior uniform\n"
    )
    source = edited({"B0 9000": numbers}, estimate)
    rows = [words for words, _ in block_of(source, "initialisation_phase", "Cinitial").table("n")]
    assert [words[0] for words in rows] == ["male.untagged", "female.untagged"]
    assert {tuple(map(float, words[1:])) for words in rows} == {(0, 5e5, 4e5, *[1e5] * 5)}
    oldest = block_of(source, "estimate", "initialization.Cinitial_male.3")
    assert len(oldest.words("same")) == 9


def test_the_penalty_on_similar_qs_is_a_lognormal_prior_on_their_ratio(edited):
    second = (
        "@relative_abundance other\nbiomass 1\nq other\nyears 2002\nstep 1\n2002 1\ncv 0.2\ndist lognormal\n"
    )
    source = edited(extra=second + "@similar_qs_penalty\nlabel alike\nq1 survey\nq2 other\nmultiplier 7\n")
    prior, ratios = block_of(source, "additional_prior", "alike"), np.array([1, 0.5, 3])
    sd = np.sqrt(np.log1p(prior.number("cv") ** 2))
    scores = np.log(ratios) + 0.5 * (np.log(ratios / prior.number("mu")) / sd + sd / 2) ** 2
    np.testing.assert_allclose(scores - scores[0], 7 * np.log(ratios) ** 2)


def test_a_label_that_matches_nothing_has_a_warning_of_its_own(edited):
    extra = "\n@tag_growth_loss 1999Tags\nnogrowth_period 1\n"
    extra += "@estimate\nparameter q[Other].q\nlower_bound 0.1\nupper_bound 1\nprior uniform\n"
    notes = " ".join(edited(extra=extra).notes)
    assert "1999Tags: no released tag has this name" in notes
    assert "does not use q[Other].q" in notes


def test_the_future_and_the_yields_are_carried_over(edited):
    source = edited({"baranov F": "midmortality_partition weighted_product"})
    assert (source.program, source.msy, source.geometric) == ("CASAL", True, True)
    assert block_of(source, "project", "future_trawl").numbers("values") == [400] * 4
    assert block_of(source, "project", "future_line").numbers("values") == [250, 250, 200, 200]
    recruits = block_of(source, "project", "future_Recruitment")
    assert (recruits.integers("years"), recruits.number("sigma")) == (list(range(2007, 2013)), 0.6)
    resampled = edited({"method lognormal": "method empirical", "sigma_r 0.6": "year_range 2001 2004"})
    recruits = block_of(resampled, "project", "future_Recruitment")
    assert (recruits.integer("start_year"), recruits.integer("final_year")) == (2002, 2005)


@pytest.mark.parametrize("name", NAMES)
def test_damaged_files_give_only_input_errors(name, tmp_path):
    shutil.copytree(EXAMPLES / name, tmp_path, dirs_exist_ok=True)
    chance, junk = (
        random.Random(1),
        ["", "0", "-1", "2.5", "1e400", "1e300", "nan", "x", "@", "{", "T", "9" * 30],
    )
    for _ in range(200):
        path = tmp_path / chance.choice(["population.csl", "estimation.csl"])
        text = path.read_text()
        lines = [line.split() for line in text.splitlines() if line]
        for _ in range(chance.randint(1, 2)):
            words, other = chance.choice(lines) or [""], chance.choice(lines)
            start = chance.randrange(len(words))
            words[start : start + chance.choice([1, 1, 99])] = chance.choice(
                [[chance.choice(junk)], other[-1:]]
            )
        path.write_text("\n".join(map(" ".join, lines)))
        assert all(".csl" in problem for problem in refusals(read_casal, tmp_path))
        path.write_text(text)


def test_a_brace_that_closes_no_comment_is_refused(edited):
    extra = "{\n# as in the old run {2019}\n@profile\nparameter initialization.B0\n}\n"
    assert any("this } closes no comment" in each for each in refusals(edited, extra=extra))


@pytest.mark.parametrize(("method", "mean"), [("k", np.mean), ("l", lambda x: np.mean(np.log(x)))])
def test_year_classes_that_never_enter_count_in_their_average(edited, plain, method, mean):
    changes = {
        "YCS_years 2000 2001 2002 2003 2004 2005 2006 2007": "YCS_years 2000 2001 2002 2003 2004 2005 2006 2007 2008",
        "0.6  1.4  1    1": "0.6  1.4  1    1 0.8",
        "lower_bound 1 0.1 0.1 0.1 0.1 0.1 1 1": "lower_bound 1 0.1 0.1 0.1 0.1 0.1 1 1 0.8",
        "upper_bound 1 10  10  10  10  10  1 1": "upper_bound 1 10  10  10  10  10  1 1 0.8",
        "mu 1 1 1 1 1 1 1 1": "mu 1",
        "cv 0.7 0.7 0.7 0.7 0.7 0.7 0.7 0.7": "cv 0.7",
        "\nm 1\n": f"\n{method} 0.9\n",
    }
    found = plain(edited(changes)).by_block["additional_prior->mean_YCS"]
    assert found == pytest.approx(5 * (mean([1, 0.7, 1.5, 1.1, 0.6, 1.4, 1, 1, 0.8]) - 0.9) ** 2)
    changes["upper_bound 1 10  10  10  10  10  1 1"] = "upper_bound 1 10  10  10  10  10  1 1 9"
    assert "estimated values that do not enter the model" in " ".join(refusals(edited, changes))
