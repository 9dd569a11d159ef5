"""Find gross errors among the rows. If there are any, the plan begins again without them."""

import numpy as np

from lintree.evidence.deviations import Deviations, coded
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Fit, Record
from lintree.samples.outliers import EXPLAINED
from lintree.samples.screening import in_array, spikes, spiky
from lintree.selection.splits import (
    Split,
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
_POOR_FIT_FENCE = 5.0


def screen(run: Run, record: Record) -> Record:
    """Return a fresh record with further outliers, or this one with its best fit."""
    monitor, rows = run.monitor, run.splits.problem.rows
    affordable = monitor.steps_left > 2 * len(monitor.history) + run.reserve
    ready = record.best or not run.scope.seeks_ranks  # the user's penalties come later
    if not (run.scope.screens and record.screenings and affordable and ready):
        return record
    errors, record, masking = _errors(run, record)
    if not 0 < len(errors) < rows.count or monitor.halt:
        return record
    before = _NONE if record.outliers is None else record.outliers
    numbers = np.delete(np.arange(rows.count + len(before)), before)[errors]
    return Record(
        outliers=np.union1d(before, numbers), screenings=(record.screenings - 1) * masking
    )


def _errors(run: Run, record: Record) -> tuple[np.ndarray, Record, bool]:
    """Return the first finds, from the plainest kind on; the record; and if they may mask more."""
    rows, scope = run.splits.problem.rows, run.scope
    apart = scope.variables if scope.own_units else None
    if len(errors := coded(rows, apart, run.problem.units.scale)):
        return errors, record, True
    if record.exact:
        return spikes(run, record), record, True
    if scope.seeks_ranks and not record.validated:
        return _NONE, record, False
    if len(errors := _dead(run)):
        return errors, record, True
    deviations = Deviations.of(rows.sample, scope.variables)
    if (found := in_array(run, deviations)) is None and scope.seeks_ranks:
        errors, record = _by_refit(run, record, deviations)
        return errors, record, True
    if found is None or not len(found):
        return _NONE, record, False
    wrong, usual = deviations.left(rows)[found], deviations.left(rows.sample)
    return found, record, wrong @ wrong > _MASKING * rows.count * np.mean(usual.clip(-5, 5) ** 2)


def _dead(run: Run) -> np.ndarray:
    """Return an instrument's readings of exactly 0, if the others put most of them far off."""
    rows = run.problem.rows
    if rows.sampled or not (zeros := (rows.y == 0) & (rows.keys != 0)).any() or zeros.mean() > 0.25:
        return _NONE
    if (refit := _without(run, zeros, "zeros")) is None:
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
        suspects &= spiky(rows, network, cut)
    suspects |= np.abs(misses) > np.maximum(
        deviations.fence(misses, rows).take(groups), notable / 3
    )
    if run.splits.vital is not None:
        suspects &= ~run.splits.vital
    if not suspects.any() or (refit := _without(run, suspects, "suspects")) is None:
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
        fence *= _POOR_FIT_FENCE  # the peaks of a spectrum are missed by any poor fit
    # Where the fit is merely poor, as in a corner, the effects do not agree with it.
    agreed = (left * np.sign(misses).conj()).real > notable
    gross = (np.abs(relative) > fence) & (np.abs(misses) > np.maximum(EXPLAINED * np.abs(left), 1))
    # This descent may have found what the first did not, but it must predict the suspects too.
    error = max(fit.error, run.split.held_out.error(fit.iterate), problem.error(fit.iterate))
    return np.flatnonzero(suspects & agreed & gross), run.better(record, fit._replace(error=error))


def _without(run: Run, suspects: np.ndarray, name: str) -> tuple[Split, Fit] | None:
    """Return the split without some rows, and its descent; None if that cannot be had."""
    keys = run.problem.rows.keys[suspects]
    parts = (p.with_rows(p.rows.take(~np.isin(p.rows.keys, keys))) for p in run.split[:2])
    split = Split(next(parts), next(parts))
    if not (split.training.rows.count and split.held_out.rows.count):
        return None
    fit = run.validated(name, split, None)
    return None if run.monitor.halt else (split, fit)
