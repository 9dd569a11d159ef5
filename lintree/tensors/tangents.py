"""The directions in which a network can move without changing its ranks."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from lintree.tensors import gauge
from lintree.tensors.cores import along, axis_to, fold, unfold
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import ascent, descent, hub


@dataclasses.dataclass(frozen=True)
class Tangent:
    """The tangent space at a network. A vector of it is a change of each core, flat and joined.

    Each change is taken with all other cores orthonormal towards its vertex, in the singular
    vectors of the edges. Changes that cancel each other are not left out.

    Attributes
    ----------
    inward
        The cores, orthonormal towards the hub.
    outward
        For each vertex but the hub, the core of its parent, orthonormal towards that vertex.
    values
        For each vertex but the hub, the singular values of the edge to its parent.
    """

    tree: Tree
    inward: list[np.ndarray]
    outward: list[np.ndarray]
    values: list[np.ndarray]

    @classmethod
    def at(cls, tensor: TreeTensor) -> "Tangent":
        """Return the space at a network."""
        tree, root, cores = tensor.tree, hub(tensor.tree), list(tensor.cores)
        if tensor.ranks != tree.feasible_ranks(tensor.shape, tensor.ranks):
            cores = list(tensor.truncate(tol=0).cores)
        gauge.orthonormalize(tree, cores, root)
        outward, values = ([np.empty(0)] * len(cores) for _ in range(2))
        for parent, child, spectrum, vectors in list(gauge.edge_spectra(tree, cores, root)):
            values[child] = spectrum
            for one, other, turn in (parent, child, vectors.conj()), (child, parent, vectors):
                cores[one] = along(turn, cores[one], axis_to(tree, one, other))
        centred = {root: cores[root]}
        for parent, child in descent(tree, root):
            axis = axis_to(tree, parent, child)
            basis, rest = np.linalg.qr(unfold(centred[parent], axis))
            outward[child] = fold(basis, cores[parent].shape, axis)
            centred[child] = along(rest, cores[child], axis_to(tree, child, parent))
        return cls(tree, cores, outward, values)

    @functools.cached_property
    def ends(self) -> np.ndarray:
        """Where each core's change ends in a vector; the last is the vector's length."""
        return np.cumsum([core.size for core in self.inward])

    def changes(self, vector: np.ndarray) -> list[np.ndarray]:
        """Return the change of each core."""
        parts = zip(np.split(vector, self.ends[:-1]), self.inward, strict=True)
        return [part.reshape(core.shape) for part, core in parts]

    def through(self, change: Callable[[int, np.ndarray], np.ndarray]) -> "Tangent":
        """Return the space with ``change(vertex, core)``, a linear map of axis 0, applied."""
        outward = list(self.outward)
        for child, parent in ascent(self.tree, hub(self.tree)):
            outward[child] = change(parent, outward[child])
        inward = [change(vertex, core) for vertex, core in enumerate(self.inward)]
        return Tangent(self.tree, inward, outward, self.values)

    def weights(self, gamma: float) -> np.ndarray:
        """Return the diagonal of the weights ``gamma / (value**2 + gamma)`` around each core."""
        tree, edges, parts = self.tree, {}, []
        for child, parent in ascent(tree, hub(tree)):
            edges[child, parent] = edges[parent, child] = gamma / (self.values[child] ** 2 + gamma)
        for vertex, core in enumerate(self.inward):
            around = (edges[vertex, other] for other in tree.neighbors[vertex])
            parts.append(functools.reduce(np.add.outer, around, np.zeros(len(core))).ravel())
        return np.concatenate(parts)

    def network(self, vector: np.ndarray, moved: bool = False) -> TreeTensor:
        """Return a vector as a tensor of twice the ranks; if `moved`, added to the network.

        The second half of each edge says that the changed core lies beyond it, seen from the hub.
        """
        tree, root, cores = self.tree, hub(self.tree), []
        parents, dtype = dict(ascent(tree, root)), np.result_type(vector, self.inward[0])
        for vertex, change in enumerate(self.changes(vector)):
            inward, around, parent = (
                self.inward[vertex],
                tree.neighbors[vertex],
                parents.get(vertex),
            )
            blocks: dict[tuple, np.ndarray] = {
                (parent,): change + inward * (moved and vertex == root)
            }
            blocks |= {(parent, child): self.outward[child] for child in around if child != parent}
            core = np.zeros((len(change), *(2 * rank for rank in change.shape[1:])), dtype)
            for second, block in (blocks | ({} if parent is None else {(): inward})).items():
                halves = zip(around, change.shape[1:], strict=True)
                core[:, *(slice(r, None) if v in second else slice(r) for v, r in halves)] = block
            cores.append(core)
        return TreeTensor(tree, cores)
