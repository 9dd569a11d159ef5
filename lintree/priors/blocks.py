"""Locally low rank."""

import dataclasses

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks
from lintree.base.checks import Shape
from lintree.operators.dense.groups import GroupWeight, tiles
from lintree.operators.dense.patches import spanning
from lintree.operators.symmetric import Sum
from lintree.priors.penalty import BuiltIn, generator_for


@dataclasses.dataclass(frozen=True)
class Blocks(BuiltIn):
    """Low rank within each block of neighbouring fibres, as in dynamic MRI.

    The blocks are shifted anew for each gamma.

    Parameters
    ----------
    mode : int
        The mode along which the fibres run, such as time or the bands of a spectrum.
    side : int
        The length of a block in each other mode.

    Notes
    -----
    The weight is `lintree.operators.GroupWeight` over gamma, with the fibres as the patches and
    the blocks as the groups.
    """

    mode: int = -1
    side: int = 8

    def __post_init__(self) -> None:
        mode = checks.checked_integer("mode", self.mode, -64)
        self._set(mode=mode, side=checks.checked_integer("side", self.side))

    def ordered(self, shape: Shape) -> set[int]:
        return {
            k for k, size in enumerate(shape) if k != self.mode % len(shape) and size > self.side
        }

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
        window = spanning(x.shape, checks.checked_modes("mode", self.mode, x.ndim))
        blocks = np.empty(np.subtract(x.shape, window) + 1, np.intp)
        for k, box in enumerate(tiles(blocks.shape, [self.side] * x.ndim, generator_for(gamma))):
            blocks[box] = k
        return Sum([GroupWeight(x, window, gamma, blocks)], 1 / gamma)
