"""Weights of sliding windows, and sums of weights on the gaps of an array."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lintree.base import checks, memory
from lintree.base.scalars import by_parts
from lintree.operators.dense.patches import Convolution, Patches
from lintree.operators.symmetric import Symmetric


class WindowWeight(Symmetric):
    """The IRLS weight of a window that slides along ordered modes, acting on flat tensors.

    It learns from `x` how neighbours in time or space depend on each other: a vector
    autoregression, or the covariance of an image's patches.

    Parameters
    ----------
    x : array_like
        The dense tensor X at which the weight is taken.
    window : sequence of int
        The window's length in each mode, from 1 to the mode's size.
    gamma : float
        Above 0, in units of an entry's square.

    Notes
    -----
    Let R_i cut the patch at the window's position i, let there be n positions, and let c be the
    most patches that hold one entry. With ``C = sum(R_i X (R_i X).H) / n``, the weight is
    ``sum(R_i.T @ inv(C + gamma * I) @ R_i) * gamma / c``, whose eigenvalues lie between 0 and 1.
    Minimising its quadratic form never raises ``log det(C + gamma * I)``.

    A window that spans the modes J and has length 1 elsewhere gives ``n * gamma`` times
    ``Weight(x, J, n * gamma)``. The product is a convolution, and forms no patch.

    Examples
    --------
    A straight line costs next to nothing, so this weight interpolates it.

    >>> line = np.arange(12.0).reshape(12, 1)
    >>> weight = WindowWeight(line, (3, 1), gamma=1e-9)
    >>> bool(line.ravel() @ (weight @ line.ravel()) < 1e-7)
    True
    """

    def __init__(self, x: ArrayLike, window: Sequence[int], gamma: float) -> None:
        dense = checks.finite_array("x", x)
        if not np.iterable(window) or len(window) != dense.ndim:
            raise ValueError(
                f"window is {window}; give a length for each of the {dense.ndim} modes"
            )
        lengths = [checks.checked_integer("each length in window", length) for length in window]
        if np.any(np.greater(lengths, dense.shape)):
            raise ValueError(
                f"window {window} is larger than x, of shape {dense.shape}; shorten it"
            )
        super().__init__(dense.size, dense.dtype)
        self._patches = patches = Patches(dense.shape, lengths)
        memory.require(4 ** len(patches.slid) * 4 * patches.size**2, "this window", "shorten it")
        self._taps = window_taps(patches, dense, checks.checked_number("gamma", gamma, 1e-300))

    @functools.cached_property
    def _everywhere(self) -> list["OnEntries"]:
        """The convolutions with the real taps and, if there are any, the imaginary ones."""
        whole = Convolution(self._patches, np.arange(self.shape[0]), np.float64)
        parts = (self._taps.real, self._taps.imag)[: 1 + np.iscomplexobj(self._taps)]
        return [OnEntries([whole], [np.ascontiguousarray(part)]) for part in parts]

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        real, *imaginary = (by_parts(own.of_tensor, x) for own in self._everywhere)
        return sum((1j * part for part in imaginary), real)


def window_taps(patches: Patches, x: np.ndarray, gamma: float) -> np.ndarray:
    """Return the taps of a `WindowWeight`, in the precision of `x`."""
    covariance = patches.covariance(x)
    potrf, potri = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (covariance,))
    factor, failed = potrf(covariance / gamma + np.eye(patches.size))
    if failed:
        # Rounding has left the covariance with eigenvalues below -gamma.
        values, vectors = np.linalg.eigh(covariance)
        inverse = vectors * (gamma / (np.abs(values) + gamma)) @ vectors.conj().T
    else:
        upper = potri(factor)[0]
        inverse = upper + np.triu(upper, 1).conj().T
    return patches.taps((inverse / patches.cover).astype(x.dtype))


class OnEntries(Symmetric):
    """A sum of weights, given by their taps, between the entries that the convolutions share."""

    def __init__(self, convolutions: Sequence[Convolution], taps: Sequence[np.ndarray]) -> None:
        super().__init__(convolutions[0].count, taps[0].dtype.type)
        self._terms = list(zip(convolutions, taps, strict=True))

    def _matvec(self, values: np.ndarray) -> np.ndarray:
        total, values = np.zeros(self.shape[0], self.dtype), values.astype(self.dtype, copy=False)
        for convolution, taps in self._terms:
            convolution.add_of_entries(taps, values.ravel(), total)
        return total

    def of_tensor(self, x: np.ndarray) -> np.ndarray:
        """Return the weighted tensor at the entries."""
        total = np.zeros(self.shape[0], self.dtype)
        for convolution, taps in self._terms:
            convolution.add_of_tensor(taps, x, total)
        return total

    def diagonal(self) -> np.ndarray:
        """Return the operator's diagonal."""
        return np.sum([convolution.diagonal(taps) for convolution, taps in self._terms], axis=0)


def weights_on(x: np.ndarray, entries: np.ndarray, windows: Sequence, gamma: float) -> OnEntries:
    """Return the sum H of the windows' weights at `x`, between some flat entries."""
    patches = [Patches(x.shape, window) for window in windows]
    convolutions = [Convolution(own, entries, x.dtype.type) for own in patches]
    return OnEntries(convolutions, [window_taps(own, x, gamma) for own in patches])
