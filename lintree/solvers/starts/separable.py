"""The separable start for samples without a mean: a size and a sign for each slice."""

import numpy as np

from lintree.operators.measurements.base import Measurement
from lintree.problem.loss import balanced
from lintree.problem.problem import Problem
from lintree.solvers.starts.signs import find_signs
from lintree.solvers.starts.simple import additive_start
from lintree.tensors.formats import outer_product
from lintree.tensors.tree_tensor import TreeTensor

_ROWS_PER_SLICE = 10
# Fewer rows are searched in many descents, which is surer.
_FEWEST_ROWS = 1000
_PASSES = 3
# One value moves the logarithm of its slice's size by no more than this.
_PULL = 2.0


def _slices(operator: Measurement) -> np.ndarray:
    """Return the slices in which each sample lies, numbered through all modes."""
    return np.asarray(operator.sampled_entries()) + np.cumsum((0, *operator.tensor_shape[:-1]))


def _applies(problem: Problem) -> bool:
    """Tell whether the samples are enough, and their signs as even as chance in all slices."""
    rows, count = problem.rows.sample, sum(problem.shape)
    if not rows.sampled or rows.dtype.kind == "c" or problem.tree.ndim < 3:
        return False
    if np.count_nonzero(rows.y) < max(_ROWS_PER_SLICE * count, _FEWEST_ROWS):
        return False
    slices, signs = _slices(rows.operator).ravel(), np.repeat(np.sign(rows.y), problem.tree.ndim)
    lean, votes = np.bincount(slices, signs), np.bincount(slices, signs**2)
    return bool(np.sum(lean**2 / np.maximum(votes, 1)) < 2 * count)


def _log_sizes(slices: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """Fit the logarithms of the samples' sizes by a sum with one term for each slice."""
    terms, left = np.zeros(count), np.log(np.abs(y))
    for _ in range(_PASSES):
        for column in slices.T:
            pull = np.clip(left - np.median(left), -_PULL, _PULL)
            step = np.bincount(column, pull, count) / np.maximum(
                np.bincount(column, None, count), 1
            )
            terms, left = terms + step, left - step[column]
    return terms


def separable_start(
    problem: Problem, rng: np.random.Generator
) -> tuple[Problem, TreeTensor] | None:
    """Return the balanced problem and a start, if a tensor of rank one agrees with the samples."""
    if not _applies(problem):
        return None
    rows, count = problem.rows.sample, sum(problem.shape)
    slices, y = _slices(rows.operator)[rows.y != 0], rows.y[rows.y != 0]
    if (signs := find_signs(slices, y, count, rng)) is None:
        return None
    terms = _log_sizes(slices, y, count)
    factors = np.split(signs * np.exp(terms), np.cumsum(problem.shape)[:-1])
    start = outer_product([f / np.linalg.norm(f) for f in factors], problem.tree)
    ones = rows.operator.constant_functions()
    assert ones is not None
    # The additive part keeps sums of local interactions within reach.
    start += additive_start(problem, ones)
    evened = balanced(problem.rows, rows, lambda operator: terms[_slices(operator)].sum(axis=1))
    return problem.with_rows(evened), start
