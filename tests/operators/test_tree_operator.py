"""Matrices in tree format, against their dense forms."""

import functools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from operator_zoo import matrix_on
from references import random_network, random_tree, relative
from scipy.sparse.linalg import aslinearoperator, cg

import lintree as lt
from lintree import gallery
from lintree.tensors.formats import cp_network
from lintree.testing import check_measurement


def same(operator, matrix):
    assert isinstance(operator, lt.TreeOperator)
    assert relative(operator @ np.eye(operator.shape[1]), matrix) < 1e-11


@pytest.fixture(params=[1, 1j])
def pair(request, many_rngs):
    """Two operators between the same shapes on different trees, each with its matrix."""
    ndim = int(many_rngs.integers(2, 5))
    rows, columns = many_rngs.integers(1, 4, (2, ndim))
    (a, first), (b, second) = (
        matrix_on(many_rngs, random_tree(many_rngs, ndim), rows, columns) for _ in range(2)
    )
    return a + request.param * b, first + request.param * second, b, second


def test_arithmetic_keeps_the_form(pair):
    a, first, b, second = pair
    same(a, first)
    same(np.float64(2) * a - b / 4, 2 * first - second / 4)
    same(a.H @ b, first.conj().T @ second)
    same((b @ a.T) ** 2, np.linalg.matrix_power(second @ first.T, 2))
    same(lt.TreeOperator.from_train(a.to_train()), first)
    same(doubled := (a + a).truncate(), 2 * first)
    assert doubled.ranks == a.truncate().ranks


def test_products_with_vectors_and_networks(pair, many_rngs):
    a, matrix, *_ = pair
    x = random_network(many_rngs, random_tree(many_rngs, a.tree.ndim), a.tensor_shape)
    image = a @ x
    assert (image.tree, image.shape) == (x.tree, a.image_shape)
    assert_allclose(image.to_dense().ravel(), matrix @ x.to_dense().ravel(), atol=1e-9)
    values = many_rngs.normal(size=(2, len(matrix)))
    assert_allclose(a.rmatvec(values), values @ matrix.conj(), atol=1e-9)
    assert_allclose(values @ a, values @ matrix, atol=1e-9)
    assert_allclose((a + aslinearoperator(matrix)).T @ values[0], 2 * values[0] @ matrix, atol=1e-9)


def test_kronecker_products_and_sums(many_rngs):
    tree = random_tree(many_rngs)
    squares = [many_rngs.normal(size=(n, n)) for n in many_rngs.integers(1, 4, tree.ndim)]
    same(lt.TreeOperator.kron(squares, tree), functools.reduce(np.kron, squares))
    total = functools.reduce(lambda a, b: scipy.sparse.kronsum(b, a), squares).toarray()
    same(lt.TreeOperator.kronsum(list(map(scipy.sparse.csr_array, squares)), tree), total)


def differences(size):
    return 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)


def test_scipy_solves_with_it():
    laplacian = lt.TreeOperator.kronsum([differences(5)] * 3)
    assert_allclose(laplacian @ cg(laplacian, np.ones(125), rtol=1e-12)[0], 1)


def test_an_eigenvector_of_forty_modes():
    wave = cp_network([np.sin(np.pi * np.arange(1, 9) / 9)[:, None]] * 40)
    laplacian = lt.TreeOperator.kronsum([differences(8)] * 40, lt.Tree("tt", 40))
    value = 40 * (2 - 2 * np.cos(np.pi / 9))
    assert (laplacian @ wave - value * wave).norm() < 1e-11 * wave.norm()
    samples = gallery.sampling(wave.shape, 9)
    for operator in samples @ laplacian, (samples + samples) @ laplacian - samples @ laplacian:
        assert_allclose(operator.measure(wave), value * samples.measure(wave))
        check_measurement(operator)


def test_it_is_an_operator_for_recover():
    laplacian = lt.TreeOperator.kronsum([differences(5)] * 3)
    x = gallery.random_tensor((5, 5, 5), 2)
    result = lt.recover(laplacian, (laplacian @ x).to_dense().ravel())
    assert relative(result.tensor.to_dense(), x.to_dense()) < 1e-8


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda a: lt.TreeOperator.kronsum([np.ones((2, 3))] * 2), "square"),
        (lambda a: lt.TreeOperator.kron([np.ones(2)] * 2), "matrices"),
        (lambda a: lt.TreeOperator.kron([np.eye(2)] * 2, lt.Tree("tt", 3)), "tree"),
        (lambda a: lt.TreeOperator.from_train([np.ones((2, 2, 2, 1))]), "rank 1"),
        (lambda a: lt.TreeOperator(a.tree, [np.ones(2)] * 2), "row and a column"),
        (lambda a: a @ a, "shape"),
        (lambda a: a + a.T, "shapes"),
        (lambda a: a**2, "powers"),
        (lambda a: a @ gallery.random_tensor((2, 3), 1), "shape"),
        (lambda a: gallery.sampling((3, 2), 2) @ a, "shape"),
    ],
)
def test_mistakes_are_named(build, words):
    with pytest.raises(ValueError, match=words):
        build(lt.TreeOperator.kron([np.ones((2, 3)), np.ones((3, 2))]))


def test_rows_that_merely_sample_keep_their_tree(rng):
    at, tree = rng.integers(0, 5, (300, 4)), lt.Tree("tt", 4)
    units = [
        np.eye(5)[column].reshape(300, 5, *[1] * len(around))
        for column, around in zip(at.T, tree.neighbors, strict=True)
    ]
    assert lt.recover(lt.TreeRows(tree, units), 1.0 + at[:, 0]).tensor.tree == tree
