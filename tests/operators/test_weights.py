import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from operator_zoo import KINDS
from references import complement, weight

from lintree.operators.dense import kernel as null_spaces
from lintree.operators.dense import weights as weight_module
from lintree.operators.dense.kernel import null_space
from lintree.operators.dense.weight_root import InverseRoot
from lintree.operators.dense.weights import WeightSum, scaled_weight
from lintree.operators.measurements.unstructured import as_measurement
from lintree.operators.sparse import SparseMap
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree import Tree

SHAPE, SIZE, GAMMA = (2, 4, 3, 2), 48, 0.7
SETS = [(1,), (0, 2), (1, 2), (0, 1, 3)]


def summed(x, sets, share, p=0.0):
    return WeightSum(
        [scaled_weight(x.ravel(), Matricization(SHAPE, m), GAMMA, share, p) for m in sets]
    )


def dense_sum(x, sets, share, p=0.0):
    power = 1 - p / 2
    return sum(
        weight(x, m, GAMMA, share * power) @ weight(x, complement(m, 4), GAMMA, (1 - share) * power)
        for m in sets
    )


@pytest.mark.parametrize("one_call", [0, SIZE])
@pytest.mark.parametrize("p", [0.0, 0.6])
@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_weights_match_their_definition(rng, monkeypatch, share, p, one_call):
    monkeypatch.setattr(weight_module, "_ONE_CALL", one_call)
    x = rng.standard_normal(SHAPE)
    weights, expected = summed(x, SETS, share, p), dense_sum(x, SETS, share, p)
    for operator in weights, weights.T, sum(weights.weights[1:], weights.weights[0]):
        assert_allclose(operator @ np.eye(SIZE), expected, atol=1e-12)
    assert_allclose(weights.diagonal(), np.diag(expected))


def test_all_sides_give_the_same_gradient(rng):
    x = rng.standard_normal(SHAPE)
    gradients = [summed(x, SETS, share) @ x.ravel() for share in (0.0, 0.5, 1.0)]
    assert_allclose(gradients[1:], gradients[:-1], atol=1e-12)


def test_no_matrix_on_the_longer_side(rng):
    x = rng.standard_normal((2, 10**6))
    long = scaled_weight(x.ravel(), Matricization(x.shape, (1,)), 1.0)
    expected = np.linalg.solve(x @ x.T + np.eye(2), x)
    assert_allclose(long @ x.ravel(), expected.ravel(), atol=1e-12)


@pytest.mark.parametrize("share", [0.5, 1.0])
@pytest.mark.parametrize("sets", [SETS, [(0,), (3,), (0, 3), (2,)], [(1, 3)]])
def test_inverse_root(rng, sets, share):
    x = rng.standard_normal(SHAPE)
    root = InverseRoot(summed(x, sets, share))
    assert_allclose(root @ (root.T @ dense_sum(x, sets, share)), np.eye(SIZE), atol=1e-10)


def check_null_space(operator, matrix):
    basis, inverse, *_ = null_space(operator)
    expected, rng = np.linalg.pinv(matrix, 1e-10), np.random.default_rng(0)
    # Each product may be a whole run of LSQR, and a random vector shows any wrong entry.
    x, y = (rng.normal(size=(size, 2)) / np.sqrt(size) for size in expected.shape)
    assert_allclose(inverse @ y, expected @ y, atol=1e-5)
    assert_allclose(inverse.T @ x, expected.T @ x, atol=1e-5)
    assert_allclose(basis @ (basis.T @ x), x - expected @ matrix @ x, atol=1e-8)
    return basis


@pytest.mark.parametrize("rows", [12, 70])
@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_null_spaces(rng, monkeypatch, kind, implicit, rows):
    if implicit:
        monkeypatch.setattr(null_spaces, "_DENSE_ENTRIES", 0)
        monkeypatch.setattr(null_spaces, "_MOST_FILL", 0)
    check_null_space(*kind(rng, SHAPE, Tree("ht", 4), rows))


def test_sparse_blocks_get_a_sparse_basis(rng):
    blocks = [np.ones((1, 4)), np.ones((2, 3)), [[2.0], [-1.0]], rng.standard_normal((2, 3))] * 4
    matrix = scipy.linalg.block_diag(*blocks, np.zeros((1, 4)))
    matrix = rng.permutation(rng.permutation(matrix), axis=1)
    basis = check_null_space(as_measurement(scipy.sparse.csr_array(matrix), SHAPE), matrix)
    assert isinstance(basis, SparseMap)
    assert basis.shape[1] == SIZE - np.linalg.matrix_rank(matrix)
    assert basis.matrix.nnz <= 4 * SIZE
