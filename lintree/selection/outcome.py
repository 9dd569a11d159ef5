"""What a simulation found, and how much harder than its stand-in the tensor seems to be."""

import math
from typing import NamedTuple

import numpy as np

from lintree.base.scalars import TINY, in_double, rms
from lintree.problem.exactness import EXACT


class _Correction(NamedTuple):
    """A ratio counts to some `power`, and only between the `least` and the `most`."""

    power: float
    least: float
    most: float

    def factor(self, ratio: float) -> float:
        return float(np.clip(ratio, self.least, self.most) ** self.power)


# Up to this ratio, larger misses come largely from a few rows that the refit knows.
_BY_A_FEW_ROWS = 5
# These come from a regression on drawn problems.
_MISSES = _Correction(power=0.25, least=0.25, most=_BY_A_FEW_ROWS)
_DISSENT = _Correction(power=0.19, least=0.08, most=2)
_COARSENESS = _Correction(power=0.19, least=0.1, most=2)
_CONSTANT, _BLUR = 1.16, 0.4
# An operator's rows may follow from each other, but held-out samples are errors of the tensor.
_MISSED_SAMPLES = _Correction(power=0.65, least=0, most=1)


class Outcome(NamedTuple):
    """The `errors` of a simulated fit, and the size of its held-out `miss`.

    The errors are given where they arose, and where the stand-in's entries came from.

    Attributes
    ----------
    noise
        That of a row.
    variation
        The stand-in's mean step between neighbours.
    blur
        How far the errors are a loss of the stand-in's detail, up to 1, rather than noise.
    """

    errors: np.ndarray
    miss: float
    noise: float
    variation: float
    blur: float

    @property
    def size(self) -> float:
        """The root mean square of the errors."""
        return rms(in_double(self.errors[0]))

    def corrected(self, real_misses: np.ndarray, dissent: float, sampled: bool) -> np.ndarray:
        """Return the errors to expect of a refit that is `dissent` away from the best trials."""
        misses, size = _MISSED_SAMPLES if sampled else _MISSES, self.size + TINY
        harder_by = self._harder_by(real_misses)
        by_the_misses = misses.factor(harder_by) * max(harder_by / _BY_A_FEW_ROWS, 1)
        by_the_dissent = _DISSENT.factor(dissent / size)
        by_the_coarseness = _COARSENESS.factor(size / (self.variation + TINY))
        # A method that loses detail has lost the tensor's, which its stand-in therefore lacks.
        by_the_blur = math.exp(_BLUR * self.blur)
        factor = _CONSTANT * by_the_misses * by_the_dissent * by_the_coarseness * by_the_blur
        return factor * in_double(self.errors)

    def _harder_by(self, real_misses: np.ndarray) -> float:
        """Return the real misses over the simulated ones, less the noise."""
        # Two standard errors of the noise's variance cannot be told from 0, nor can rounding.
        least = 2 * self.noise**2 * math.sqrt(2 / len(real_misses)) + EXACT**2
        real, own = (max(miss**2 - self.noise**2, least) for miss in (rms(real_misses), self.miss))
        return math.sqrt(real / own)
