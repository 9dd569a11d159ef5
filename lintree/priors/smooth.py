"""Small differences between neighbours."""

import dataclasses

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base.scalars import rms
from lintree.operators.dense.patches import Patches
from lintree.operators.dense.windows import Filter
from lintree.priors.penalty import Differenced

_DIFFERENCE = np.array([[1.0, -1.0], [-1.0, 1.0]])


@dataclasses.dataclass(frozen=True)
class Smooth(Differenced):
    """Small differences between neighbouring slices, as in Tikhonov's method.

    Parameters
    ----------
    modes : int or sequence of int, optional
        The ordered modes; by default all.

    Notes
    -----
    The penalty is the sum of ``log(mean(abs(D X)**2) / 2 + gamma)`` over the differences D along
    each mode, so a rough mode counts for less.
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
        terms = []
        for mode in sorted(self.ordered(x.shape)):
            pair = Patches(x.shape, [1 + (k == mode) for k in range(x.ndim)])
            variance = rms(np.diff(x, axis=mode)) ** 2 / 2 + gamma
            terms.append((pair, _DIFFERENCE / (4 * variance)))
        return Filter(terms, x.dtype)
