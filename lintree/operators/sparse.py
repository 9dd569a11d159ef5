"""A sparse matrix as an operator."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator


class SparseMap(LinearOperator):
    """Calls the matrix's vector product; SciPy's own wrapper takes a slower, general road."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        super().__init__(np.result_type(float, matrix.dtype), matrix.shape)
        self.matrix, self._conjugate = matrix, matrix.T.conj(copy=False)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x.ravel()

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._conjugate @ x.ravel()
