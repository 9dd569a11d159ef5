"""Cut ranks by singular values: of a network, and of a dense array."""

import math
from collections.abc import Sequence

import numpy as np

from lintree.base.scalars import nonzero
from lintree.tensors.cores import axis_to, svd, unfold
from lintree.tensors.gauge import orthonormalize, shift
from lintree.tensors.tree import Edge, Tree
from lintree.tensors.walks import ascent, hub, tour


def by_edge(tree: Tree, ranks: Sequence[int]) -> dict[Edge, int]:
    """Key ranks, given in the family's order, by their edge in both directions."""
    return {
        edge: rank
        for (vertex, other), rank in zip(tree.edges, ranks, strict=True)
        for edge in ((vertex, other), (other, vertex))
    }


def _cut(matrix: np.ndarray, cap: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Factor into an orthonormal basis and the rest, dropping at most `share` of the norm."""
    left, values, right = svd(matrix)
    tails = np.sqrt(np.cumsum((values[::-1] / nonzero(values[0])) ** 2))
    rank = max(1, min(cap, int(np.count_nonzero(tails > share * tails[-1]))))
    return left[:, :rank], values[:rank, None] * right[:rank]


def truncate(tree: Tree, cores: list[np.ndarray], caps: Sequence[int], tol: float) -> None:
    """Cut the network in place to ranks `caps`, and further within the relative error `tol`."""
    root, cap = hub(tree), by_edge(tree, caps)
    share = tol / math.sqrt(len(tree.edges) or 1)
    orthonormalize(tree, cores, root)
    for vertex, to, down in tour(tree, root):
        matrix = unfold(cores[vertex], axis_to(tree, vertex, to))
        shift(tree, cores, vertex, to, *_cut(matrix, cap[vertex, to], share * down))


def decompose(tree: Tree, array: np.ndarray, caps: Sequence[int], tol: float) -> list[np.ndarray]:
    """Split a dense array into cores, from the leaves to the hub, cut as by `truncate`."""
    root, cap = hub(tree), by_edge(tree, caps)
    share = tol / math.sqrt(len(tree.edges) or 1)
    cores = [array] * len(tree.neighbors)
    # An axis is labelled by the vertex that owns it: as its mode at first, later as its rank.
    labels = list(range(tree.ndim))
    for vertex, parent in (*ascent(tree, root), (root, -1)):
        if vertex >= tree.ndim:
            array, labels = array[None], [vertex, *labels]
        core_labels = [vertex, *(other for other in tree.neighbors[vertex] if other != parent)]
        others = [label for label in labels if label not in core_labels]
        array = array.transpose([labels.index(label) for label in core_labels + others])
        if vertex == root:
            cores[root] = np.ascontiguousarray(array)
            break
        front, back = array.shape[: len(core_labels)], array.shape[len(core_labels) :]
        basis, rest = _cut(array.reshape(math.prod(front), -1), cap[vertex, parent], share)
        core = np.moveaxis(basis.reshape(*front, -1), -1, axis_to(tree, vertex, parent))
        cores[vertex] = np.ascontiguousarray(core)
        array, labels = rest.reshape(-1, *back), [vertex, *others]
    return cores
