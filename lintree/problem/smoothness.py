"""What is assumed of the tensor besides low ranks: that it is smooth along ordered modes."""

import dataclasses

import numpy as np

from lintree.operators.dense.laplacian import Laplacians, path_laplacian
from lintree.problem.layout import Layout


@dataclasses.dataclass(frozen=True)
class Smoothness:
    """A penalty that joins the weights.

    Attributes
    ----------
    positions
        For each ordered mode, where its slices lie.
    smoothing
        The multiple of the Laplacian along those modes.
    """

    positions: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    smoothing: float = 0.0

    @classmethod
    def along(cls, modes: tuple[int, ...], layout: Layout) -> "Smoothness":
        """Return the penalty, as yet of strength 0, for those modes that have two slices."""
        return cls({mode: layout.positions(mode) for mode in modes if len(layout.seen[mode]) > 1})

    def smoothed(self, smoothing: float) -> "Smoothness":
        """Return the penalty with this multiple of the Laplacian."""
        return dataclasses.replace(self, smoothing=smoothing)

    @property
    def laplacians(self) -> Laplacians:
        """That multiple of the Laplacian of each ordered mode; none if it is 0."""
        modes = self.positions if self.smoothing else {}
        return {mode: self.smoothing * path_laplacian(self.positions[mode]) for mode in modes}
