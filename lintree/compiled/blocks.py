"""One cache-sized block of product rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.compiled.jit import jit

Factors = tuple[np.ndarray, ...]


def common_type(*arrays: np.ndarray | None) -> Any:
    """Return the one type of number in which a loop takes these arrays."""
    for array in arrays:
        if array is not None and array.dtype.kind == "c":
            return np.complex128
    return np.float64


def padded(factors: Sequence[np.ndarray], dtype: type) -> Factors:
    """Pad to a multiple of four, since Numba compiles anew for each length of a tuple."""
    spare = -len(factors) % 4 if factors else 4
    return (*(np.asarray(factor, dtype) for factor in factors), *(np.empty((0, 0), dtype),) * spare)


@jit
def new_block(height: int, longest: int, like: np.ndarray) -> np.ndarray:
    """Return zeros for a block of rows, narrow enough for rows of length `longest` to stay cached.

    The full width is a multiple of 32, so that the widest vector loops leave no remainder, but no
    power of two, at which the block's rows would compete for the same cache lines.
    """
    return np.zeros((height, max(16, min(224, 2**16 // longest * 16))), like.dtype)


@jit
def khatri_rao(
    factors: Factors, first: int, last: int, start: int, count: int, block: np.ndarray
) -> None:
    """Write `count` product rows of ``factors[first:last]``, from `start` on, as columns."""
    if first == last:
        for column in range(count):
            block[0, column] = 1.0
        return
    filled = len(factors[last - 1])
    for j in range(filled):
        entries = factors[last - 1][j, start:]
        for column in range(count):
            block[j, column] = entries[column]
    for which in range(last - 2, first - 1, -1):
        factor = factors[which]
        for i in range(1, len(factor)):
            entries = factor[i, start:]
            for j in range(filled):
                source, target = block[j], block[i * filled + j]
                for column in range(count):
                    target[column] = entries[column] * source[column]
        # The partial product at the top is overwritten last.
        entries = factor[0, start:]
        for j in range(filled):
            for column in range(count):
                block[j, column] *= entries[column]
        filled *= len(factor)
