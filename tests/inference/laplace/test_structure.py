"""The structured Laplace approximation, against dense linear algebra and the dense path."""

import jax
import numpy as np
import pytest
from scipy import sparse

import jaxassess as ja
from jaxassess.inference.laplace import blocks
from jaxassess.inference.laplace.arrangement import Arrangement
from jaxassess.inference.laplace.hessian import Structure
from jaxassess.inference.laplace.marginal import Marginal
from jaxassess.inference.laplace.sparsity import discover
from tests.generated.case import Case
from tests.generated.options import draw
from tests.state_space.stocks import EXAMPLE, example_fit


def shuffled_matrix(size, band, dense_rows, seed=0):
    random = np.random.default_rng(seed)
    is_entry = abs(np.arange(size)[:, None] - np.arange(size)) <= band
    is_entry[:dense_rows] = is_entry[:, :dense_rows] = True
    matrix = random.normal(size=(size, size)) * is_entry
    matrix = matrix + matrix.T
    order = random.permutation(size)
    return (matrix + np.diag(abs(matrix).sum(1) + 0.1))[np.ix_(order, order)]


@pytest.mark.parametrize(
    ("band", "dense_rows", "most_seeds"), [(0, 0, 1), (3, 0, 11), (11, 3, 36), (0, 5, 6), (200, 0, 150)]
)
def test_the_blocks_give_what_dense_algebra_does(band, dense_rows, most_seeds):
    matrix, right = shuffled_matrix(150, band, dense_rows), np.random.default_rng(1).normal(size=(150, 2))
    found = discover(lambda seeds: seeds @ matrix, 150)
    np.testing.assert_array_equal(found.toarray(), matrix)
    arrangement = Arrangement.of(found, np.zeros(150))
    places, products = arrangement.places, arrangement.seeds @ matrix
    assert len(products) <= most_seeds
    assert len(places.in_border) == dense_rows

    @jax.jit
    def work(moving):
        factor = blocks.factorise(products, places, moving, 0.0)
        slopes = blocks.log_determinant_slopes(factor, places, products)
        return factor.log_determinant, blocks.solve(factor, places, right), slopes

    log_determinant, solved, slopes = work(np.ones(150, dtype=bool))
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, right), atol=1e-12)
    change = np.cos(matrix) * (matrix != 0)
    assert np.sum(slopes * (arrangement.seeds @ change)) == pytest.approx(
        np.trace(np.linalg.solve(matrix, change))
    )
    moving = np.arange(150) % 7 > 0
    np.testing.assert_allclose(
        work(moving)[1][moving], np.linalg.solve(matrix[moving][:, moving], right[moving])
    )


def test_a_bands_pattern_takes_few_products():
    matrix, counts = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (10_000, 10_000)), []
    found = discover(lambda seeds: counts.append(len(seeds)) or seeds @ matrix, 10_000)
    assert (found != matrix).nnz == 0
    assert sum(counts) <= 400


def marginal_of(model, pattern=None):
    problem = model._problem
    marginal = Marginal(problem, problem.parameters.random, problem.parameters.start)
    if pattern:
        marginal.hessians.structure = Structure(
            marginal.joint, sparse.csr_array(pattern(len(marginal.first)))
        )
    return marginal


@pytest.mark.thorough
def test_the_dense_path_and_finite_differences_agree_with_it():
    model = example_fit().model
    banded, dense = marginal_of(model), marginal_of(model, lambda size: np.ones((size, size)))
    vector, fixed = model._problem.parameters.start, ~banded.random
    assert banded.hessians.structure.arrangement.places.in_blocks.shape == (30, 11)
    own, plain = banded(vector), dense(vector)
    assert own.value == pytest.approx(plain.value, abs=1e-9)
    np.testing.assert_allclose(own.gradient[fixed], plain.gradient[fixed], rtol=1e-8)
    steps = 1e-5 * np.eye(len(vector))[fixed]
    differences = [(banded(vector + step).value - banded(vector - step).value) / 2e-5 for step in steps]
    np.testing.assert_allclose(own.gradient[fixed], differences, rtol=1e-6, atol=1e-6)


@pytest.mark.thorough
def test_a_pattern_that_lacks_entries_is_widened():
    model = example_fit().model
    vector = model._problem.parameters.start
    assert marginal_of(model, np.eye)(vector).value == pytest.approx(
        marginal_of(model)(vector).value, abs=1e-9
    )


def test_a_correlation_that_starts_at_zero_has_its_gradient():
    model = ja.load(EXAMPLE).with_start({"rho": 0.0})
    marginal, parameters = marginal_of(model), model._problem.parameters
    step = 1e-5 * (np.array(parameters.names) == "rho")
    slope = marginal(parameters.start).gradient @ step
    assert slope == pytest.approx(
        (marginal(parameters.start + step).value - marginal(parameters.start - step).value) / 2, rel=1e-6
    )


def test_outputs_errors_follow_from_the_whole_covariance():
    fit = example_fit()
    errors = fit.derive(lambda values: fit.model.outputs(values)["catch"])[1]
    np.testing.assert_allclose(fit.quantities.query("name == 'catch'")["standard_error"], errors, rtol=1e-5)


@pytest.mark.thorough
def test_the_gradient_is_exact_where_baranovs_search_allows_only_forward_derivatives():
    case = Case(42)
    assert (draw(42).fishing, draw(42).year_classes) == ("baranov", "random")
    marginal, parameters = marginal_of(case.model), case.model._problem.parameters
    vector = parameters.start
    step = 1e-5 * vector * (parameters.free & ~parameters.random)
    assert marginal(vector).gradient @ step == pytest.approx(
        (marginal(vector + step).value - marginal(vector - step).value) / 2, rel=1e-5
    )
