"""The cores of a matrix on a tree. Axes 0 and 1 are a mode's row and column; the ranks follow."""

from collections.abc import Sequence

import numpy as np

from lintree.tensors.tree import Tree
from lintree.tensors.walks import ascent, hub


def adjoint(cores: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return those of the conjugate transpose."""
    return [core.swapaxes(0, 1).conj() for core in cores]


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the core of a product; on each edge, the rank index of `left` varies slowest."""
    edges, both = left.ndim - 2, np.tensordot(left, right, (1, 0))
    pairs = [axis for edge in range(1, edges + 1) for axis in (edge, edges + 1 + edge)]
    ranks = (a * b for a, b in zip(left.shape[2:], right.shape[2:], strict=True))
    return both.transpose(0, edges + 1, *pairs).reshape(len(left), right.shape[1], *ranks)


def pulled_back(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Apply the adjoint of the map from a tensor's core to its `product` with a matrix's core."""
    ranks = zip(matrix.shape[2:], image.shape[1:], strict=True)
    split = image.reshape(len(image), *(n for own, both in ranks for n in (own, both // own)))
    axes = (0, *range(2, matrix.ndim)), (0, *range(1, split.ndim, 2))
    return np.tensordot(matrix.conj(), split, axes)


def applied(tree: Tree, cores: Sequence[np.ndarray], x: np.ndarray) -> np.ndarray:
    """Return the image of a dense tensor, by one core after the other from the leaves on."""
    # An axis is labelled by its mode, or by the complement of the vertex whose edge is still open.
    labels, root = list(range(tree.ndim)), hub(tree)
    for vertex, parent in (*ascent(tree, root), (root, None)):
        around, has_mode = tree.neighbors[vertex], vertex < tree.ndim
        core = cores[vertex] if has_mode else cores[vertex][0, 0]
        edges = [~vertex if other == parent else ~other for other in around]
        summed = [vertex] * has_mode + [edge for edge in edges if edge != ~vertex]
        own = [None, vertex] * has_mode + edges
        axes = [own.index(label) for label in summed], [labels.index(label) for label in summed]
        x = np.tensordot(core, x, axes)
        kept = [label for label in labels if label not in summed]
        labels = [vertex] * has_mode + [~vertex] * (parent is not None) + kept
    return x.transpose(np.argsort(labels))
