import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxassess as ja
from tests.stocks import EDGES, check_gradient, expected, grid, population, spatial, spatial_population

SEXES, AGES = ["female", "male"], np.arange(1, 12)
ERROR = ja.NormalAgeingError(0.15)
SEXED = grid(year=2008, fleet="pot", sex=SEXES, length_cm=EDGES[:-1], count=3.5)


@pytest.fixture(scope="module")
def model():
    fish = {
        "year": 2008,
        "fleet": "pot",
        "sex": ["female", "male", "unsexed"],
        "age": [4, 5, 6],
        "length_cm": [61.0, 66, 72],
    }
    at_length = grid(year=2008, fleet="pot", sex=[*SEXES, "unsexed"], length_cm=50, age=4, count=7)
    return spatial_population(
        observations={
            "joined": ja.LengthCompositions(SEXED, ja.DirichletMultinomial({"pot": 2.0})),
            "apart": ja.LengthCompositions(SEXED, sexes="apart"),
            "pooled": ja.LengthCompositions(
                SEXED, ja.PuntKennedy(), sexes="pooled", spread={"pot": ja.NormalSpread(0.3, truncation=3)}
            ),
            "coarse": ja.LengthCompositions(
                grid(year=2008, fleet="pot", length_cm=[30, 50], count=5),
                length_edges=(30, 50, 80),
                minus_group=False,
            ),
            "ages": ja.AgeCompositions(
                grid(year=2008, fleet="pot", age=4, count=9),
                min_age=3,
                max_age=8,
                plus_group=False,
                ageing_error=ERROR,
                time=1,
            ),
            "at_length": ja.AgeAtLength(at_length, ERROR, length_edges=(0, 50, 70, 130)),
            "pairs": ja.AgeLengthPairs(fish, ERROR),
        }
    ).set({"fleets.pot.selectivity": {"female": ja.Logistic(62, 10), "male": ja.Logistic(50, 20)}})


@pytest.fixture(scope="module")
def parts(model):
    """Numbers by (sex, age), P(length | age) and selectivity by (sex, length), for the pots in 2008."""
    history = model.trajectory()
    return tuple(
        map(
            np.asarray,
            (history.numbers[8, 0, 1], history.stock.length_at_age(0), history.stock.gear.of_length[0, 2]),
        )
    )


def shares(model, name):
    table = expected(model, name)
    return (table["expected"] / table.groupby("sample")["observed"].transform("sum")).to_numpy()


@pytest.mark.thorough
def test_sexes_joined_apart_and_rebinned(model, parts):
    caught = np.einsum("sa,sal,sl->sl", *parts)
    np.testing.assert_allclose(shares(model, "joined"), caught.ravel() / caught.sum())
    np.testing.assert_allclose(shares(model, "apart"), (caught / caught.sum(1, keepdims=True)).ravel())
    np.testing.assert_allclose(
        shares(model, "coarse"), np.array([caught[:, 2:4].sum(), caught[:, 4:].sum()]) / caught[:, 2:].sum()
    )


def test_fractional_counts_have_the_dirichlet_multinomial_density(model):
    from scipy.special import gammaln

    alpha, n = shares(model, "joined") * (63 - 2), 63
    density = (
        gammaln(n + 1)
        + gammaln(61)
        - gammaln(n + 61)
        + (gammaln(3.5 + alpha) - gammaln(alpha) - gammaln(4.5)).sum()
    )
    assert model.components()["joined"] == pytest.approx(-density, rel=1e-12)


def test_punt_kennedy_with_its_own_truncated_spread(model, parts):
    means = np.array([model.growth[sex].length(AGES) for sex in SEXES])[..., None]
    below = stats.truncnorm.cdf(EDGES, -3, 3, means, 0.3 * means)
    below[..., 0], below[..., -1] = 0, 1
    p = np.einsum("sa,sal,sl->l", parts[0], np.diff(below), parts[2])
    p, observed = p / p.sum(), np.full(9, 1 / 9)
    sd = np.sqrt(np.mean(p * np.log(observed / p) ** 2))
    assert model.components()["pooled"] == pytest.approx(
        -stats.lognorm.logpdf(observed, sd / np.sqrt(p), scale=p).sum()
    )


def test_survey_ages_are_read_with_error_and_grouped(model, parts):
    selected = np.einsum("sal,sl->sa", *parts[1:])
    read = (parts[0] * (1 - model.trajectory().rates[8, 2] * selected) * selected).sum(0) @ ERROR.matrix(AGES)
    np.testing.assert_allclose(shares(model, "ages"), np.append(read[:3].sum(), read[3:8]) / read[:8].sum())


