"""The data term of a local problem, of which a solver sees only core-sized sums over the rows."""

import numpy as np

from lintree.operators.local.maps import LocalMap
from lintree.tensors.cores import norm


class LocalFit:
    """``norm(F @ x - y)**2`` around the current `core`; the rows may lie elsewhere."""

    def __init__(self, local: LocalMap, y: np.ndarray, core: np.ndarray) -> None:
        self._local, self._y, self.core = local, y, core

    def gradient(self) -> np.ndarray:
        """Return ``F.H @ (F @ core - y)``."""
        return self._local.gradient(self.core.ravel(), self._y)

    def squared_residual(self) -> float:
        """Return the term's value at the core."""
        return norm(self._local.matvec(self.core.ravel()) - self._y) ** 2

    def normal(self, x: np.ndarray) -> np.ndarray:
        """Return ``F.H @ F @ x``."""
        return self._local.gradient(x)

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of ``F.H @ F``, or an estimate."""
        return self._local.diagonal()

    def gram(self) -> np.ndarray:
        """Return the diagonal blocks of ``F.H @ F``."""
        return self._local.gram()

    def gram_is_cheap(self, rows: int | None = None) -> bool:
        """Tell whether a direct solve is likely to beat CG; `rows` counts those of all blocks."""
        return self._local.gram_is_cheap(rows or len(self._y))

    @property
    def block_size(self) -> int:
        """The size of the diagonal blocks."""
        return self._local.shape[1] // self._local.blocks
