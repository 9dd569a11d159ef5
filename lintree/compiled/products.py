"""Product rows against one dense core, by small matrix products in cache."""

import math
from collections.abc import Sequence

import numpy as np

from lintree.compiled.blocks import Factors, block_width, khatri_rao, padded
from lintree.compiled.jit import jit
from lintree.compiled.threads import over_rows


@jit
def _contract(
    start: int, stop: int, factors: Factors, count: int, core: np.ndarray, out: np.ndarray
) -> None:
    height, rank = core.shape
    width = block_width(height)
    block, product = np.empty((height, width)), np.empty((rank, width))
    for low in range(start, stop, width):
        if stop - low < width:
            block, product = np.empty((height, stop - low)), np.empty((rank, stop - low))
        khatri_rao(factors, np.intp(0), count, low, block)
        np.dot(core.T, block, product)
        for k in range(rank):
            source, target = product[k], out[k, low:]
            for column in range(len(source)):
                target[column] = source[column]


@jit
def _multiply(
    start: int,
    stop: int,
    factors: Factors,
    split: int,
    count: int,
    core: np.ndarray,
    values: np.ndarray,
    forward: bool,
    adjoint: bool,
) -> np.ndarray:
    """Add ``F @ core`` to `values` if `forward`, then return ``F.T @ values`` if `adjoint`."""
    height, depth = core.shape
    total, part = np.zeros((height, depth)), np.empty((height, depth))
    width = block_width(height)
    left = right = product = part
    for low in range(start, stop, width):
        size = min(width, stop - low)
        if low == start or size < width:
            left = np.empty((height, size))
            right, product = np.empty((depth, size)), np.empty((depth, size))
        khatri_rao(factors, np.intp(0), split, low, left)
        khatri_rao(factors, split, count, low, right)
        chunk = values[low : low + size]
        if forward:
            np.dot(core.T, left, product)
            for k in range(depth):
                for column in range(size):
                    chunk[column] += product[k, column] * right[k, column]
        if adjoint:
            for k in range(depth):
                for column in range(size):
                    right[k, column] *= chunk[column]
            np.dot(left, right.T, part)
            for i in range(height):
                for k in range(depth):
                    total[i, k] += part[i, k]
    return total


def contract(factors: Sequence[np.ndarray], core: np.ndarray) -> np.ndarray:
    """Return ``(F @ core).T`` for the product rows F and a core of shape ``(length, rank)``."""
    rows = factors[0].shape[1]
    out = np.empty((core.shape[1], rows))
    over_rows(_contract, rows, core.size, padded(factors), len(factors), core, out)
    return out


def multiply(
    factors: Sequence[np.ndarray], core: np.ndarray | None, values: np.ndarray, adjoint: bool
) -> np.ndarray:
    """Add ``F @ core`` to `values` in place; return ``F.T @ values`` if `adjoint`, else them.

    Both products share one pass over the factors. A `core` of None skips the first.
    """
    sizes = [len(factor) for factor in factors]
    split = (len(sizes) + 1) // 2
    shape = math.prod(sizes[:split]), math.prod(sizes[split:])
    forward = core is not None
    matrix = np.empty(shape) if core is None else core.reshape(shape)
    arguments = padded(factors), split, len(sizes), matrix, values, forward, adjoint
    parts = over_rows(_multiply, len(values), matrix.size * (forward + adjoint), *arguments)
    return sum(parts[1:], parts[0]).ravel() if adjoint else values
