"""A tensor of the same kind as a fit, which does not share the fit's blind spots.

A fit has nothing in the directions that the operator does not see, and lacks fine detail. Turning
it brings those directions into play, and shrinking it restores such detail.
"""

import math
from collections.abc import Collection

import numpy as np
import scipy.ndimage

from lintree.base.checks import Shape

# The angle is far from those of a grid. The shrinkage predicted the errors of drawn problems best.
_ANGLE, _SHRINKAGE = math.radians(40), 1.25
# Two modes are turned into each other only if their lengths are within this factor.
_UNEQUAL = 4


class Disguise:
    """Shrinks the `ordered` modes, and shuffles the others but for the `variables`.

    Of the ordered modes that are `alike`, as those of a picture are, the two longest are turned.
    """

    def __init__(
        self,
        shape: Shape,
        ordered: Collection[int],
        alike: Collection[int],
        variables: int | None,
        rng: np.random.Generator,
    ) -> None:
        self._ordered = sorted(ordered, key=lambda k: (k not in alike, -shape[k], k))
        self._shuffles = {
            mode: rng.permutation(size)
            for mode, size in enumerate(shape)
            if mode not in (*ordered, variables)
        }
        sizes = [shape[mode] for mode in self._ordered[:2] if mode in alike]
        self._turns = len(sizes) == 2 and sizes[0] <= _UNEQUAL * sizes[1]

    def put_on(self, x: np.ndarray) -> np.ndarray:
        """Return the stand-in. The borders are continued, as mirrors would multiply an object."""
        for mode, shuffle in self._shuffles.items():
            x = x.take(shuffle, mode)
        return self._mapped(x, power=1)

    def taken_off(self, x: np.ndarray) -> np.ndarray:
        """Move the entries of a stand-in back to where they came from."""
        for mode, shuffle in self._shuffles.items():
            x = x.take(np.argsort(shuffle), mode)
        return self._mapped(x, power=-1)

    def _mapped(self, x: np.ndarray, power: int) -> np.ndarray:
        cos, sin = math.cos(power * _ANGLE), math.sin(power * _ANGLE)
        maps = [([mode], np.eye(1)) for mode in self._ordered[2 * self._turns :]]
        maps += [(self._ordered[:2], np.array([[cos, -sin], [sin, cos]]))] * self._turns
        for modes, turn in maps:
            x = _resampled(x, modes, _SHRINKAGE**power * turn)
        return x


def _resampled(x: np.ndarray, modes: list[int], matrix: np.ndarray) -> np.ndarray:
    """Apply a linear map about the centre to the coordinates of one mode or two."""
    last = range(-len(modes), 0)
    moved = np.moveaxis(x, modes, last)
    sizes = moved.shape[-len(modes) :]
    centre = (np.array(sizes) - 1) / 2
    offset = centre - matrix @ centre
    # Cubic splines keep the fine detail that a linear interpolation would blur.
    parts = [
        scipy.ndimage.affine_transform(part, matrix, offset, order=3, mode="nearest")
        for part in moved.reshape(-1, *sizes)
    ]
    return np.moveaxis(np.reshape(parts, moved.shape), last, modes)
