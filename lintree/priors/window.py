"""Low rank of the matrix of all patches."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks
from lintree.base.checks import Shape
from lintree.operators.dense.patches import Patches
from lintree.operators.dense.windows import Filter, patch_precision
from lintree.priors.penalty import BuiltIn


@dataclasses.dataclass(frozen=True)
class Window(BuiltIn):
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

    window: Sequence[int]

    def __post_init__(self) -> None:
        self._set(window=checks.checked_window(self.window))

    def windows(self, shape: Shape) -> list[Shape]:
        return [tuple(self.window)]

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
