"""The IRLS weights of a dense tensor.

The solvers scale all weights to at most 1: for strength p, by ``gamma**(1 - p/2)``. The factor is
the same for every set of modes, so it changes no minimiser.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks
from lintree.base.scalars import squared
from lintree.compiled.sandwiches import sandwich_sum
from lintree.operators.symmetric import Symmetric
from lintree.tensors.cores import svd
from lintree.tensors.families import Modes
from lintree.tensors.matricization import Matricization

#: The weight of a matrix that is longer than this on both sides costs more than it brings.
LONGEST_SIDE = 512
# The Gram matrix is much faster than an SVD, but blurs squared singular values below this share.
_GRAM_RESOLUTION = 1e-11
# Up to this many entries, NumPy takes longer to be called than to compute.
_ONE_CALL = 5000


def weight_eigenvalues(values: np.ndarray, gamma: float, p: float) -> np.ndarray:
    """Return the eigenvalues of a scaled weight, given the singular values."""
    return (gamma / (values**2 + gamma)) ** (1 - p / 2)


def smoothed_rank(values: np.ndarray, gamma: float, p: float) -> float:
    """Return the penalty that the scaled weights majorise, over gamma; log-det for p = 0."""
    logs = np.log1p(values**2 / gamma)
    return float(np.sum(np.expm1(p / 2 * logs) * 2 / p if p else logs))


class Weight(Symmetric):
    """The IRLS weight of one set of modes, acting on flat tensors.

    Add the weights of a family with ``+``.

    Parameters
    ----------
    x : array_like
        The dense tensor X at which the weight is taken.
    modes : int or iterable of int
        The set J: some, but not all, of the modes.
    gamma : float
        Above 0. Directions whose singular value is well above its root are nearly free.

    Notes
    -----
    With X_J the matrix that has the modes J as its rows, the weight takes Z to the tensor with
    the matrix ``inv(X_J @ X_J.H + gamma * I) @ Z_J``. At X itself, that is half the gradient of
    ``log det(X_J @ X_J.H + gamma * I)``. No matrix is formed on the longer side of X_J.

    Examples
    --------
    >>> weight = Weight([[3.0, 0.0], [0.0, 0.0]], modes=0, gamma=1.0)
    >>> (weight @ np.ones(4)).round(9)
    array([0.1, 0.1, 1. , 1. ])
    """

    def __init__(self, x: ArrayLike, modes: int | Iterable[int], gamma: float) -> None:
        dense = checks.finite_array("x", x)
        shape = checks.checked_shape(dense.shape, "the shape of x")
        chosen = checks.checked_modes("modes", modes, len(shape))
        if not 0 < len(chosen) < len(shape):
            raise ValueError(f"modes is {modes}; list some, but not all, of the modes of x")
        gamma = checks.checked_number("gamma", gamma, 1e-300)
        self._factorise(dense, Matricization(shape, chosen), gamma, 1 / gamma)

    def _factorise(
        self,
        x: np.ndarray,
        layout: Matricization,
        gamma: float,
        scale: float,
        share: float = 1.0,
        p: float = 0.0,
        cap: int | None = None,
        emphasis: float = 0.0,
    ) -> None:
        super().__init__(x.size, x.dtype)
        self.layout = layout
        share = 1 - share if layout.flipped else share
        matrix = layout.unfold(x)
        if gamma > _GRAM_RESOLUTION * np.vdot(x, x).real and share == 1:
            squares, left = np.linalg.eigh(matrix @ matrix.conj().T)
            self.singular_values, left = np.sqrt(np.abs(squares[::-1])), left[:, ::-1]
        else:
            right, self.singular_values, left = svd(matrix.T)
            left = left.T
        factors = np.ones(layout.rows)
        factors[:cap] = weight_eigenvalues(self.singular_values[:cap], gamma, p)
        scale *= max(1.0, np.sum(1 - factors)) ** emphasis
        self._short = (
            (left * (scale * factors**share)) @ left.conj().T if share or scale != 1 else None
        )
        # On the longer side the weight is the identity less a matrix of low rank.
        self._long = right * np.sqrt(1 - factors ** (1 - share)) if share < 1 else None

    def _apply(self, x: np.ndarray) -> np.ndarray:
        matrix = self.layout.unfold(x)
        if self._short is not None:
            matrix = self._short @ matrix
        if self._long is not None:
            matrix = matrix - (matrix @ self._long.conj()) @ self._long.T
        return self.layout.fold(matrix)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._apply(x).ravel()

    def __add__(self, other: Any) -> Any:
        return WeightSum([self]) + other

    def _diagonal(self) -> np.ndarray:
        rows, columns = self.layout.rows, self.shape[0] // self.layout.rows
        short = np.ones(rows) if self._short is None else np.diag(self._short).real
        long = np.ones(columns) if self._long is None else 1 - np.sum(squared(self._long), axis=1)
        return self.layout.fold(np.outer(short, long))


def scaled_weight(
    x: np.ndarray,
    layout: Matricization,
    gamma: float,
    share: float = 1.0,
    p: float = 0.0,
    cap: int | None = None,
    emphasis: float = 0.0,
) -> Weight:
    """Return a weight scaled to at most 1, with the variations that the solver uses.

    `share` is the part of the weight that acts on J, the rest acting on its complement: 1 gives
    the paper's W^(J), 0 that of the complement, and 1/2 the two-sided weight, which has the same
    gradient at `x` and a tighter quadratic model. Singular values past `cap` count as zero.
    The weight is multiplied by the set's smoothed rank to the power `emphasis`.
    """
    weight = Weight.__new__(Weight)
    weight._factorise(x, layout, gamma, 1.0, share, p, cap, emphasis)
    return weight


def acting_modes(weight: Weight) -> Modes:
    """Return the modes on which a weight is not the identity."""
    short = () if weight._short is None else weight.layout.row_modes
    return short + (() if weight._long is None else weight.layout.column_modes)


def as_matrix(weight: Weight) -> np.ndarray:
    """Return a weight as a matrix on its `acting_modes`; the image update alone needs it."""
    if weight._long is None:
        return np.asarray(weight._short)
    long = np.eye(len(weight._long)) - weight._long @ weight._long.conj().T
    return long if weight._short is None else np.kron(weight._short, long)


class WeightSum(Symmetric):
    """The sum of the weights of a family (the paper's W with a hat)."""

    def __init__(self, weights: Sequence[Weight]) -> None:
        super().__init__(weights[0].shape[0], np.result_type(*{weight.dtype for weight in weights}))
        self.weights = weights

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Weight) and other.layout.shape == self.weights[0].layout.shape:
            return WeightSum([*self.weights, other])
        return super().__add__(other)

    @functools.cached_property
    def _packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pairs = [(weight._short, weight._long) for weight in self.weights]
        sizes = [
            [weight.layout.rows, *(0 if side is None else side.shape[1] for side in pair)]
            for weight, pair in zip(self.weights, pairs, strict=True)
        ]
        sides = (side for a, b in pairs for side in ((a,) if b is None else (a, b.conj(), b)))
        entries = [side.ravel() for side in sides if side is not None]
        orders = [weight.layout.order for weight in self.weights]
        return np.array(orders), np.array(sizes), np.concatenate(entries)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        dtype = np.promote_types(x.dtype, self.dtype)
        if len(x) <= _ONE_CALL and dtype == self.dtype:
            return sandwich_sum(np.array(x.ravel(), dtype), *self._packed)
        total = np.zeros(self.weights[0].layout.shape, dtype)
        for weight in self.weights:
            total += weight._apply(x)
        return total.ravel()

    def diagonal(self) -> np.ndarray:
        """Return the operator's diagonal."""
        return np.sum([weight._diagonal() for weight in self.weights], axis=0).ravel()
