"""The S recursion: a block of rows with its cached branch messages."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from lintree.operators.local.fit import LocalFit
from lintree.operators.local.maps import LocalMap, as_local_map
from lintree.tensors.cores import facing
from lintree.tensors.tangents import Tangent
from lintree.tensors.tree import Edge, Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import ascent, hub, tour


class Branching(Protocol):
    """The branch protocol: all that AIRLS needs of a `lintree.Measurement`."""

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Any]
    ) -> Any:
        """Contract the rows with one branch of a network."""

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> Any:
        """Return the map from one core to the measurements."""


class Messages:
    """One message for each edge, pointing to the root; all that grows with the rows in AIRLS."""

    def __init__(self, operator: Branching, y: np.ndarray, tree: Tree) -> None:
        self._operator, self._y, self._tree = operator, y, tree
        self._sent: dict[Edge, Any] = {}

    def _incoming(self, vertex: int, but: int | None = None) -> dict[int, Any]:
        return {v: self._sent[v, vertex] for v in self._tree.neighbors[vertex] if v != but}

    def send(self, vertex: int, to: int, core: np.ndarray) -> None:
        """Replace the message on an edge by the one from `vertex`."""
        self._sent.pop((to, vertex), None)
        core, incoming = facing(self._tree, core, vertex, to), self._incoming(vertex, but=to)
        self._sent[vertex, to] = self._operator.branch_message(self._tree, vertex, core, incoming)

    def gather(self, cores: Sequence[np.ndarray], root: int) -> None:
        """Send the messages of all edges towards `root`."""
        for vertex, parent in ascent(self._tree, root):
            self.send(vertex, parent, cores[vertex])

    def local_map(self, root: int) -> LocalMap:
        """Return the local map at the root."""
        return as_local_map(self._operator.local_map(self._tree, root, self._incoming(root)))

    def fit(self, root: int, core: np.ndarray) -> LocalFit:
        """Return the data term at the root."""
        return LocalFit(self.local_map(root), self._y, core)


def vertex_maps(operator: Branching, at: TreeTensor | Tangent) -> list[LocalMap]:
    """Return the local map at each vertex; those of the modes come first."""
    tree, root = at.tree, hub(at.tree)
    inward = at.inward if isinstance(at, Tangent) else at.cores
    messages = Messages(operator, np.empty(0), tree)
    messages.gather(inward, root)
    maps = {root: messages.local_map(root)}
    for vertex, to, down in tour(tree, root):
        outwards = down and isinstance(at, Tangent) and at.outward
        messages.send(vertex, to, outwards[to] if outwards else inward[vertex])
        if down:
            maps[to] = messages.local_map(to)
    return [maps[vertex] for vertex in range(len(maps))]
