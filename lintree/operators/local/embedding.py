"""The embedding of one core into the space of dense tensors."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base.checks import Shape
from lintree.tensors.branches import Basis, modes_around
from lintree.tensors.cores import along
from lintree.tensors.tree import Tree


class Embedding(LinearOperator):
    """The paper's N_(not c): from the core at `vertex` to the tensor, given its branches' bases."""

    def __init__(self, tree: Tree, vertex: int, bases: Sequence[Basis], shape: Shape) -> None:
        self._matrices = [basis.matrix for basis in bases]
        self._modes = modes_around(tree, vertex, bases)
        self._tensor_shape = shape
        self._mode_size = shape[vertex] if vertex < tree.ndim else 1
        columns = self._mode_size * math.prod(matrix.shape[1] for matrix in self._matrices)
        super().__init__(np.result_type(*self._matrices), (math.prod(shape), columns))

    def _matmat(self, cores: np.ndarray) -> np.ndarray:
        batch = cores.T.reshape(
            -1, self._mode_size, *(matrix.shape[1] for matrix in self._matrices)
        )
        for axis, matrix in enumerate(self._matrices, 2):
            batch = along(matrix, batch, axis)
        batch = batch.reshape(-1, *(self._tensor_shape[mode] for mode in self._modes))
        return batch.transpose(0, *(1 + np.argsort(self._modes))).reshape(len(batch), -1).T

    def _rmatmat(self, tensors: np.ndarray) -> np.ndarray:
        batch = tensors.T.reshape(-1, *self._tensor_shape)
        batch = batch.transpose(0, *(1 + mode for mode in self._modes))
        batch = batch.reshape(-1, self._mode_size, *(len(matrix) for matrix in self._matrices))
        for axis, matrix in enumerate(self._matrices, 2):
            batch = along(matrix.conj().T, batch, axis)
        return batch.reshape(len(batch), -1).T

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return self._matmat(core.reshape(-1, 1))

    def _rmatvec(self, tensor: np.ndarray) -> np.ndarray:
        return self._rmatmat(tensor.reshape(-1, 1))
