"""Product rows against one dense core.

At these sizes the BLAS spends as long on packing its operands as on multiplying them, so the two
matrix products are written out, in tiles of 4 by 2 that stay in registers.
"""

import math
from collections.abc import Sequence

import numpy as np

from lintree.compiled.blocks import Factors, common_type, khatri_rao, new_block, padded
from lintree.compiled.jit import jit
from lintree.compiled.threads import over_rows


@jit
def _forward(core: np.ndarray, left: np.ndarray, count: int, out: np.ndarray) -> None:
    """Set the first `count` columns of `out` to ``core.T @ left``."""
    for k in range(len(out)):
        for column in range(count):
            out[k, column] = 0.0
    for i in range(0, len(left), 4):
        l0, l1, l2, l3 = left[i], left[i + 1], left[i + 2], left[i + 3]
        for k in range(0, len(out), 2):
            a0, a1, a2, a3 = core[i, k], core[i + 1, k], core[i + 2, k], core[i + 3, k]
            m = k + 1
            b0, b1, b2, b3 = core[i, m], core[i + 1, m], core[i + 2, m], core[i + 3, m]
            a, b = out[k], out[m]
            for column in range(count):
                x0, x1, x2, x3 = l0[column], l1[column], l2[column], l3[column]
                a[column] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
                b[column] += b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3


@jit
def _backward(left: np.ndarray, right: np.ndarray, count: int, total: np.ndarray) -> None:
    """Add ``left @ right.T``, over the first `count` columns, to `total`."""
    for i in range(0, len(left), 4):
        l0, l1, l2, l3 = left[i], left[i + 1], left[i + 2], left[i + 3]
        for k in range(0, len(right), 2):
            a, b = right[k], right[k + 1]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = total.dtype.type(0)
            for column in range(count):
                x0, x1, x2, x3 = l0[column], l1[column], l2[column], l3[column]
                s, t = a[column], b[column]
                a0, a1, a2, a3 = a0 + s * x0, a1 + s * x1, a2 + s * x2, a3 + s * x3
                b0, b1, b2, b3 = b0 + t * x0, b1 + t * x1, b2 + t * x2, b3 + t * x3
            for row, (first, second) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
                total[i + row, k] += first
                total[i + row, k + 1] += second


@jit
def _contract(
    start: int, stop: int, factors: Factors, last: int, core: np.ndarray, out: np.ndarray
) -> None:
    height, depth = core.shape
    left, product = new_block(height, height, factors[0]), new_block(depth, height, core)
    for low in range(start, stop, left.shape[1]):
        count = min(left.shape[1], stop - low)
        khatri_rao(factors, np.intp(0), last, low, count, left)
        _forward(core, left, count, product)
        for k in range(len(out)):
            target = out[k, low:]
            for column in range(count):
                target[column] = product[k, column]


@jit
def _multiply(
    start: int,
    stop: int,
    ends: np.ndarray,
    factors: Factors,
    split: int,
    last: int,
    cores: np.ndarray,
    values: np.ndarray,
    forward: bool,
    adjoint: bool,
) -> np.ndarray:
    """Add ``F @ cores`` to `values` if `forward`; return ``F.T @ conj(values)`` if `adjoint`."""
    _, height, depth = cores.shape
    total, left = np.zeros_like(cores), new_block(height, height, factors[0])
    right, product = new_block(depth, height, left), new_block(depth, height, left)
    run, low = 0, start
    while low < stop:
        while ends[run] <= low:
            run += 1
        count, chunk = min(left.shape[1], stop - low, ends[run] - low), values[low:]
        khatri_rao(factors, np.intp(0), split, low, count, left)
        khatri_rao(factors, split, last, low, count, right)
        if forward:
            _forward(cores[run], left, count, product)
            for k in range(depth):
                for column in range(count):
                    chunk[column] += product[k, column] * right[k, column]
        if adjoint:
            for k in range(depth):
                for column in range(count):
                    right[k, column] *= np.conj(chunk[column])
            _backward(left, right, count, total[run])
        low += count
    return total


def _tiled(
    cores: np.ndarray | None, count: int, height: int, depth: int, dtype: type
) -> np.ndarray:
    """Return so many cores as matrices, padded with zeros to whole tiles."""
    matrices: np.ndarray = np.zeros((count, height + -height % 4, depth + depth % 2), dtype)
    if cores is not None:
        matrices[:, :height, :depth] = cores.reshape(count, height, depth)
    return matrices


def contract(factors: Sequence[np.ndarray], core: np.ndarray) -> np.ndarray:
    """Return ``(F @ core).T`` for the product rows F and a core of shape ``(length, rank)``."""
    rows, dtype = factors[0].shape[1], common_type(core, *factors)
    out: np.ndarray = np.empty((core.shape[1], rows), dtype)
    matrix = _tiled(core, 1, core.shape[0], core.shape[1], dtype)[0]
    over_rows(_contract, rows, matrix.size, padded(factors, dtype), len(factors), matrix, out)
    return out


def multiply(
    factors: Sequence[np.ndarray],
    core: np.ndarray | None,
    values: np.ndarray,
    adjoint: bool,
    ends: np.ndarray | None = None,
) -> np.ndarray:
    """Return ``values + F @ core``, or if `adjoint` F.H times that; `values` may be overwritten.

    Both products share one pass over the factors. A `core` of None skips the first. With `ends`,
    the rows come in runs that end there, and each run has a core of its own.
    """
    sizes = [len(factor) for factor in factors]
    split, ends = (len(sizes) + 1) // 2, np.array([len(values)]) if ends is None else ends
    height, depth = math.prod(sizes[:split]), math.prod(sizes[split:])
    dtype, forward = common_type(core, values, *factors), core is not None
    cores, values = _tiled(core, len(ends), height, depth, dtype), np.asarray(values, dtype)
    arguments = ends, padded(factors, dtype), split, len(sizes), cores, values, forward, adjoint
    parts = over_rows(_multiply, len(values), cores[0].size * (forward + adjoint), *arguments)
    return sum(parts[1:], parts[0])[:, :height, :depth].ravel().conj() if adjoint else values
