"""Starts for images of tree operators, and for samples in local blocks."""

import numpy as np
import pytest

import lintree as lt
from lintree import gallery
from lintree.tensors.formats import cp_network

SHAPE, GRID = (10,) * 6, np.linspace(0, 1, 10)
SECOND = 2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1)
BELL = np.exp(-(np.subtract.outer(GRID, GRID) ** 2) / 0.01)
MATRICES = {
    "derivative": lambda tree: lt.TreeOperator.kronsum([SECOND + np.eye(10) / 9] * 6, tree),
    "blur": lambda tree: lt.TreeOperator.kron([BELL] * 6, tree),
}


def smooth(rng):
    waves = (np.outer(GRID, rng.uniform(1, 6, 2)) + rng.uniform(0, 6, 2) for _ in SHAPE)
    return cp_network([1 + 0.4 * np.sin(wave) for wave in waves])


@pytest.mark.parametrize(
    ("name", "family"), [("derivative", "tt"), ("derivative", "ht"), ("blur", "tt")]
)
def test_an_operator_that_sees_smooth_tensors_unlike_others(rng, name, family):
    x, tree = smooth(rng), lt.Tree(family, 6)
    operator = gallery.sampling(SHAPE, 1800) @ MATRICES[name](tree)
    result = lt.recover(operator, operator.measure(x))
    assert (result.status, result.tensor.tree) == (lt.Status.EXACT, tree)
    assert (result.tensor - x).norm() < 1e-7 * x.norm()


@pytest.mark.parametrize("name", [None, *MATRICES])
def test_the_default_start_is_near_and_has_the_ranks(rng, name):
    x, operator = smooth(rng), gallery.sampling(SHAPE, 1500)
    operator = operator @ MATRICES[name](x.tree) if name else operator
    start = lt.default_start(operator, 1e5 * operator.measure(x), rank=3)
    assert set(start.ranks.values()) == {3}
    assert (start / 1e5 - x).norm() < 0.5 * x.norm()


def short_words(modes, width):
    window = np.indices((4,) * width).reshape(width, -1).T
    padded = [np.pad(window, ((0, 0), (k, modes - width - k))) for k in range(modes - width + 1)]
    return lt.Sampling((4,) * modes, np.unique(np.vstack(padded), axis=0))


def hidden_chain(rng, modes):
    """Each core's slice 0 keeps a state, so that short words tell of all others."""
    cores = [0.25 * rng.normal(size=(2, 4, 2)) for _ in range(modes)]
    for core in cores:
        core[:, 0] = [[1, 0], [0, 0.3]]
    return lt.convert.from_teneva([cores[0][:1], *cores[1:-1], cores[-1][..., :1]])


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_local_blocks_are_inverted(rng, noise):
    x, operator = hidden_chain(rng, 12), short_words(12, 5)
    y = operator.measure(x) + noise * rng.normal(size=operator.shape[0])
    start = lt.default_start(operator, y, family="tt", rank=2)
    assert (start - x).norm() < (1e-5 + 60 * noise) * x.norm()
    result = lt.recover(operator, y, family="tt", max_rank=4)
    assert (result.tensor - x).norm() < 1e-7 * x.norm() + (start - x).norm()
