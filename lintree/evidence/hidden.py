"""What an operator hides in a way that held-out rows cannot reveal.

They test how well a penalty guesses what the other rows leave open. That fails where no row looks,
and if they merely repeat what the others say.
"""

import numpy as np
import scipy.ndimage
from scipy.sparse.linalg import lsqr

from lintree.base.scalars import normal, rms, unrelated_rng
from lintree.operators.measurements.base import Measurement
from lintree.tensors.cores import norm

# Below this share, a product counts as the rounding of an operator in single precision.
_ZERO = 1e-5
# A hole is guessed from its rim unless it spans this share of each mode, and so many entries.
_HOLE, _LEAST_SIDE = 1 / 6, 4
_STEPS = 60
# What is left of a random tensor counts as a null space from this share on.
_LEFT = 1e-3


def large_holes(operator: Measurement) -> np.ndarray:
    """Mark the entries in large boxes that no row touches."""
    rng, shape = unrelated_rng(), operator.tensor_shape
    images = (operator.rmatvec(normal(rng, operator.shape[0], operator.dtype)) for _ in range(2))
    seen = np.maximum(*map(np.abs, images)).reshape(shape)
    sides = [min(size, max(round(_HOLE * size), _LEAST_SIDE)) for size in shape]
    # Beyond the border all counts as seen, so that a box must lie within the tensor.
    return scipy.ndimage.grey_opening(seen <= _ZERO * rms(seen), sides, mode="constant")


def untested_direction(training: Measurement, held_out: Measurement) -> np.ndarray | None:
    """Return a random null vector of the training rows, if the held-out ones miss it too."""
    start = normal(unrelated_rng(), training.shape[1], training.dtype)
    seen = lsqr(training, training.matvec(start), atol=1e-8, btol=1e-8, iter_lim=_STEPS)[0]
    left = start - seen
    untested = norm(held_out.matvec(left)) < _ZERO * norm(held_out.matvec(start))
    return left / rms(left) if untested and norm(left) > _LEFT * norm(start) else None
