"""The directions in which a network can move without changing its ranks."""

from collections.abc import Sequence

import numpy as np

from lintree.tensors.cores import axis_to, fold, unfold
from lintree.tensors.tree import Tree
from lintree.tensors.walks import ascent


def tangent_bases(tree: Tree, cores: Sequence[np.ndarray], root: int) -> list[np.ndarray]:
    """Return for each flat core a basis of the changes that its parent cannot make instead.

    The cores must be orthonormal towards `root`.
    """
    bases = {root: np.eye(cores[root].size)}
    for vertex, parent in ascent(tree, root):
        core, axis = cores[vertex], axis_to(tree, vertex, parent)
        rank = core.shape[axis]
        others = np.linalg.qr(unfold(core, axis), mode="complete")[0][:, rank:]
        places = fold(np.arange(core.size).reshape(-1, rank), core.shape, axis)
        bases[vertex] = np.kron(others, np.eye(rank))[places.ravel()]
    return [bases[vertex] for vertex in range(len(cores))]
