"""The product of one factor a slice that reproduces peaked samples, each to its own precision.

Least squares see only the few largest values of a peak. In logarithms all of them count, and a
product is a linear fit.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse

from lintree.problem.peaks import is_peaked
from lintree.problem.problem import Problem
from lintree.solvers.starts.signs import find_signs
from lintree.tensors.formats import outer_product
from lintree.tensors.tree_tensor import TreeTensor

# Below this logarithm a value has lost digits to underflow, and counts as zero.
_LOG_TINY = math.log(1e-300)
# A factor is zero once a sample shows its logarithm to be so far below that of its mode's largest.
_LOG_NEGLIGIBLE = 30
# The normal equations are dense, with a row for each slice.
_MOST_SLICES = 2000


def exact_product(
    problem: Problem, tolerance: float, rng: np.random.Generator
) -> tuple[TreeTensor, float] | None:
    """Return the iterate and its largest relative miss, if the samples prove every factor."""
    rows, shape, count = problem.rows, problem.shape, sum(problem.shape)
    if rows.sharded or not rows.sampled or rows.dtype.kind == "c" or count > _MOST_SLICES:
        return None
    if not is_peaked(rows.y):
        return None
    starts = np.cumsum((0, *shape[:-1]))
    slices, tiny = rows.entries + starts, _LOG_TINY - min(math.log(problem.units.scale), 0)
    nonzero = np.abs(rows.y) > math.exp(tiny)
    if (fitted := _log_factors(slices[nonzero], rows.y[nonzero], count)) is None:
        return None
    terms, miss = fitted
    if miss > tolerance or not _explains_zeros(terms, starts, slices[~nonzero], tiny):
        return None
    if (signs := _signs(slices[nonzero], rows.y[nonzero], shape, rng)) is None:
        return None
    tops = np.maximum.reduceat(terms, starts)
    if tops.sum() > -_LOG_TINY:
        return None
    terms += tops.mean() - np.repeat(tops, shape)
    product = outer_product(np.split(signs * np.exp(terms), starts[1:]), problem.tree)
    return problem.units.amplified(product, -1), miss


def _log_factors(slices: np.ndarray, y: np.ndarray, count: int) -> tuple[np.ndarray, float] | None:
    """Return a logarithm for each slice and the largest miss; None if they are not determined."""
    (rows, modes), live = slices.shape, np.unique(slices)
    free = len(live) - modes + 1
    if not rows or len(np.unique(slices, axis=0)) < 2 * free:
        return None
    columns = np.searchsorted(live, slices).ravel()
    design = scipy.sparse.csr_array((np.ones(slices.size), columns, modes * np.arange(rows + 1)))
    gram = (design.T @ design).toarray()
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(gram, tol=1e-10 * gram.max())
    if rank < free:
        return None
    terms, left = np.full(count, -np.inf), np.log(np.abs(y))
    terms[live] = 0
    kept = pivots[:rank] - 1  # the others only shift a factor from mode to mode
    for _ in range(2):  # the second pass wins back what the normal equations lose
        step = np.zeros(len(live))
        step[kept] = scipy.linalg.cho_solve((factor[:rank, :rank], False), (design.T @ left)[kept])
        terms[live] += step
        left -= design @ step
    return terms, float(np.abs(left).max())


def _explains_zeros(terms: np.ndarray, starts: np.ndarray, slices: np.ndarray, tiny: float) -> bool:
    """Tell whether the product is zero at these samples, and they leave each zero factor no choice.

    A zero tells of a factor only where the other ones are large.
    """
    logs = terms[slices]
    if np.any(logs.sum(axis=1) > tiny + 1):
        return False
    dead = np.isinf(logs)
    at_most = np.where(dead, np.maximum.reduceat(terms, starts), logs).sum(axis=1)
    telling = (dead.sum(axis=1) == 1) & (at_most > tiny + _LOG_NEGLIGIBLE)
    return bool(np.isin(np.flatnonzero(np.isinf(terms)), slices[telling]).all())


def _signs(
    slices: np.ndarray, y: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray | None:
    signs: np.ndarray | None = np.where(np.arange(sum(shape)) < shape[0], np.sign(y[0]), 1.0)
    if y.min() < 0 < y.max():
        signs = find_signs(slices, np.sign(y), sum(shape), rng)
    agrees = signs is not None and np.array_equal(signs[slices].prod(axis=1), np.sign(y))
    return signs if agrees else None
