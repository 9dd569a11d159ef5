"""Find gross errors among the rows, by how a fit of the others misses them."""

import math

import numpy as np

from lintree.base.scalars import capped, squared
from lintree.evidence.array_outliers import EXPLAINED, outliers_in
from lintree.evidence.deviations import Deviations, coded
from lintree.evidence.left_out import misses_of, without
from lintree.evidence.outliers import Outliers
from lintree.evidence.readings import dead_readings, harmful_readings
from lintree.operators.measurements.sampling import Mask
from lintree.problem import exactness
from lintree.problem.exactness import EXACT
from lintree.problem.folds import Folds
from lintree.problem.rows import NO_ROWS, Rows
from lintree.problem.variables import WILD
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.selection.ranks import exact_ranks
from lintree.selection.splits import ENOUGH_HELD, HELD_FOR_A_BLEND
from lintree.selection.stages.low_rank import low_rank
from lintree.selection.stages.searches import search_candidate
from lintree.selection.windows import filters
from lintree.solvers.candidate import Fit
from lintree.solvers.ranks import ProductSolver, problem_of
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor

# Leaving outliers out may raise the error on the other rows by this factor, which is chance.
_HARMLESS = 1.5
# A fit with a held-out error below this has either missed a gross error or made a spike of it.
_SHARP = 1e-3
# A fit is cut to this share of what the effects leave, which lays bare the spikes that it holds.
_COARSE = 0.2
# The rows are screened again if the squares of those found come to this share of all others'.
_MASKING = 0.1
# An error is like those found before from this share of the size of their smaller ones on, if
# there were so many.
_ALIKE, _MANY_ERRORS = 0.7, 10
# From this share of its entries on, an array is screened by IRLS with windows, without a refit.
_DENSE_ENOUGH = 0.2


def screen(race: Race, earlier: Outliers) -> tuple[np.ndarray, bool]:
    """Return the first finds, from the plainest kind on, and if they may mask more."""
    splits, fit = race.splits, race.low_rank
    rows, apart = splits.problem.rows, splits.variables if splits.own_units else None
    if fit and fit.by(ProductSolver):
        return NO_ROWS, False
    if len(errors := coded(rows, apart, splits.problem.units.scale)):
        return errors, True
    if fit and race.exact:
        return _spikes(race, fit), True
    if race.seeks_ranks and not race.validated:
        return NO_ROWS, False
    if len(errors := dead_readings(race)):
        return errors, True
    deviations = Deviations.of(rows.sample, splits.variables)
    if (found := _in_array(race, deviations, earlier)) is None:
        found = harmful_readings(race, deviations)
        return (found if len(found) or fit is None else _by_refit(race, fit, deviations)), True
    wrong, usual = deviations.left(rows)[found], deviations.left(rows.sample)
    return found, wrong @ wrong > _MASKING * rows.count * np.mean(capped(usual, WILD) ** 2)


def _in_array(race: Race, deviations: Deviations, earlier: Outliers) -> np.ndarray | None:
    """Return the outliers of a densely observed array; None for other rows."""
    problem, rows, fold = race.splits.problem, race.splits.problem.rows, race.splits.first[0]
    size = problem.operator.shape[1]
    plain = isinstance(rows.operator, Mask) and rows.weights is None and rows.dtype.kind != "c"
    if not plain or rows.count < _DENSE_ENOUGH * size:
        return None
    gaps, held = size - fold.rows.count, race.splits.first.held_out[0]
    listed = filters(problem.shape, rows.count, problem.model.family, race.scope.ordered, gaps)
    if fold.gappy or held.count < ENOUGH_HELD:
        # The misses of single entries are wanted, and enough to tell their tail.
        held = rows.thinned(min(0.2, HELD_FOR_A_BLEND / rows.count))
    if not (listed and held.count):
        return None
    return outliers_in(rows, held, deviations, listed[0], _known(race, deviations, earlier))


def _known(race: Race, deviations: Deviations, earlier: Outliers) -> np.ndarray | None:
    """Return the size from which an error is like those found so far, in the spreads.

    Real data have a few odd values, which are no sign that heavy tails are errors too.
    """
    if len(earlier.values) < _MANY_ERRORS:
        return None
    if race.splits.own_units:
        return np.ones(len(deviations.spread))
    sizes = np.abs(earlier.values / race.splits.problem.units.scale - np.median(deviations.median))
    return _ALIKE * np.quantile(sizes, 0.1) / deviations.spread


