"""One cache-sized block of product rows."""

from collections.abc import Sequence

import numpy as np

from lintree.compiled.jit import jit

Factors = tuple[np.ndarray, ...]

_NO_FACTOR = np.empty((0, 0))


def padded(factors: Sequence[np.ndarray]) -> Factors:
    """Pad to a multiple of four, since Numba compiles anew for each length of a tuple."""
    spare = -len(factors) % 4 if factors else 4
    return (*factors, *(_NO_FACTOR,) * spare)


@jit
def block_width(height: int) -> int:
    """Return how many rows of this length stay in the second-level cache."""
    return max(32, min(256, 2048 // height * 8))


@jit
def khatri_rao(factors: Factors, first: int, last: int, start: int, block: np.ndarray) -> None:
    """Fill the columns of `block` with the product rows of ``factors[first:last]`` from `start`."""
    width = block.shape[1]
    ones = block[0]
    for column in range(width):
        ones[column] = 1.0
    filled = 1
    for which in range(last - 1, first - 1, -1):
        factor = factors[which]
        # Backwards, so that the partial product at the top is overwritten last.
        for i in range(factor.shape[0] - 1, 0, -1):
            entries = factor[i, start : start + width]
            for j in range(filled):
                source, target = block[j], block[i * filled + j]
                for column in range(width):
                    target[column] = entries[column] * source[column]
        entries = factor[0, start : start + width]
        for j in range(filled):
            target = block[j]
            for column in range(width):
                target[column] *= entries[column]
        filled *= factor.shape[0]
