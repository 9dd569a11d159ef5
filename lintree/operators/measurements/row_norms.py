"""Estimate the norms of rows of which only products are known."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse

from lintree.base.scalars import nonzero
from lintree.operators.local.messages import Branching, vertex_maps
from lintree.tensors.formats import random_probe
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

_PROBES = 16
_TINY = np.finfo(float).tiny


def by_probing(
    product: Callable[[np.random.Generator], np.ndarray], count: int = _PROBES
) -> np.ndarray:
    """Return the root mean square of so many of the operator's products with random signs."""
    rng = np.random.default_rng(0)
    return functools.reduce(np.hypot, (np.abs(product(rng)) for _ in range(count))) / count**0.5


def of_sparse(matrix: scipy.sparse.csr_array) -> np.ndarray:
    """Return them exactly, with one copy of the values."""
    matrix.sum_duplicates()
    squares = np.abs(matrix.data)
    squares /= (peak := nonzero(squares.max(initial=0)))
    squares *= squares
    table = scipy.sparse.csr_array((squares, matrix.indices, matrix.indptr), matrix.shape)
    return peak * np.sqrt(table @ np.ones(matrix.shape[1]))


def signs(rng: np.random.Generator, size: int) -> np.ndarray:
    """Return a probe."""
    return rng.choice([-1.0, 1.0], size)


def by_protocol(operator: Branching, shape: tuple[int, ...], tree: Tree | None) -> np.ndarray:
    """Estimate without the dense tensor; exactly for rank-one rows on short modes."""
    rng = np.random.default_rng(0)
    probes = (random_probe(shape, tree, rng) for _ in range(3))
    norms = np.exp(np.median([_as_if_rank_one(operator, probe) for probe in probes], axis=0))
    # Rows of higher rank give rare wild values.
    return np.minimum(norms, 10 * np.quantile(norms, 0.9)) if len(norms) else norms


def _as_if_rank_one(operator: Branching, probe: TreeTensor) -> np.ndarray:
    """Return logarithms: a rank-one row's norm is its value times its relative slope a mode."""
    maps = vertex_maps(operator, probe)[: probe.tree.ndim]
    value = total = np.log(np.abs(maps[0].matvec(probe.cores[0].ravel())) + _TINY)
    for local in maps:
        if local.shape[1] <= _PROBES:
            slope = np.hypot.reduce(np.abs(local.dense()), axis=1, initial=0.0)
        else:
            slope = by_probing(lambda rng, local=local: local.matvec(signs(rng, local.shape[1])))  # type: ignore[misc]
        total = total + np.log(slope + _TINY) - value
    return np.clip(total, -700, 700)
