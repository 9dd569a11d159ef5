"""Regions of the tensor that no row touches, such as the corners of a scan."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.ndimage

from lintree.base.scalars import normal, rms, unrelated_rng
from lintree.operators.dense.laplacian import Differences
from lintree.operators.measurements.base import Measurement
from lintree.operators.symmetric import Diagonal
from lintree.selection.windows import long_modes
from lintree.solvers.irls.updates import Effort

# Below this share, a product counts as the rounding of an operator in single precision.
_ZERO = 1e-5
# A window bridges untouched entries, unless they fill a box with this side.
_SIDE, _BEYOND_CHANCE = 7, 20
# A region may taper off for so many sides, as a corner does. Scattered ones may go on for ever.
_TAPER = 3
_EFFORT = Effort(100, 1e-3)


def holes_of(operator: Measurement) -> np.ndarray:
    """Mark the entries of the regions that are too large to be bridged."""
    rng, shape = unrelated_rng(), operator.tensor_shape
    images = (operator.rmatvec(normal(rng, operator.shape[0], operator.dtype)) for _ in range(2))
    seen = np.maximum(*map(np.abs, images)).reshape(shape)
    untouched = seen <= _ZERO * rms(seen)
    if not untouched.any():
        return untouched
    # By chance, a box of so many entries would hardly be untouched; in a corner it is mirrored.
    unlikely = math.log(_BEYOND_CHANCE * seen.size) / -math.log(untouched.mean())
    side = max(_SIDE, math.ceil(2 * unlikely ** (1 / max(len(long_modes(shape)), 1))))
    cores = scipy.ndimage.minimum_filter(untouched, side)
    return scipy.ndimage.binary_dilation(cores, iterations=_TAPER * side, mask=untouched)


def continued(x: np.ndarray, holes: np.ndarray, ordered: Sequence[int]) -> np.ndarray:
    """Fill the holes as smoothly as their rims allow, along the ordered modes."""
    spacing = [1 if mode in ordered else x.size for mode in range(x.ndim)]
    nearest = scipy.ndimage.distance_transform_edt(holes, spacing, False, return_indices=True)
    flat, roughness = x[tuple(nearest)].ravel(), Differences(x.shape, ordered, 1.0)
    step = _EFFORT.descend(roughness, roughness.matvec(flat), Diagonal(1.0 * holes.ravel()), None)
    return (flat + step).reshape(x.shape)
