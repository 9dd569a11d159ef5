"""Change the cores of a network, in place in their list, but not the tensor they stand for."""

from collections.abc import Iterator, Sequence

import numpy as np

from lintree.tensors.cores import along, axis_to, fold, svd, unfold
from lintree.tensors.tree import Tree
from lintree.tensors.walks import ascent


def shift(
    tree: Tree, cores: list[np.ndarray], vertex: int, to: int, basis: np.ndarray, rest: np.ndarray
) -> None:
    """Leave `basis` at `vertex` and pass on `rest`, where ``basis @ rest`` is its unfolded core."""
    cores[vertex] = fold(basis, cores[vertex].shape, axis_to(tree, vertex, to))
    cores[to] = along(rest, cores[to], axis_to(tree, to, vertex))


def orthonormalize(tree: Tree, cores: list[np.ndarray], root: int) -> None:
    """Make every core but the root's orthonormal towards the root."""
    for vertex, parent in ascent(tree, root):
        basis, rest = np.linalg.qr(unfold(cores[vertex], axis_to(tree, vertex, parent)))
        shift(tree, cores, vertex, parent, basis, rest)


def edge_spectra(
    tree: Tree, cores: Sequence[np.ndarray], root: int, reach: int | None = None, but: int = -1
) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """Run the H recursion from the root over at most `reach` edges, `but` not to one neighbour.

    The cores must be orthonormal towards `root`. Yields ``(parent, child, values, vectors)``,
    where ``H = vectors.conj().T @ diag(values**2) @ vectors`` is the Gram matrix of the root's
    side of the edge. A square root of H keeps singular values below 1e-8 of the largest.
    """
    pending = [(root, but, cores[root], 1)]
    while pending:
        vertex, parent, weighted, distance = pending.pop()
        for axis, child in enumerate(tree.neighbors[vertex], 1):
            if child == parent:
                continue
            _, values, vectors = svd(unfold(weighted, axis))
            yield vertex, child, values, vectors
            if len(tree.neighbors[child]) > 1 and distance != reach:
                back = axis_to(tree, child, vertex)
                below = along(values[:, None] * vectors, cores[child], back)
                pending.append((child, vertex, below, distance + 1))


def singular_values(tree: Tree, cores: Sequence[np.ndarray], root: int) -> list[np.ndarray]:
    """Return the singular values of each edge, for cores orthonormal towards `root`."""
    by_edge = {}
    for parent, child, values, _ in edge_spectra(tree, cores, root):
        by_edge[parent, child] = by_edge[child, parent] = values
    return [by_edge[edge] for edge in tree.edges]
