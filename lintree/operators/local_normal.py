"""The normal equations of one AIRLS step, and their solution."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import cg

from lintree.operators.local_fit import LocalFit
from lintree.operators.symmetric import Symmetric
from lintree.tensors.cores import along

# Damps the correction, not the solution: keeps undetermined entries as they are, at no bias.
_DAMPING = 1e-13
# The other cores are about to change, so a local solve need gain only this much.
_CG_GAIN = 0.05


class LocalNormal(Symmetric):
    """``F.T @ F`` plus the Kronecker sum of one penalty matrix (the paper's B) for each edge.

    A tridiagonal `laplacian` joins the sum on the core's mode.
    """

    def __init__(
        self,
        fit: LocalFit,
        penalties: Sequence[np.ndarray],
        laplacian: scipy.sparse.csr_array | None = None,
    ) -> None:
        super().__init__(fit.core.size)
        self.fit, self.penalties, self.laplacian = fit, penalties, laplacian

    def _penalize(self, x: np.ndarray) -> np.ndarray:
        core = x.reshape(self.fit.core.shape)
        total = np.zeros(x.size)
        for axis, penalty in enumerate(self.penalties, 1):
            total += along(penalty, core, axis).ravel()
        if self.laplacian is not None:
            total += (self.laplacian @ core.reshape(len(core), -1)).ravel()
        return total

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.fit.normal(x.ravel()) + self._penalize(x)

    def improved_core(self, steps: int | None) -> np.ndarray:
        """Solve directly if that is cheap or `steps` is None, else by CG from the current core."""
        core = self.fit.core
        descent = -self.fit.gradient() - self._penalize(core)
        if steps is None or self.fit.gram_is_cheap():
            correction = self._solve_directly(descent)
        else:
            correction, _ = cg(self, descent, rtol=_CG_GAIN, maxiter=steps, M=LocalJacobi(self))
        return core + correction.reshape(core.shape)

    def _solve_directly(self, descent: np.ndarray) -> np.ndarray:
        gram = self.fit.gram()
        blocks, size, _ = gram.shape
        before, matrices = len(self.fit.core) // blocks, list(self.penalties)
        if self.laplacian is not None and blocks == 1:
            before, matrices = 1, [self.laplacian.toarray(), *matrices]
        for matrix in matrices:
            rank = len(matrix)
            after = size // (before * rank)
            tiles = gram.reshape(blocks, before, rank, after, before, rank, after)
            np.einsum("sbiabja->sbaij", tiles)[...] += matrix
            before *= rank
        diagonal = np.einsum("sii->si", gram)
        diagonal += _DAMPING * diagonal.mean() or 1.0
        if self.laplacian is None or blocks == 1:
            return np.linalg.solve(gram, descent.reshape(blocks, size, 1))
        # The Laplacian couples each slice to the next: a band as wide as a block.
        band = np.zeros((size + 1, blocks, size))
        for offset in range(size):
            band[offset, :, : size - offset] = gram.diagonal(offset, 1, 2)
        band[0] += self.laplacian.diagonal()[:, None] * (1 + _DAMPING)
        band[size, :-1] = self.laplacian.diagonal(1)[:, None]
        return scipy.linalg.solveh_banded(band.reshape(size + 1, -1), descent, lower=True)


class LocalJacobi(Symmetric):
    """Jacobi's preconditioner in the eigenbases of the penalties, where their sum is diagonal."""

    def __init__(self, normal: LocalNormal) -> None:
        super().__init__(normal.shape[0])
        spectra = [np.linalg.eigh(penalty) for penalty in normal.penalties]
        self._bases = [basis for _, basis in spectra]
        diagonal = normal.fit.diagonal().reshape(normal.fit.core.shape)
        for axis, basis in enumerate(self._bases, 1):
            diagonal = along(basis.T**2, diagonal, axis)
        if spectra:
            own = np.zeros(1) if normal.laplacian is None else normal.laplacian.diagonal()
            diagonal += functools.reduce(np.add.outer, [own, *(abs(pair[0]) for pair in spectra)])
        self._diagonal = diagonal + (_DAMPING * diagonal.mean() or 1.0)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        core = x.reshape(self._diagonal.shape)
        for axis, basis in enumerate(self._bases, 1):
            core = along(basis.T, core, axis)
        core = core / self._diagonal
        for axis, basis in enumerate(self._bases, 1):
            core = along(basis, core, axis)
        return core.ravel()
