"""Local maps F: from the entries of one core to the measurements, all other cores being fixed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lintree.compiled import products, slices

# Forming a Gram matrix beats a few CG steps up to about this many multiply-adds,
_GRAM_WORK = 5e6
# and at any number of rows if it splits into blocks up to this size.
_SMALL_BLOCK = 32


class LocalMap(LinearOperator):
    """A local map with the sums over rows that a local solve needs.

    Subclasses give the two products, and replace the sums where they can do better.
    """

    #: The number of diagonal blocks into which ``F.T @ F`` splits.
    blocks = 1

    def __init__(self, rows: int, columns: int) -> None:
        super().__init__(np.float64, (rows, columns))

    def gradient(self, core: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        """Return ``F.T @ (F @ core - y)``."""
        values = self.matvec(core)
        return self.rmatvec(values if y is None else values - y)

    def diagonal(self) -> np.ndarray:
        """Estimate the diagonal of ``F.T @ F``: by its mean, from one probe."""
        probe = self.matvec(np.random.default_rng(0).choice([-1.0, 1.0], self.shape[1]))
        return np.full(self.shape[1], probe @ probe / self.shape[1])

    def gram(self) -> np.ndarray:
        """Return the diagonal blocks of ``F.T @ F``."""
        matrix = self.dense()
        return (matrix.T @ matrix)[None]

    def gram_is_cheap(self) -> bool:
        """Tell whether a direct solve is likely to beat CG."""
        return False

    def dense(self) -> np.ndarray:
        """Return F as an array."""
        return self.matmat(np.eye(self.shape[1]))


class OperatorMap(LocalMap):
    """A local map of which only the products are known."""

    def __init__(self, operator: LinearOperator) -> None:
        super().__init__(*operator.shape)
        self._operator = operator

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return self._operator.matvec(core.ravel())

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._operator.rmatvec(values.ravel())


class MatrixMap(LocalMap):
    """A local map given as an array."""

    def __init__(self, matrix: np.ndarray) -> None:
        super().__init__(*matrix.shape)
        self._matrix = matrix

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return self._matrix @ core

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._matrix.T @ values

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of ``F.T @ F``."""
        return np.einsum("ij,ij->j", self._matrix, self._matrix)

    def gram_is_cheap(self) -> bool:
        """Tell whether a direct solve is likely to beat CG."""
        return _small(self.shape[0], self.shape[1])

    def dense(self) -> np.ndarray:
        """Return F as an array."""
        return self._matrix


class ProductMap(LocalMap):
    """Rows that are Kronecker products, never formed beyond one block in cache.

    Row ``l`` is the product of column ``l`` of all `factors`. With an `index`, the unit vector
    ``index[l]`` of length `size` comes first, so that the row meets one slice of the core.
    """

    def __init__(
        self, factors: Sequence[np.ndarray], index: np.ndarray | None = None, size: int = 1
    ) -> None:
        super().__init__(factors[0].shape[1], size * math.prod(map(len, factors)))
        self._factors, self._index, self.blocks = factors, index, size

    def _multiply(self, core: np.ndarray | None, values: np.ndarray, adjoint: bool) -> np.ndarray:
        if self._index is None:
            return products.multiply(self._factors, core, values, adjoint)
        return slices.multiply(self._index, self.blocks, self._factors, core, values, adjoint)

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return self._multiply(core, np.zeros(self.shape[0]), adjoint=False)

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._multiply(None, np.array(values.ravel(), dtype=np.float64), adjoint=True)

    def gradient(self, core: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        """Return ``F.T @ (F @ core - y)``, in one pass over the rows."""
        return self._multiply(core, np.zeros(self.shape[0]) if y is None else -y, adjoint=True)

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of ``F.T @ F``."""
        squares = ProductMap([factor**2 for factor in self._factors], self._index, self.blocks)
        return squares._multiply(None, np.ones(self.shape[0]), adjoint=True)

    def gram(self) -> np.ndarray:
        """Return the diagonal blocks of ``F.T @ F``."""
        if self._index is None:
            return super().gram()
        return slices.gram(self._index, self.blocks, self._factors)

    def gram_is_cheap(self) -> bool:
        """Tell whether a direct solve is likely to beat CG."""
        block = self.shape[1] // self.blocks
        return (self._index is not None and block <= _SMALL_BLOCK) or _small(self.shape[0], block)

    def dense(self) -> np.ndarray:
        """Return F as an array."""
        factors = list(self._factors)
        if self._index is not None:
            factors.insert(0, np.equal.outer(np.arange(self.blocks), self._index))
        columns = factors.pop()
        for factor in reversed(factors):
            columns = (factor[:, None] * columns).reshape(-1, self.shape[0])
        return columns.T


def _small(rows: int, columns: int) -> bool:
    return (rows + columns) * columns**2 <= _GRAM_WORK


def as_local_map(value: Any) -> LocalMap:
    """Accept whatever a measurement's ``local_map`` may return."""
    if isinstance(value, LocalMap):
        return value
    if isinstance(value, np.ndarray):
        return MatrixMap(np.asarray(value, dtype=np.float64))
    return OperatorMap(aslinearoperator(value))
