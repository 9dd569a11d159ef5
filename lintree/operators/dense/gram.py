"""``A.H @ A`` for an operator of which only products are known, and a preconditioner for it."""

import functools
import math
from typing import Any

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

from lintree.base.checks import Shape
from lintree.base.scalars import squared
from lintree.operators.symmetric import Symmetric
from lintree.tensors.cores import norm

_PROBES = 6
# Frequencies must differ by this factor in their gain before the transforms pay.
_UNEVEN = 10.0
# Gamma times a weight has eigenvalues between 0 and 1, and this one stands for all.
_USUAL_WEIGHT = 0.3


class Gram(Symmetric):
    """``A.H @ A / column_square``, whose diagonal has a mean of 1.

    `column_square` is the mean square norm of a column of the `operator` A.
    """

    def __init__(
        self, operator: LinearOperator, shape: Shape, column_square: float, weights: Any = 1.0
    ) -> None:
        super().__init__(operator.shape[1], operator.dtype)
        self.operator, self._tensor_shape, self.column_square = operator, shape, column_square
        self.weights = weights

    @classmethod
    def of(cls, operator: LinearOperator, shape: Shape) -> "Gram":
        """Estimate the columns' norm, by probes that give it exactly for samples."""
        rng, size = np.random.default_rng(0), operator.shape[1]
        images = (operator.matvec(rng.choice([-1.0, 1.0], size)) for _ in range(_PROBES))
        return cls(
            operator, shape, sum(norm(image) ** 2 for image in images) / (_PROBES * size) or 1.0
        )

    @property
    def row_square(self) -> float:
        """The mean square norm of a row."""
        return self.column_square * self.operator.shape[1] / self.operator.shape[0]

    def weighted(self, weights: np.ndarray) -> "Gram":
        """Return the operator with a weight for the square of each row."""
        return Gram(self.operator, self._tensor_shape, self.column_square, weights)

    def pulled_back(self, values: np.ndarray) -> np.ndarray:
        """Return ``A.H @ (weights * values) / column_square``."""
        return self.operator.rmatvec(self.weights / self.column_square * values)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.pulled_back(self.operator.matvec(x.ravel()))

    @functools.cached_property
    def _gains(self) -> np.ndarray | None:
        """The norms of the rows in the Fourier basis, unless they are much alike.

        A probe has the size 1 at each frequency, so for a convolution one would be exact.
        """
        rng, shape = np.random.default_rng(0), self._tensor_shape
        squares = np.zeros(shape)
        for count in range(1, _PROBES + 1):
            phases = np.exp(1j * np.angle(scipy.fft.fftn(rng.standard_normal(shape))))
            image = self._matvec(scipy.fft.ifftn(phases).real)
            squares += squared(scipy.fft.fftn(image.reshape(shape)))
            if count > 1 and squares.max() < _UNEVEN**2 * np.median(squares):
                return None
        return np.sqrt(squares / _PROBES)

    def preconditioner(self, strength: float) -> LinearOperator | None:
        """Return a circulant one for this operator plus a multiple of a weight, if that helps."""
        if self._gains is None:
            return None
        return _Circulant(1 / (self._gains + _USUAL_WEIGHT * strength), self.dtype)


class _Circulant(Symmetric):
    def __init__(self, symbol: np.ndarray, dtype: np.dtype) -> None:
        super().__init__(math.prod(symbol.shape), dtype)
        self._symbol = symbol

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        shape = self._symbol.shape
        if np.iscomplexobj(x):
            return scipy.fft.ifftn(self._symbol * scipy.fft.fftn(x.reshape(shape))).ravel()
        half = scipy.fft.rfftn(x.reshape(shape)) * self._symbol[..., : shape[-1] // 2 + 1]
        return scipy.fft.irfftn(half, shape).ravel()
