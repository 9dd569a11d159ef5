"""Product rows that each meet one slice of a core, as samples do."""

import math
from collections.abc import Sequence

import numpy as np

from lintree.compiled.blocks import Factors, common_type, khatri_rao, new_block, padded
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
    block, sums = new_block(height, height, factors[0]), np.empty(rank, core.dtype)
    for low in range(start, stop, block.shape[1]):
        count = min(block.shape[1], stop - low)
        khatri_rao(factors, np.intp(0), last, low, count, block)
        for column in range(count):
            matrix = core[index[low + column]]
            for k in range(rank):
                sums[k] = 0.0
            # The loops are short, so each takes four terms.
            for i in range(0, height - 3, 4):
                m0, m1, m2, m3 = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
                e0, e1 = block[i, column], block[i + 1, column]
                e2, e3 = block[i + 2, column], block[i + 3, column]
                for k in range(rank):
                    sums[k] += e0 * m0[k] + e1 * m1[k] + e2 * m2[k] + e3 * m3[k]
            for i in range(height - height % 4, height):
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
    """Add ``F @ core`` to `values` if `forward`; return ``F.T @ conj(values)`` if `adjoint`."""
    height = core.shape[1]
    total = np.zeros_like(core)
    block = new_block(height, height, factors[0])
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
                    total[where, i] += np.conj(value) * block[i, column]
    return total


@jit
def _gram(
    start: int, stop: int, index: np.ndarray, factors: Factors, last: int, slices: int, height: int
) -> np.ndarray:
    total = np.zeros((slices, height, height), factors[0].dtype)
    block, row = new_block(height, height, factors[0]), np.empty(height, total.dtype)
    for low in range(start, stop, block.shape[1]):
        count = min(block.shape[1], stop - low)
        khatri_rao(factors, np.intp(0), last, low, count, block)
        for column in range(count):
            gram = total[index[low + column]]
            for i in range(height):
                row[i] = block[i, column]
                entry = np.conj(row[i])
                for j in range(i + 1):
                    gram[i, j] += entry * row[j]
    for where in range(slices):
        for i in range(height):
            for j in range(i):
                total[where, j, i] = np.conj(total[where, i, j])
    return total


def contract(index: np.ndarray, factors: Sequence[np.ndarray], core: np.ndarray) -> np.ndarray:
    """Multiply row ``l`` by ``core[index[l]]``, a ``(length, rank)`` matrix; return columns."""
    if not factors:
        return np.ascontiguousarray(core[:, 0].T).take(index, axis=1)
    dtype = common_type(core, *factors)
    out: np.ndarray = np.empty((core.shape[2], len(index)), dtype)
    work = _GATHER_COST * core[0].size
    arguments = index, padded(factors, dtype), len(factors), np.array(core, dtype, order="C"), out
    over_rows(_contract, len(index), work, *arguments)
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
    dtype, forward = common_type(core, values, *factors), core is not None
    matrix: np.ndarray = np.empty(shape, dtype)
    if core is not None:
        matrix[:] = core.reshape(shape)
    values = np.asarray(values, dtype)
    arguments = index, padded(factors, dtype), len(factors), matrix, values, forward, adjoint
    work = _GATHER_COST * shape[1] * (forward + adjoint)
    parts = over_rows(_multiply, len(index), work, *arguments)
    return sum(parts[1:], parts[0]).ravel().conj() if adjoint else values


def gram(index: np.ndarray, slices: int, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Return the Gram matrix of the rows in each slice, ``(slices, length, length)``."""
    height = math.prod(len(factor) for factor in factors)
    arguments = index, padded(factors, common_type(*factors)), len(factors), slices, height
    parts = over_rows(_gram, len(index), _GATHER_COST * height**2, *arguments)
    return sum(parts[1:], parts[0])
