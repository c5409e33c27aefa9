"""Peels, studies and closed loops of imported models, against the plain program run on shorter and longer files."""

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.formats.casal2.reader import parse
from tests.formats.casal2_models import MODELS, text_of
from tests.formats.plain_casal2 import run
from tests.generated.properties.score import assert_mean_zero

pytestmark = pytest.mark.thorough
LAST = 2010
BY_YEAR = ("process_errors", "dispersion", "obs", "error_value", "catches", "rates")


@pytest.fixture
def path(name, tmp_path):
    (tmp_path / "config.csl2").write_text(MODELS[name])
    return tmp_path / "config.csl2"


def plain_run_to(path, last, edit):
    """Of the file with another final year, whose later year classes are 1, after `edit(block)` on each block."""
    blocks = parse(path)
    for block in blocks:
        words = {key: own for key, (own, _) in block.entries.items()}
        if block.kind == "model":
            words["final_year"][:] = [str(last)]
        if "recruitment_multipliers" in words:
            words["recruitment_multipliers"][:] = (words["recruitment_multipliers"] + ["1"] * 9)[
                : last - 2000
            ]
        edit(block, words)
    (other := path.with_name("other.csl2")).write_text(text_of(blocks))
    return run(other)


def without_the_last_year(block, words):
    years = words.get("years", []) if block.kind in ("observation", "process") else []
    if str(LAST) in years:
        for key in BY_YEAR:
            if len(words.get(key, ())) == len(years):
                words[key].pop()
        years.pop()
    for rows in block.tables.values():
        rows[:] = [row for row in rows if row[0][0] != str(LAST)]


@pytest.mark.parametrize(
    "name", ["retained_catch_by_length", "several_ways_out_of_an_area", "events_in_a_row"]
)
def test_a_peel_is_the_file_without_its_last_year(path):
    plain, peeled = plain_run_to(path, LAST - 1, without_the_last_year), ja.load(path).until(LAST - 1)
    np.testing.assert_allclose(peeled.outputs()["ssb"], sum(plain.ssb.values()), rtol=1e-6)
    shorter = ja.load(path.with_name("other.csl2"))
    assert ja.source_objective(path.with_name("other.csl2"))["total"] == pytest.approx(plain.total, abs=1e-4)
    assert float(peeled.objective()) == pytest.approx(float(shorter.objective()), abs=1e-7)


@pytest.mark.parametrize("name", ["two_stocks", "further_likelihoods"])
def test_simulated_data_have_a_mean_score_of_zero(path):
    model = ja.load(path)
    start = model.parameters["start"].to_numpy()
    steps = 1e-4 * start * np.random.default_rng(0).choice([-1, 1], (3, len(start)))
    scores = {name: [] for name in model.observations}
    for seed in range(30):
        simulated = model.simulate(seed=seed)
        ends = [(simulated.components(start + step), simulated.components(start - step)) for step in steps]
        for name, own in scores.items():
            own.append([up[name] - down[name] for up, down in ends])
    for name, own in scores.items():
        for direction in np.transpose(own):
            assert_mean_zero(direction, name)


@pytest.mark.parametrize("name", ["ties"])
def test_a_study_has_the_plain_programs_truth(path):
    study = ja.simulation_study(ja.load(path), replicates=4, process_error=False, progress=False)
    true = study.table.query("name == 'ssb0'")["true"]
    np.testing.assert_allclose(true, [sum(run(path).b0.values())] * 4, rtol=1e-6)
    assert study.fits["converged"].all()


@pytest.mark.parametrize("name", ["several_ways_out_of_an_area", "time_varying_gear"])
def test_a_closed_loop_is_the_file_with_its_catches_added(path):
    model = ja.load(path)
    fleets = next(block for block in parse(path) if "catches" in block.tables).tables["catches"][0][0][1:]
    loop = ja.closed_loop(
        model,
        lambda seen: 0.7 * seen.last_catch,
        3,
        1,
        split=dict.fromkeys(fleets, 1 / len(fleets)),
        recruitment=ja.LognormalRecruitment(0.0),
        progress=False,
    )

    def with_the_catches(block, _):
        for year, limit in zip(loop.table["year"], loop.table["limit"], strict=True):
            block.tables.get("catches", []).append(
                ([str(year), *[repr(limit / len(fleets))] * len(fleets)], "")
            )

    plain = plain_run_to(path, LAST + 3, with_the_catches)
    np.testing.assert_allclose(loop.table["ssb"], sum(plain.ssb.values())[-3:], rtol=1e-6)
