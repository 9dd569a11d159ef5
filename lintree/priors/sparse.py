"""Few entries that are not 0."""

import dataclasses

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base.scalars import squared
from lintree.operators.symmetric import Diagonal
from lintree.priors.penalty import BuiltIn

# The power 1 shrinks the spikes, and near 0 a descent locks onto their neighbours.
_POWER = 2 / 3


@dataclasses.dataclass(frozen=True)
class Sparse(BuiltIn):
    """For objects that are 0 but for a few entries, such as stars or seismic reflectors.

    Notes
    -----
    The penalty is a multiple of ``log(mean((abs(x)**2 + gamma)**(1 / 3)))``. The logarithm gives it
    the strength of the matching distribution with the iterate's own scale.
    """

    allows_centring = False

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
        squares = squared(x.ravel()) + gamma
        powers = squares ** (_POWER / 2)
        return Diagonal(powers / (powers.mean() * squares))
