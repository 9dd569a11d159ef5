"""The stages that hold rows out, and keep what predicts them best."""

import math

import numpy as np

from lintree.problem.loss import evened
from lintree.problem.rows import Rows
from lintree.run.context import Run
from lintree.run.ranks import post_iterate
from lintree.run.record import Fit, Record
from lintree.samples import proposals as samples
from lintree.selection.blend import blended
from lintree.selection.proposals import descents, operators
from lintree.selection.race import Race
from lintree.selection.scores import Score

# Below this error of each variable, in its standard deviations, the data have no noise to speak of,
# and single precision could not compete.
_NOISELESS = 1e-3


def validate(run: Run, record: Record) -> Record:
    """Descend, unless a search has succeeded."""
    if run.splits.fraction == 0 or not run.scope.seeks_ranks:
        return record
    return Race(run, record).admit(descents.starts).record


def select(run: Run, record: Record) -> Record:
    """Race the solver's variants, then the other candidates, and blend them."""
    record = Race(run, record).admit(descents.variants).record
    record = post_iterate(run := run.after(record), record)
    if record.exact or (run.scope.seeks_ranks and not record.validated):
        return record
    return Race(run, _with_alternatives(run, record)).admit(descents.further_splits).record


def _with_alternatives(run: Run, record: Record) -> Record:
    scope, predicted, dense, unexplained = run.scope, None, run.scope.dense, math.inf
    training, held = (part.rows.local for part in run.splits.first[:2])
    if scope.seeks_ranks:
        predicted = _predicted(run, record.fit, held)
        record = record.but(misses=evened(held.y - predicted, held.weights))
        if not (scope.baselines and held.y.any()) or run.monitor.halt:
            return record
        score = Score.of([held], training, scope.variables, False)
        dense = dense and score.worst(predicted) > _NOISELESS and not record.on_network
        unexplained = score.unexplained(predicted)
    if (race := samples.raced(run, record, dense, unexplained)) is None:
        if not dense:
            return record
        race = operators.raced(run, record)
    if predicted is None and not race.tried:
        raise KeyboardInterrupt  # before the first iterate
    return blended(race, predicted)


def _predicted(run: Run, fit: Fit, rows: Rows) -> np.ndarray:
    """Judge a fit as it will be cut, since the solver knows no limits."""
    if not run.scope.limits:
        return run.predicted(fit, rows)
    cut = np.clip(run.problem.tensor(fit.iterate).to_dense(), *run.scope.limits)
    return rows.operator.matvec(cut.ravel() / run.problem.units.scale)
