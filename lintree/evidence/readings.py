"""Find an instrument's wrong readings.

They need not be unusual values: a dead or hot cell of a detector may read what others rightly do.
"""

import dataclasses

import numpy as np

from lintree.evidence.deviations import Deviations
from lintree.evidence.left_out import misses_of, without
from lintree.problem.folds import Folds
from lintree.problem.rows import NO_ROWS
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.selection.stages.low_rank import low_rank
from lintree.selection.stages.operators import plain_fit
from lintree.selection.stages.refit import best_model
from lintree.solvers.candidate import Fit
from lintree.solvers.tikhonov import at_its_strength
from lintree.tensors.cores import norm

# Wrong readings raise the others' misses by this factor at least. A true peak does not.
_HARMFUL = 1.05


def dead_readings(race: Race) -> np.ndarray:
    """Return those of exactly 0, if the others put most of them far off."""
    rows = race.splits.problem.rows
    if rows.sampled or not 0 < (zeros := (rows.y == 0) & (rows.keys != 0)).mean() <= 0.25:
        return NO_ROWS
    candidate, fold = low_rank(race, "zeros").but(start=None), race.splits.first[0]
    if not race.low_rank and (model := best_model(race.rivals)):
        candidate, fold = model.candidate.but(name="zeros"), model.fold
    if (fit := without(zeros, candidate, fold, race)) is None:
        return NO_ROWS
    misses = rows.weigh(np.abs(misses_of(fit, rows)))
    usual = np.quantile(misses[rows.among(fit.folds.held_out[0])], 0.9)
    return np.flatnonzero(zeros & (np.median(misses[zeros]) > 2 * usual))


def harmful_readings(race: Race, deviations: Deviations) -> np.ndarray:
    """Return those that a stiff fit misses by far, if it does better without them."""
    if (first := race.plain or best_model(race.rivals) or _smooth_fit(race)) is None:
        return NO_ROWS
    rows, sizes = race.splits.problem.rows, np.maximum(race.splits.expected_sizes, 1)
    before, groups = np.abs(rows.weigh(misses_of(first, rows))) / sizes, deviations.groups(rows)
    suspects = before > deviations.fence(before, rows).take(groups)
    held = rows.among(race.splits.first.held_out[0])
    candidate = at_its_strength(first).but(name="readings")
    weighty = norm(before[~held]) > _HARMFUL * norm(before[~held & ~suspects])
    if not weighty or (fit := without(suspects, candidate, first.fold, race)) is None:
        return NO_ROWS
    misses, tested = misses_of(fit, rows), held & ~suspects
    after = np.abs(rows.weigh(misses)) / sizes
    fence = deviations.fence(after[tested], rows.take(tested)).take(groups)
    wrong = after > fence * deviations.peaks(misses, rows)
    return np.flatnonzero(wrong & (norm(before[~wrong]) > _HARMFUL * norm(after[~wrong])))


def _smooth_fit(race: Race) -> Fit | None:
    splits, modes = race.splits, tuple(sorted({*race.scope.ordered, *race.scope.unordered}))
    if splits.problem.rows.hide_entries and splits.dense and modes:
        fold = dataclasses.replace(splits.first[0], memory={})  # no other fit would use that
        return descend(plain_fit(modes), Folds([fold]), race.control)
    return None
