"""A tensor of the same kind as a fit, which does not share the fit's blind spots.

A fit has nothing in the directions that the operator does not see, and lacks fine detail. Turning
it brings those directions into play, and shrinking it restores such detail.
"""

import itertools
import math
from collections.abc import Collection

import numpy as np
import scipy.ndimage

from lintree.base.checks import Shape
from lintree.base.scalars import TINY
from lintree.priors.total_variation import mean_step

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
        """Return the stand-in, whose edges are as sharp and whose rim is as busy."""
        for mode, shuffle in self._shuffles.items():
            x = x.take(shuffle, mode)
        if not self._ordered:
            return x
        # Cubic splines keep a smooth tensor smooth, and the nearest entry keeps a jump.
        jumps = _share_in_jumps(x, self._ordered)
        degrees = {0: jumps, 3: 1 - jumps}
        # Mirrors carry a scene on beyond its frame, but would multiply an object within it.
        scene = _detail_on_the_rim(x, self._ordered)
        borders = {"reflect": scene, "nearest": 1 - scene}
        stand_in = np.zeros_like(x)
        for degree, border in itertools.product(degrees, borders):
            stand_in += degrees[degree] * borders[border] * self._mapped(x, 1, degree, border)
        return stand_in

    def taken_off(self, x: np.ndarray) -> np.ndarray:
        """Move the entries of a stand-in back to where they came from."""
        for mode, shuffle in self._shuffles.items():
            x = x.take(np.argsort(shuffle), mode)
        return self._mapped(x, power=-1, degree=3, border="nearest")

    def _mapped(self, x: np.ndarray, power: int, degree: int, border: str) -> np.ndarray:
        cos, sin = math.cos(power * _ANGLE), math.sin(power * _ANGLE)
        maps = [([mode], np.eye(1)) for mode in self._ordered[2 * self._turns :]]
        maps += [(self._ordered[:2], np.array([[cos, -sin], [sin, cos]]))] * self._turns
        for modes, turn in maps:
            x = _resampled(x, modes, _SHRINKAGE**power * turn, degree, border)
        return x


def _share_in_jumps(x: np.ndarray, modes: list[int]) -> float:
    """Return the share of the steps between neighbours by which they exceed the two beside them."""
    jumps = total = 0.0
    for mode in modes:
        steps = np.abs(np.diff(x, axis=mode))
        excess = scipy.ndimage.correlate1d(steps, [-1, 1, -1], mode, mode="constant")
        jumps, total = jumps + np.maximum(excess, 0).sum(), total + steps.sum()
    return float(jumps / (total + TINY))


def _detail_on_the_rim(x: np.ndarray, modes: list[int]) -> float:
    """Return the mean step within the two outer layers over that of the whole, up to 1."""
    ends = slice(2), slice(-2, None)
    rims = [x[(slice(None),) * mode + (end,)] for mode in modes for end in ends]
    steps = np.mean([mean_step(rim, modes) for rim in rims])
    return min(float(steps / (mean_step(x, modes) + TINY)), 1)


def _resampled(
    x: np.ndarray, modes: list[int], matrix: np.ndarray, degree: int, border: str
) -> np.ndarray:
    """Apply a linear map about the centre to the coordinates of one mode or two."""
    last = range(-len(modes), 0)
    moved = np.moveaxis(x, modes, last)
    sizes = moved.shape[-len(modes) :]
    if len(modes) == 1 and sizes[0] ** 2 < x.size:  # one product is quicker than many short lines
        weights = _resampled(np.eye(sizes[0]), [1], matrix, degree, border)
        return np.moveaxis(moved @ weights, last, modes)
    centre = (np.array(sizes) - 1) / 2
    offset = centre - matrix @ centre
    parts = [
        scipy.ndimage.affine_transform(part, matrix, offset, order=degree, mode=border)
        for part in moved.reshape(-1, *sizes)
    ]
    return np.moveaxis(np.reshape(parts, moved.shape), last, modes)
