"""The grid Laplacian along ordered modes, and multigrid for it."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from lintree.base.checks import Shape
from lintree.base.scalars import by_parts
from lintree.operators.sparse import SparseMap
from lintree.operators.symmetric import Symmetric

#: For each ordered mode, its Laplacian.
Laplacians = Mapping[int, scipy.sparse.csr_array]


def path_laplacian(positions: np.ndarray) -> scipy.sparse.csr_array:
    """Return the form ``sum(diff(x)**2 / diff(positions))``: a gap counts as if interpolated."""
    size = len(positions)
    later, earlier = (scipy.sparse.eye_array(size - 1, size, k=k) for k in (1, 0))
    differences = later - earlier
    return (differences.T @ scipy.sparse.diags_array(1 / np.diff(positions)) @ differences).tocsr()


def grid_laplacian(shape: Shape, laplacians: Laplacians) -> SparseMap:
    """Return the Kronecker sum of the modes' Laplacians, on flat tensors."""
    kron = functools.partial(scipy.sparse.kron, format="csr")
    terms = []
    for mode, matrix in laplacians.items():
        before, after = (
            scipy.sparse.eye_array(math.prod(s)) for s in (shape[:mode], shape[mode + 1 :])
        )
        terms.append(kron(kron(before, matrix), after))
    return SparseMap(sum(terms[1:], terms[0]))


class Differences(Symmetric):
    """``sum(D.T @ diag(weights) @ D)`` for the forward differences D along some modes."""

    def __init__(self, shape: Shape, modes: Sequence[int], weights: np.ndarray | float) -> None:
        super().__init__(math.prod(shape))
        self._modes, self._weights = modes, np.broadcast_to(weights, shape)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        tensor = x.reshape(self._weights.shape)
        total = np.zeros(tensor.shape, np.result_type(x, float))
        for mode in self._modes:
            lines, sums, weights = [a.swapaxes(mode, 0) for a in (tensor, total, self._weights)]
            steps = (lines[1:] - lines[:-1]) * weights[:-1]
            sums[:-1] -= steps
            sums[1:] += steps
        return total.ravel()


def multigrid(matrix: scipy.sparse.csr_array) -> LinearOperator:
    """Return one V-cycle for a sparse positive definite matrix, as a preconditioner."""
    import pyamg  # takes a while, and only smoothness needs it

    matrix = scipy.sparse.csr_array(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    # Unlike smoothed aggregation, this set-up draws nothing from NumPy's global generator.
    cycle = pyamg.ruge_stuben_solver(matrix, coarse_solver="splu").aspreconditioner()
    return LinearOperator(matrix.shape, lambda x: by_parts(cycle.matvec, x), dtype=np.float64)
