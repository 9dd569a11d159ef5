"""The Laplacian's part in IRLS."""

import functools
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, cg

from lintree.operators.dense.kernel import NullSpace
from lintree.operators.dense.laplacian import grid_laplacian, multigrid
from lintree.operators.symmetric import Diagonal
from lintree.problem.problem import Problem

# From this multiple of the Laplacian on, it outweighs the weights and multigrid beats Jacobi.
_MULTIGRID_FROM = 10.0


class Smoothing:
    """The multiple of the grid Laplacian that joins the weights, and its kernel system."""

    def __init__(self, problem: Problem, kernel: NullSpace | None) -> None:
        self._smoothing, self._sets = problem.smoothness.smoothing, len(problem.model.family)
        self._basis: Any = kernel and kernel.basis
        self.operator = grid_laplacian(problem.shape, problem.smoothness.laplacians)

    @functools.cached_property
    def _restricted(self) -> scipy.sparse.csr_array:
        return (self._basis.matrix.T @ self.operator.matrix @ self._basis.matrix).tocsr()

    def _shifted(self, shift: float) -> scipy.sparse.csr_array:
        return self._restricted + shift * scipy.sparse.eye_array(self._basis.shape[1])

    @functools.cached_property
    def _multigrid(self) -> LinearOperator:
        # The weights change each step but stay below 1, so one hierarchy serves the descent.
        return multigrid(self._shifted(self._sets / 2))

    def interpolate(self, x: np.ndarray) -> np.ndarray:
        """Return the smoothest tensor with the measurements of `x`, if the kernel is sparse."""
        if not hasattr(self._basis, "matrix") or self._basis.shape[1] == 0:
            return x
        # Shifted, since a line of the grid may hold no observation at all.
        system = self._shifted(1e-8 * self._smoothing)
        descent = -self._basis.rmatvec(self.operator.matvec(x))
        return x + self._basis.matvec(cg(system, descent, rtol=1e-4, M=multigrid(system))[0])

    def preconditioner(self, diagonal: np.ndarray) -> LinearOperator:
        """Return one for the kernel system, given the diagonal of the weights' part."""
        if self._smoothing >= _MULTIGRID_FROM:
            return self._multigrid
        return Diagonal(1 / (diagonal + self._restricted.diagonal()))
