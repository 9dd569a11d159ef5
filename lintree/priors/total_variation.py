"""Few edges."""

import dataclasses
from collections.abc import Collection

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base.scalars import squared
from lintree.operators.dense.laplacian import Differences
from lintree.priors.penalty import Differenced

# An edge that the measurements do not see is smeared over many entries. Its small steps must still
# count by their length and not their square, or nothing would favour a sharp edge.
_ROUNDED = 0.1


@dataclasses.dataclass(frozen=True)
class TotalVariation(Differenced):
    """Isotropic total variation, for objects that are nearly constant between edges.

    Parameters
    ----------
    modes : int or sequence of int, optional
        The ordered modes; by default all.

    Notes
    -----
    With g the length of the gradient at each entry, by forward differences, the penalty is a
    multiple of ``log(mean(sqrt(g**2 + 0.01 * gamma)) + 0.9 * sqrt(gamma))``. The logarithm gives it
    the strength of Laplace's distribution with the iterate's own scale.
    """

    def weight(self, x: np.ndarray, gamma: float) -> LinearOperator:
        """Return the weight at a dense tensor.

        Parameters
        ----------
        x : numpy.ndarray
        gamma : float

        Returns
        -------
        LinearOperator
        """
        modes = sorted(self.ordered(x.shape))
        lengths = _gradient_lengths(x, modes, _ROUNDED**2 * gamma)
        scale = lengths.mean() + (1 - _ROUNDED) * gamma**0.5
        return Differences(x.shape, modes, 1 / (2 * len(modes) * scale * lengths))


def mean_step(x: np.ndarray, ordered: Collection[int]) -> float:
    """Return the total variation for an entry, along the ordered modes or else along all."""
    return float(_gradient_lengths(x, ordered or range(x.ndim), 0.0).mean())


def _gradient_lengths(x: np.ndarray, modes: Collection[int], least_square: float) -> np.ndarray:
    squares = np.full(x.shape, least_square)
    for mode in modes:
        np.moveaxis(squares, mode, 0)[:-1] += squared(np.diff(np.moveaxis(x, mode, 0), axis=0))
    return np.sqrt(squares)
