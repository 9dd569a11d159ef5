"""Products with dense tensors, for an operator that has only the branch protocol."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base import memory
from lintree.base.checks import Shape
from lintree.operators.local.maps import as_local_map
from lintree.operators.local.messages import Branching
from lintree.tensors.tree import Tree
from lintree.tensors.walks import ascent, hub


class DenseForm(LinearOperator):
    """The local map at the hub when all other cores are identities."""

    def __init__(self, operator: Branching, shape: Shape, tree: Tree | None) -> None:
        memory.require(
            2 * math.prod(shape),
            f"a dense vector for the shape {shape}",
            "use operator.measure on a TreeTensor",
        )
        tree = tree or Tree("tucker", len(shape))
        root = hub(tree)
        messages: dict[int, Any] = {}
        behind: dict[int, list[int]] = {}
        for vertex, parent in (*ascent(tree, root), (root, None)):
            incoming = {v: messages.pop(v) for v in tree.neighbors[vertex] if v != parent}
            groups = [[vertex] if vertex < tree.ndim else [], *(behind[v] for v in incoming)]
            behind[vertex] = [mode for group in groups for mode in group]
            if parent is not None:
                sizes = [math.prod(shape[mode] for mode in group) for group in groups]
                identity = np.eye(math.prod(sizes)).reshape(*sizes, -1)
                messages[vertex] = operator.branch_message(tree, vertex, identity, incoming)
        self._local = as_local_map(operator.local_map(tree, root, incoming))
        self._sizes, self._modes = shape, behind[root]
        super().__init__(self._local.dtype, self._local.shape)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._local.matvec(x.reshape(self._sizes).transpose(self._modes).ravel())

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        dense = self._local.rmatvec(values).reshape([self._sizes[mode] for mode in self._modes])
        return dense.transpose(np.argsort(self._modes)).ravel()
