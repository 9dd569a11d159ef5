"""Low rank of each group of similar patches."""

import dataclasses

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks
from lintree.operators.dense.groups import GroupWeight
from lintree.operators.symmetric import Sum
from lintree.priors.penalty import Windowed, generator_for


@dataclasses.dataclass(frozen=True)
class Groups(Windowed):
    """One covariance for each group of similar patches that a sliding window cuts out.

    It suits pictures, volumes and videos. The groups are found anew for each gamma.

    Parameters
    ----------
    window : sequence of int
        The window's length in each mode.
    size : int, optional
        The mean number of patches in a group; by default twice the entries of a patch.

    Notes
    -----
    The weight is `lintree.operators.GroupWeight` over gamma.
    """

    size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is not None:
            self._set(size=checks.checked_integer("size", self.size))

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
        weight = GroupWeight(x, self.window, gamma, self.size, seed=generator_for(gamma))
        return Sum([weight], 1 / gamma)
