import numpy as np
import pytest
from references import random_tree, relative

import lintree as lt
from lintree import gallery
from lintree.api.tree_search import group_modes


def test_shuffled_rosenbrock(rng):
    indices, order = rng.integers(0, 8, (5000, 10)), rng.permutation(10)
    y, shuffled = gallery.rosenbrock.on_grid(indices, 8), indices[:, order]
    result = lt.recover(lt.Sampling((8,) * 10, shuffled[:4000]), y[:4000], family="search")
    assert relative(result.tensor.at(shuffled[4000:]), y[4000:]) < 1e-8
    assert max(result.ranks.values()) <= 4


def test_ctrl_c_during_the_search_returns_a_result(monkeypatch):
    def interrupt(self, *step):
        raise KeyboardInterrupt

    monkeypatch.setattr("lintree.control.control.Control.record", interrupt)
    operator = gallery.sampling((5,) * 5, 900)
    with pytest.warns(lt.RecoveryWarning, match="interrupted"):
        result = lt.recover(operator, operator.indices.prod(axis=1), family="search")
    assert result.status is lt.Status.INTERRUPTED


def test_grouping_finds_a_tree_of_the_lowest_ranks(many_rngs):
    tensor = gallery.random_tensor((4,) * 7, 2, random_tree(many_rngs, 7), seed=many_rngs)
    found = group_modes(tensor, 1e-6, many_rngs)
    ranks = lt.TreeTensor.from_dense(tensor.to_dense(), found, tol=1e-10).ranks
    assert np.mean(list(ranks.values())) < 3.5
    assert found.dimension(tensor.shape, ranks) <= 1.3 * tensor.tree.dimension(tensor.shape, 2)
