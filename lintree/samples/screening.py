"""The outliers that only samples can show: those in an array, and the spikes of an exact fit."""

import math

import numpy as np

from lintree.base.scalars import squared
from lintree.evidence import exactness
from lintree.evidence.deviations import Deviations
from lintree.evidence.kinds import EXACT
from lintree.operators.measurements.sampling import Mask
from lintree.problem.rows import Rows
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.samples.outliers import outliers_in
from lintree.selection.splits import (
    ENOUGH_HELD,
    HELD_FOR_A_BLEND,
)
from lintree.selection.windows import filters
from lintree.tensors.tree_tensor import TreeTensor

_NONE = np.empty(0, np.intp)
# An error is like those found before from this share of the size of their smaller ones on, if
# there were so many.
_ALIKE, _MANY_ERRORS = 0.7, 10
# From this share of its entries on, an array is screened by IRLS with windows, without a refit.
_DENSE_ENOUGH = 0.2
# A spike has a direction of its own in each mode, so the product of its slices' leverages is 1.
_SPIKY = 0.5


def in_array(run: Run, deviations: Deviations) -> np.ndarray | None:
    """Return the outliers of a densely observed array; None for other rows."""
    problem, rows = run.splits.problem, run.splits.problem.rows
    size = problem.operator.shape[1]
    plain = isinstance(rows.operator, Mask) and rows.weights is None and rows.dtype.kind != "c"
    if not plain or rows.count < _DENSE_ENOUGH * size:
        return None
    split, shape = run.splits.first, problem.shape
    gaps = size - split.training.rows.count
    listed = filters(shape, rows.count, problem.model.family, run.scope.ordered, gaps)
    held = split.held_out.rows
    if split.gappy or held.count < ENOUGH_HELD:
        # The misses of single entries are wanted, and enough to tell their tail.
        held = rows.thinned(min(0.2, HELD_FOR_A_BLEND / rows.count))
    if not (listed and held.count):
        return None
    return outliers_in(rows, held, deviations, listed[0], _known(run, deviations))


def _known(run: Run, deviations: Deviations) -> np.ndarray | None:
    """Return the size from which an error is like those found so far, in the spreads.

    Real data have a few odd values, which are no sign that heavy tails are errors too.
    """
    if run.dropped is None or len(run.dropped.values) < _MANY_ERRORS:
        return None
    if run.scope.own_units:
        return np.ones(len(deviations.spread))
    sizes = np.abs(run.dropped.values / run.problem.units.scale - np.median(deviations.median))
    return _ALIKE * np.quantile(sizes, 0.1) / deviations.spread


def spikes(run: Run, record: Record) -> np.ndarray:
    """Return the samples for which an exact fit has spent a rank, if it does without otherwise."""
    problem, rows, cut = run.problem, run.problem.rows, exactness.exact_cut(record.evidence.error)
    ranks = problem.model.ranks_above(record.fit.spectra, cut)
    if not rows.sampled or min(ranks) < 2:
        return _NONE
    suspects = spiky(rows, problem.network(record.fit.iterate, ranks), cut)
    if not 0 < suspects.sum() <= min(3 * max(ranks), rows.count / 10):
        return _NONE
    rest, decline = problem.with_rows(rows.take(~suspects)), policy.SEARCH_DECLINES[0]
    fit = run.descents.descend("suspects", rest, None, None, decline, reserve=run.reserve)
    if fit.error > EXACT:
        return _NONE
    lower = fit.exact_ranks(problem.model, fit.error)
    if problem.model.dimension(lower) >= problem.model.dimension(ranks):
        return _NONE
    original = run.splits.problem.rows
    misses = np.abs(original.y - problem.predicted(fit.iterate, original))
    return np.flatnonzero(suspects & (misses > math.sqrt(EXACT) * np.abs(original.y)))


def spiky(rows: Rows, network: TreeTensor, cut: float) -> np.ndarray:
    """Mark the samples that have a direction of their own, larger than `cut`, in every mode."""
    if not rows.sampled:
        return np.zeros(rows.count, bool)
    leverages = np.ones(rows.count)
    for mode, size in enumerate(network.shape):
        lines = network.orthonormalize(mode).cores[mode].reshape(size, -1)
        basis, values, _ = np.linalg.svd(lines, full_matrices=False)
        leverages *= np.sum(squared(basis[:, values > cut]), axis=1).take(rows.slices(mode))
    return leverages > _SPIKY
