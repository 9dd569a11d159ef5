"""Polynomials that are orthonormal for an input's own distribution."""

import dataclasses
from typing import Any

import numpy as np

from lintree.base.scalars import nonzero

# So many quantiles stand for a distribution that is given.
_NODES = 4000
# Beyond the data, a polynomial goes on for this share of the range, and is then held.
_MARGIN = 0.02


@dataclasses.dataclass(frozen=True)
class Adapted:
    """The input takes the ascending `levels` with these `shares`.

    If `ranked`, the polynomials are in the input's quantile, which spreads them as the data lie.
    """

    levels: np.ndarray
    shares: np.ndarray
    ranked: bool = False

    @classmethod
    def of(cls, x: np.ndarray, weights: np.ndarray) -> "Adapted":
        """Take the distribution of a sample."""
        levels, which = np.unique(x, return_inverse=True)
        return cls(levels, np.bincount(which, weights) / weights.sum())

    @classmethod
    def given(cls, distribution: Any) -> "Adapted":
        """Take a frozen distribution of `scipy.stats`."""
        return cls.of(distribution.ppf((np.arange(_NODES) + 0.5) / _NODES), np.ones(_NODES))

    def size(self, degree: int) -> int:
        """Return the number of functions: no more than the input has distinct values."""
        return min(degree + 1, len(self.levels))

    def _variable(self, x: np.ndarray) -> np.ndarray:
        if self.ranked:
            return np.interp(x, self.levels, np.cumsum(self.shares) - self.shares / 2)
        return np.clip((x - self.levels[0]) / nonzero(np.ptp(self.levels)), -_MARGIN, 1 + _MARGIN)

    def __call__(self, x: np.ndarray, size: int) -> np.ndarray:
        """Return the first `size` functions at `x`, by Arnoldi's recurrence."""
        t, count = self._variable(np.append(self.levels, x)), len(self.levels)
        values = np.ones((len(t), size))
        for order in range(1, size):
            column = t * values[:, order - 1]
            for _ in range(2):
                column -= values[:, :order] @ (
                    (self.shares * column[:count]) @ values[:count, :order]
                )
            values[:, order] = column / nonzero(np.sqrt(self.shares @ column[:count] ** 2))
        return values[count:]
