"""A sparse matrix as an operator."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator


class SparseMap(LinearOperator):
    """Calls the matrix's vector product; SciPy's own wrapper takes a slower, general road."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        super().__init__(np.float64, matrix.shape)
        self.matrix, self._transposed = matrix, matrix.T

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x.ravel()

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._transposed @ x.ravel()
