"""Find gross errors among the rows. If there are any, the plan begins again without them."""

import math

import numpy as np

from lintree.base.scalars import squared
from lintree.evidence import exactness
from lintree.evidence.deviations import Deviations, coded
from lintree.evidence.kinds import EXACT
from lintree.evidence.outliers import EXPLAINED, outliers_in
from lintree.operators.measurements.sampling import Mask
from lintree.problem.rows import Rows
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Fit, Record
from lintree.selection.splits import (
    ENOUGH_HELD,
    HELD_FOR_A_BLEND,
    Split,
    error_to_beat,
)
from lintree.selection.windows import filters
from lintree.tensors.tree_tensor import TreeTensor

_NONE = np.empty(0, np.intp)
# An error is like those found before from this share of the size of their smaller ones on, if
# there were so many.
_ALIKE, _MANY_ERRORS = 0.7, 10
# From this share of its entries on, an array is screened by IRLS with windows, without a refit.
_DENSE_ENOUGH = 0.2
# Leaving outliers out may raise the error on the other rows by this factor, which is chance.
_HARMLESS = 1.5
# A spike has a direction of its own in each mode, so the product of its slices' leverages is 1.
_SPIKY = 0.5
# A fit with a held-out error below this has either missed a gross error or made a spike of it.
_SHARP = 1e-3
# A fit is cut to this share of what the effects leave, which lays bare the spikes that it holds.
_COARSE = 0.2
# The rows are screened again if the squares of those found come to this share of all others'.
_MASKING = 0.1
# Behind an operator, a fit that does not explain the rows convicts only at so many times the fence.
_FLAGRANT = 5.0


def screen(run: Run, record: Record) -> Record:
    """Return a fresh record with further outliers, or this one with its best fit."""
    monitor, rows = run.monitor, run.splits.problem.rows
    affordable = monitor.steps_left > 2 * len(monitor.history) + run.reserve
    unfitted = not run.scope.seeks_ranks  # the user's penalties come later
    if not (run.scope.screens and record.screenings and affordable and (record.best or unfitted)):
        return record
    variables = run.scope.variables
    apart = variables if run.scope.own_units else None
    errors, weighty = coded(rows, apart, run.problem.units.scale), True
    if not len(errors) and record.exact:
        errors = _spikes(run, record)
    elif not len(errors) and (record.validated or unfitted) and not len(errors := _dead(run)):
        deviations = Deviations.of(rows.sample, variables)
        if (in_array := _in_array(run, deviations)) is None:
            errors, record = (_NONE, record) if unfitted else _by_refit(run, record, deviations)
        elif len(errors := in_array):
            wrong, usual = deviations.left(rows)[errors], deviations.left(rows.sample)
            weighty = wrong @ wrong > _MASKING * rows.count * np.mean(usual.clip(-5, 5) ** 2)
    if not 0 < len(errors) < rows.count or monitor.halt:
        return record
    before = _NONE if record.outliers is None else record.outliers
    numbers = np.delete(np.arange(rows.count + len(before)), before)[errors]
    return Record(
        outliers=np.union1d(before, numbers), screenings=(record.screenings - 1) * weighty
    )


def _dead(run: Run) -> np.ndarray:
    """Return an instrument's readings of exactly 0, if the others put most of them far off."""
    rows = run.problem.rows
    if rows.sampled or not (zeros := (rows.y == 0) & (rows.keys != 0)).any() or zeros.mean() > 0.25:
        return _NONE
    if (split := _without(run, zeros)) is None or (fit := _refitted(run, split, "zeros")) is None:
        return _NONE
    misses = rows.weigh(np.abs(rows.y - run.predicted(fit, rows)))
    usual = np.quantile(misses[np.isin(rows.keys, split.held_out.rows.keys)], 0.9)
    return np.flatnonzero(zeros) if np.median(misses[zeros]) > 2 * usual else _NONE


def _in_array(run: Run, deviations: Deviations) -> np.ndarray | None:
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


