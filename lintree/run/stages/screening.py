"""Find gross errors among the rows. If there are any, the plan begins again without them."""

import numpy as np

from lintree.evidence.deviations import Deviations, coded
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.samples import screening as samples
from lintree.samples.outliers import EXPLAINED
from lintree.selection.splits import (
    error_to_beat,
)

_NONE = np.empty(0, np.intp)
# Leaving outliers out may raise the error on the other rows by this factor, which is chance.
_HARMLESS = 1.5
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
        errors = samples.spikes(run, record)
    elif not len(errors) and (record.validated or unfitted) and not len(errors := _dead(run)):
        deviations = Deviations.of(rows.sample, variables)
        if (in_array := samples.in_array(run, deviations)) is None:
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
    if (refit := run.without(zeros, "zeros")) is None:
        return _NONE
    split, fit = refit
    misses = rows.weigh(np.abs(rows.y - run.predicted(fit, rows)))
    usual = np.quantile(misses[np.isin(rows.keys, split.held_out.rows.keys)], 0.9)
    return np.flatnonzero(zeros) if np.median(misses[zeros]) > 2 * usual else _NONE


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
        suspects &= samples.spiky(rows, network, cut)
    suspects |= np.abs(misses) > np.maximum(
        deviations.fence(misses, rows).take(groups), notable / 3
    )
    if run.splits.vital is not None:
        suspects &= ~run.splits.vital
    if not suspects.any() or (refit := run.without(suspects)) is None:
        return _NONE, record
    (split, fit), held = refit, refit[0].held_out.rows
    # The largest values of a tensor with heavy tails are suspects too, but the others need them.
    bar = min(error_to_beat(split), _HARMLESS * split.held_out.error(record.fit.iterate))
    if fit.error >= bar:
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
