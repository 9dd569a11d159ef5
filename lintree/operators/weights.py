"""The IRLS weights of a dense tensor.

All weights are scaled to at most 1: for strength p they are ``gamma**(1 - p/2)`` times the paper's.
The factor is the same for every set of modes, so it changes no minimiser.
"""

import functools
from collections.abc import Sequence

import numpy as np

from lintree.compiled.sandwiches import sandwich_sum
from lintree.operators.symmetric import Symmetric
from lintree.tensors.cores import svd
from lintree.tensors.families import Modes
from lintree.tensors.matricization import Matricization

# The Gram matrix is much faster than an SVD, but blurs squared singular values below this share.
_GRAM_RESOLUTION = 1e-11
# Up to this many entries, NumPy takes longer to be called than to compute.
_ONE_CALL = 5000


def damping(values: np.ndarray, gamma: float, p: float) -> np.ndarray:
    """Return the eigenvalues of a scaled weight, given the singular values."""
    return (gamma / (values**2 + gamma)) ** (1 - p / 2)


def smoothed_rank(values: np.ndarray, gamma: float, p: float) -> float:
    """Return the penalty that the scaled weights majorise, over gamma; log-det for p = 0."""
    logs = np.log1p(values**2 / gamma)
    return float(np.sum(np.expm1(p / 2 * logs) * 2 / p if p else logs))


class Weight(Symmetric):
    """The weight W^(J) of the tensor `x`, of which no matrix is formed on the longer side.

    `share` is the part of the weight that acts on J, the rest acting on its complement: 1 gives
    the paper's W^(J), 0 that of the complement, and 1/2 the two-sided weight, which has the same
    gradient at `x` and a tighter quadratic model. Singular values past `cap` count as zero.
    The weight is multiplied by the set's smoothed rank to the power `emphasis`.
    """

    def __init__(
        self,
        x: np.ndarray,
        layout: Matricization,
        gamma: float,
        share: float = 1.0,
        p: float = 0.0,
        cap: int | None = None,
        emphasis: float = 0.0,
    ) -> None:
        super().__init__(x.size)
        self.layout = layout
        share = 1 - share if layout.flipped else share
        matrix = layout.unfold(x)
        if gamma > _GRAM_RESOLUTION * np.vdot(x, x) and share == 1:
            squares, left = np.linalg.eigh(matrix @ matrix.T)
            self.singular_values, left = np.sqrt(np.abs(squares[::-1])), left[:, ::-1]
        else:
            right, self.singular_values, left = svd(matrix.T)
            left = left.T
        factors = np.ones(layout.rows)
        factors[:cap] = damping(self.singular_values[:cap], gamma, p)
        scale = max(1.0, np.sum(1 - factors)) ** emphasis
        self._short = (left * (scale * factors**share)) @ left.T if share or emphasis else None
        # On the longer side the weight is the identity less a matrix of low rank.
        self._long = right * np.sqrt(1 - factors ** (1 - share)) if share < 1 else None

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return the weighted tensor, with its shape."""
        matrix = self.layout.unfold(x)
        if self._short is not None:
            matrix = self._short @ matrix
        if self._long is not None:
            matrix = matrix - (matrix @ self._long) @ self._long.T
        return self.layout.fold(matrix)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.apply(x).ravel()

    @property
    def modes(self) -> Modes:
        """The modes on which the weight is not the identity."""
        short = () if self._short is None else self.layout.row_modes
        return short + (() if self._long is None else self.layout.column_modes)

    def dense(self) -> np.ndarray:
        """Return the weight as a matrix on its `modes`; the image update alone needs it."""
        if self._long is None:
            return np.asarray(self._short)
        long = np.eye(len(self._long)) - self._long @ self._long.T
        return long if self._short is None else np.kron(self._short, long)

    def diagonal(self) -> np.ndarray:
        """Return the operator's diagonal, with the tensor's shape."""
        rows, columns = self.layout.rows, self.shape[0] // self.layout.rows
        short = np.ones(rows) if self._short is None else np.diag(self._short)
        long = np.ones(columns) if self._long is None else 1 - np.sum(self._long**2, axis=1)
        return self.layout.fold(np.outer(short, long))


class WeightSum(Symmetric):
    """The sum of the weights of a family (the paper's W with a hat)."""

    def __init__(self, weights: Sequence[Weight]) -> None:
        super().__init__(weights[0].shape[0])
        self.weights = weights

    @functools.cached_property
    def _packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pairs = [(weight._short, weight._long) for weight in self.weights]
        sizes = [
            [weight.layout.rows, *(0 if side is None else side.shape[1] for side in pair)]
            for weight, pair in zip(self.weights, pairs, strict=True)
        ]
        entries = [side.ravel() for pair in pairs for side in pair if side is not None]
        orders = [weight.layout.order for weight in self.weights]
        return np.array(orders), np.array(sizes), np.concatenate(entries)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        if len(x) <= _ONE_CALL:
            return sandwich_sum(np.array(x.ravel(), dtype=np.float64), *self._packed)
        total = np.zeros(self.weights[0].layout.shape)
        for weight in self.weights:
            total += weight.apply(x)
        return total.ravel()

    def diagonal(self) -> np.ndarray:
        """Return the operator's diagonal."""
        return np.sum([weight.diagonal() for weight in self.weights], axis=0).ravel()
