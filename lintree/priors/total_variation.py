"""Few edges."""

import dataclasses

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
        modes, squares = sorted(self.ordered(x.shape)), np.full(x.shape, _ROUNDED**2 * gamma)
        for mode in modes:
            np.moveaxis(squares, mode, 0)[:-1] += squared(np.diff(np.moveaxis(x, mode, 0), axis=0))
        lengths = np.sqrt(squares)
        scale = lengths.mean() + (1 - _ROUNDED) * gamma**0.5
        return Differences(x.shape, modes, 1 / (2 * len(modes) * scale * lengths))