def _by_refit(run: Run, record: Record, deviations: Deviations) -> tuple[np.ndarray, Record]:
    """Descend without the rows that the effects or the fit miss by far.

    Return those that stay missed, and the record with the better of the two fits.
    """
    problem, rows = run.problem, run.splits.problem.rows
    left, groups = deviations.left(rows), deviations.groups(rows)
    notable = deviations.unusual(left, rows).take(groups)
    spreads = np.nan_to_num(deviations.spread, posinf=0).take(groups)
    cut = _COARSE * float(np.median(np.abs(left) * spreads))
    ranks = np.minimum(problem.model.ranks_above(record.fit.spectra, cut), record.fit.ranks)
    network = problem.network(record.fit.iterate, ranks.tolist())
    misses = deviations.relative(rows.y - problem.predicted(network, rows), rows)
    suspects = np.abs(left) > deviations.fence(left, rows).take(groups)
    if record.evidence.error < _SHARP:
        suspects &= rows.sampled and _spiky(rows, network, cut)
    suspects |= np.abs(misses) > np.maximum(
        deviations.fence(misses, rows).take(groups), notable / 3
    )
    if run.splits.vital is not None:
        suspects &= ~run.splits.vital
    if not suspects.any() or (split := _without(run, suspects)) is None:
        return _NONE, record
    fit, held = _refitted(run, split), split.held_out.rows
    # The largest values of a tensor with heavy tails are suspects too, but the others need them.
    bar = min(error_to_beat(split), _HARMLESS * split.held_out.error(record.fit.iterate))
    if fit is None or fit.error >= bar:
        return _NONE, record
    misses = deviations.relative(rows.y - problem.predicted(fit.iterate, rows), rows)
    tested = np.isin(rows.keys, held.keys)
    # A noisy row may be missed by more, and so may one whose value is expected to be large.
    relative = rows.weigh(misses) / np.maximum(run.splits.expected_sizes, 1)
    fence = deviations.fence(relative[tested], rows.take(tested)).take(groups)
    if not rows.sampled and fit.error > policy.EXPLAINS * error_to_beat(split):
        fence *= _FLAGRANT  # the peaks of a spectrum are missed by any poor fit
    # Where the fit is merely poor, as in a corner, the effects do not agree with it.
    agreed = (left * np.sign(misses).conj()).real > notable
    gross = (np.abs(relative) > fence) & (np.abs(misses) > np.maximum(EXPLAINED * np.abs(left), 1))
    # This descent may have found what the first did not, but it must predict the suspects too.
    error = max(fit.error, run.split.held_out.error(fit.iterate), problem.error(fit.iterate))
    return np.flatnonzero(suspects & agreed & gross), run.better(record, fit._replace(error=error))


def _spikes(run: Run, record: Record) -> np.ndarray:
    """Return the samples for which an exact fit has spent a rank, if it does without otherwise."""
    problem, rows, cut = run.problem, run.problem.rows, exactness.exact_cut(record.evidence.error)
    ranks = problem.model.ranks_above(record.fit.spectra, cut)
    if not rows.sampled or min(ranks) < 2:
        return _NONE
    suspects = _spiky(rows, problem.network(record.fit.iterate, ranks), cut)
    if not 0 < suspects.sum() <= min(3 * max(ranks), rows.count / 10):
        return _NONE
    rest = problem.with_rows(rows.take(~suspects))
    split = Split(rest, rest) if run.few_rows else _without(run, suspects)
    if split is None or (fit := _refitted(run, split)) is None or fit.error > EXACT:
        return _NONE
    lower = problem.model.ranks_above(fit.spectra, exactness.exact_cut(fit.error))
    if problem.model.dimension(lower) >= problem.model.dimension(ranks):
        return _NONE
    original = run.splits.problem.rows
    misses = np.abs(original.y - problem.predicted(fit.iterate, original))
    return np.flatnonzero(suspects & (misses > math.sqrt(EXACT) * np.abs(original.y)))


def _spiky(rows: Rows, network: TreeTensor, cut: float) -> np.ndarray:
    """Mark the samples that have a direction of their own, larger than `cut`, in every mode."""
    leverages = np.ones(rows.count)
    for mode, size in enumerate(network.shape):
        lines = network.orthonormalize(mode).cores[mode].reshape(size, -1)
        basis, values, _ = np.linalg.svd(lines, full_matrices=False)
        leverages *= np.sum(squared(basis[:, values > cut]), axis=1).take(rows.slices(mode))
    return leverages > _SPIKY


def _without(run: Run, suspects: np.ndarray) -> Split | None:
    keys = run.problem.rows.keys[suspects]
    parts = (p.with_rows(p.rows.take(~np.isin(p.rows.keys, keys))) for p in run.split[:2])
    split = Split(next(parts), next(parts))
    return split if split.training.rows.count and split.held_out.rows.count else None


def _refitted(run: Run, split: Split, name: str = "suspects") -> Fit | None:
    """Descend on a split; if both its parts are the same, search for an exact fit."""
    if split.training is split.held_out:
        fit = run.descents.descend(name, split.training, None, None, policy.SEARCH_DECLINES[0])
    else:
        fit = run.validated(name, split, None)
    return None if run.monitor.halt else fit
