"""Seek the entries of largest size by a beam search from the leaves to the hub.

A partial position is scored by the norm of all entries that complete it, which orthonormal cores
give at once. This carries Chertkov, Ryzhakov, Novikov and Oseledets' search (arXiv:2209.14808)
from trains to any tree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lintree.base.scalars import nonzero
from lintree.tensors.cores import facing
from lintree.tensors.gauge import edge_spectra
from lintree.tensors.tree import Tree
from lintree.tensors.walks import gather, hub

_WIDTH = 128


class _Beam(NamedTuple):
    """Partial `positions`, zero in the other modes, and what each leaves of the `cores`."""

    positions: np.ndarray
    cores: np.ndarray


def large_entries(tree: Tree, cores: Sequence[np.ndarray]) -> np.ndarray:
    """Return positions of large entries, for real cores that are orthonormal towards the hub."""
    outside = {
        child: (values / nonzero(values[0]))[:, None] * vectors
        for _, child, values, vectors in edge_spectra(tree, cores, hub(tree))
    }

    def send(vertex: int, to: int | None, incoming: dict[int, _Beam]) -> _Beam:
        core = facing(tree, cores[vertex], vertex, to)
        own = np.outer(np.arange(len(core)), np.arange(tree.ndim) == vertex)
        weights = outside.get(vertex, np.ones((1, 1)))
        beam = _best(_Beam(own, core / nonzero(np.abs(core).max())), weights)
        for branch in incoming.values():
            beam = _joined(beam, branch, weights)
        return beam

    return gather(tree, send).positions


def _best(beam: _Beam, weights: np.ndarray) -> _Beam:
    scores = np.linalg.norm((beam.cores @ weights.T).reshape(len(beam.cores), -1), axis=1)
    kept = np.argsort(-scores, kind="stable")[:_WIDTH]
    return _Beam(beam.positions[kept], beam.cores[kept])


def _joined(beam: _Beam, branch: _Beam, weights: np.ndarray) -> _Beam:
    """Keep the best pairs; their scores are quadratic forms, so the others are never built."""
    weighted = (beam.cores @ weights.T).reshape(*beam.cores.shape[:2], -1)
    grams = weighted @ weighted.swapaxes(1, 2)
    scores = np.sum((branch.cores @ grams) * branch.cores, axis=2)
    best = np.argsort(-scores, axis=None, kind="stable")[:_WIDTH]
    mine, theirs = np.unravel_index(best, scores.shape)
    cores = np.einsum("kr...,kr->k...", beam.cores[mine], branch.cores[theirs])
    return _Beam(
        beam.positions[mine] + branch.positions[theirs], cores / nonzero(np.abs(cores).max())
    )
