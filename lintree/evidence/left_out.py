"""Fit without some suspect rows, and see how far they are missed."""

import numpy as np

from lintree.problem.folds import Fold, Folds
from lintree.problem.rows import Rows
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.solvers.arrays import array_of
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.ranks import LowRankSolver, problem_of


def misses_of(fit: Fit, rows: Rows) -> np.ndarray:
    """Return the values of some rows less those that a fit predicts."""
    if fit.by(LowRankSolver):
        return rows.y - problem_of(fit).predicted(fit.iterate, rows)
    return rows.y - fit.fold.lattice.placed(rows).operator.matvec(array_of(fit))


def without(suspects: np.ndarray, candidate: Candidate, fold: Fold, race: Race) -> Fit | None:
    """Descend on the first split without some rows; None if that cannot be done to its end."""
    first, keys = race.splits.first, race.splits.problem.rows.keys[suspects]
    parts = first[0].rows, first.held_out[0]
    training, held = (rows.take(~np.isin(rows.keys, keys)) for rows in parts)
    if not (training.count and held.count):
        return None
    fit = descend(candidate, Folds([fold.with_rows(training, held)]), race.control)
    return fit if fit.finished else None
