"""A sum of two-sided matrix products on a small vector, in one call."""

import numpy as np

from lintree.compiled.jit import jit


@jit
def sandwich_sum(
    x: np.ndarray, orders: np.ndarray, sizes: np.ndarray, entries: np.ndarray
) -> np.ndarray:
    """Return the sum of ``A @ Z @ (I - conj(B) @ B.T)``, each Z being `x` reordered into a matrix.

    Term ``k`` reads and writes through ``orders[k]``. ``sizes[k]`` holds the rows of Z, the rows
    of A and the columns of B, the latter two being 0 for an absent factor. `entries` holds all A,
    conj(B) and B in turn.
    """
    total, flat, used = np.zeros_like(x), np.empty_like(x), 0
    for k in range(len(orders)):
        rows, short, rank = sizes[k, 0], sizes[k, 1], sizes[k, 2]
        columns = len(x) // rows
        for i in range(len(x)):
            flat[i] = x[orders[k, i]]
        matrix = flat.reshape(rows, columns)
        if short:
            matrix = np.dot(entries[used : used + short * short].reshape(short, short), matrix)
            used += short * short
        result = matrix.reshape(len(x))
        if rank:
            long = entries[used : used + 2 * columns * rank].reshape(2, columns, rank)
            used += 2 * columns * rank
            removed = np.dot(np.dot(matrix, long[0]), long[1].T).reshape(len(x))
            for i in range(len(x)):
                result[i] -= removed[i]
        for i in range(len(x)):
            total[orders[k, i]] += result[i]
    return total
