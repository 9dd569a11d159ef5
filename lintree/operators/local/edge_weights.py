"""The B recursion: the weights of all edges, as seen from one vertex."""

from collections.abc import Sequence

import numpy as np

from lintree.operators.dense.laplacian import Laplacians
from lintree.operators.dense.weights import weight_eigenvalues
from lintree.tensors.cores import along, axis_to, unfold
from lintree.tensors.gauge import edge_spectra
from lintree.tensors.tree import Edge, Tree


class EdgeWeights:
    """The matrices B, scaled like the weights, kept for each edge that points to the root.

    B is the weight of the edge itself plus the weights of all edges behind it, the latter
    carried through the cores between, as are the `laplacians` of ordered modes.

    With ``path_length`` k, only the k edges nearest to the
    root count along each path. With `lagged`, what lies behind an edge is reused from when the
    root last crossed it; the step then still lowers the augmented function, and a sweep takes
    time linear in the modes.
    """

    def __init__(
        self, tree: Tree, p: float, path_length: int | None, lagged: bool, laplacians: Laplacians
    ) -> None:
        self._laplacians = laplacians
        self._tree, self._p, self._path_length = tree, p, path_length
        self._lagged = lagged and path_length is None
        self._edge_weights: dict[Edge, np.ndarray] = {}
        self._behind: dict[Edge, np.ndarray] = {}
        self._crossed = -1, 0.0

    def refresh(self, cores: Sequence[np.ndarray], root: int, gamma: float) -> None:
        """Recompute every weight within reach of `root`."""
        self._edge_weights.clear()
        self._behind.clear()
        self._crossed = -1, 0.0
        edges = self._weigh(cores, root, gamma, self._path_length)
        senders = {parent for _, parent in edges}
        for vertex, parent in reversed(edges):
            if vertex in senders or vertex in self._laplacians:
                self._carry(cores, vertex, parent)

    def around(self, cores: Sequence[np.ndarray], root: int, gamma: float) -> list[np.ndarray]:
        """Return B for each edge at `root`."""
        if self._lagged and self._edge_weights:
            came_from, then = self._crossed
            self._weigh(cores, root, gamma, 1, came_from if then == gamma else -1)
        else:
            self.refresh(cores, root, gamma)
        return [self._total(neighbor, root) for neighbor in self._tree.neighbors[root]]

    def cross(
        self, cores: Sequence[np.ndarray], vertex: int, to: int, values: np.ndarray, gamma: float
    ) -> None:
        """Follow the root from `vertex`, whose core now holds the singular vectors of `values`."""
        if self._lagged:
            self._edge_weights[vertex, to] = np.diag(weight_eigenvalues(values, gamma, self._p))
            self._carry(cores, vertex, to)
            self._crossed = vertex, gamma

    def forget(self) -> None:
        """Drop all that is kept, since the cores changed."""
        self._edge_weights.clear()

    def _weigh(
        self, cores: Sequence[np.ndarray], root: int, gamma: float, reach: int | None, but: int = -1
    ) -> list[Edge]:
        edges = []
        for parent, child, values, vectors in edge_spectra(self._tree, cores, root, reach, but):
            relief = 1 - weight_eigenvalues(values, gamma, self._p)
            freed = (vectors.T * relief) @ vectors.conj()
            self._edge_weights[child, parent] = np.eye(len(freed)) - freed
            edges.append((child, parent))
        return edges

    def _total(self, vertex: int, to: int) -> np.ndarray:
        return self._edge_weights[vertex, to] + self._behind.get((vertex, to), 0.0)

    def _carry(self, cores: Sequence[np.ndarray], vertex: int, to: int) -> None:
        core, axis = cores[vertex], axis_to(self._tree, vertex, to)
        terms = [
            along(self._total(other, vertex), core, other_axis)
            for other_axis, other in enumerate(self._tree.neighbors[vertex], 1)
            if other != to and (other, vertex) in self._edge_weights
        ]
        if vertex in self._laplacians:
            terms.append(
                (self._laplacians[vertex] @ core.reshape(len(core), -1)).reshape(core.shape)
            )
        if terms:
            weighted = sum(terms[1:], terms[0])
            self._behind[vertex, to] = unfold(core, axis).conj().T @ unfold(weighted, axis)
