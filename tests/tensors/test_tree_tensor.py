import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import all_indices, contract, embedding, matricize, random_network, relative

import lintree as lt
from lintree import gallery


@pytest.fixture
def tensor(many_rngs):
    return random_network(many_rngs)


@pytest.fixture
def dense(tensor):
    return contract(tensor.tree, tensor.cores)


def test_entries_and_dense_form(tensor, dense):
    assert_allclose(tensor.to_dense(), dense, atol=1e-12)
    assert_allclose(tensor.at(all_indices(tensor.shape)), dense.ravel(), atol=1e-12)
    assert tensor.at(np.empty((0, dense.ndim), dtype=int)).shape == (0,)


def test_arithmetic(tensor, dense, rng):
    other = random_network(rng, tensor.tree, tensor.shape)
    combined = np.float64(2) * tensor - other / 4 + tensor * 3
    assert_allclose(combined.to_dense(), 5 * dense - other.to_dense() / 4, atol=1e-11)
    assert tensor.norm() == pytest.approx(np.linalg.norm(dense))
    assert tensor.inner(other) == pytest.approx(np.vdot(dense, other.to_dense()))
    assert (tensor - tensor * (1 + 1e-11)).norm() == pytest.approx(1e-11 * tensor.norm(), rel=1e-2)


def test_orthonormal_to_every_root(tensor, dense):
    for root in range(len(tensor.cores)):
        cores = tensor.orthonormalize(root).cores
        matrix = embedding(tensor.tree, cores, root)
        assert_allclose(matrix.T @ matrix, np.eye(cores[root].size), atol=1e-12)
        assert_allclose(contract(tensor.tree, cores), dense, atol=1e-11)


def test_singular_values(tensor, dense):
    for modes, values in tensor.singular_values().items():
        assert_allclose(values, np.linalg.svd(matricize(dense, modes))[1][: len(values)])


def test_decomposition_and_truncation_find_the_ranks(tensor, dense):
    for found in (
        lt.TreeTensor.from_dense(dense, tensor.tree),
        (0.5 * (tensor + tensor)).truncate(),
    ):
        assert found.ranks == tensor.ranks
        assert relative(found.to_dense(), dense) < 1e-13


def test_truncation_is_quasi_optimal(tensor, rng):
    x = rng.standard_normal(tensor.shape)
    tails = [np.linalg.norm(np.linalg.svd(matricize(x, m))[1][2:]) for m in tensor.tree.family]
    whole = lt.TreeTensor.from_dense(x, tensor.tree)
    for cut in (whole.truncate(max_rank=2), lt.TreeTensor.from_dense(x, tensor.tree, max_rank=2)):
        assert max(cut.ranks.values()) <= 2
        assert np.linalg.norm(cut.to_dense() - x) <= np.linalg.norm(tails) + 1e-12
    assert relative(whole.truncate(tol=0.6).to_dense(), x) <= 0.6


@pytest.mark.parametrize("family", ["tt", "ht"])
def test_nothing_costs_the_product_of_the_mode_sizes(family):
    tensor = gallery.random_tensor((10,) * 60, 2, family)
    assert math.sqrt(tensor.inner(tensor)) == pytest.approx(tensor.norm())
    assert (tensor + tensor).truncate(tol=1e-10).ranks == tensor.ranks
    with pytest.raises(MemoryError, match=r"tensor\.at"):
        tensor.to_dense()


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200])
def test_extreme_scales(rng, scale):
    tensor = random_network(rng)
    assert (tensor * scale).truncate().norm() == pytest.approx(
        tensor.norm() * scale, rel=1e-12, abs=0
    )


def test_bad_networks(rng):
    tree = lt.Tree("tt", 2)
    with pytest.raises(ValueError, match="ranks 2 and 3"):
        lt.TreeTensor(tree, [np.ones((4, 2)), np.ones((4, 3))])
    with pytest.raises(ValueError, match="one for each"):
        lt.TreeTensor(tree, [np.ones((4, 2))])
    with pytest.raises(ValueError, match="share their shape"):
        random_network(rng, tree, (2, 3)) + random_network(rng, tree, (3, 2))
