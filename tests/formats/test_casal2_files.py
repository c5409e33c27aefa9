"""Nothing in a Casal2 file is passed over in silence; and its parameter files, projections and older spellings."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.advice.basis import Basis
from jaxassess.advice.recruits import future_multipliers
from jaxassess.formats.casal2.components import Casal2Resampling
from jaxassess.formats.casal2.reader import parse
from jaxassess.model import problem_of
from jaxassess.simulation.design import extended, with_design
from jaxassess.simulation.refits import with_later_year_classes
from jaxassess.storage import dump_model
from tests.formats.casal2_models import MODELS, NO_REMOVALS, PARAMETERS, SEXED, estimate
from tests.formats.casal2_models import model as layered


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """Opens a text without tracing it, which would take seconds and find no more."""
    monkeypatch.setattr(ja.Model, "check", lambda model: problem_of(model).notes)

    def load(text, parameters=None):
        (tmp_path / "config.csl2").write_text(text)
        (tmp_path / "values.out").write_text(parameters or "")
        return ja.load(tmp_path / "config.csl2", parameters=parameters and tmp_path / "values.out")

    return load


def blocks_of(text):
    return re.split(r"(?m)^(?=@)", text)[1:]


def kind_of(block):
    found = re.search(r"(?m)^type (\w+)", block)
    return block.split()[0], found and found[1]


def each_once(what):
    """(name, block, part) for the first of each sort of part that `what(block)` gives, in each sort of block."""
    seen = {}
    for name, text in MODELS.items():
        for block in blocks_of(text):
            for sort, part in what(block):
                seen.setdefault((*kind_of(block), sort), (name, block, part))
    return list(seen.values())


def is_listed_as_ignored(model, block):
    kind, label = [*block.split("\n")[0].split(), ""][:2]
    notes = " ".join(note for note in model.check() if "ignored" in note)
    return bool(re.search(rf"{kind}( {re.escape(label)})?[ ,.]", notes))


@pytest.mark.thorough
def test_an_unknown_subcommand_or_table_is_refused_in_every_kind_of_block(opened):
    cases = each_once(lambda block: [("key", "table spurious\n1 2\nend_table\n")])
    assert len(cases) > 60
    for name, block, extra in cases:
        header, rest = block.split("\n", 1)
        end = "end_table\n" * (rest.count("\ntable") > rest.count("end_table"))
        try:
            model = opened(MODELS[name].replace(block, f"{header}\nbogus 1\n{rest}{end}{extra}"))
        except ja.InputError as error:
            assert "`bogus`" in str(error), header
            assert "`table spurious`" in str(error), header
        else:
            assert is_listed_as_ignored(model, block), header


def changed_lines(block):
    """Each subcommand whose last value is a number or a flag, and the same with another value."""
    for line in re.sub(r"(?ms)^table.*?^end_table", "", block).split("\n")[1:]:
        *start, last = line.split() or [""]
        if last.lower() in ("true", "false"):
            yield start[0], (line, " ".join([*start, str(last.lower() == "false")]))
        elif start and re.fullmatch(r"-?[\d.]+(e-?\d+)?", last):
            other = int(last) + 1 if last.isdigit() else 0.97 * float(last)
            yield start[0], (line, " ".join([*start, str(other)]))


@pytest.mark.thorough
def test_every_value_changes_the_model_or_is_refused_or_is_listed_as_having_no_effect(opened):
    def described(model):
        return re.sub(r'"rows": \[[^\]]*\]', "", dump_model(model))

    cases, unchanged, silent = each_once(changed_lines), {}, []
    assert len(cases) > 150
    for name, block, (line, other) in cases:
        if name not in unchanged:
            unchanged[name] = described(opened(MODELS[name]))
        try:
            model = opened(MODELS[name].replace(block, block.replace(f"\n{line}\n", f"\n{other}\n")))
        except ja.InputError:
            continue
        listed = f"{line.split()[0].lower()} in @" in " ".join(model.check()) or is_listed_as_ignored(
            model, block
        )
        if described(model) == unchanged[name] and not listed:
            silent.append((name, block.split("\n")[0], other))
    assert not silent


@pytest.mark.thorough
@pytest.mark.parametrize("name", MODELS)
def test_a_native_copy_of_each_model_is_the_same_model(name, opened, tmp_path):
    model = opened(MODELS[name])
    copy = ja.load(ja.save_model(model, tmp_path / "native"))
    assert json.loads(dump_model(copy)) == json.loads(dump_model(model))


def test_an_unknown_column_of_the_method_table_is_refused(opened):
    with pytest.raises(ja.InputError, match=r"line \d+: @process Mort: the method table's column `u_max2`"):
        opened(MODELS["ties"].replace("time_step penalty", "time_step u_max2"))


def test_a_length_structured_model_is_refused_in_one_sentence(opened):
    with pytest.raises(ja.InputError) as error:
        opened("@model\ntype length\n@growth_increment growth\ntype basic\n")
    assert error.value.problems == [
        "config.csl2, line 2: @model: only age-structured models can be opened, and this one is not."
    ]


def test_includes_ignore_case_and_a_table_may_end_with_its_block(tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts/Data.CSL2").write_text("@a one\ntable t\n1 2\n@b two\nq [type=free]\ntable u\n3 4")
    (tmp_path / "config.csl2").write_text('!include "parts\\data.csl2"')
    first, second, inline = parse(tmp_path / "config.csl2")
    assert (first.table("t")[0][0], second.table("u")[0][0], inline.label) == (
        ["1", "2"],
        ["3", "4"],
        "two.one",
    )


def test_a_parameter_file_may_set_what_is_not_estimated_and_have_several_rows(opened):
    model = opened(MODELS["ties"], "*mcmc_sample[samples]\nlength_weight[weight_m].b\n2.5\n2.6\n")
    assert model.length_weight["male"].b == 2.5
    assert "has 2 rows of values, and only the first is used" in " ".join(model.check())


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("process[Gone].b0\n1", "values.out, line 1: the parameter file: there is no @process 'Gone'"),
        ("process[Mort].m\n1", "line 2: it has 1 values for 2 parameters"),
        ("process[Mort].m{child}\n1", "which are male, female"),
        ("process[Mort].speed\n1", "`speed` of @process Mort is not supported"),
        ("process[Mort].m{male}\nfast", "'fast' is not a number"),
        ("process[Mort].m{male}\n", "needs a row of addresses, and then a row of values"),
    ],
)
def test_a_bad_parameter_file_gets_a_clear_error(opened, parameters, message):
    with pytest.raises(ja.InputError, match=re.escape(message)):
        opened(MODELS["ties"], parameters)


def test_a_native_model_takes_no_parameter_file(tmp_path):
    with pytest.raises(ja.InputError, match="this is a native one"):
        ja.load("macquarie", parameters=tmp_path / "values.out")


project = "@project {}\ntype {}\nparameter process[{}].{}\nyears {}\n{}\n".format


def test_a_native_model_has_no_source_objective():
    with pytest.raises(ja.InputError, match="this is a native model"):
        ja.source_objective("macquarie")


def test_projections_become_advice_as_far_as_they_can(opened):
    model = opened(
        MODELS["ties"]
        + project("a", "constant", "Mort", "method_trawl", "2012:2014", "values 400")
        + project("b", "constant", "Mort", "method_trawl", "2011", "values 300")
        + project("c", "constant", "Mort", "method_line", "2011:2012", "values 150 350")
        + project("d", "empirical_sampling", "Rec", "recruitment_multipliers", "2009:2015", "start_year 2003")
        + project("e", "constant", "Mort", "m{male}", "2011", "values 0.4")
    )
    notes = " ".join(model.check())
    assert model.advice.split == {"trawl": 0.75, "line": 0.25}
    assert model.advice.recruitment == Casal2Resampling(2003, redraw_from=2009)
    assert re.search(r"@project e: .* It is left out of the advice", notes)
    assert "4, catch={'trawl': [300.0, 400.0, 400.0, 400.0], 'line': [150.0, 350.0, 0.0, 0.0]}" in notes


def test_years_that_a_projection_does_not_follow_are_named(opened):
    model = opened(
        layered(SEXED, "@model | projection_final_year 2013")
        + project("a", "constant", "Mort", "method_trawl", "2010:2011", "values 300")
        + project("b", "constant", "Mort", "method_line", "2011 2014", "values 100 900")
        + project("c", "lognormal", "Rec", "recruitment_multipliers", "2009 2012", "sigma 0.5")
    )
    notes = " ".join(model.check())
    assert model.advice.split == {"trawl": 0.75, "line": 0.25}
    assert "the catches of @project a before 2011 are left out" in notes
    assert "though @project c leaves out 2010, 2011, 2013." in notes


@pytest.mark.thorough
def test_resampling_draws_on_held_year_classes_too(opened):
    held = "@process Rec | recruitment_multipliers 1*4 0.4 0.5 0.6 1*3 | -standardise_years"
    model = opened(
        layered(SEXED, held, estimate("process[Rec].recruitment_multipliers{2005:2007}", 0.1, 9))
        + project("a", "empirical_sampling", "Rec", "recruitment_multipliers", "2011:2012", "start_year 2001")
    )
    _, future = future_multipliers(model.advice.recruitment, Basis.of(model, 1000), 20, 0)
    assert future.mean() == pytest.approx(0.85, abs=0.006)


@pytest.mark.thorough
def test_an_additional_prior_moves_on_with_the_year_classes_as_their_own_does(opened):
    address, prior = "process[Rec].recruitment_multipliers", "lognormal | mu 1 | cv 0.3"
    additional = f"@additional_prior more | parameter {address} | type {prior}"
    changes = []
    for blocks in ([estimate(address, 0.1, 9, prior)], [estimate(address, 0.1, 9), additional]):
        today = opened(layered(SEXED, *blocks))
        later = with_later_year_classes(
            extended(today, 3, np.zeros(len(problem_of(today).layout.fleets)))[0], today, 3
        )
        name = "Rec.recruitment_multipliers"
        changes.append(float(later.objective({name: np.append(later.start[name][:-3], [0.5, 1.4, 2])})))
    assert changes[0] == pytest.approx(changes[1], abs=1e-8)


def test_constant_recruitment_takes_the_quantity_that_is_called_ssb(opened):
    constant = """@process Rec | type recruitment_constant | r0 2e6 | -b0 | -ssb | -steepness
        -recruitment_multipliers | -standardise_years @estimate B0 | -"""
    first = "@derived_quantity young | type abundance | time_step early | categories male | selectivities One"
    model = opened(layered(first, SEXED, constant))
    assert model.fecundity is None
    assert "the biomass @derived_quantity SSB is reported as its SSB" in " ".join(model.check())


def test_settings_that_change_nothing_are_accepted(opened):
    plain = layered(SEXED, "@catchability q | q 1")
    spelt_out = (
        "@process Rec | prior_standardised_ycs false | partition_type age @catchability q | type none | -q"
    )
    assert dump_model(opened(layered(SEXED, spelt_out))) == dump_model(opened(plain))


def test_a_future_catch_that_is_left_out_leaves_no_split(opened):
    known = project("a", "constant", "Mort", "method_line", "2011", "values 400")
    assert opened(MODELS["ties"] + known).advice.split == {"line": 1}
    other = project("b", "user_defined", "Mort", "method_trawl", "2011", "equation 1")
    assert opened(MODELS["ties"] + known + other).advice is None


@pytest.mark.thorough
def test_a_projection_says_when_it_does_not_use_the_models_advice(opened):
    model = opened(MODELS["ties"] + project("a", "constant", "Mort", "method_line", "2011", "values 400"))
    for catch, is_warned in ((400, True), ({"line": 400}, False)):
        assert ("has a `split`" in " ".join(ja.project(model, 1, catch=catch, draws=2).warnings)) == is_warned


def test_one_refusal_hides_no_unsupported_type(opened):
    broken = layered(
        SEXED,
        """@process Rec | type recruitment_beverton_holt_with_deviations @selectivity line | type compound_left
        @observation survey_ages | likelihood dirichlet @selectivity spare | type compound_all""",
    )
    with pytest.raises(ja.InputError) as error:
        opened(broken)
    assert [re.search(r"@\w+ \w+", each)[0] for each in error.value.problems] == [
        "@process Rec",
        "@selectivity line",
        "@observation survey_ages",
    ]


def test_one_refusal_hides_no_unsupported_estimate(opened):
    broken = layered(
        SEXED,
        "@selectivity line | type compound_left @observation survey_ages | process_errors 50",
        estimate("observation[survey_ages].process_errors", 1, 100, label="spread"),
        estimate("selectivity[line].a50", 1, 9),
    )
    with pytest.raises(ja.InputError) as error:
        opened(broken)
    assert [re.search(r"@\w+ \w+", each)[0] for each in error.value.problems] == [
        "@selectivity line",
        "@estimate spread",
    ]


@pytest.mark.thorough
def test_one_refusal_brings_no_false_one_of_an_estimate(opened):
    cases = each_once(lambda block: [("type", re.sub(r"(?m)^type \w+", "type bogus", block))])
    cases += each_once(lambda block: [("categories", re.sub(r"(?m)^categories .*", "categories x", block))])
    for name, block, broken in cases:
        try:
            opened(MODELS[name].replace(block, broken)) if broken != block else None
        except ja.InputError as error:
            assert "changing or estimating" not in str(error), (name, block.split("\n")[0])
            assert "`length_weight` is not" not in str(error), (name, block.split("\n")[0])


def test_a_stock_with_no_derived_quantity_reports_all_its_fish(opened):
    constant = """@process Rec | type recruitment_constant | r0 2e6 | -b0 | -ssb | -steepness
        -recruitment_multipliers | -standardise_years @estimate B0 | -"""
    whole = "@derived_quantity SSB | time_step early | time_step_proportion 0.5 | selectivities One"
    found, wanted = (opened(layered(SEXED, constant, each)) for each in ("@derived_quantity SSB | -", whole))
    assert "its SSB is reported as the biomass of all its fish" in " ".join(found.check())
    assert dump_model(replace(found, catch=wanted.catch)) == dump_model(wanted)


def test_an_older_transformations_default_jacobian_is_refused_unless_it_is_negligible(opened):
    logged = "@estimate_transformation logged\ntype log\nestimate_label {}\n".format
    assert "B0" not in " ".join(opened(MODELS["ties"] + logged("B0")).check())
    with pytest.raises(ja.InputError, match="Jacobians of these versions"):
        opened(MODELS["ties"] + logged("age_length_grow_m__k"))


@pytest.mark.thorough
@pytest.mark.parametrize(
    "sizes",
    [
        "@categories | age_lengths no no @age_length no | type none",
        "@length_weight weight_m | type none | -units | -a | -b @age_length grow_f | length_weight weight_m",
    ],
)
def test_fish_of_no_size_weigh_one_each(opened, sizes):
    common = SEXED, "@observation line_lengths | - @process Rec | b0 1e5"
    one_tonne = "@length_weight weight_m | a 1 | b 1e-14 @age_length grow_f | length_weight weight_m"
    found, wanted = (opened(layered(*common, each)) for each in (sizes, one_tonne))
    np.testing.assert_allclose(found.outputs()["ssb"], wanted.outputs()["ssb"], rtol=1e-10)
    assert float(found.objective()) == pytest.approx(float(wanted.objective()), rel=1e-9)


def test_sexes_are_told_from_the_ends_of_names(opened):
    renamed = re.sub(r"\b(m|f)(?:em)?ale\b", r"HAK\1", MODELS["ties"])
    assert opened(renamed).recruitment.female_share == 0.55
    unpaired = re.sub(r"\bmale\b", "platform", layered(SEXED, NO_REMOVALS, "@observation survey_ages | -"))
    assert opened(re.sub(r"\bfemale\b", "shelf", unpaired)).sexes == 1


def test_a_design_is_warned_of_where_sample_sizes_play_no_part(opened):
    cvs = "table error_values / 2003 0.3 / 2006 0.3 / 2009 0.3"
    model = opened(layered(SEXED, f"@observation line_lengths | likelihood lognormal | {cvs}"))
    with pytest.warns(UserWarning, match="Casal2Lognormal takes no account of sample sizes"):
        with_design(model, {"line_lengths": {"scale": 2}})


def test_defaults_that_differ_between_versions_are_named(opened):
    text = re.sub(r"(?m)^(age_plus|standardise_years) .*\n", "", MODELS["ties"])
    notes = " ".join(opened(text).check())
    assert "has no `age_plus`, so the oldest age is a plus group" in notes
    assert "has no `standardise_years`, so no year is standardised" in notes


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", ["several_ways_out_of_an_area", "retained_catch_by_length", "events_in_a_row"]
)
def test_gradients_agree_with_differences(name, tmp_path):
    (tmp_path / "config.csl2").write_text(MODELS[name])
    (tmp_path / "moved.out").write_text(PARAMETERS[name])
    model = ja.load(tmp_path / "config.csl2", parameters=tmp_path / "moved.out")
    start, objective = model.parameters["start"].to_numpy(), model.objective_and_gradient
    steps = np.diag(1e-6 * start)
    differences = [(objective(start + step)[0] - objective(start - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(objective(start)[1] * start, differences, rtol=1e-5, atol=1e-5)
