"""The public operators, each against its dense definition."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from operator_zoo import KINDS
from references import embedding, random_network, sets_seen_from, weight
from scipy.sparse.linalg import aslinearoperator, cg

import lintree as lt
from lintree import objectives
from lintree.operators import LocalNormal, Weight, kernel_basis


@pytest.mark.parametrize("sets", [[(1,)], [(0, 1, 3)], [(0,), (1, 2), (0, 1, 2)]])
@pytest.mark.parametrize("gamma", [1e-3, 1.0, 50])
def test_weights_are_the_papers_and_add_up(rng, sets, gamma):
    x = rng.standard_normal((2, 4, 3, 2))
    weights = [Weight(x, modes, gamma) for modes in sets]
    expected = sum(weight(x, modes, gamma) for modes in sets) / gamma
    total = sum(weights[1:], weights[0])
    for operator in total, total.T, total + aslinearoperator(np.zeros((48, 48))):
        assert_allclose(operator @ np.eye(48), expected, atol=1e-9 / gamma)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, aslinearoperator])
def test_the_kernel_of_anything(rng, form):
    matrix = rng.standard_normal((4, 9)) * (rng.random((4, 9)) < 0.4)
    basis = kernel_basis(form(matrix)) @ np.eye(kernel_basis(form(matrix)).shape[1])
    assert_allclose(basis @ basis.T, np.eye(9) - np.linalg.pinv(matrix) @ matrix, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_local_normal_is_the_restricted_dense_one(many_rngs, kind):
    tensor, y = random_network(many_rngs), many_rngs.standard_normal(12)
    tree, x = tensor.tree, tensor.to_dense()
    operator, matrix = kind(many_rngs, tensor.shape, tree, 12)
    for vertex in range(len(tensor.cores)):
        normal = LocalNormal(operator, tensor, vertex, 0.3, c=0.7)
        basis = embedding(tree, tensor.orthonormalize(vertex).cores, vertex)
        penalty = sum(weight(x, modes, 0.3) for modes, _ in sets_seen_from(tree, vertex))
        expected = basis.T @ (matrix.T @ matrix + 0.7 * penalty) @ basis
        assert_allclose(normal @ np.eye(len(expected)), expected, atol=1e-7)
        assert_allclose(normal.right_side(y), basis.T @ matrix.T @ y, atol=1e-8)
        core, _ = cg(normal, normal.right_side(y), rtol=1e-10, M=normal.preconditioner)
        after = normal.tensor_with(core)
        assert_allclose(after.to_dense().ravel(), basis @ core, atol=1e-9)
        values = [objectives.relaxed(t, 0.3, matrix, y, 0.7, tree) for t in (after, tensor)]
        assert values[0] < values[1]


def test_the_default_constant_is_the_mean_square_of_a_column(rng):
    tensor = random_network(rng)
    matrix = rng.standard_normal((9, np.prod(tensor.shape)))
    c = np.sum(matrix**2) / matrix.shape[1]
    default, given = LocalNormal(matrix, tensor, 0, 1.0), LocalNormal(matrix, tensor, 0, 1.0, c=c)
    assert_allclose(default @ np.eye(given.shape[0]), given @ np.eye(given.shape[0]))


TENSOR = lt.TreeTensor.from_dense(np.eye(2), lt.Tree("ht", 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Weight(np.ones(4), 0, 1), "shape of x"),
        (lambda: Weight(np.eye(2), (0, 1), 1), "not all"),
        (lambda: Weight(np.eye(2), 0, 0), "gamma"),
        (lambda: kernel_basis(np.ones(3)), "pass a matrix"),
        (lambda: LocalNormal(np.eye(4), np.eye(2), 0, 1), "from_dense"),
        (lambda: LocalNormal(np.eye(4), TENSOR, 2, 1), "vertex is 2"),
        (lambda: LocalNormal(np.eye(4), TENSOR, 0, 1).right_side([1]), "y has shape"),
        (lambda: LocalNormal(np.eye(4), TENSOR, 0, 1).tensor_with([1]), "core has 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
