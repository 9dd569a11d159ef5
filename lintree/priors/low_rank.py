"""The paper's penalty."""

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base.checks import Shape
from lintree.operators.dense.patches import Patches, spanning
from lintree.operators.dense.windows import Filter, patch_precision
from lintree.priors.penalty import BuiltIn
from lintree.tensors.families import listed_family
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree import Tree


@dataclasses.dataclass(frozen=True)
class LowRank(BuiltIn):
    """Low ranks of the tensor's matricisations.

    Alone, or with `Smooth`, it also works on a network, so the tensor need not fit in memory.

    Parameters
    ----------
    family : {"ht", "tt", "tucker", "all"}, Tree or list of tuple of int
        The sets of modes, as for `lintree.recover`.

    Notes
    -----
    The penalty is the sum of ``n_J * log det(X_J @ X_J.H / n_J + gamma * I)`` over the sets J,
    where the matrix X_J has its longer side, of length n_J, across.
    """

    family: Any = "ht"

    def __post_init__(self) -> None:
        family = self.family.family if isinstance(self.family, Tree) else self.family
        if not isinstance(family, str):
            try:
                self._set(family=tuple(tuple(np.ravel(modes).tolist()) for modes in family))
            except TypeError:
                raise TypeError(f"family is {family!r}; pass a name, or sets of modes") from None

    def ordered(self, shape: Shape) -> set[int]:
        return set()

    def windows(self, shape: Shape) -> list[Shape]:
        """Return the windows whose patches are the columns of the matricisations."""
        sides = (Matricization(shape, modes) for modes in listed_family(self.family, len(shape)))
        return sorted({spanning(shape, side.row_modes) for side in sides})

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
        patches = [Patches(x.shape, window) for window in self.windows(x.shape)]
        return Filter([(each, patch_precision(each, x, gamma)) for each in patches], x.dtype)
