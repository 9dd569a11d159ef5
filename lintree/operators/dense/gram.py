"""``A.H @ A`` for an operator of which only products are known, and a preconditioner for it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from scipy.sparse.linalg import LinearOperator

from lintree.base.checks import Shape
from lintree.base.scalars import in_double, in_single, nonzero, squared, unrelated_rng
from lintree.operators.symmetric import Diagonal, Sum, Symmetric
from lintree.tensors.cores import norm

_PROBES = 6
# Frequencies must differ by this factor in their gain before the transforms pay.
_UNEVEN = 10.0
# The probes do not resolve gains below this share of the mean.
_LEAST_GAIN = 1e-3
# That of an operator in single precision.
_ROUNDING = 1e-5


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
        rng, size = unrelated_rng(), operator.shape[1]
        images = (operator.matvec(rng.choice([-1.0, 1.0], size)) for _ in range(_PROBES))
        return cls(
            operator, shape, nonzero(sum(norm(image) ** 2 for image in images) / (_PROBES * size))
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
        """The norms of the rows in the Fourier basis, unless they are much alike."""
        rng, shape = unrelated_rng(), self._tensor_shape
        squares = np.zeros(shape)
        for count in range(1, _PROBES + 1):
            image = self._matvec(_probe(shape, rng))
            squares += squared(scipy.fft.fftn(image.reshape(shape)))
            if count > 1 and squares.max() < _UNEVEN**2 * np.median(squares):
                return None
        return in_single(np.sqrt(squares / _PROBES))

    @functools.cached_property
    def _row_squares(self) -> np.ndarray | None:
        """The diagonal of ``A @ A.H / column_square``, if the rows are orthogonal."""
        operator, count = self.operator, self.operator.shape[0]
        rng = unrelated_rng()
        probes = rng.choice([-1.0, 1.0], (2, count)) * rng.uniform(1, 2, (2, count))
        one, other = (operator.matvec(operator.rmatvec(probe)) / probe for probe in probes)
        diagonal = abs(one - other).max() < _ROUNDING * abs(one).max() and one.real.min() >= 0
        return one.real / self.column_square if diagonal else None

    def preconditioner(self, penalty: LinearOperator, weights: Any) -> LinearOperator | None:
        """Return one for this operator, with `weights` on its rows, plus a penalty.

        It is circulant if the gains are uneven. Else, if the rows are orthogonal, it is the inverse
        with the penalty's mean eigenvalue in its place.
        """
        if self._gains is not None:
            return self._circulant(penalty)
        if self._row_squares is None:
            return None
        probe = in_double(self._penalty_probe)
        mean = np.vdot(probe, penalty.matvec(probe)).real / (probe @ probe)
        # Woodbury's formula; the bound keeps the difference positive under rounding.
        shares = (1 - _ROUNDING) * weights / (weights * self._row_squares + nonzero(mean))
        return Sum([Diagonal(np.ones(len(probe))), self.weighted(-shares)])

    def shifted_inverse(self, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return a multiple of the inverse of this operator plus `shift`, as far as it is known."""
        if self._gains is None:
            return np.asarray
        return _Circulant(1 / (self._gains + np.float32(shift + _LEAST_GAIN)), self.dtype).matvec

    def _circulant(self, penalty: LinearOperator) -> LinearOperator:
        image = in_single(
            penalty.matvec(in_double(self._penalty_probe)).reshape(self._tensor_shape)
        )
        squares = scipy.ndimage.uniform_filter(squared(scipy.fft.fftn(image)), 3, mode="wrap")
        gains = np.sqrt(np.maximum(squares, 0))
        # The penalty is no convolution, so its least gains are not to be trusted.
        return _Circulant(1 / (self._gains + gains + 0.01 * gains.mean()), self.dtype)

    @functools.cached_property
    def _penalty_probe(self) -> np.ndarray:
        return in_single(_probe(self._tensor_shape, unrelated_rng()))


def _probe(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    """Return a real, flat tensor of size 1 at each frequency; it gives a convolution's gains."""
    phases = np.exp(1j * np.angle(scipy.fft.fftn(rng.standard_normal(shape))))
    return scipy.fft.ifftn(phases).real.flatten()


class _Circulant(Symmetric):
    """In single precision, which is enough to precondition."""

    def __init__(self, symbol: np.ndarray, dtype: np.dtype) -> None:
        super().__init__(math.prod(symbol.shape), dtype)
        self._symbol = symbol

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        shape, size = self._symbol.shape, nonzero(np.abs(x).max())
        tensor = in_single(x.reshape(shape) / size)
        if np.iscomplexobj(x):
            return size * in_double(scipy.fft.ifftn(self._symbol * scipy.fft.fftn(tensor)).ravel())
        half = scipy.fft.rfftn(tensor) * self._symbol[..., : shape[-1] // 2 + 1]
        return size * in_double(scipy.fft.irfftn(half, shape).ravel())
