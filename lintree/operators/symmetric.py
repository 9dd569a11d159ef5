"""The base of weights, normal operators and preconditioners."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator


def is_vector(x: Any, length: int) -> bool:
    """Tell whether an operator's argument is a plain array that needs no reshaping."""
    return type(x) is np.ndarray and x.shape == (length,)


class Symmetric(LinearOperator):
    """An operator that is its own adjoint: symmetric if real, and Hermitian if complex."""

    def __init__(self, size: int, dtype: Any = np.float64) -> None:
        super().__init__(dtype, (size, size))

    def matvec(self, x: Any) -> np.ndarray:
        """Return the product; on small tensors, SciPy's checks would take much of its time."""
        return self._matvec(x) if is_vector(x, self.shape[1]) else super().matvec(x)

    rmatvec = matvec

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._matvec(x)


class Restricted(Symmetric):
    """``basis.H @ operator @ basis`` for a symmetric operator."""

    def __init__(self, operator: LinearOperator, basis: LinearOperator) -> None:
        super().__init__(basis.shape[1], np.result_type(operator.dtype, basis.dtype))
        self._operator, self._basis = operator, basis

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._basis.rmatvec(self._operator.matvec(self._basis.matvec(x.ravel())))


class Diagonal(Symmetric):
    """Multiplies entry by entry, by real numbers."""

    def __init__(self, entries: np.ndarray) -> None:
        super().__init__(len(entries), entries.dtype.type)
        self._entries = entries

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._entries * x.ravel()


class Sum(Symmetric):
    """A real `factor` times the sum of symmetric operators."""

    def __init__(self, parts: Sequence[LinearOperator], factor: float = 1.0) -> None:
        super().__init__(parts[0].shape[0], np.result_type(*(part.dtype for part in parts)))
        self.parts, self.factor = parts, factor

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        first, *others = [part.matvec(x.ravel()) for part in self.parts]
        total = sum(others, first)
        return total if self.factor == 1 else self.factor * total
