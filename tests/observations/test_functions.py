"""The likelihoods as plain functions, against SciPy, plain loops and the observations. The data are invented."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import stats

import jaxassess as ja
from tests.stocks import YEARS, grid, population

RANDOM = np.random.default_rng(0)
COUNTS, EXPECTED = RANDOM.poisson(6, (3, 5)), RANDOM.uniform(1, 9, (3, 5))
AGED, NUMBERS = RANDOM.poisson(2, (2, 4, 3)), RANDOM.uniform(1, 9, (2, 3))
LENGTH_AT_AGE, READING = RANDOM.dirichlet(np.ones(4), 3), RANDOM.dirichlet(np.ones(3), 3)
SURVIVAL, RECOVERY = np.array([0.7, 0.6, 0.8]), np.array([0.1, 0.2, 0.15])
RELEASED, RECAPTURED = np.array([100, 80, 60]), np.array([[9, 12, 7], [15, 6, 0], [11, 0, 0]])


def by_scipy(counts, shares, phi):
    size = counts.sum()
    if phi is None:
        return stats.multinomial.logpmf(counts, size, shares)
    return stats.dirichlet_multinomial.logpmf(counts, shares * (size - phi) / (phi - 1), size)


@pytest.mark.parametrize("phi", [None, 2.5])
def test_lengths_match_scipy(phi):
    right = [by_scipy(own, each / each.sum(), phi) for own, each in zip(COUNTS, EXPECTED, strict=True)]
    np.testing.assert_allclose(ja.dirichlet_multinomial_log_likelihood(COUNTS, EXPECTED, phi), right)


@pytest.mark.parametrize("reading", [None, READING])
def test_ages_at_length_match_a_loop(reading):
    found = ja.age_at_length_log_likelihood(AGED, NUMBERS, LENGTH_AT_AGE, reading)
    for year, length in np.ndindex(2, 4):
        true_age = NUMBERS[year] * LENGTH_AT_AGE[:, length] / (NUMBERS[year] @ LENGTH_AT_AGE[:, length])
        read = true_age if reading is None else true_age @ reading
        assert found[year, length] == pytest.approx(by_scipy(AGED[year, length], read, None))


@pytest.mark.parametrize("phi", [None, 2.5])
def test_tags_match_the_brownie_model_written_out(phi):
    found = ja.brownie_log_likelihood(RELEASED, RECAPTURED, ja.brownie_probabilities(SURVIVAL, RECOVERY), phi)
    for year, fish in enumerate(RELEASED):
        chances = [SURVIVAL[year:later].prod() * RECOVERY[later] for later in range(year, 3)]
        seen = RECAPTURED[year, : 3 - year]
        fates = np.append(seen, fish - seen.sum()), np.append(chances, 1 - sum(chances))
        assert found[year] == pytest.approx(by_scipy(*fates, phi))


def test_gradients_match_finite_differences_and_empty_samples_add_nothing():
    counts, aged = COUNTS * [[1], [0], [1]], AGED * [[1], [0], [1], [1]]
    unreachable = LENGTH_AT_AGE * [1, 0, 1, 1]

    def total(scale, phi):
        chances = ja.brownie_probabilities(SURVIVAL * scale, RECOVERY)
        return jnp.stack(
            [
                ja.dirichlet_multinomial_log_likelihood(counts, EXPECTED**scale, phi).sum(),
                ja.age_at_length_log_likelihood(aged, NUMBERS**scale, unreachable, READING).sum(),
                ja.brownie_log_likelihood(RELEASED, RECAPTURED, chances, phi).sum(),
            ]
        )

    check_grads(jax.jit(total), (0.9, 2.0), order=1, modes=["rev"])
    assert ja.dirichlet_multinomial_log_likelihood(counts, EXPECTED, 2.0)[1] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(
        ja.age_at_length_log_likelihood(aged, NUMBERS, unreachable)[:, 1], 0, atol=1e-12
    )


@pytest.mark.thorough
def test_they_equal_the_observations():
    edges, ages = np.arange(0, 101, 20.0), np.arange(1, 11)
    lengths = grid(year=[YEARS[5]], length_cm=edges[:-1].tolist()).assign(count=COUNTS[0])
    aged = grid(year=[YEARS[5]], length_cm=edges[:-1].tolist(), age=ages.tolist()).assign(
        count=1 + np.arange(50) % 3
    )
    error = ja.NormalAgeingError(0.2)
    observations = {
        "lengths": ja.LengthCompositions(lengths, ja.DirichletMultinomial(2.0)),
        "aged": ja.AgeAtLength(aged, error),
    }
    model = population(max_age=10, length_edges=edges, observations=observations)
    selected = model.trajectory().numbers_at(0)[5, 0, 0] * model.fleets["line"].selectivity(ages)
    length_at_age = model.growth.spread.probabilities(model.growth.length(ages), edges)
    counts, parts = aged["count"].to_numpy().reshape(5, 10), model.components()
    of_lengths = ja.dirichlet_multinomial_log_likelihood(COUNTS[0], selected @ length_at_age, 2.0)
    of_ages = ja.age_at_length_log_likelihood(counts, selected, length_at_age, error.matrix(ages))
    assert (-float(of_lengths), -float(of_ages.sum())) == pytest.approx(
        (float(parts["lengths"]), float(parts["aged"]))
    )


CHANCES = np.full((3, 3), 0.1)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (ja.dirichlet_multinomial_log_likelihood, (COUNTS, EXPECTED[:, :1]), "expected has shape"),
        (ja.dirichlet_multinomial_log_likelihood, (COUNTS, EXPECTED, 0.5), "phi must be 1 or more"),
        (ja.dirichlet_multinomial_log_likelihood, (COUNTS, EXPECTED, [2] * 5), "phi has shape"),
        (ja.dirichlet_multinomial_log_likelihood, (COUNTS * np.nan, EXPECTED), "counts must be zero or more"),
        (ja.age_at_length_log_likelihood, (AGED, NUMBERS, LENGTH_AT_AGE.T), "length_at_age has shape"),
        (ja.brownie_log_likelihood, (RELEASED / 10, RECAPTURED, CHANCES), "more recaptures than fish"),
        (ja.brownie_log_likelihood, (RELEASED, RECAPTURED, 5 * CHANCES), "sum to more than 1"),
        (ja.brownie_log_likelihood, (RELEASED[:2], RECAPTURED, CHANCES), "needs that of released"),
    ],
)
def test_bad_arrays_are_refused(function, arguments, message):
    with pytest.raises(ja.InputError, match=message):
        inspect.unwrap(function)(*arguments)  # As users have it, without the tests' check of shapes.


def test_more_bad_arrays_are_refused():
    lengths, ages, tags = map(
        inspect.unwrap,
        (ja.dirichlet_multinomial_log_likelihood, ja.age_at_length_log_likelihood, ja.brownie_log_likelihood),
    )
    for message, function, *arguments in [
        ("a number for each release", tags, 100, RECAPTURED, CHANCES),
        ("is empty", tags, [], np.zeros((0, 2)), np.zeros((0, 2))),
        ("infinite", lengths, [1, np.inf], [1, 1]),
        ("masked", lengths, np.ma.masked_equal([1, 99], 99), [1, 1]),
        ("equal length", lengths, [[1, 2], [3]], [1, 1]),
        ("length_at_age sums", ages, AGED, NUMBERS, 7 * LENGTH_AT_AGE),
        ("ageing_error sums", ages, AGED, NUMBERS, LENGTH_AT_AGE, 2 * READING),
    ]:
        with pytest.raises(ja.InputError, match=message):
            function(*arguments)


@pytest.mark.parametrize("phi", [None, 2.0])
def test_traced_chances_that_sum_past_one_are_impossible(phi):
    of = jax.jit(lambda recaptured, chances: ja.brownie_log_likelihood(20, recaptured, chances, phi))
    assert of(np.array([8, 6]), np.full(2, 0.7)) == of(np.array([10, 10]), np.full(2, 0.9)) == -np.inf
    every_fish_seen = by_scipy(np.array([10, 10]), np.full(2, 0.5), phi)
    assert of(np.array([10, 10 - 1e-15]), np.array([0.5, 0.5 + 1e-12])) == pytest.approx(every_fish_seen)


def test_counts_broadcast_against_draws_of_any_scale():
    right = [by_scipy(COUNTS[0], each / each.sum(), 2.0) for each in EXPECTED]
    found = ja.dirichlet_multinomial_log_likelihood(COUNTS[0], EXPECTED * 1e-160, 2.0)
    np.testing.assert_allclose(found, right)
