"""Samples that share a branch's position, against the same rows written as outer products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lintree as lt
from lintree import gallery
from lintree.operators.local.messages import vertex_maps
from lintree.operators.local.repeats import TabledMap


@pytest.mark.parametrize("unit", [1, 1 + 2j])
@pytest.mark.parametrize(
    ("family", "shape"),
    [("ht", (9, 7, 8, 7, 10, 9)), ("ht", (7, 300, 8, 9, 8)), ("tucker", (9, 7, 500, 8))],
)
def test_tables_change_no_product(rng, family, shape, unit):
    # The first and the last slice of each mode stay empty.
    indices = rng.integers(1, np.subtract(shape, 1), (6001, len(shape)))
    sampling = lt.Sampling(shape, indices)
    rows = lt.RankOne([np.eye(size)[column] for size, column in zip(shape, indices.T, strict=True)])
    tree = lt.Tree(family, len(shape))
    cores = gallery.random_tensor(shape, 7, family=tree).cores
    tensor = lt.TreeTensor(tree, [core + (unit - 1) * core**2 for core in cores])
    assert_allclose(sampling.measure(tensor), rows.measure(tensor), rtol=1e-7)
    pairs = zip(vertex_maps(sampling, tensor), vertex_maps(rows, tensor), strict=True)
    tabled = [pair for pair in pairs if isinstance(pair[0], TabledMap)]
    assert tabled
    weights, y = rng.random(len(indices)) * unit, rng.normal(size=len(indices)) * unit
    for local, plain in tabled:
        local, matrix = local.weigh(weights), weights[:, None] * plain.dense()
        core = rng.normal(size=matrix.shape[1]) * unit
        for found, expected in [
            (local.matvec(core), matrix @ core),
            (local.rmatvec(y), matrix.conj().T @ y),
            (local.gradient(core, y), matrix.conj().T @ (matrix @ core - y)),
            (local.diagonal(), np.sum(abs(matrix) ** 2, axis=0)),
        ]:
            assert_allclose(found, expected, atol=1e-11 * abs(expected).max())
