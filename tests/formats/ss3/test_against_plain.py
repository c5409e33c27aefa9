"""The example, and options that no stock with SS3's own results uses, against a plain calculation."""

import re

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

import jaxassess as ja
from jaxassess.formats.loading import open_source
from jaxassess.formats.ss3 import priors
from jaxassess.formats.ss3.files import Row
from tests.formats.ss3.example import (
    AGES,
    DEVIATIONS,
    EDGES,
    INDEX,
    KILOGRAMS,
    LENGTHS,
    NO_OTHER_DATA,
    SURVEYED,
    YEARS,
    Plain,
    fixed,
    floated_score,
    forecast,
    survey_curve,
    written,
)

MATURITY = "maturity by length, from age 2; fecundity by weight; no sex change"
BLOCK, INDEX_UNITS = "trawl inflection from 2012", "the survey is a lognormal index of biomass"


def compared(folder, edits, plain, unconfirmed):
    imported = open_source(written(folder, edits))
    np.testing.assert_allclose(imported.model.outputs()["ssb"], plain.run().ssb, rtol=2e-6)
    notes = " ".join(note for note in imported.model.check() if note.startswith("Unconfirmed by SS3"))
    assert all(each in notes for each in unconfirmed) and bool(notes) == bool(unconfirmed), notes
    return imported.source_objective()["by_block"]


@pytest.mark.thorough
def test_the_example(tmp_path):
    scores = compared(tmp_path, {}, plain := Plain(), ())
    assert scores["Survey"] == pytest.approx(floated_score(plain.surveyed), abs=1e-4)
    assert scores["Recruitment"] == pytest.approx(
        2 * DEVIATIONS[:18] @ DEVIATIONS[:18] + plain.bias.sum() * np.log(0.5)
    )
    assert scores["Forecast_Recruitment"] == pytest.approx(2 * DEVIATIONS[18:] @ DEVIATIONS[18:])


@pytest.mark.thorough
def test_lorenzen_an_sd_by_age_eggs_by_weight_a_multiplied_block_and_a_biased_q(tmp_path):
    plain = Plain(
        sd_of=lambda age, _: np.interp(age, [1, 15], [2, 5]),
        eggs=0.5 * KILOGRAMS**1.2,
        inflection=np.where(YEARS < 2012, 42, 42 * np.exp(0.1)),
        bias=np.ones(20),
    )
    lengths = [plain.length(sex, 0.5)[1] for sex in range(2)]
    relative = np.array(
        [np.log(each / (each + own * np.expm1(0.22))) for each, own in zip(lengths, (70, 61), strict=True)]
    )
    plain.mortality = 0.22 * relative / relative[:, 1:2]
    edits = {
        "one M": "2 1",
        "added sd; CV by length": "0 3",
        "0.02 0.3 0.12 0 0 0": "0 9 2 0 0 0",
        "0.02 0.3 0.08 0 0 0": "0 9 5 0 0 0",
        MATURITY: "1 2 3 0",
        "eggs a kilogram": fixed(0.5),
        "their slope": fixed(1.2),
        "trawl inflection": fixed(42, varying="0 0 0 0 0 1 0"),
        BLOCK: "-1 1 0.1 0 0 0 -1",
        "the bias ramp": "1998.5 2004 2016 2020.5 -1",
        "the survey has a q that floats": "2 1 0 0 1 1",
    }
    said = (
        "Lorenzen",
        "3 as the pattern of spread",
        "3 as the option for fecundity",
        "block form",
        "bias corr",
        "floats",
    )
    scores = compared(tmp_path, edits, plain, said)
    assert scores["Survey"] == pytest.approx(floated_score(plain.surveyed, 0.15**2 / 2), abs=1e-4)


@pytest.mark.thorough
def test_settlement_at_age_one_a_covariate_that_adds_and_a_normal_index(tmp_path):
    series = " ".join(f"{year} 1 {np.cos(year):.4f}" for year in YEARS[5:])
    shift = np.where(YEARS < 2006, 0, np.round(np.cos(YEARS), 4))
    plain = Plain(settlement=1, eggs=np.maximum(2 * KILOGRAMS - 0.5, 0), trawl_at_age=AGES >= 4)
    plain.inflection = plain.inflection + 3 * shift
    edits = {
        "pattern, month, area, age": "1 1 1 1",
        MATURITY: "1 2 5 0",
        "eggs a kilogram": fixed(-0.5),
        "their slope": fixed(2),
        "trawl: every age": "400 0 0 0",
        NO_OTHER_DATA: f"0 1 {series} -9999 0 0 0 0",
        "trawl inflection": fixed(42, varying="201 0 0 0 0 1 2"),
        BLOCK: "20 70 47 0 0 0 2\n-9 9 3 0 0 0 -1",
        INDEX_UNITS: "2 1 -1 0",
        " 0.15\n": " 400\n",
        "the survey has a q that floats": "2 1 0 0 0 0",
        "ln q": fixed(0.6),
    }
    said = (
        "settlement at an age",
        "link that adds",
        "youngest selected age",
        "5 as the option for fecundity",
        "-1 as error",
    )
    scores = compared(tmp_path, edits, plain, said)
    assert scores["Survey"] == pytest.approx(
        np.sum(((INDEX - 0.6 * plain.surveyed) / 400) ** 2 / 2 + np.log(400)), rel=1e-5
    )