def _spikes(race: Race, fit: Fit) -> np.ndarray:
    """Return the samples for which an exact fit has spent a rank, if it does without otherwise."""
    rows, model, ranks = race.splits.problem.rows, fit.fold.problem.model, exact_ranks(fit)
    if min(ranks) < 2:
        return NO_ROWS
    network = fit.fold.problem.network(fit.iterate, ranks)
    suspects = _spiky(rows, network, exactness.exact_cut(fit.error))
    if not 0 < suspects.sum() <= min(3 * max(ranks), rows.count / 10):
        return NO_ROWS
    rest = Folds([race.splits.whole[0].with_rows(rows.take(~suspects), None)])
    lower = descend(search_candidate(race).but(start=None, name="suspects"), rest, race.control)
    if lower.error > EXACT or model.dimension(exact_ranks(lower)) >= model.dimension(ranks):
        return NO_ROWS
    misses = np.abs(misses_of(lower, rows))
    return np.flatnonzero(suspects & (misses > math.sqrt(EXACT) * np.abs(rows.y)))


def _spiky(rows: Rows, network: TreeTensor, cut: float) -> np.ndarray:
    """Mark the samples that have a direction of their own, larger than `cut`, in every mode."""
    if not rows.sampled:
        return np.zeros(rows.count, bool)
    leverages = np.ones(rows.count)
    for mode, size in enumerate(network.shape):
        lines = network.orthonormalize(mode).cores[mode].reshape(size, -1)
        basis, values, _ = np.linalg.svd(lines, full_matrices=False)
        leverages *= np.sum(squared(basis[:, values > cut]), axis=1).take(rows.slices(mode))
    # The product of the leverages of a spike's slices is 1.
    return leverages > 0.5


def _suspects(race: Race, fit: Fit, deviations: Deviations) -> np.ndarray:
    """Mark the rows that the effects, or a coarse truncation of the fit, miss by far."""
    problem, rows = problem_of(fit), race.splits.problem.rows
    left, groups = deviations.left(rows), deviations.groups(rows)
    spreads = np.nan_to_num(deviations.spread, posinf=0).take(groups)
    cut = _COARSE * float(np.median(np.abs(left) * spreads))
    ranks = np.minimum(problem.model.ranks_above(fit.spectra, cut), fit.ranks)
    network = problem.network(fit.iterate, ranks.tolist())
    misses = deviations.relative(rows.y - problem.predicted(network, rows), rows)
    suspects = np.abs(left) > deviations.fence(left, rows).take(groups)
    if fit.error < _SHARP:
        suspects &= _spiky(rows, network, cut)
    fences = np.maximum(deviations.fence(misses, rows), deviations.unusual(left, rows) / 3)
    suspects |= np.abs(misses) > fences.take(groups)
    return suspects if race.splits.vital is None else suspects & ~race.splits.vital


def _by_refit(race: Race, first: Fit, deviations: Deviations) -> np.ndarray:
    """Descend without the suspects, and return those that stay missed."""
    rows = race.splits.problem.rows
    suspects = _suspects(race, first, deviations)
    candidate, fold = low_rank(race, "suspects").but(start=None), race.splits.first[0]
    if not suspects.any() or (fit := without(suspects, candidate, fold, race)) is None:
        return NO_ROWS
    score, held = fit.folds.score, fit.folds.held_out[0]
    # The largest values of a tensor with heavy tails are suspects too, but the others need them.
    own, before = (norm(held.weigh(misses_of(each, held))) for each in (fit, first))
    if own >= _HARMLESS * before or not score.beats_a_constant(fit.predicted):
        return NO_ROWS
    _enter_the_race(race, fit, first)
    left, groups = deviations.left(rows), deviations.groups(rows)
    missed, tested = misses_of(fit, rows), rows.among(held)
    misses = deviations.relative(missed, rows)
    # A noisy row may be missed by more, and so may one whose value is expected to be large.
    relative = rows.weigh(misses) / np.maximum(race.splits.expected_sizes, 1)
    fence = deviations.fence(relative[tested], rows.take(tested)).take(groups)
    unusual = deviations.unusual(left, rows).take(groups)
    fence = fence * deviations.peaks(missed, rows)
    # Where the fit is merely poor, as in a corner, the effects do not agree with it.
    agreed = (left * np.sign(misses).conj()).real > unusual
    gross = (np.abs(relative) > fence) & (np.abs(misses) > np.maximum(EXPLAINED * np.abs(left), 1))
    return np.flatnonzero(suspects & agreed & gross)


def _enter_the_race(race: Race, fit: Fit, first: Fit) -> None:
    """Let a descent that found what the `first` did not lead, if it predicts the suspects too."""
    folds = race.splits.first
    problem = problem_of(fit.but(folds=folds))
    predicted = problem.predicted(fit.iterate, folds.held_out[0])
    error = max(fit.error, folds.score.relative(predicted), problem.error(fit.iterate))
    if error < first.error:
        race.challenge(fit.but(folds=folds, predicted=predicted, error=error))
