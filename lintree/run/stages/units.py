"""Let the solver's own descent work in the units of the variables."""

import math

import numpy as np

from lintree.filling.scores import Score
from lintree.problem.standard import Recipe, Standard
from lintree.problem.variables import moments
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Record


def scale(run: Run, record: Record) -> Record:
    """Scale variables of very different sizes, which changes no rank."""
    variables, rows = run.scope.variables, run.problem.rows.local
    if variables is None or not run.scope.own_units or record.best is not None:
        return record
    own = moments(rows, variables)
    sizes = np.hypot(own.means, np.sqrt(own.variances))
    if sizes.max() < policy.DROWNED * sizes[sizes > 0].min(initial=math.inf):
        return record
    return record.but(standard=Standard.of(rows, variables, Recipe(True, "nothing")))


def centre(run: Run, record: Record) -> Record:
    """Descend again in standard units, if a variable is predicted poorly and no trial will."""
    scope = run.scope
    if (
        scope.trials
        or not (scope.standardises and record.validated and run.can_descend)
        or record.exact
    ):
        return record
    training, held = (part.rows.local for part in run.splits.first[:2])
    score = Score.of([held], training, scope.variables, shared=not scope.own_units)
    before = run.problem.predicted(record.fit.iterate, held)
    if scope.free_ranks:
        recipe = Recipe(scope.own_units, "mean" if scope.own_units else "effects")
    elif scope.own_units and record.standard is None:
        recipe = Recipe(True, "nothing")
    else:
        return record
    if score.worst(before) < policy.WELL_PREDICTED:
        return record
    rival = run.under(Standard.of(training, scope.variables, recipe))
    found = rival.validated("centred", rival.split, rival.start, policy.VALIDATED_DECLINE)
    after = rival.problem.predicted(found.iterate, held)
    if score(after) < score(before) + math.log(policy.WORTHWHILE):
        record = record.but(
            best=found, evidence=rival.held_out(found.error), standard=rival.standard
        )
    return record.but(cut_short=not run.can_descend)