@pytest.mark.thorough
def test_chained_offsets_a_random_walk_dead_discards_and_an_index_of_young(tmp_path):
    plain = Plain(asymptotes=(70, 70 * np.exp(-0.1)), retained=expit(2) * expit((LENGTHS - 40) / 3))
    steps = np.array([0.5, -1, 2, 0.3])
    plain.inflection = plain.inflection + 2 * np.pad(np.cumsum(steps), (4, 12))
    edits = {
        "direct values for males": "3",
        "0.02 0.3 0.08 0 0 0": f"-1 1 {np.log(0.08 / 0.12)} 0 0 0",
        "0 0.3 0 0 0 0 -3 0 0 0 0 0 0 0 # old CV": fixed(np.log(0.08 / 0.12)),
        "40 110 61 0 0 0 2": "-1 1 -0.1 0 0 0 2",
        "trawl: logistic by length": "1 1 0 0",
        "trawl inflection": fixed(42, varying="0 3 2005 2008 3 1 2"),
        "trawl width": fixed(10, 40, 3, 2, 0),
        BLOCK: "20 70 47 0 0 0 2\n0 9 2 0 0 0 -1\n-1 1 0 0 0 0 -1",
        "no discards or mean sizes": "1\n1 3 5\n2010 7 1 90 0.2\n-9999 0 0 0 0\n0",
        INDEX_UNITS: "2 32 0 0",
        "1 2001 2018 2": "2 2001 2020 2",
    }
    imported = open_source(written(tmp_path, edits))
    values = {"Size_inflection_trawl(1)_DEVrwalk": np.cumsum(steps)}
    np.testing.assert_allclose(imported.model.outputs(values)["ssb"], plain.run().ssb, rtol=2e-6)
    scores = imported.source_objective(values)["by_block"]
    assert scores["Parm_devs"] == pytest.approx(steps @ steps / 2)
    assert scores["Survey"] == pytest.approx(
        floated_score((plain.ssb * np.exp(DEVIATIONS))[SURVEYED]), abs=1e-3
    )
    assert scores["Discard"] == pytest.approx(
        3 * np.log1p(((90 - plain.discarded[9]) / 18) ** 2 / 5) + np.log(18), abs=1e-4
    )
    assert "random walk" in " ".join(imported.model.check())


def shared_by_overlap(fish, ends, edges, keeps_small, weights=None):
    """One sex's fish by length, in bins from `edges`. With `weights`, their biomass."""
    bins, bounds = np.zeros(len(edges)), [-np.inf, *edges[1:], np.inf]
    for at in np.flatnonzero(keeps_small | (ends[1:] >= edges[0])):
        for own in range(len(edges)):
            low, high = max(ends[at], bounds[own]), min(ends[at + 1], bounds[own + 1])
            share = max(high - low, 0) / (ends[at + 1] - ends[at])
            bins[own] += (
                fish[at] * share * (1 if weights is None else weights[at] if share == 1 else (low + high) / 2)
            )
    return bins


def multinomial_score(size, observed, expected):
    observed, expected = (
        (each / np.sum(each) + 1e-4) / (1 + 1e-4 * len(each)) for each in (np.array(observed), expected)
    )
    return size * observed @ np.log(observed / expected)


@pytest.mark.thorough
def test_late_settlement_a_catch_multiplier_mean_late_recruits_and_size_frequencies(tmp_path):
    def recruits_of(year, recruits, earlier):
        if year < 18:
            return recruits
        late = 0.7 * np.exp(DEVIATIONS[18:])
        mean = brentq(lambda mean: np.mean([*earlier[9:18], *mean * late]) - mean, 0, 1e5)
        return mean * late[year - 18]

    plain = Plain(delay=0.5, multiplier=1.25, recruits_of=recruits_of)
    rows = "1 2008 4 2 3 0 30 1 5 3 2 6 1  2 2010 -4 2 0 0 20 4 5 1 0 0 0  2 2012 -4 -2 0 0 0.5 0 0 0 0 0 0"
    edits = {
        "pattern, month, area, age": "1 7 1 0",
        "1 -1 1 1 0 trawl": "1 -1 1 1 1 trawl",
        "cohort growth": fixed(1, 1.25),
        "survey: from age 1": "0 0 0 0",
        NO_OTHER_DATA: f"0 0 2  3 3  1 2  1 4  0.0001 0.0001  1 2  0.3 1 2.2  -8 15 21  {rows} 0",
        "last lambda phase; sd offset": "1 0",
        **forecast(recruits="4 0.7", means="2010 0"),
        "priors of fixed parameters": "1",
        "ln q": "-9 3 -1 -0.2 0.5 6 -1 0 0 0 0 0 0 0",
        "no lambdas": "10 1 1 0.5 1 -9999 1 1 1 1",
    }
    said = (
        "within a season",
        "catch multiplier",
        "last years",
        "size compositions",
        "super-period",
        "sd offset",
    )
    scores = compared(tmp_path, edits, plain, said)
    assert scores["Recruitment"] == pytest.approx(DEVIATIONS[:18] @ DEVIATIONS[:18])
    log_q = np.mean(np.log(INDEX / plain.surveyed))
    assert scores["Parm_priors"] == pytest.approx(
        2 * (log_q + 0.2) ** 2 + 12.5 * (np.log(0.22) + 1.5) ** 2, abs=1e-5
    )
    # At the survey the youngest have yet to settle.
    seen = np.einsum("ysa,sal->ysl", np.array(plain.at_survey) * (AGES > 0), plain.key(0)) * survey_curve()
    assert scores["Survey"] == pytest.approx(
        floated_score(plain.surveyed) - len(INDEX) * np.log(0.15), abs=1e-4
    )
    by_weight = [
        shared_by_overlap(each, 1e-5 * EDGES**3, [0.3, 1, 2.2], False, KILOGRAMS) for each in seen[7]
    ]
    by_length = shared_by_overlap(
        (seen[9] + 0.5 * seen[11]).sum(0), EDGES, 2.54 * np.array([8, 15, 21]), True
    )
    assert scores["SizeFreq"] == pytest.approx(
        multinomial_score(30, [1, 5, 3, 2, 6, 1], np.hstack(by_weight))
        + multinomial_score(20, [4, 5, 1], by_length),
        abs=1e-4,
    )


