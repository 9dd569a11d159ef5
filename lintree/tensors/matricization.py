"""A dense tensor as a matrix."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from lintree.tensors.families import Modes, complement


class Matricization:
    """Reshapes between a flat tensor and its matrix for `modes`, the shorter side as rows."""

    def __init__(self, shape: Sequence[int], modes: Modes) -> None:
        rest = complement(modes, len(shape))
        self.flipped = math.prod(shape[m] for m in modes) > math.prod(shape[m] for m in rest)
        self.row_modes, self.column_modes = (rest, modes) if self.flipped else (modes, rest)
        self.shape = tuple(shape)
        self.rows = math.prod(shape[mode] for mode in self.row_modes)
        self._order = self.row_modes + self.column_modes
        self._ordered_shape = [shape[mode] for mode in self._order]
        self._inverse = tuple(np.argsort(self._order))

    @functools.cached_property
    def order(self) -> np.ndarray:
        """The position in the flat tensor of each entry of the matrix."""
        return self.unfold(np.arange(math.prod(self.shape))).ravel()

    def unfold(self, x: np.ndarray) -> np.ndarray:
        """Return the matrix of a flat or shaped tensor."""
        return x.reshape(self.shape).transpose(self._order).reshape(self.rows, -1)

    def fold(self, matrix: np.ndarray) -> np.ndarray:
        """Return the tensor of a matrix, as a view."""
        return matrix.reshape(self._ordered_shape).transpose(self._inverse)