def test_age_at_length_for_unsexed_fish_and_wide_bins(model, parts):
    read = np.einsum("sa,sal,sl->sa", parts[0], parts[1][..., 4:6], parts[2][:, 4:6]) @ np.asarray(
        ERROR.matrix(AGES)
    )
    read = np.array([read.sum(0), *read])
    np.testing.assert_allclose(shares(model, "at_length"), (read / read.sum(1, keepdims=True)).ravel())


def test_pairs_are_conditioned_on_length(model, parts):
    female, male = (np.asarray(model.growth[sex].length(AGES)) for sex in SEXES)
    total = 0
    for sexes, age, length, size in (([1, 0], 4, 61, 5), ([0, 1], 5, 66, 5), ([1, 1], 6, 72, 6)):
        density = [stats.norm.pdf(length, female, 0.12 * female), stats.lognorm.pdf(length, 0.14, scale=male)]
        read = (sexes * parts[2][:, size]) @ (parts[0] * density) @ ERROR.matrix(AGES)
        total -= np.log(read[age - 1] / read.sum())
    assert model.components()["pairs"] == pytest.approx(total)


@pytest.mark.thorough
def test_every_kind_simulates_itself_in_the_same_shapes(model):
    simulated = model.simulate(seed=4)
    assert simulated._problem.program is model._problem.program
    assert all(simulated.components()[name] != model.components()[name] for name in model.observations)
    pd.testing.assert_frame_equal(
        simulated.observations["joined"].data.to_frame(),
        model.simulate(seed=4).observations["joined"].data.to_frame(),
    )


@pytest.mark.parametrize("sampling", ["length", "age", "random"])
def test_pairs_recover_growth_inside_the_model(sampling):
    random = np.random.default_rng(0)
    fish = {"year": 2010, "age": random.integers(2, 10, 1500), "length_cm": random.uniform(35, 95, 1500)}
    growth = ja.VonBertalanffy(
        ja.Estimate(100), ja.Estimate(0.22), -0.4, spread=ja.NormalSpread(ja.Estimate(0.12))
    )
    model = population(
        growth=growth, observations={"fish": ja.AgeLengthPairs(fish, ERROR, sampling=sampling)}
    )
    table = ja.fit(model.simulate(seed=1)).parameters
    assert (abs(table["estimate"] - model.parameters["start"]) < 3 * table["standard_error"]).all()
    assert (table["standard_error"] < 0.1 * table["estimate"]).all()


@pytest.mark.thorough
def test_gradients_with_all_the_biology_estimated():
    paths = [
        "natural_mortality",
        "growth.female.k",
        "growth.male.length_2",
        "growth.male.spread.sd",
        "length_weight.b",
    ]
    paths += [
        "maturity.at_50",
        "recruitment.steepness",
        "recruitment.area_shares.west",
        "observations.ages.ageing_error.cv",
    ]
    changes = {
        path: ja.Estimate(start)
        for path, start in zip(paths, [0.25, 0.22, 75, 0.14, 3, 60, 0.7, 0.5, 0.08], strict=True)
    }
    changes |= {
        "growth.female.increment_cv": ja.Estimate(0.3),
        "observations.tags.shedding": ja.Estimate(0.05),
    }
    check_gradient(spatial().set(changes))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            grid(year=2008, fleet="pott", length_cm=50, count=1),
            "row 1: unknown fleet 'pott'. Did you mean 'pot'",
        ),
        (grid(year=2008, length_cm=50, count=1), "names no fleet"),
        (grid(year=2008, fleet="pot", length_cm=[0.4, 0.5], count=1), "looks like metres"),
        (grid(year=2008, fleet="pot", length_cm=[40, 50], count=0.5), "Add a sample_size column"),
        (grid(year=2008, fleet="pot", length_cm=[20, 40, 60, 80], count=2), "probably wider"),
        (
            grid(year=2008, fleet="pot", length_cm=50, proportion=1),
            "needs a count, or a proportion and a sample_size",
        ),
    ],
)
def test_doubtful_tables_are_refused(table, message):
    with pytest.raises(ja.InputError, match=message):
        spatial_population(observations={"lengths": ja.LengthCompositions(table)}).check()


def test_a_sample_from_a_fleet_that_did_not_fish_is_flagged():
    model = spatial_population(
        observations={"lengths": ja.LengthCompositions(grid(year=2000, fleet="pot", length_cm=50, count=9))}
    )
    assert "row 1: pot has a sample but no catch in 2000" in model._problem.notes[0]
