"""A measurement taken after a matrix is applied along each mode."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from lintree.operators.local.maps import as_local_map
from lintree.operators.measurements.base import Measurement
from lintree.tensors.cores import along
from lintree.tensors.tree import Tree

# A sparse form is offered to IRLS if it has at most this multiple of the tensor's entries.
_MOST_FILL = 32


class Modewise(Measurement):
    """``operator`` after ``matrices[k]`` along each mode k; None leaves a mode as it is."""

    def __init__(self, operator: Measurement, matrices: Sequence[np.ndarray | None]) -> None:
        pairs = zip(matrices, operator.tensor_shape, strict=True)
        dtype = np.result_type(operator.dtype, *{m.dtype for m in matrices if m is not None})
        super().__init__(
            [n if m is None else m.shape[1] for m, n in pairs], operator.shape[0], dtype
        )
        self.tree, self._operator = operator.tree, operator
        self._matrices = {k: matrix for k, matrix in enumerate(matrices) if matrix is not None}

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Any]
    ) -> Any:
        """Return the message of the transformed core."""
        if vertex in self._matrices:
            core = along(self._matrices[vertex], core, 0)
        return self._operator.branch_message(tree, vertex, core, incoming)

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> LinearOperator:
        """Return the local map after the matrix on the core's mode."""
        local = as_local_map(self._operator.local_map(tree, vertex, incoming))
        if vertex not in self._matrices:
            return local
        matrix = self._matrices[vertex]
        (outputs, inputs), adjoint = matrix.shape, matrix.conj().T
        return LinearOperator(
            (local.shape[0], local.shape[1] // outputs * inputs),
            matvec=lambda core: local.matvec((matrix @ core.reshape(inputs, -1)).ravel()),
            rmatvec=lambda y: (adjoint @ local.rmatvec(y.ravel()).reshape(outputs, -1)).ravel(),
            dtype=np.result_type(local.dtype, matrix),
        )

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        tensor = x.reshape(self.tensor_shape)
        for mode, matrix in self._matrices.items():
            tensor = along(matrix, tensor, mode)
        return self._operator.matvec(tensor.ravel())

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        tensor = self._operator.rmatvec(values.ravel()).reshape(self._operator.tensor_shape)
        for mode, matrix in self._matrices.items():
            tensor = along(matrix.conj().T, tensor, mode)
        return tensor.ravel()

    def select_rows(self, rows: np.ndarray) -> Measurement:
        matrices = [self._matrices.get(mode) for mode in range(len(self.tensor_shape))]
        return Modewise(self._operator.select_rows(rows), matrices)

    def stored_matrix(self) -> Any:
        factors = [
            scipy.sparse.csr_array(self._matrices.get(mode, scipy.sparse.eye_array(size)))
            for mode, size in enumerate(self.tensor_shape)
        ]
        if math.prod(factor.nnz for factor in factors) > _MOST_FILL * self.shape[1]:
            return None
        if not scipy.sparse.issparse(inner := self._operator.stored_matrix()):
            return None
        return inner @ functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), factors)
