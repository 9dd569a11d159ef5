"""Low rank of the matrix of all patches."""

import dataclasses

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks
from lintree.operators.dense.patches import Patches
from lintree.operators.dense.windows import Filter, patch_precision
from lintree.priors.penalty import Windowed


@dataclasses.dataclass(frozen=True)
class Window(Windowed):
    """One covariance for all patches that a sliding window cuts out.

    It suits series that follow a linear recurrence, sums of damped waves, and textures.

    Parameters
    ----------
    window : sequence of int
        The window's length in each mode.

    Notes
    -----
    The weight is `lintree.operators.WindowWeight` over gamma.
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
        patches = Patches(x.shape, checks.checked_window(self.window, x.shape))
        return Filter([(patches, patch_precision(patches, x, gamma))], x.dtype)
