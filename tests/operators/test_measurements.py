"""The contract that every measurement operator must meet."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from operator_zoo import KINDS, ROUGHLY_NORMED, WindowMeans, outside
from references import contract, embedding, random_network

import lintree as lt
from lintree import gallery
from lintree.compose import take_rows
from lintree.operators.local.messages import Messages
from lintree.problem.rows import Rows
from lintree.tensors.walks import ascent

ROWS = 9


@pytest.fixture(params=KINDS)
def case(request, many_rngs):
    tensor = random_network(many_rngs)
    return tensor, *request.param(many_rngs, tensor.shape, tensor.tree, ROWS)


def test_products_and_adjoint(case, rng):
    tensor, operator, matrix = case
    x, values = contract(tensor.tree, tensor.cores), rng.standard_normal(ROWS)
    for measured in (operator.measure(tensor), operator.measure(x), operator @ x.ravel()):
        assert_allclose(measured, matrix @ x.ravel(), atol=1e-9)
    assert_allclose(operator.T @ values, values @ matrix, atol=1e-10)
    assert_allclose(operator.T @ np.eye(ROWS), matrix.T, atol=1e-10)
    assert_allclose(operator @ x.reshape(-1, 1), matrix @ x.reshape(-1, 1), atol=1e-9)


def test_batches(case, rng):
    _, operator, matrix = case
    x, values = rng.standard_normal((2, 3, matrix.shape[1])), rng.standard_normal((2, ROWS))
    assert_allclose(operator.matvec(x), x @ matrix.T, atol=1e-9)
    assert_allclose(operator.rmatvec(values), values @ matrix, atol=1e-9)


def test_a_tensor_on_another_tree(case, rng):
    tensor, operator, matrix = case
    other = random_network(rng, lt.Tree("tucker", len(tensor.shape)), tensor.shape)
    assert_allclose(operator.measure(other), matrix @ other.to_dense().ravel(), atol=1e-9)


def test_s_recursion_gives_the_local_map_at_every_vertex(case, rng):
    tensor, operator, matrix = case
    tree, y = tensor.tree, rng.standard_normal(ROWS)
    messages = Messages(operator, y, tree)
    for root, core in enumerate(tensor.cores):
        for vertex, parent in ascent(tree, root):
            messages.send(vertex, parent, tensor.cores[vertex])
        local, expected = messages.local_map(root), matrix @ embedding(tree, tensor.cores, root)
        assert_allclose(local @ np.eye(core.size), expected, atol=1e-9)
        assert_allclose(local.T @ y, y @ expected, atol=1e-9)
        gradient = expected.T @ (expected @ core.ravel() - y)
        assert_allclose(local.gradient(core.ravel(), y), gradient, rtol=1e-9, atol=1e-7)


def test_row_subsets(case):
    tensor, operator, matrix = case
    rows = np.array([7, 2, 2, 4])
    part = take_rows(operator, rows)
    assert_allclose(part.measure(tensor), matrix[rows] @ tensor.to_dense().ravel(), atol=1e-9)
    assert_allclose(part.T @ np.arange(4.0), np.arange(4.0) @ matrix[rows], atol=1e-10)
    same = (matrix[rows][:, None] == matrix[rows]).all(axis=2)
    keys = Rows(part, np.zeros(4)).keys
    assert np.array_equal(np.equal.outer(keys, keys), same)


@pytest.mark.parametrize("kind", KINDS)
def test_row_norms(kind, many_rngs):
    tensor = random_network(many_rngs)
    operator, matrix = kind(many_rngs, tensor.shape, tensor.tree, ROWS)
    norms, expected = operator.row_norms(), np.linalg.norm(matrix, axis=1)
    if kind in ROUGHLY_NORMED:
        norms, expected = np.linalg.norm(norms), np.linalg.norm(expected)
    assert_allclose(norms, expected, rtol=0.7 if kind in (outside, *ROUGHLY_NORMED) else 1e-10)


def test_row_norms_of_a_plug_in_with_many_modes(rng):
    operator = WindowMeans((5,) * 30, rng.integers(0, 4, (9, 30)))
    assert_allclose(operator.row_norms(), 0.5**15)


@pytest.mark.parametrize("rank", [1, 2])
def test_more_columns_than_int64(rank):
    shape = (10,) * 30
    tensor = gallery.random_tensor(shape, 2)
    for operator in gallery.sampling(shape, 5), gallery.low_rank_gaussian(shape, 5, rank):
        assert operator.shape == (5, 10**30)
        assert_allclose(operator.measure(tensor + tensor), 2 * operator.measure(tensor))
        with pytest.raises(MemoryError, match=r"operator\.measure"):
            operator.rmatvec(np.ones(5))
