"""Find an instrument's wrong readings by the harm that they do to a smooth fit.

They need not be unusual values: a hot cell of a detector may read what others rightly do.
"""

import numpy as np

from lintree.evidence.deviations import Deviations
from lintree.problem.folds import Folds
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.selection.stages.operators import plain_fit
from lintree.solvers.arrays import array_of
from lintree.solvers.candidate import Fit
from lintree.tensors.cores import norm

# Wrong readings raise the others' misses by this factor at least. A true peak does not.
_HARMFUL = 1.05


def harmful_readings(race: Race, deviations: Deviations) -> np.ndarray:
    """Return the rows that a smooth fit misses by far, if it does better without them."""
    splits, modes = race.splits, tuple(sorted({*race.scope.ordered, *race.scope.unordered}))
    rows, none = splits.problem.rows, np.empty(0, np.intp)
    if not (rows.hide_entries and splits.dense and modes):
        return none

    def misses_of(fit: Fit) -> np.ndarray:
        misses = rows.weigh(rows.y - rows.operator.matvec(array_of(fit)))
        return np.abs(misses) / np.maximum(splits.expected_sizes, 1)

    first = race.plain or descend(plain_fit(modes), splits.first, race.control)
    before, held = misses_of(first), np.isin(rows.keys, first.folds.held_out[0].keys)
    suspects = before > deviations.fence(before, rows)
    tested = held & ~suspects
    if not (suspects[~held].any() and tested.any()):
        return none
    fold = first.fold.with_rows(rows.take(~held & ~suspects), rows.take(tested))
    fit = descend(first.candidate.but(name="readings"), Folds([fold]), race.control)
    after = misses_of(fit)
    if not fit.finished or norm(before[tested]) <= _HARMFUL * norm(after[tested]):
        return none
    return np.flatnonzero(suspects & (after > deviations.fence(after[tested], rows.take(tested))))
