"""The S recursion: a block of rows with its cached branch messages."""

from typing import Any

import numpy as np

from lintree.operators.local_maps import LocalMap, as_local_map
from lintree.solvers.problem import Problem
from lintree.tensors.cores import facing
from lintree.tensors.tree import Edge


class Messages:
    """One message for each edge, pointing to the root. Nothing else in AIRLS grows with the rows."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._tree = problem, problem.tree
        self._sent: dict[Edge, Any] = {}

    def _incoming(self, vertex: int, but: int | None = None) -> dict[int, Any]:
        return {v: self._sent[v, vertex] for v in self._tree.neighbors[vertex] if v != but}

    def send(self, vertex: int, to: int, core: np.ndarray) -> None:
        """Replace the message on an edge by the one from `vertex`."""
        self._sent.pop((to, vertex), None)
        core = facing(self._tree, core, vertex, to) * self._problem.gain_at(vertex)
        incoming = self._incoming(vertex, but=to)
        operator = self._problem.operator
        self._sent[vertex, to] = operator.branch_message(self._tree, vertex, core, incoming)

    def local_map(self, root: int) -> LocalMap:
        """Return the local map at the root, without the root's own gain."""
        operator = self._problem.operator
        return as_local_map(operator.local_map(self._tree, root, self._incoming(root)))
