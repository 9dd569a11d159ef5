"""IRLS for arrays with gaps, where only the missing entries are unknowns."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import cg

from lintree.operators.dense.patches import Convolution, Patches, spanning
from lintree.operators.dense.windows import OnEntries, window_taps
from lintree.operators.symmetric import Diagonal

# The weights change at each step, so an accurate solve would be wasted. Momentum carries on where
# CG left off.
_CG_STEPS, _CG_GAIN, _MOMENTUM = 6, 0.03, 0.7
_DIFFERENCE = np.array([[1, -1], [-1, 1]], dtype=np.float32)


def gap_step(system: OnEntries, x: np.ndarray, steps: int | None, gain: float) -> np.ndarray:
    """Return the change of the gaps of `x` towards its least weighted norm."""
    descent, diagonal = -system.of_tensor(x), system.diagonal()
    # At the scale of 1, single precision neither underflows nor overflows.
    if not (size := np.abs(descent).max(initial=0)):
        return descent
    jacobi = Diagonal(1 / (diagonal + 10 * np.finfo(diagonal.dtype).eps * diagonal.max()))
    return size * cg(system, descent / size, rtol=gain, maxiter=steps, M=jacobi)[0]


class Windowed:
    """Algorithm 1 with the weights of `windows`, in single precision.

    `x` has entries of size 1 and a start at the flat `gaps`. `laplacian` gives a multiple of the
    Laplacian for some modes.

    Attributes
    ----------
    values : numpy.ndarray
        The iterate at the gaps.
    """

    def __init__(
        self,
        x: np.ndarray,
        gaps: np.ndarray,
        windows: Sequence[Sequence[int]],
        laplacian: dict[int, float],
    ) -> None:
        self.x, self._gaps = x, gaps
        pairs = [[min(n, 2) for n in spanning(x.shape, [mode])] for mode in laplacian]
        self._convolutions = [
            Convolution(Patches(x.shape, window), gaps, np.float32) for window in (*windows, *pairs)
        ]
        self._learnt = [convolution.patches for convolution in self._convolutions[: len(windows)]]
        fixed = zip(self._convolutions[len(windows) :], laplacian.values(), strict=True)
        self._fixed = [own.patches.taps(multiple * _DIFFERENCE) for own, multiple in fixed]
        self.values = self._previous = x.ravel()[gaps]

    def step(self, gamma: float) -> None:
        """Take the weights at the extrapolated iterate, and update."""
        ahead, flat = self.values + _MOMENTUM * (self.values - self._previous), self.x.reshape(-1)
        flat[self._gaps] = ahead
        taps = [window_taps(patches, self.x, gamma) for patches in self._learnt]
        system = OnEntries(self._convolutions, taps + self._fixed)
        with np.errstate(all="ignore"):
            change = gap_step(system, self.x, _CG_STEPS, _CG_GAIN)
        # Rounding can make the system indefinite once gamma is tiny.
        self._previous, self.values = self.values, ahead + np.nan_to_num(change, posinf=0, neginf=0)
