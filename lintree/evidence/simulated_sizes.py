"""The sizes of intervals, from the simulated errors of a dense fit."""

import dataclasses
from typing import Any

import numpy as np
import scipy.ndimage

from lintree.base.scalars import in_double, nonzero, rms, squared
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Sampling, flat_entries

# An entry's variance is the mean square error of about so many neighbours.
_NEIGHBOURS = 100
# To that comes this share of the mean square of all.
_EVERYWHERE = 0.3


@dataclasses.dataclass(frozen=True)
class DrawnSizes:
    """The sizes that a `draw` of the error gives: for entries, and for rows with their `noise`."""

    draw: np.ndarray
    sizes: np.ndarray
    noise: float

    @classmethod
    def of(cls, draws: np.ndarray, ordered: tuple[int, ...], noise: float) -> "DrawnSizes":
        """Average over the draws, over neighbours along ordered modes and slices along others."""
        unit, draw = nonzero(float(np.abs(draws).max())), draws[0]
        squares = squared(in_double(draws) / unit).mean(axis=0)
        side = round(_NEIGHBOURS ** (1 / max(len(ordered), 1)))
        sides = [min(side, n) if k in ordered else 1 for k, n in enumerate(draw.shape)]
        local = scipy.ndimage.uniform_filter(squares, sides) if ordered else squares.mean()
        for mode in range(0 if ordered else draw.ndim):
            others = tuple(k for k in range(draw.ndim) if k != mode)
            local = local * squares.mean(others, keepdims=True) / nonzero(squares.mean())
        # Where the stand-in was easy, the tensor need not be.
        return cls(draw, unit * np.sqrt(np.maximum(local, 0) + _EVERYWHERE * squares.mean()), noise)

    def at(self, operator: Measurement) -> np.ndarray:
        """Return the size of each row; all but entries share the draw's mean square."""
        if isinstance(operator, Sampling):
            return self.sizes.ravel()[flat_entries(operator)]
        norms, unit = operator.row_norms(), nonzero(float(self.sizes.max()))
        gain = rms(operator.matvec(in_double(self.draw).ravel() / unit)) / nonzero(rms(norms))
        return np.hypot(self.noise, unit * gain * norms)

    def leverages(self, entries: Measurement) -> np.ndarray:
        """Return the variance of some entries, over the largest."""
        return (self.at(entries) / nonzero(self.sizes.max())) ** 2

    def stored(self) -> dict[str, Any]:
        """Return the sizes as plain data."""
        return dict(vars(self))