@pytest.mark.thorough
def test_one_sex_of_which_half_spawn_and_deviations_from_r0(tmp_path):
    def recruits_of(year, recruits, _):
        return np.exp(7.5 + DEVIATIONS[year]) if year < 18 else recruits

    written(tmp_path, {"2 15 1 2": "-1 15 1 2", "1 2001 2018 2": "3 1995 2018 2", "1998.5 2004": "1990 1992"})
    control, data = tmp_path / "control.ss", tmp_path / "data.ss"
    control.write_text(re.sub(r"(?s)[^\n]*# male M.*?# weight b\n", "", control.read_text()))
    lengths = re.sub(r"(?s)(# Lengths[^\n]*).*?\n-9999[^\n]*", rf"\1\n-9999{' 0' * 18}", data.read_text())
    data.write_text(re.sub(r"(?s)(# Ages[^\n]*).*?\n-9999[^\n]*", rf"\1\n-9999{' 0' * 16}", lengths))
    bias = np.interp(YEARS, [2016, 2020.5], [0.8, 0])
    imported, plain = (
        open_source(tmp_path),
        Plain(asymptotes=(70, 70), recruits_of=recruits_of, bias=bias).run(),
    )
    np.testing.assert_allclose(imported.model.outputs()["ssb"], plain.ssb, rtol=2e-6)
    curve = 3 * np.exp(7.5) * (plain.ssb + 0.1) / (0.25 * plain.ssb0 + 2.75 * (plain.ssb + 0.1))
    residuals = (np.log(plain.recruits / curve) + plain.bias * 0.125)[:18]
    assert imported.source_objective()["by_block"]["Recruitment"] == pytest.approx(
        2 * residuals @ residuals + (bias.sum() + 6 * 0.8) * np.log(0.5), abs=1e-4
    )


def test_a_dogleg_on_females_leaves_males_with_the_curve(tmp_path, monkeypatch):
    monkeypatch.setattr(ja.Model, "check", lambda _: [])
    edits = {
        "trawl: logistic by length": "1 0 2 0",
        "trawl width": fixed(10, 50, 0.2, 0.5, -1),
        "trawl inflection": fixed(42),
        BLOCK: "",
    }
    curves = ja.load(written(tmp_path, edits)).fleets["trawl"].selectivity
    males = expit(np.log(19) * (LENGTHS - 42) / 10)
    females = males * np.exp(np.interp(LENGTHS, [LENGTHS[0], 50, LENGTHS[-1]], [0.2, 0.5, -1]))
    np.testing.assert_allclose(
        [curves["female"](LENGTHS), curves["male"](LENGTHS)], [females, males] / females.max()
    )


@pytest.mark.parametrize("kind", [1, 2, 3, 4, 5, 6])
def test_each_prior_is_ss3s_term_but_for_a_constant(kind):
    line = Row(
        "", {"lower": 0.2, "upper": 3, "prior_mean": 0.7, "prior_sd": 0.3, "prior_type": kind}, np.zeros(0)
    )
    x = np.array([0.3, 0.9, 2.5])
    scores = np.array([priors.prior_score(line, each) for each in x])
    assert np.ptp(scores + priors.prior_of(line, False).log_prob(x)) < 1e-9
    if kind == 4:
        np.testing.assert_allclose(scores, ((np.log(x) - 0.7 + 0.045) / 0.3) ** 2 / 2)
    if kind == 5:
        np.testing.assert_allclose(scores, -stats.gamma.logpdf(x, 0.7**2 / 0.09, scale=0.09 / 0.7))
