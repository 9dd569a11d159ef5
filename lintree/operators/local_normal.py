"""The normal equations of one AIRLS step, and their solution."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import cg

from lintree.checks import Shape
from lintree.operators.local_maps import LocalMap
from lintree.operators.symmetric import Symmetric
from lintree.tensors.cores import along

# Damps the correction, not the solution: keeps undetermined entries as they are, at no bias.
_DAMPING = 1e-13
# The other cores are about to change, so a local solve need gain only this much.
_CG_GAIN = 0.05


class LocalNormal(Symmetric):
    """``F.T @ F`` plus the Kronecker sum of one penalty matrix (the paper's B) for each edge."""

    def __init__(self, local: LocalMap, penalties: Sequence[np.ndarray], core_shape: Shape) -> None:
        super().__init__(local.shape[1])
        self.local, self.penalties, self.core_shape = local, penalties, core_shape

    def _penalize(self, x: np.ndarray) -> np.ndarray:
        core = x.reshape(self.core_shape)
        total = np.zeros(self.core_shape)
        for axis, penalty in enumerate(self.penalties, 1):
            total += along(penalty, core, axis)
        return total.ravel()

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.local.gradient(x.ravel()) + self._penalize(x)

    def improve(self, core: np.ndarray, y: np.ndarray, steps: int | None) -> np.ndarray:
        """Solve for the core, directly if that is cheap or `steps` is None, else by CG from it."""
        descent = -self.local.gradient(core.ravel(), y) - self._penalize(core)
        if steps is None or self.local.gram_is_cheap():
            correction = self._solve_directly(descent)
        else:
            correction, _ = cg(
                self, descent, rtol=_CG_GAIN, maxiter=steps, M=LocalPreconditioner(self)
            )
        return core + correction.reshape(core.shape)

    def _solve_directly(self, descent: np.ndarray) -> np.ndarray:
        gram = self.local.gram()
        blocks, size, _ = gram.shape
        before = self.core_shape[0] // blocks
        for penalty in self.penalties:
            rank = len(penalty)
            after = size // (before * rank)
            tiles = gram.reshape(blocks, before, rank, after, before, rank, after)
            np.einsum("sbiabja->sbaij", tiles)[...] += penalty
            before *= rank
        diagonal = np.einsum("sii->si", gram)
        diagonal += _DAMPING * diagonal.mean() or 1.0
        return np.linalg.solve(gram, descent.reshape(blocks, size, 1))


class LocalPreconditioner(Symmetric):
    """Jacobi's preconditioner in the eigenbases of the penalties, where their sum is diagonal."""

    def __init__(self, normal: LocalNormal) -> None:
        super().__init__(math.prod(normal.core_shape))
        spectra = [np.linalg.eigh(penalty) for penalty in normal.penalties]
        self._bases = [basis for _, basis in spectra]
        diagonal = normal.local.diagonal().reshape(normal.core_shape)
        for axis, basis in enumerate(self._bases, 1):
            diagonal = along(basis.T**2, diagonal, axis)
        if spectra:
            diagonal += functools.reduce(np.add.outer, [np.abs(values) for values, _ in spectra])
        self._diagonal = diagonal + (_DAMPING * diagonal.mean() or 1.0)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        core = x.reshape(self._diagonal.shape)
        for axis, basis in enumerate(self._bases, 1):
            core = along(basis.T, core, axis)
        core = core / self._diagonal
        for axis, basis in enumerate(self._bases, 1):
            core = along(basis, core, axis)
        return core.ravel()
