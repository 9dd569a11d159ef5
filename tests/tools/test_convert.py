import numpy as np
import pytest
import teneva
import tensorly as tl
from numpy.testing import assert_allclose
from references import matricize, random_network

from lintree import convert, gallery


def test_to_teneva_with_the_least_ranks(many_rngs):
    tensor = random_network(many_rngs)
    cores, dense = convert.to_teneva(tensor), tensor.to_dense()
    assert_allclose(teneva.full(cores), dense, atol=1e-10)
    ranks = [np.linalg.matrix_rank(matricize(dense, range(k))) for k in range(1, dense.ndim)]
    assert teneva.ranks(cores)[1:-1].tolist() == ranks


def test_a_huge_tree_becomes_a_train():
    tensor, indices = gallery.random_tensor((6,) * 24, 2), gallery.sampling((6,) * 24, 9).indices
    assert_allclose(teneva.get_many(convert.to_teneva(tensor), indices), tensor.at(indices), 1e-7)


@pytest.mark.parametrize("shape", [(3, 4), (3, 4, 2, 5)])
def test_from_teneva_and_tensorly(shape):
    cores = teneva.rand(shape, 2, seed=0)
    assert_allclose(convert.from_teneva(cores).to_dense(), teneva.full(cores))
    cp = tl.random.random_cp(shape, 3, random_state=0)
    cp.weights = np.array([2.0, -1.0, 0.5])
    tucker = tl.random.random_tucker(shape, [2] * len(shape), random_state=0)
    for theirs in cp, tucker, tl.random.random_tt(shape, 2, random_state=0):
        assert_allclose(convert.from_tensorly(theirs).to_dense(), theirs.to_tensor())


@pytest.mark.parametrize("form", ["tt", "tucker", "cp"])
def test_to_tensorly(many_rngs, form):
    tensor = random_network(many_rngs)
    assert_allclose(convert.to_tensorly(tensor, form).to_tensor(), tensor.to_dense(), atol=1e-10)


def test_bad_input():
    with pytest.raises(ValueError, match="rank 1 at both ends"):
        convert.from_teneva([np.ones((2, 3, 2))] * 3)
    with pytest.raises(TypeError, match="CPTensor"):
        convert.from_tensorly(np.ones((2, 2)))
    with pytest.raises(TypeError, match=r"result\.tensor"):
        convert.to_teneva(np.ones((2, 2)))
