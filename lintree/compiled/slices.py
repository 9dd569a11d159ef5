"""Product rows that each meet one slice of a core, as samples do."""

import math
from collections.abc import Sequence

import numpy as np

from lintree.compiled.blocks import Factors, khatri_rao, new_block, padded
from lintree.compiled.jit import jit
from lintree.compiled.threads import over_rows

# These loops gather, so a multiply-add costs several times one in a matrix product.
_GATHER_COST = 4


@jit
def _contract(
    start: int,
    stop: int,
    index: np.ndarray,
    factors: Factors,
    last: int,
    core: np.ndarray,
    out: np.ndarray,
) -> None:
    _, height, rank = core.shape
    block, sums = new_block(height, height), np.empty(rank)
    for low in range(start, stop, block.shape[1]):
        count = min(block.shape[1], stop - low)
        khatri_rao(factors, np.intp(0), last, low, count, block)
        for column in range(count):
            matrix = core[index[low + column]]
            for k in range(rank):
                sums[k] = 0.0
            for i in range(height):
                entry = block[i, column]
                for k in range(rank):
                    sums[k] += entry * matrix[i, k]
            for k in range(rank):
                out[k, low + column] = sums[k]


@jit
def _multiply(
    start: int,
    stop: int,
    index: np.ndarray,
    factors: Factors,
    last: int,
    core: np.ndarray,
    values: np.ndarray,
    forward: bool,
    adjoint: bool,
) -> np.ndarray:
    """Add ``F @ core`` to `values` if `forward`, then return ``F.T @ values`` if `adjoint`."""
    height = core.shape[1]
    total = np.zeros(core.shape)
    block = new_block(height, height)
    for low in range(start, stop, block.shape[1]):
        count = min(block.shape[1], stop - low)
        khatri_rao(factors, np.intp(0), last, low, count, block)
        for column in range(count):
            where, value = index[low + column], values[low + column]
            if forward:
                for i in range(height):
                    value += block[i, column] * core[where, i]
                values[low + column] = value
            if adjoint:
                for i in range(height):
                    total[where, i] += value * block[i, column]
    return total


@jit
def _gram(
    start: int, stop: int, index: np.ndarray, factors: Factors, last: int, slices: int, height: int
) -> np.ndarray:
    total = np.zeros((slices, height, height))
    block, row = new_block(height, height), np.empty(height)
    for low in range(start, stop, block.shape[1]):
        count = min(block.shape[1], stop - low)
        khatri_rao(factors, np.intp(0), last, low, count, block)
        for column in range(count):
            gram = total[index[low + column]]
            for i in range(height):
                entry = row[i] = block[i, column]
                for j in range(i + 1):
                    gram[i, j] += entry * row[j]
    for where in range(slices):
        for i in range(height):
            for j in range(i):
                total[where, j, i] = total[where, i, j]
    return total


def contract(index: np.ndarray, factors: Sequence[np.ndarray], core: np.ndarray) -> np.ndarray:
    """Multiply row ``l`` by ``core[index[l]]``, a ``(length, rank)`` matrix; return columns."""
    if not factors:
        return np.ascontiguousarray(core[:, 0].T).take(index, axis=1)
    out = np.empty((core.shape[2], len(index)))
    work = _GATHER_COST * core[0].size
    over_rows(_contract, len(index), work, index, padded(factors), len(factors), core.copy(), out)
    return out


def multiply(
    index: np.ndarray,
    slices: int,
    factors: Sequence[np.ndarray],
    core: np.ndarray | None,
    values: np.ndarray,
    adjoint: bool,
) -> np.ndarray:
    """Do as `products.multiply`, where row ``l`` is zero outside the slice ``index[l]``."""
    shape = slices, math.prod(len(factor) for factor in factors)
    forward = core is not None
    matrix = np.empty(shape) if core is None else core.reshape(shape).astype(np.float64, order="C")
    arguments = index, padded(factors), len(factors), matrix, values, forward, adjoint
    work = _GATHER_COST * shape[1] * (forward + adjoint)
    parts = over_rows(_multiply, len(index), work, *arguments)
    return sum(parts[1:], parts[0]).ravel() if adjoint else values


def gram(index: np.ndarray, slices: int, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Return the Gram matrix of the rows in each slice, ``(slices, length, length)``."""
    height = math.prod(len(factor) for factor in factors)
    arguments = index, padded(factors), len(factors), slices, height
    parts = over_rows(_gram, len(index), _GATHER_COST * height**2, *arguments)
    return sum(parts[1:], parts[0])
