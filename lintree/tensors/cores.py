"""Algebra on single cores.

Axis 0 of a core is its mode (of size 1 at an inner vertex); one axis for each neighbour follows.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lintree.tensors.tree import Tree

# Up to so many entries, NumPy's wrapper takes a good part of a factorisation's time.
_SMALL = 5000


def axis_to(tree: Tree, vertex: int, neighbor: int) -> int:
    """Return the axis of the core at `vertex` that leads to `neighbor`."""
    return 1 + tree.neighbors[vertex].index(neighbor)


def unfold(core: np.ndarray, axis: int) -> np.ndarray:
    """Return the matrix with one column for each index of `axis`."""
    before, size = math.prod(core.shape[:axis]), core.shape[axis]
    return core.reshape(before, size, -1).swapaxes(1, 2).reshape(-1, size)


def fold(matrix: np.ndarray, shape: Sequence[int], axis: int) -> np.ndarray:
    """Undo `unfold`; the size of `axis` is taken from the matrix."""
    before, size = math.prod(shape[:axis]), matrix.shape[1]
    core = np.ascontiguousarray(matrix.reshape(before, -1, size).swapaxes(1, 2))
    return core.reshape(*shape[:axis], size, *shape[axis + 1 :])


def along(matrix: np.ndarray, core: np.ndarray, axis: int) -> np.ndarray:
    """Apply `matrix` to one axis of `core`."""
    shape = core.shape
    if axis == core.ndim - 1:
        product = core.reshape(-1, shape[axis]) @ matrix.T
    else:
        product = matrix @ core.reshape(math.prod(shape[:axis]), shape[axis], -1)
    return product.reshape(*shape[:axis], len(matrix), *shape[axis + 1 :])


def facing(tree: Tree, core: np.ndarray, vertex: int, towards: int | None) -> np.ndarray:
    """Move the axis that leads to `towards` to the end; None appends one of size 1."""
    if towards is None:
        return core[..., None]
    axis = axis_to(tree, vertex, towards)
    order = (*range(axis), *range(axis + 1, core.ndim), axis)
    return np.ascontiguousarray(core.transpose(order))


def paired(first: np.ndarray, second: np.ndarray, front: int) -> np.ndarray:
    """Return the Kronecker product along all axes but the first few, which broadcast."""
    ranks = np.multiply(first.shape[front:], second.shape[front:]).astype(int)
    odd, even = range(front + 1, front + 2 * len(ranks), 2), range(front, front + 2 * len(ranks), 2)
    product = np.expand_dims(first, tuple(odd)) * np.expand_dims(second, tuple(even))
    return product.reshape(*product.shape[:front], *ranks)


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the thin SVD, by the slower LAPACK driver where the fast one fails."""
    if not np.isfinite(matrix).all():
        raise FloatingPointError("the tensor's entries or norm left the range of float64")
    if 0 < matrix.size <= _SMALL:
        gesdd = scipy.linalg.get_lapack_funcs("gesdd", dtype=matrix.dtype)
        left, values, right, failed = gesdd(matrix, full_matrices=False)
        if not failed:
            return left, values, right
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def norm(array: np.ndarray) -> float:
    """Return the Frobenius norm, also where the squares overflow or underflow."""
    return float(scipy.linalg.norm(array.ravel(), check_finite=False))
