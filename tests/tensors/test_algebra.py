"""Slices, sums, products, conversions, maxima and draws, against NumPy on random trees."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from references import random_network, random_tree

import lintree as lt
from lintree import gallery
from lintree.tensors.formats import cp_network, outer_product


def dense(x):
    return x.to_dense() if isinstance(x, lt.TreeTensor) else x


def agree(found, expected):
    assert np.shape(dense(found)) == np.shape(expected)
    assert_allclose(dense(found), expected, atol=1e-11 * max(np.abs(expected).max(), 1))


@pytest.fixture(params=[float, complex])
def x(request, many_rngs):
    first = random_network(many_rngs, random_tree(many_rngs, int(many_rngs.integers(2, 7))))
    second = random_network(many_rngs, first.tree, first.shape)
    return first if request.param is float else first + 1j * second


def test_indices(x, many_rngs):
    parts = [0, -1, np.int64(1), slice(None), slice(1, None), slice(None, None, -2)]
    for _ in range(12):
        key = [parts[k] for k in many_rngs.integers(0, 6, many_rngs.integers(1, x.tree.ndim + 1))]
        if many_rngs.random() < 0.5:
            key[many_rngs.integers(len(key))] = [1, 0, 1]
        if many_rngs.random() < 0.5:
            key.insert(many_rngs.integers(len(key) + 1), ...)
        agree(x[tuple(key)], x.to_dense()[tuple(key)])
    mask = np.arange(x.shape[0]) > 0
    agree(x[mask], x.to_dense()[mask])


@pytest.mark.parametrize(
    "key", [3, (0, 0, 0, 0), 1.0, None, True, ([0], [1]), slice(0, 0), (..., ...), "a", [[0]]]
)
def test_bad_indices(key):
    with pytest.raises(IndexError, match=r"ind(ex|ices)"):
        gallery.random_tensor((3, 3, 3), 2)[key]


def test_sums_and_means(x, many_rngs):
    array, ndim = x.to_dense(), x.tree.ndim
    agree(x.sum(), array.sum())
    agree(x.mean(-1), array.mean(-1))
    axis = tuple(many_rngs.permutation(ndim)[: many_rngs.integers(1, ndim)])
    weights = many_rngs.random([x.shape[mode] for mode in axis])
    vectors = [many_rngs.random(size) for size in weights.shape]
    agree(x.sum(axis), array.sum(axis))
    agree(x.mean(axis, weights), np.average(array, axis, weights))
    agree(
        x.mean(axis, vectors),
        np.average(array, axis, np.prod(np.broadcast_arrays(*np.ix_(*vectors)), axis=0)),
    )


@pytest.mark.parametrize(
    ("axis", "weights", "words"),
    [(3, None, "axis"), ((0, 0), None, "axis"), (0, [1, 2], "shape"), (0, [1, -1, 0], "zero")],
)
def test_bad_means(axis, weights, words):
    with pytest.raises(ValueError, match=words):
        gallery.random_tensor((3, 3, 3), 2).mean(axis, weights)


def test_another_tree_gets_the_true_ranks(x, many_rngs):
    tree = random_tree(many_rngs, x.tree.ndim)
    agree(moved := x.on_tree(tree), x.to_dense())
    expected = lt.TreeTensor.from_dense(x.to_dense(), tree, tol=1e-12).ranks
    assert (moved.tree, moved.ranks) == (tree, expected)


def test_arithmetic_across_trees(x, many_rngs):
    z = random_network(many_rngs, random_tree(many_rngs, x.tree.ndim), x.shape)
    agree(x * z, x.to_dense() * z.to_dense())
    agree(x * z[:1], x.to_dense() * z.to_dense()[:1])
    agree(x - z, x.to_dense() - z.to_dense())
    agree(x.inner(z), np.vdot(x.to_dense(), z.to_dense()))


def test_a_vector_is_a_network_too(tmp_path):
    vector = gallery.random_tensor((3, 4, 5), 2)[1, :, 2]
    array = vector.to_dense()
    agree((vector * vector + vector).truncate(), array**2 + array)
    assert (vector.argmax(), vector.ranks) == ((array.argmax(),), {})
    assert (vector * vector).sample(5).shape == (5, 1)
    lt.save(vector, tmp_path / "vector.npz")
    agree(lt.load(tmp_path / "vector.npz"), array)


def test_a_bare_tensor_is_saved(x, tmp_path):
    lt.save(x, tmp_path / "x.npz")
    loaded = lt.load(tmp_path / "x.npz")
    assert loaded.tree == x.tree
    assert all(map(np.array_equal, loaded.cores, x.cores))


@pytest.mark.parametrize("shift", [0, 1e3, -1e3])
def test_the_largest_entry(many_rngs, shift):
    x = random_network(many_rngs, random_tree(many_rngs, 6), (6,) * 6)
    x += shift * outer_product([np.ones(6)] * 6)
    assert x.argmax() == np.unravel_index(x.to_dense().argmax(), x.shape)


def test_a_needle_among_many_modes(rng):
    needle = rng.integers(0, 4, 60)
    x = cp_network(
        [np.column_stack([np.eye(4)[k], -np.eye(4)[k - 1], np.full(4, 0.4)]) for k in needle]
    )
    assert x[..., 0].tree.ndim == 59
    assert x.at([x.argmax()]) == pytest.approx(1)


def test_draws_follow_the_entries(many_rngs):
    root = random_network(many_rngs, random_tree(many_rngs, 4), (3, 2, 3, 2))
    x = root * root + outer_product([np.ones(n) for n in root.shape]) * (root.norm() ** 2 / 100)
    counts = np.bincount(np.ravel_multi_index(x.sample(20_000).T, x.shape), minlength=36)
    assert scipy.stats.chisquare(counts, 20_000 * x.to_dense().ravel() / x.sum()).pvalue > 1e-4


def test_draws_on_many_modes():
    x = outer_product([np.array([30.0, 10.0])] * 300, lt.Tree("tt", 300))
    assert x.sample(20).mean() == pytest.approx(0.25, abs=0.02)


def test_what_is_no_density_is_refused():
    x = gallery.random_tensor((4, 4, 4), 2)
    for bad in x, 0 * x, -(x * x):
        with pytest.raises(ValueError, match="negative"):
            bad.sample(100)
    with pytest.raises(TypeError, match="complex"):
        (1j * x).argmax()
    with pytest.raises(TypeError, match="iterable"):
        list(x)


def test_ranks_that_do_not_fit_are_refused():
    x = gallery.random_tensor((10,) * 8, 90)
    with pytest.raises(MemoryError, match="truncate"):
        x * x
