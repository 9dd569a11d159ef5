"""Bases for one input. Each is orthonormal for its input's distribution, and begins with 1."""

import dataclasses

import numpy as np
import scipy.interpolate
import scipy.special
from numpy.polynomial import hermite_e, legendre

from lintree.base.scalars import nonzero

KINDS = "legendre", "hermite", "fourier", "spline", "categorical"


@dataclasses.dataclass(frozen=True)
class Basis:
    """A kind of basis, fitted to the range of an input.

    Attributes
    ----------
    kind : str
    centre, width : float
        ``(x - centre) / width`` is uniform on [-1, 1], or standard normal for "hermite".
    levels, shares : numpy.ndarray
        The distinct values of the input, and the share of each.
    held : bool
        Whether the functions stay at their last values from just beyond the range on.
    """

    kind: str
    centre: float
    width: float
    levels: np.ndarray
    shares: np.ndarray
    held: bool = False

    @classmethod
    def of(cls, kind: str, x: np.ndarray, weights: np.ndarray, bounds: object) -> "Basis":
        """Take the range from `bounds` if given, and else from the data."""
        levels, which = np.unique(x, return_inverse=True)
        shares = np.bincount(which, weights) / weights.sum()
        if kind == "hermite":
            centre = shares @ levels
            return cls(
                kind, centre, nonzero(np.sqrt(shares @ (levels - centre) ** 2)), levels, shares
            )
        # The extremes of a uniform sample fall short of the ends by one gap, on average.
        gap = np.ptp(levels) / len(x) if len(levels) > len(x) / 2 else 0.0
        low, high = (levels[0] - gap, levels[-1] + gap) if bounds is None else np.asarray(bounds)
        return cls(kind, (low + high) / 2, nonzero((high - low) / 2), levels, shares)

    def size(self, degree: int) -> int:
        """Return the number of functions: no more than the input has distinct values."""
        wanted = {"fourier": 2 * degree + 1, "categorical": len(self.levels)}.get(self.kind)
        return min(wanted or degree + 1, len(self.levels))

    def __call__(self, x: np.ndarray, size: int) -> np.ndarray:
        """Return the first `size` functions at `x`, one in each column."""
        t, order = (x - self.centre) / self.width, np.arange(size)
        if self.held:
            # The range of a sample is off by a few gaps between its points.
            reach = 1 + min(0.1, 12 / len(self.levels))
            t = np.clip(t, -reach, reach)
        if self.kind == "hermite":
            return hermite_e.hermevander(t, size - 1) / np.sqrt(scipy.special.factorial(order))
        if self.kind == "fourier":
            angles = np.pi * np.outer(t, (order + 1) // 2)
            return np.where(order % 2, np.sin(angles), np.cos(angles)) * np.sqrt(1 + (order > 0))
        if self.kind == "categorical":
            return self._indicators(x)
        if self.kind == "spline" and size > 4:
            return _splines(t, size)
        return legendre.legvander(t, size - 1) * np.sqrt(2 * order + 1)

    def _indicators(self, x: np.ndarray) -> np.ndarray:
        which = np.minimum(np.searchsorted(self.levels, x), len(self.levels) - 1)
        if (unknown := self.levels[which] != x).any():
            raise ValueError(
                f"X holds the category {x[unknown][0]:g}, which fit did not see; "
                f"it saw {self.levels.tolist()}"
            )
        return _orthonormal(np.eye(len(self.levels)), self.shares)[which]


def _orthonormal(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the coefficients that make a partition of unity orthonormal, with 1 first."""
    mixing = np.eye(values.shape[1])
    mixing[:, 0] = 1
    triangle = np.linalg.qr(np.sqrt(weights)[:, None] * values @ mixing, mode="r")
    return mixing @ np.linalg.inv(triangle) * np.sign(np.diag(triangle))


def _splines(t: np.ndarray, size: int) -> np.ndarray:
    """Return cubic splines on equal pieces of [-1, 1]."""
    breaks = np.linspace(-1, 1, size - 2)
    knots = np.pad(breaks, 3, mode="edge")
    nodes, weights = legendre.leggauss(4)  # exact for products of cubics
    half = 1 / (size - 3)
    points = (breaks[:-1, None] + half * (nodes + 1)).ravel()
    at_nodes = scipy.interpolate.BSpline(knots, np.eye(size), 3)(points)
    coefficients = _orthonormal(at_nodes, np.tile(weights * half / 2, size - 3))
    return scipy.interpolate.BSpline(knots, coefficients, 3)(t)
