"""How much momentum to use, and how to apply it to a network."""

from collections.abc import Sequence

import numpy as np

from lintree.tensors.cores import along, axis_to, svd, unfold
from lintree.tensors.tree import Tree
from lintree.tensors.walks import ascent


def momentum_for(error: float, previous_error: float, most: float) -> float:
    """Return Nesterov's best momentum for the observed rate; more would slow a fast descent."""
    rate = error / previous_error if error < previous_error else 1.0
    return min(most, rate / (2 - rate))


def extrapolate(
    tree: Tree, cores: Sequence[np.ndarray], previous: Sequence[np.ndarray], root: int, step: float
) -> list[np.ndarray]:
    """Return ``cores + step * (cores - previous)``, after rotating `previous` onto `cores`.

    Cores are defined only up to a rotation on each edge. Both must
    be orthonormal towards `root`; their ranks may differ.
    """
    aligned = list(previous)
    for vertex, parent in ascent(tree, root):
        axis = axis_to(tree, vertex, parent)
        left, _, right = svd(unfold(cores[vertex], axis).conj().T @ unfold(aligned[vertex], axis))
        rotation = left @ right
        aligned[vertex] = along(rotation.conj(), aligned[vertex], axis)
        aligned[parent] = along(rotation, aligned[parent], axis_to(tree, parent, vertex))
    return [core + step * (core - old) for core, old in zip(cores, aligned, strict=True)]
