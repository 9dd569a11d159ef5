"""Let the solver's fit meet the floor and, on an array, IRLS with windows."""

import math

import numpy as np

from lintree.filling.rivals import Simple, Trial
from lintree.filling.scores import Score
from lintree.operators.dense.patches import Patches
from lintree.run import policy, splits
from lintree.run.context import Run
from lintree.run.evidence import HeldOut
from lintree.run.record import Blend, Record
from lintree.run.survey import Survey
from lintree.tensors.formats import outer_product


def blend(run: Run, record: Record) -> Record:
    """Mix the rivals as the held-out rows favour; the solver's fit stands unless clearly beaten."""
    scope = run.scope
    if (
        not (scope.floor and isinstance(record.evidence, HeldOut))
        or record.exact
        or run.monitor.halt
    ):
        return record
    training, held = (part.rows.local for part in run.splits.first[:2])
    if not held.y.any():
        return record
    own = run.problem.predicted(record.fit.iterate, held)
    noisy = Score.of([held], training, scope.variables, False).worst(own) > policy.NOISELESS
    survey = Survey(run, on_array := scope.trials and noisy)
    predictions = [predicted for _, predicted in survey.tried]
    score, (floor, simple) = survey.score, survey.best(Simple)
    shares = np.array([[float(rival is floor) for rival, _ in survey.tried]])
    shares = score.mixture(predictions) if on_array else shares.repeat(len(score.moments.counts), 0)
    mixed = np.einsum("ir,ri->i", shares[score.variable], predictions)
    several = run.split.gappy and len(survey.folds) > 1
    share = (
        _own_share(score.first(len(own)), own, mixed[: len(own)], several)
        if scope.free_ranks
        else 1.0
    )
    if share:
        score, mixed = score.first(len(own)), share * own + (1 - share) * mixed[: len(own)]
    error, squares = survey.relative(mixed), score.squares(mixed).sum()
    constant = score.squares(score.constant)
    floor_squares = score.squares(simple[: len(mixed)]).sum()
    bar = splits.margin(constant.sum(), constant @ constant, len(mixed))
    to_beat = error * bar * math.sqrt(constant.sum() / squares) if squares else math.inf
    if share == 1 and record.standard is None:
        error = record.evidence.error
    errors = np.sqrt(score.by_variable(mixed))
    if scope.variables is not None:
        errors = errors[survey.lattice.observed(scope.variables)]
    found = Blend(
        share,
        None,
        HeldOut(error, min(to_beat, bar)),
        record.evidence,
        floor.mode,
        math.sqrt(squares / floor_squares) if floor_squares else 1.0,
        errors,
    )
    if share < 1:
        found = _with_rivals(run, survey, shares, on_array, found)
    cut_short = record.cut_short or not run.can_descend
    return record.but(blend=found, misses=score.y - mixed, cut_short=cut_short)


def _own_share(score: Score, own: np.ndarray, rivals: np.ndarray, several_splits: bool) -> float:
    """Return the share of the solver's own fit, which has met the first split alone."""
    if several_splits:
        return float(score(own) < score(rivals) + math.log(policy.OUTVOTES))
    shares = np.linspace(0, 1, 11)
    scores = [score(share * own + (1 - share) * rivals) for share in shares]
    if min(scores) > scores[-1] + math.log(policy.WORTHWHILE):
        return 1.0
    best = float(shares[np.argmin(scores)])
    return best if best >= policy.LEAST_SHARE else 0.0


def _with_rivals(
    run: Run, survey: Survey, shares: np.ndarray, on_array: bool, found: Blend
) -> Blend:
    """Return the blend with the rivals refitted, and described."""
    leader, problem = int(shares.sum(axis=0).argmax()), run.splits.problem
    rivals = [survey.tried[number][0] for number in np.flatnonzero(shares.any(axis=0))]
    if not on_array:
        zero = outer_product([np.zeros(size) for size in problem.shape], problem.tree)
        effects = survey.whole.standard(rivals[0].recipe).restored(zero)
        return found._replace(rest=(1 - found.share) * effects, ranks=survey.ranks(leader))
    trials = [rival.structure for rival in rivals if isinstance(rival, Trial)]
    slid = {mode for structure in trials for mode in structure.slid(survey.shape)}
    interpolated = {r.mode for r in rivals if isinstance(r, Simple) and r.mode is not None}
    windows = {
        w for structure in trials for w in structure.windows if Patches(survey.shape, w).slid
    }
    return found._replace(
        rest=(1 - found.share) * survey.filled(shares),
        ranks=survey.ranks(leader),
        link=survey.tried[leader][0].recipe.link,
        smooth=sorted(slid | interpolated),
        windows=sorted(windows),
    )
